"""The native vector environments behind Stable-Baselines3's VecEnv interface."""

import warnings
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from noma_gym import envs
from noma_gym._util.checks import InputError, check_choice, check_integer, check_keywords
from noma_gym.envs import ENV_IDS, spec_of
from noma_gym.envs.core.configuration import setting_names
from noma_gym.envs.core.vector import BatchEnv, SameStepWarning
from noma_gym.model.sampling import stream

_MAX_SAMPLES = 2048


def make_vec_env(
    env_id: str,
    n_envs: int | None = None,
    seed: int = 0,
    group_size: int = 1,
    per_device: bool = False,
    **keywords: Any,
) -> "NativeVecEnv":
    """Make a Stable-Baselines3 VecEnv that steps all its episodes in one compiled call.

    Args:
        env_id: such as "NomaLpwa-v0".
        n_envs: the episodes in the batch; by default 256, or 1 with `per_device`.
        seed: 0 by default.
        group_size: so many episodes in a row play the same networks and fading, as `NodePPO`
            needs; 1 by default.
        per_device: for the closed loop: each episode has a row for each of its devices.
        keywords: the environment's.

    Returns:
        The environment. It draws training networks, which no benchmark scores.
    """
    check_choice("environment", env_id, ENV_IDS)
    n_envs = (1 if per_device else 256) if n_envs is None else n_envs
    check_integer("n_envs", n_envs, 1)
    if "autoreset_mode" in keywords:
        raise InputError("a VecEnv cannot honour autoreset_mode: it always resets in the same step")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SameStepWarning)  # about a wrapper that does not fit here
        batch = gym.make_vec(spec_of(env_id), n_envs, group_size=group_size, **keywords)
    assert isinstance(batch, BatchEnv)
    env = NativeVecEnv(batch, envs.per_device(batch) if per_device else None)
    env.seed(check_integer("seed", seed, 0) if seed is not None else None)
    return env


def make_groups(
    env_id: str, keywords: dict[str, Any], batch_nodes: int, group_size: int, copies: int = 0
) -> "NativeVecEnv":
    """Make a batch of about `batch_nodes` nodes, with `group_size` samples on each network.

    `keywords` include `n_nodes`. If `copies` is not 0, each sample is played so many times, which
    `batch_nodes` does not count, and `info` has the nodes' rates.
    """
    n_groups = max(1, min(round(batch_nodes / keywords["n_nodes"]), _MAX_SAMPLES) // group_size)
    if copies:
        group_size = group_size * copies
        keywords = keywords | {"node_rates": True}
    return make_vec_env(env_id, n_groups * group_size, group_size=group_size, **keywords)


def seed_envs(several: "Sequence[NativeVecEnv]", seed: int) -> None:
    """Seed environments that are used in turn, so that no two draw the same networks."""
    for index, env in enumerate(several):
        n_nodes = env.batch.scenario.n_nodes
        env.stream_index = sum(
            earlier.batch.scenario.n_nodes == n_nodes for earlier in several[:index]
        )
        env.seed(seed)


class NativeVecEnv(VecEnv):
    """Stable-Baselines3's VecEnv over a native batch.

    Two of one size and seed draw the same networks, unless their `stream_index` differs.

    `rows` is `per_device(batch)`, if that is to be stepped in the batch's place.
    """

    def __init__(self, batch: BatchEnv, rows: Any = None) -> None:
        self.batch = batch
        self.group_size = batch.group_size
        self.stream_index = 0
        self.rows = rows = rows or batch
        super().__init__(rows.num_envs, rows.single_observation_space, rows.single_action_space)
        self._returns = np.zeros(self.num_envs)
        self._length = 0

    def reset(self) -> Any:
        seed = self._seeds[0]
        rngs = None
        if seed is not None:
            groups = range(self.batch.num_envs // self.group_size)
            n_nodes = self.batch.scenario.n_nodes
            index = [self.stream_index] if self.stream_index else []
            rngs = [stream("train", seed, n_nodes, group, *index) for group in groups]
        if len(self._options) != self.num_envs:
            raise InputError(
                f"a list of options must have {self.num_envs}, got {len(self._options)}"
            )
        for options in self._options:
            check_keywords("reset option", options or {}, ("network",))
        networks = [(options or {}).get("network") for options in self._options]
        # Where an episode has a row for each device, its first row gives the network.
        networks = networks[:: self.num_envs // self.batch.num_envs]
        observation, _ = self.rows.reset(seed=rngs, options={"network": networks})
        self._reset_seeds()
        self._reset_options()
        self._returns = np.zeros(self.num_envs)
        self._length = 0
        return observation

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, terminated, truncated, info = self.rows.step(self._actions)
        done = terminated | truncated
        self._returns = self._returns + reward
        self._length += 1
        columns = {
            name: values.tolist() if values.ndim == 1 else list(values)
            for name, values in info.items()
            if not name.startswith(("_", "final_"))
        }
        if done[0]:
            columns["terminal_observation"] = list(info["final_obs"])
            if truncated[0]:  # so that the value of the last observation is bootstrapped
                columns["TimeLimit.truncated"] = [True] * self.num_envs
            columns["episode"] = [{"r": r, "l": self._length} for r in self._returns.tolist()]
            self._returns = np.zeros(self.num_envs)
            self._length = 0
        infos = [{name: x[row] for name, x in columns.items()} for row in range(self.num_envs)]
        return observation, reward.astype(np.float32), done, infos

    def close(self) -> None:
        self.batch.close()

    def get_images(self) -> list[Any]:
        return list(self.batch.render())

    # The episodes are rows of one object, so these four give each index the same answer.
    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.batch, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name in setting_names() and len(set(self._get_indices(indices))) < self.num_envs:
            raise InputError(f"cannot set {attr_name} for some indices: a batch has one value")
        setattr(self.batch, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        if method_name == "set_wrapper_attr":  # as on a DummyVecEnv; a batch has no wrappers
            name, value = args
            self.set_attr(name, value, indices)
            return [True for _ in self._get_indices(indices)]
        answer = getattr(self.batch, method_name)(*args, **keywords)
        if method_name == "action_masks":  # which has a row for each
            return [answer[row] for row in self._get_indices(indices)]
        return [answer for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
