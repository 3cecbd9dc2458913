"""The batches that `NodePPO` steps: those that a user made, or ours for a user's environments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker, RecordEpisodeStatistics, TimeLimit
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnv, VecMonitor

from noma_gym._compat.sb3 import pending_seed, wrappers_in_subprocesses
from noma_gym._util.checks import InputError, check_choice, warn_unused
from noma_gym.agents.node.learner import ENV_IDS
from noma_gym.agents.training import limits
from noma_gym.agents.training.sections import Credit, Ppo
from noma_gym.agents.vec_env import NativeVecEnv, make_groups
from noma_gym.agents.wrapping import check_wrappers
from noma_gym.envs import ENV_IDS as ALL_IDS
from noma_gym.envs import FULL_ID, spec_of
from noma_gym.envs.adapters.wrappers import unwrap
from noma_gym.envs.core.single import SingleEnv

Env = str | gym.Env[Any, Any] | VecEnv
Envs = Env | Sequence[Env]

# Wrappers that only check or record. `gym.make` adds the first two, and may add a TimeLimit.
_HARMLESS = OrderEnforcing, PassiveEnvChecker, Monitor, VecMonitor, RecordEpisodeStatistics


@dataclass(frozen=True)
class Batches:
    """Environments that take turns.

    Attributes:
        are_ours: they were made here, and not by the user.
        has_copies: their rows hold copies for `CreditLearner`.
        seed: the one that Stable-Baselines3's `make_vec_env` was given, if any.
    """

    envs: list[VecEnv]
    are_ours: bool
    has_copies: bool
    seed: int | None = None


def batches_for(env: Envs | None, ppo: Ppo, credit: Credit) -> Batches:
    """Check what a user gave `NodePPO`. For each single environment, make a batch like it."""
    given: list[Any] = [env] if isinstance(env, str) or not isinstance(env, Sequence) else list(env)
    singles = [_singles_in(one) for one in given]
    if not (given and all(singles)):
        return Batches(_checked_alike(_checked_groups(given)), are_ours=False, has_copies=False)
    envs = _checked_alike([_batch_like(x, ppo, credit) for some in singles for x in some])
    has_copies = native(envs[0]).batch.env_id == FULL_ID and credit.copies > 0
    return Batches(envs, True, has_copies, pending_seed(unwrap(given[0])[1]))


def native(env: VecEnv) -> NativeVecEnv:
    return env.unwrapped  # type: ignore[return-value]


def node_shapes(spaces: Any) -> tuple[Any, ...]:
    """What a NodePolicy's layers depend on: the shape of one node's observation and action."""
    n_nodes, *per_node = spaces.observation_space.shape
    return *per_node, type(spaces.action_space), math.prod(spaces.action_space.shape) / n_nodes


def _checked_alike(envs: list[VecEnv]) -> list[VecEnv]:
    if len({node_shapes(one) for one in envs}) > 1:
        raise InputError("NodePPO's environments must have one id and action_mode")
    return envs


def _singles_in(env: Any) -> list[SingleEnv]:
    """The single environments that `env` names or holds; none if it is a native batch."""
    if isinstance(env, str):
        env_id = check_choice("environment", env.removeprefix("noma_gym:"), ALL_IDS)
        env = gym.make(spec_of(env_id))
    if isinstance(env, gym.Env):
        return [_bare(env)]
    wrappers, base = unwrap(env)
    if not isinstance(base, DummyVecEnv | SubprocVecEnv):
        return []
    _check_wrappers(wrappers, episode_steps=0)
    if isinstance(base, DummyVecEnv):
        return [_bare(one) for one in base.envs]
    harmless = {kind.__name__ for kind in (*_HARMLESS, TimeLimit)}
    _refuse(sorted(wrappers_in_subprocesses(base) - harmless))
    singles = [_bare(one) for one in base.get_attr("unwrapped")]
    if any(base.env_is_wrapped(TimeLimit)) and any(_episode_steps(x) > 1 for x in singles):
        _refuse(["TimeLimit"])
    return singles


def _bare(env: gym.Env[Any, Any]) -> SingleEnv:
    wrappers, bare = unwrap(env)
    if not isinstance(bare, SingleEnv):
        raise InputError(f"NodePPO needs a noma-gym environment, not {type(bare).__name__}")
    _check_id(bare.env_id)
    _check_wrappers(wrappers, _episode_steps(bare))
    if "game_type" not in vars(type(bare)):
        _refuse([f"the subclass {type(bare).__name__}"])
    return bare


def _episode_steps(env: SingleEnv) -> int:
    return env.game.keywords.get("n_steps", 1)


def _check_wrappers(wrappers: list[Any], episode_steps: int) -> None:
    _refuse([type(one).__name__ for one in wrappers if not _has_no_effect(one, episode_steps)])
    for one in wrappers:
        if isinstance(one, Monitor | VecMonitor) and (one.results_writer or one.info_keywords):
            why = "it steps batches of its own; put VecMonitor around noma_gym.agents.make_vec_env"
            warn_unused("NodePPO", [f"the file and info_keywords of {type(one).__name__}"], why)


def _refuse(lost: list[str]) -> None:
    if lost:
        raise InputError(
            f"NodePPO cannot honour {', '.join(lost)}: it steps batches of its own, which have "
            "only the environment's settings. It logs the returns itself, and "
            "stock PPO(NodePolicy, env) plays through wrappers"
        )


def _batch_like(bare: SingleEnv, ppo: Ppo, credit: Credit) -> VecEnv:
    n_nodes = bare.scenario.n_nodes
    copies = credit.copies if bare.env_id == FULL_ID else 0
    limits.check_rollout("NodePPO", n_nodes, ppo.group_size, ppo.batch_nodes, ppo.batches)
    limits.check_copies(n_nodes, ppo, copies)
    keywords = bare.given_keywords | {"n_nodes": n_nodes, "render_mode": bare.render_mode}
    return make_groups(bare.env_id, keywords, ppo.batch_nodes, ppo.group_size, copies)


def _has_no_effect(wrapper: Any, episode_steps: int) -> bool:
    if type(wrapper) is TimeLimit:
        spec = wrapper.spec
        return spec is not None and (spec.max_episode_steps or 0) >= episode_steps
    return type(wrapper) in _HARMLESS


def _checked_groups(envs: list[Any]) -> list[VecEnv]:
    bases = [getattr(one, "unwrapped", None) for one in envs]
    if not envs or not all(isinstance(x, NativeVecEnv) and x.group_size > 1 for x in bases):
        raise InputError(
            "NodePPO needs ids, or environments from gym.make or Stable-Baselines3's make_vec_env; "
            "or batches from noma_gym.agents.make_vec_env with group_size above 1; and not some of "
            "each"
        )
    for one in envs:
        _check_id(native(one).batch.env_id)
        check_wrappers(one, "NodePPO")
    return envs


def _check_id(env_id: str) -> None:
    if env_id not in ENV_IDS:
        raise InputError(
            f"NodePPO is for rates with one gain for each node, and decides all nodes at once; for "
            f"{env_id} use stock PPO, or noma-gym train"
        )
