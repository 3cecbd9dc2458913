"""Finding wrappers that change what a policy sees or does, which a saved agent would lack."""

import copy
import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common import vec_env

from noma_gym._util.checks import InputError
from noma_gym.agents.vec_env import make_vec_env
from noma_gym.envs.adapters.wrappers import is_transparent, names_in_subprocesses, unwrap

_CHANGING = gym.ObservationWrapper, gym.ActionWrapper, vec_env.VecFrameStack
_TRIAL_STEPS = 4


def check_wrappers(env: vec_env.VecEnv, who: str) -> None:
    """Refuse a wrapper that changes observations or actions; warn of one that cannot be tried.

    Args:
        env: a model's environment, with all its wrappers.
        who: the caller's name, for the message.
    """
    wrappers, base = unwrap(env)
    inner = {type(x): x for one in getattr(base, "envs", ()) for x in unwrap(one)[0]}
    names = [type(one).__name__ for one in [*wrappers, *inner.values()] if _changes(one, base)]
    if isinstance(base, vec_env.SubprocVecEnv):
        names += _changing_in_subprocesses(base)
    if names:
        raise InputError(
            f"{who} cannot honour {', '.join(names)}: it changes observations or actions, and an "
            "agent plays without wrappers; noma_gym.as_allocator plays through them"
        )


def _changes(wrapper: Any, base: vec_env.VecEnv) -> bool:
    inner = wrapper.venv if isinstance(wrapper, vec_env.VecEnvWrapper) else wrapper.env
    if isinstance(wrapper, _CHANGING) or _spaces(wrapper) != _spaces(inner):
        return True
    if isinstance(wrapper, vec_env.VecNormalize):
        return wrapper.norm_obs
    if is_transparent(wrapper):  # trying one would write files or open windows
        return False
    try:
        return not _passes_all_through(wrapper, inner, base)
    except Exception as error:  # the user's own code, on a copy of its state
        _warn_untried(type(wrapper).__name__, repr(error))
        return False


def _passes_all_through(wrapper: Any, inner: Any, base: vec_env.VecEnv) -> bool:
    """Play a copy of the wrapper around a new environment, so that training is not disturbed."""
    theirs = base.get_attr("game", 0)[0]
    env_id, keywords = theirs.env_id, theirs.keywords
    is_vector = isinstance(wrapper, vec_env.VecEnv)
    bare: Any = (
        make_vec_env(env_id, base.num_envs, **keywords)
        if is_vector
        else gym.make(f"noma_gym:{env_id}", **keywords).unwrapped
    )
    game = (bare.batch if is_vector else bare).game
    # By hand, since deepcopy fails on a VecEnvWrapper and on the class attributes that it lists.
    trial, listed = object.__new__(type(wrapper)), vars(wrapper).get("class_attributes")
    stand_ins = {id(wrapper): trial, id(inner): bare, id(listed): listed}
    vars(trial).update(copy.deepcopy(vars(wrapper), stand_ins))
    played, step = [], game.step
    game.step = lambda actions: played.append(actions.copy()) or step(actions)  # type: ignore[func-returns-value]
    observation = trial.reset() if is_vector else trial.reset(seed=0)[0]
    for _ in range(_TRIAL_STEPS):
        if not np.array_equal(np.ravel(observation), game.observe().ravel()):
            return False
        actions = np.stack([bare.action_space.sample() for _ in game.observe()])
        observation, _, ended, *_ = trial.step(actions.copy() if is_vector else actions[0].copy())
        if len(played) != 1 or not np.array_equal(played.pop(), actions):
            return False
        if not is_vector and ended:
            observation = trial.reset()[0]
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
