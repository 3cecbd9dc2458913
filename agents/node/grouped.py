"""Stable-Baselines3's interface for a PPO that plays several grouped environments in turn."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any, Self

from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import MaybeCallback
from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

from noma_gym._util.checks import InputError, warn_unused
from noma_gym.agents.node.policy import NodePolicy
from noma_gym.agents.vec_env import NativeVecEnv, seed_envs
from noma_gym.agents.wrapping import check_wrappers

# PPO's keywords that have no part here: the value that says so, and why.
_NO_CRITIC = "it trains no critic"
_ONE_BATCH = "a rollout is one episode of every row, and one batch; set make_vec_env's n_envs"
_OWN_NOISE = "the policy has its own exploration noise"
_UNUSED: dict[str, tuple[Any, str]] = {
    "gamma": (1, "it compares whole, undiscounted returns"),
    "gae_lambda": (1, _NO_CRITIC),
    "vf_coef": (0, _NO_CRITIC),
    "clip_range_vf": (None, _NO_CRITIC),
    "use_sde": (False, _OWN_NOISE),
    "sde_sample_freq": (-1, _OWN_NOISE),
    "n_steps": (None, _ONE_BATCH),
    "batch_size": (None, _ONE_BATCH),
    "rollout_buffer_class": (None, _ONE_BATCH),
    "rollout_buffer_kwargs": (None, _ONE_BATCH),
}
Envs = VecEnv | Sequence[VecEnv]


class GroupedPPO(PPO):
    """Settings, environments, seeds and loading. `NodePPO` adds the learning."""

    policy: NodePolicy

    def __init__(
        self,
        policy: type[NodePolicy],
        env: Envs | None,
        learning_rate: Any = 2e-3,
        ent_coef: Any = 0.02,
        n_epochs: int = 2,
        policy_kwargs: dict[str, Any] | None = None,
        **keywords: Any,
    ) -> None:
        if not (isinstance(policy, type) and issubclass(policy, NodePolicy)):
            raise InputError(f"NodePPO trains NodePolicy, not {policy!r}; stock PPO takes others")
        is_loading = not keywords.get("_init_setup_model", True)
        self.envs = [] if env is None and is_loading else _checked(env)
        first: Any = self.envs[0] if self.envs else None
        super().__init__(
            policy,
            first,
            learning_rate,
            n_steps=1,
            batch_size=first.num_envs if first else 2,
            n_epochs=n_epochs,
            ent_coef=ent_coef,
            policy_kwargs={"scenario": first and native_of(first).batch.scenario}
            | (policy_kwargs or {}),
            **_without_unused(keywords),
        )
        if not is_loading:
            self.policy.check_scenario(native_of(first).batch.scenario)

    @classmethod
    def load(  # type: ignore[override]
        cls,
        path: Any,
        env: Envs | None = None,
        device: Any = "auto",
        custom_objects: dict[str, Any] | None = None,
        *args: Any,
        **keywords: Any,
    ) -> Self:
        """`env` is as for `set_env`. Without one, the model can predict but not learn."""
        objects, keywords = _without_unused(custom_objects or {}), _without_unused(keywords)
        model = super().load(path, None, device, objects, *args, **keywords)
        # The first release kept ent_coef under this name.
        schedule = vars(model).pop("_entropy_schedule", None)
        if schedule and "ent_coef" not in keywords | objects:
            model.ent_coef = schedule
        if env is not None:
            model.set_env(env)
            model.set_random_seed(model.seed)
        return model

    def set_env(self, env: Envs, force_reset: bool = True) -> None:  # type: ignore[override]
        """Go on with other environments of the same id. Sizes and scenarios may differ."""
        if not force_reset:
            warn_unused("NodePPO", ["force_reset=False"], "learning starts with new episodes")
        envs = _checked(env)
        first, policy = envs[0], self.policy
        if _kind(first) != _kind(policy):
            raise InputError(
                f"this policy cannot play {native_of(first).batch.env_id} as it is set"
            )
        self.envs, self.env, self.n_envs = envs, first, first.num_envs
        self._vec_normalize_env = unwrap_vec_normalize(first)
        self.observation_space = policy.observation_space = first.observation_space
        self.action_space = policy.action_space = first.action_space
        policy.scenario = self.policy_kwargs["scenario"] = native_of(first).batch.scenario

    def set_random_seed(self, seed: int | None = None) -> None:
        super().set_random_seed(seed)
        if seed is not None:
            seed_envs([native_of(env) for env in self.envs], seed)

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int = 1,
        tb_log_name: str = "PPO",
        reset_num_timesteps: bool | None = None,
        progress_bar: bool = False,
    ) -> Self:
        """By default a model that has learned before goes on with its step count and its log."""
        if not self.envs:
            raise InputError("NodePPO needs an environment to learn: pass one to load or set_env")
        is_new = self.num_timesteps == 0 if reset_num_timesteps is None else reset_num_timesteps
        return super().learn(
            total_timesteps, callback, log_interval, tb_log_name, is_new, progress_bar
        )

    def _setup_learn(self, *args: Any, **keywords: Any) -> tuple[int, BaseCallback]:
        self._last_obs = None  # so that the first environment is reset, like the others
        ready = super()._setup_learn(*args, **keywords)
        self._observations: list[Any] = [self._last_obs, *(env.reset() for env in self.envs[1:])]
        self._turns = cycle(range(len(self.envs)))
        return ready

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "envs", "_observations", "_turns", "_steps"]


def native_of(env: VecEnv) -> NativeVecEnv:
    return env.unwrapped  # type: ignore[return-value]


def _kind(spaces: Any) -> tuple[Any, ...]:
    """What a NodePolicy's layers depend on: the shape of one node's observation and action."""
    n_nodes, *per_node = spaces.observation_space.shape
    return *per_node, type(spaces.action_space), math.prod(spaces.action_space.shape) / n_nodes


def _checked(env: Any) -> list[VecEnv]:
    envs = list(env) if isinstance(env, Sequence) else [env]
    bases = [getattr(one, "unwrapped", None) for one in envs]
    if not envs or not all(isinstance(x, NativeVecEnv) and x.group_size > 1 for x in bases):
        raise InputError("NodePPO needs noma_gym.agents.make_vec_env with group_size above 1")
    if any(native_of(one).batch.game.by_node for one in envs):
        raise InputError("NodePPO decides all nodes at once; use stock PPO for one a step")
    if any(native_of(one).batch.game.has_packets for one in envs):
        raise InputError("NodePPO is for rates; for packets use stock PPO, or noma-gym train")
    for one in envs:
        check_wrappers(one, "NodePPO")
    if len({_kind(one) for one in envs}) > 1:
        raise InputError("NodePPO's environments must have one id and action_mode")
    return envs


def _without_unused(keywords: dict[str, Any]) -> dict[str, Any]:
    for name, (neutral, why) in _UNUSED.items():
        if keywords.get(name, neutral) != neutral:
            warn_unused("NodePPO", [name], why)
    return {name: value for name, value in keywords.items() if name not in _UNUSED}
