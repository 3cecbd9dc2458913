"""The batches that `NodePPO` steps: those that a user made, or ours for a user's environments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker, TimeLimit
from stable_baselines3.common.vec_env import VecEnv

from noma_gym._util.checks import InputError
from noma_gym.agents.node.learner import ENV_IDS
from noma_gym.agents.training import limits
from noma_gym.agents.training.sections import Credit, Ppo
from noma_gym.agents.vec_env import NativeVecEnv, make_groups
from noma_gym.agents.wrapping import check_wrappers
from noma_gym.envs import FULL_ID
from noma_gym.envs.adapters.wrappers import unwrap
from noma_gym.envs.core.single import SingleEnv

Envs = gym.Env[Any, Any] | VecEnv | Sequence[gym.Env[Any, Any]] | Sequence[VecEnv]


@dataclass(frozen=True)
class Batches:
    """Environments that take turns, and whether their rows hold copies for `CreditLearner`."""

    envs: list[VecEnv]
    are_ours: bool
    has_copies: bool


def batches_for(env: Envs | None, ppo: Ppo, credit: Credit) -> Batches:
    """Check what a user gave `NodePPO`. For each single environment, make a batch like it."""
    given: list[Any] = list(env) if isinstance(env, Sequence) else [env]
    are_ours = bool(given) and all(isinstance(one, gym.Env) for one in given)
    if are_ours:
        envs: list[VecEnv] = [_batch_like(one, ppo, credit) for one in given]
    else:
        envs = _checked_groups(given)
    if len({node_shapes(one) for one in envs}) > 1:
        raise InputError("NodePPO's environments must have one id and action_mode")
    has_copies = are_ours and native(envs[0]).batch.env_id == FULL_ID and credit.copies > 0
    return Batches(envs, are_ours, has_copies)


def native(env: VecEnv) -> NativeVecEnv:
    return env.unwrapped  # type: ignore[return-value]


def node_shapes(spaces: Any) -> tuple[Any, ...]:
    """What a NodePolicy's layers depend on: the shape of one node's observation and action."""
    n_nodes, *per_node = spaces.observation_space.shape
    return *per_node, type(spaces.action_space), math.prod(spaces.action_space.shape) / n_nodes


def _batch_like(env: gym.Env[Any, Any], ppo: Ppo, credit: Credit) -> NativeVecEnv:
    wrappers, bare = unwrap(env)
    if not isinstance(bare, SingleEnv):
        raise InputError(f"NodePPO needs a noma-gym environment, not {type(bare).__name__}")
    _check_id(bare.env_id)
    episode_steps = bare.game.keywords.get("n_steps", 1)
    lost = [type(one).__name__ for one in wrappers if not _has_no_effect(one, episode_steps)]
    if "game_type" not in vars(type(bare)):
        lost.append(f"the subclass {type(bare).__name__}")
    if lost:
        raise InputError(
            f"NodePPO cannot honour {', '.join(lost)}: it steps batches of its own, which have "
            "only the environment's settings. It logs the returns itself, and "
            "stock PPO(NodePolicy, env) plays through wrappers"
        )
    n_nodes = bare.scenario.n_nodes
    copies = credit.copies if bare.env_id == FULL_ID else 0
    limits.check_rollout("NodePPO", n_nodes, ppo.group_size, ppo.batch_nodes)
    limits.check_copies(n_nodes, ppo, copies)
    keywords = bare.given_keywords | {"n_nodes": n_nodes, "render_mode": bare.render_mode}
    return make_groups(bare.env_id, keywords, ppo.batch_nodes, ppo.group_size, copies)


def _has_no_effect(wrapper: gym.Wrapper[Any, Any, Any, Any], episode_steps: int) -> bool:
    """These are the wrappers that `gym.make` adds."""
    if type(wrapper) is TimeLimit:
        spec = wrapper.spec
        return spec is not None and (spec.max_episode_steps or 0) >= episode_steps
    return type(wrapper) in (OrderEnforcing, PassiveEnvChecker)


def _checked_groups(envs: list[Any]) -> list[VecEnv]:
    bases = [getattr(one, "unwrapped", None) for one in envs]
    if not envs or not all(isinstance(x, NativeVecEnv) and x.group_size > 1 for x in bases):
        raise InputError(
            "NodePPO needs environments from gym.make, or from noma_gym.agents.make_vec_env with "
            "group_size above 1; and not some of each"
        )
    for one in envs:
        _check_id(native(one).batch.env_id)
        check_wrappers(one, "NodePPO")
    return envs


def _check_id(env_id: str) -> None:
    if env_id not in ENV_IDS:
        raise InputError(
            f"NodePPO is for rates, and decides all nodes at once; for {env_id} use stock PPO, or "
            "noma-gym train"
        )
