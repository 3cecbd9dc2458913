"""What a model knows of its own training: its environment's settings, and its wrappers."""

import math
import warnings
from dataclasses import replace
from typing import Any

import gymnasium as gym

from noma_gym._compat.sb3 import had_vec_normalize
from noma_gym._util.checks import InputError, SettingWarning
from noma_gym.envs.adapters.stack import WrapperStack
from noma_gym.envs.adapters.trained_for import TrainedFor
from noma_gym.envs.adapters.wrappers import is_transparent, names_in_subprocesses, unwrap

_CHANGING = gym.ObservationWrapper, gym.ActionWrapper, gym.vector.VectorObservationWrapper
_REWARDING = gym.RewardWrapper, gym.vector.VectorRewardWrapper


def trained_for_of(model: Any) -> TrainedFor | None:
    """From the model's own record, or else from the environment that it keeps."""
    if isinstance(recorded := getattr(model, "trained_for", None), TrainedFor):
        return replace(recorded)
    try:
        return TrainedFor.of([WrapperStack(getattr(model, "env", None)).game])
    except (InputError, OSError, EOFError):  # it keeps none of ours, or its processes have ended
        return None


def check_trained_with(model: Any, given: list[Any]) -> None:
    """Refuse or warn where a model's own environment has wrappers that `given` lacks.

    A model of Stable-Baselines3 keeps its environment, unless it was loaded from a file.
    """
    outer, base = unwrap(getattr(model, "env", None))
    inner = unwrap(base.envs[0])[0] if hasattr(base, "envs") else []
    own = {type(x).__name__: x for x in outer + inner if _may_change(x)}
    if hasattr(base, "remotes") and not base.closed:
        own |= dict.fromkeys(names_in_subprocesses(base))
    if base is None and had_vec_normalize(model):
        own["VecNormalize"] = None
    names = {kind.__name__ for wrapper in given for kind in type(wrapper).__mro__}
    if missing := [name for name in own if name not in names]:
        problem = f"the model was trained with {', '.join(missing)}, which env lacks"
        advice = "pass the outermost wrapper, such as model.get_env() or VecNormalize.load(...)"
        # Another wrapper may do the same work, so only a bare environment is surely wrong.
        if not any(map(_may_change, given)) and any(_changes(own[name]) for name in missing):
            raise InputError(f"{problem}; {advice}")
        _warn(f"{problem}; if that changes observations, actions or masks, {advice}")
    if getattr(model, "num_timesteps", None) == 0:  # its statistics are yet to come
        return
    for wrapper in given:
        name = type(wrapper).__name__
        count = getattr(vars(wrapper).get("obs_rms"), "count", math.inf)
        n_steps = getattr(model, "num_timesteps", 0)
        if not hasattr(wrapper, "num_envs"):  # each of a batch's environments has its own
            n_steps /= getattr(model, "n_envs", None) or 1
        if count < 2:  # a variance needs two samples
            _warn(f"{name} in env has no statistics; pass the one from training")
        elif count < n_steps / 10:
            _warn(
                f"{name} in env has seen {count:,.0f} steps, and the model {n_steps:,.0f}; pass "
                "the one from training"
            )


def warn_if_untrained(model: Any) -> None:
    """For when a model is scored or saved. It may still be untrained when its allocator is made."""
    if getattr(model, "num_timesteps", None) == 0:
        _warn(
            f"this {type(model).__name__} has taken no training steps. If you loaded one, note "
            f"that load returns a new model: write model = {type(model).__name__}.load(...)"
        )


def _may_change(wrapper: Any) -> bool:
    only_rewards = isinstance(wrapper, _REWARDING) or vars(wrapper).get("norm_obs") is False
    return not (is_transparent(wrapper) or only_rewards)


def _changes(wrapper: Any) -> bool:
    return (
        isinstance(wrapper, _CHANGING)
        or hasattr(wrapper, "obs_rms")
        or hasattr(wrapper, "stacked_obs")
    )


def _warn(message: str) -> None:
    warnings.warn(message, SettingWarning, stacklevel=4)
