"""`NodePPO`: the node policy's learner and the trainer's update, behind Stable-Baselines3's API."""

import math
from collections.abc import Sequence
from typing import Any, Self

from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import MaybeCallback
from stable_baselines3.common.utils import FloatSchedule
from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

from noma_gym._util.checks import InputError, warn_unused
from noma_gym.agents.node.learner import ENV_IDS, NodeLearner
from noma_gym.agents.node.policy import NodePolicy
from noma_gym.agents.training.learner import Progress
from noma_gym.agents.training.trainer import UpdateSettings, update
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


class _StoppedError(Exception):
    """A callback asked to stop in the middle of an episode."""


class NodePPO(PPO):
    """Stable-Baselines3's PPO with two changes; `learner` has the equations.

    - The probability ratio is clipped node by node. Over a whole action it is a product of N
      ratios, and leaves the clip range at once.
    - An episode's advantage is its return against those of its group, which played the same
      network. That removes the variance between networks, so no critic is trained.

    Args:
        policy: `NodePolicy`.
        env: from `make_vec_env` with `group_size` above 1; or several, with different numbers of
            nodes, which take turns. A rollout is one episode of every row of one.
        learning_rate: a number or a schedule; 2e-3 by default.
        ent_coef: the weight of the SFs' entropy, a number or a schedule; 0.02 by default.
        n_epochs: optimiser steps for each rollout; 2 by default.
        policy_kwargs: NodePolicy's.
        keywords: PPO's others. `target_kl` is for one node's choice, and `normalize_advantage`
            divides by the spread of a group's returns. Settings of the critic, of mini-batches
            and of gSDE have no effect, and are warned of.
    """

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
            policy_kwargs={"scenario": first and _native(first).batch.scenario}
            | (policy_kwargs or {}),
            **_without_unused(keywords),
        )
        if not is_loading:
            self.policy.check_scenario(_native(first).batch.scenario)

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
        """Load what `save` stored. That is a pickle, so trust the file.

        Args:
            path, device, custom_objects, args, keywords: as for `PPO.load`.
            env: as for `set_env`. Without one, the model can predict but not learn.

        Returns:
            The model.
        """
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
        """Go on with other environments of the same id.

        Args:
            env: one or several, whose sizes and scenarios may differ from the last.
            force_reset: learning always starts with new episodes, so false is warned of.
        """
        if not force_reset:
            warn_unused("NodePPO", ["force_reset=False"], "learning starts with new episodes")
        envs = _checked(env)
        first, policy = envs[0], self.policy
        if _node_shapes(first) != _node_shapes(policy):
            raise InputError(f"this policy cannot play {_native(first).batch.env_id} as it is set")
        self.envs, self.env, self.n_envs = envs, first, first.num_envs
        self._vec_normalize_env = unwrap_vec_normalize(first)
        self.observation_space = policy.observation_space = first.observation_space
        self.action_space = policy.action_space = first.action_space
        policy.scenario = self.policy_kwargs["scenario"] = _native(first).batch.scenario

    def set_random_seed(self, seed: int | None = None) -> None:
        super().set_random_seed(seed)
        if seed is not None:
            seed_envs([_native(env) for env in self.envs], seed)

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int = 1,
        tb_log_name: str = "PPO",
        reset_num_timesteps: bool | None = None,
        progress_bar: bool = False,
    ) -> Self:
        """Train.

        Args:
            total_timesteps, callback, log_interval, tb_log_name, progress_bar: as for `PPO.learn`.
            reset_num_timesteps: by default, a model that has learned before goes on with its step
                count and its log.

        Returns:
            The model.
        """
        if not self.envs:
            raise InputError("NodePPO needs an environment to learn: pass one to load or set_env")
        is_new = self.num_timesteps == 0 if reset_num_timesteps is None else reset_num_timesteps
        return super().learn(
            total_timesteps, callback, log_interval, tb_log_name, is_new, progress_bar
        )

    def _setup_learn(self, *args: Any, **keywords: Any) -> tuple[int, BaseCallback]:
        self._last_obs = None  # so that the first environment is reset, like the others
        ready = super()._setup_learn(*args, **keywords)
        self._learner = NodeLearner(self.policy, self.envs, self.normalize_advantage, self._step)
        self._learner.start([self._last_obs, *(env.reset() for env in self.envs[1:])])
        return ready

    def collect_rollouts(self, env: Any, callback: BaseCallback, *_: Any, **__: Any) -> bool:
        self._callback = callback
        callback.on_rollout_start()
        try:
            self._rollout = self._learner.collect(
                Progress(self.num_timesteps, self._total_timesteps)
            )
        except _StoppedError:
            return False
        callback.on_rollout_end()
        return True

    def _step(self, env: VecEnv, actions: Any) -> tuple[Any, ...]:
        new_obs, rewards, dones, infos = env.step(actions)
        self.num_timesteps += env.num_envs
        self._callback.update_locals(locals())
        if not self._callback.on_step():
            raise _StoppedError
        self._update_info_buffer(infos, dones)
        return new_obs, rewards, dones, infos

    def train(self) -> None:
        # The last rollout may overshoot, which would turn a linear schedule negative.
        self._current_progress_remaining = remaining = max(self._current_progress_remaining, 0.0)
        self._update_learning_rate(optimizer := self.policy.optimizer)
        clip_range, ent_coef = (
            FloatSchedule(x)(remaining) for x in (self.clip_range, self.ent_coef)
        )
        settings = UpdateSettings(
            self.n_epochs, clip_range, ent_coef, self.max_grad_norm, self.target_kl
        )
        self._n_updates += update(self._learner, optimizer, self._rollout, settings, self.logger)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "envs", "_learner", "_rollout", "_callback"]


def _native(env: VecEnv) -> NativeVecEnv:
    return env.unwrapped  # type: ignore[return-value]


def _node_shapes(spaces: Any) -> tuple[Any, ...]:
    """What a NodePolicy's layers depend on: the shape of one node's observation and action."""
    n_nodes, *per_node = spaces.observation_space.shape
    return *per_node, type(spaces.action_space), math.prod(spaces.action_space.shape) / n_nodes


def _checked(env: Any) -> list[VecEnv]:
    envs = list(env) if isinstance(env, Sequence) else [env]
    bases = [getattr(one, "unwrapped", None) for one in envs]
    if not envs or not all(isinstance(x, NativeVecEnv) and x.group_size > 1 for x in bases):
        raise InputError("NodePPO needs noma_gym.agents.make_vec_env with group_size above 1")
    for env_id in {_native(one).batch.env_id for one in envs} - set(ENV_IDS):
        raise InputError(
            f"NodePPO is for rates, and decides all nodes at once; for {env_id} use stock PPO, or "
            "noma-gym train"
        )
    for one in envs:
        check_wrappers(one, "NodePPO")
    if len({_node_shapes(one) for one in envs}) > 1:
        raise InputError("NodePPO's environments must have one id and action_mode")
    return envs


def _without_unused(keywords: dict[str, Any]) -> dict[str, Any]:
    for name, (neutral, why) in _UNUSED.items():
        if keywords.get(name, neutral) != neutral:
            warn_unused("NodePPO", [name], why)
    return {name: value for name, value in keywords.items() if name not in _UNUSED}
