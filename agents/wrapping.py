"""Finding wrappers that change what a policy sees or does, which a saved agent would lack."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common import vec_env

from noma_gym._util.checks import InputError
from noma_gym.envs.adapters.stack import WrapperStack, new_env
from noma_gym.envs.adapters.wrappers import names_in_subprocesses

_CHANGING = gym.ObservationWrapper, gym.ActionWrapper, vec_env.VecFrameStack
_TRIAL_STEPS = 4


class _Recorder(gym.Wrapper[Any, Any, Any, Any]):
    """Keeps what the environment last showed, and the actions that reached it."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        self.actions: list[Any] = []

    def reset(self, **keywords: Any) -> Any:
        observation, info = self.env.reset(**keywords)
        self.observation = observation.copy()
        self.is_over = False
        return observation, info

    def step(self, action: Any) -> Any:
        self.actions.append(np.copy(action))
        observation, reward, terminated, truncated, info = self.env.step(action)
        self.is_over = terminated or truncated
        self.observation = observation.copy()
        return observation, reward, terminated, truncated, info


def check_wrappers(env: vec_env.VecEnv, who: str) -> None:
    """Refuse a wrapper that changes observations or actions; warn of one that cannot be tried."""
    whole = WrapperStack(env)
    stacks = [whole, *map(WrapperStack, getattr(whole.batch, "envs", [])[1:])]
    wrappers = [(x, whole) for x in whole.changing if x in whole.vector_wrappers]
    by_type = {
        type(x): (x, one) for one in stacks for x in one.changing if x in one.single_wrappers
    }
    names = [type(x).__name__ for x, one in [*wrappers, *by_type.values()] if _changes(x, one)]
    if isinstance(whole.batch, vec_env.SubprocVecEnv):
        names += _changing_in_subprocesses(whole.batch)
    if names:
        raise InputError(
            f"{who} cannot honour {', '.join(names)}: it changes observations or actions, and an "
            "agent plays without wrappers; noma_gym.as_allocator plays through them"
        )


def _changes(wrapper: Any, stack: WrapperStack) -> bool:
    inner = wrapper.venv if isinstance(wrapper, vec_env.VecEnvWrapper) else wrapper.env
    if isinstance(wrapper, _CHANGING) or _spaces(wrapper) != _spaces(inner):
        return True
    if isinstance(wrapper, vec_env.VecNormalize):
        return wrapper.norm_obs
    try:
        return not _passes_all_through(wrapper, stack)
    except Exception as error:  # the user's own code, on a copy of its state
        _warn_untried(type(wrapper).__name__, repr(error))
        return False


def _passes_all_through(wrapper: Any, stack: WrapperStack) -> bool:
    """Play a copy of the wrapper around a new environment, so that training is not disturbed."""
    recorder = _Recorder(new_env(stack.game))
    recorder.reset(seed=0)
    trial = stack.copy([wrapper], recorder)
    observation = trial.reset()
    for _ in range(_TRIAL_STEPS):
        if not np.array_equal(np.ravel(observation), recorder.observation.ravel()):
            return False
        action = recorder.action_space.sample()
        observation = trial.step(np.copy(action))
        if len(recorder.actions) != 1 or not np.array_equal(recorder.actions.pop(), action):
            return False
        if recorder.is_over:
            observation = trial.reset()
    return True


def _changing_in_subprocesses(env: vec_env.SubprocVecEnv) -> list[str]:
    """Only classes and spaces can be asked for there."""
    others = names_in_subprocesses(env)
    game = env.get_attr("game")[0]
    is_changed = _spaces(env) != (game.observation_space, game.actions.space)
    if is_changed or any(any(env.env_is_wrapped(kind)) for kind in _CHANGING[:2]):
        return others
    for name in others:
        _warn_untried(name, "it is in another process")
    return []


def _spaces(env: Any) -> tuple[Any, Any]:
    return env.observation_space, env.action_space


def _warn_untried(name: str, why: str) -> None:
    warnings.warn(
        f"cannot tell whether {name} changes observations or actions ({why}); if it does, the "
        "agent will not play as the model did",
        stacklevel=5,
    )
