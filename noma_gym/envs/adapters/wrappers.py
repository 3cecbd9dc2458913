"""Looking through Gymnasium's and Stable-Baselines3's wrappers, single or vector."""

from typing import Any

import gymnasium as gym

from noma_gym._compat.sb3 import wrappers_in_subprocesses
from noma_gym._util.checks import InputError

# Wrappers of those two libraries that change no observation or action.
TRANSPARENT = frozenset(
    [
        "HumanRendering",
        "Monitor",
        "NormalizeReward",
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "RecordVideo",
        "RenderCollection",
        "TimeLimit",
        "VecCheckNan",
        "VecMonitor",
        "VecVideoRecorder",
    ]
)
# Those that only put the same observation or action in another form.
_LOSSLESS = frozenset(
    [
        "ClipAction",
        "FlattenObservation",
        "NormalizeObservation",
        "RescaleAction",
        "RescaleObservation",
        "ReshapeObservation",
        "VecNormalize",
    ]
)
_GYMNASIUM_WRAPPERS = gym.Wrapper, gym.vector.VectorWrapper


def unwrap(env: Any) -> tuple[list[Any], Any]:
    """Its wrappers, outermost first; and the single or vector environment inside them."""
    wrappers: list[Any] = []
    while True:
        if isinstance(env, _GYMNASIUM_WRAPPERS):
            inner = env.env
        elif hasattr(env, "venv") and not isinstance(env.venv, gym.vector.VectorEnv):
            # Stable-Baselines3's, which may not be installed. SuperSuit's adapter is no wrapper.
            inner = env.venv
        else:
            return wrappers, env
        wrappers.append(env)
        env = inner


def parallel_env_in(env: Any) -> Any:
    """The PettingZoo environment that `env` is, or that SuperSuit made it from; or None."""
    env = getattr(env, "venv", env)  # its adapter for Stable-Baselines3
    if type(env).__name__ == "ProcConcatVec":
        raise InputError("cannot reach an environment in SuperSuit's processes; use num_cpus=0")
    env = getattr(env, "vec_envs", [env])[0]  # concat_vec_envs
    env = getattr(env, "par_env", env)  # pettingzoo_env_to_vec_env
    if not hasattr(env, "possible_agents"):
        return None
    if env.unwrapped is not env:
        raise InputError(
            f"cannot honour the PettingZoo wrapper {type(env).__name__}; use parallel_env as it "
            "is, with VecNormalize around it if you normalise"
        )
    return env


def is_transparent(wrapper: Any) -> bool:
    """Whether it is a stock wrapper that only records, checks or changes rewards."""
    return _stock_name(wrapper) in TRANSPARENT


def changes_the_task(wrapper: Any) -> bool:
    """Whether it may change what a policy knows or can do, as noise on the observation does."""
    only_rewards = isinstance(wrapper, gym.RewardWrapper | gym.vector.VectorRewardWrapper)
    return not (only_rewards or _stock_name(wrapper) in TRANSPARENT | _LOSSLESS)


def _stock_name(wrapper: Any) -> str | None:
    kind = type(wrapper)
    return (
        kind.__name__ if kind.__module__.startswith(("gymnasium.", "stable_baselines3.")) else None
    )


def names_in_subprocesses(env: Any) -> list[str]:
    """The wrappers in a SubprocVecEnv's processes that may change observations or actions."""
    return sorted(wrappers_in_subprocesses(env) - TRANSPARENT)
