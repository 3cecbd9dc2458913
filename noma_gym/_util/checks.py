"""Checks on what users pass in, and the errors that they raise."""

import importlib.util
import math
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from noma_gym._util.arrays import Floats

EXTRAS = {
    "train": ("torch", "stable_baselines3", "safetensors", "tensorboard"),
    "multiagent": ("pettingzoo",),
    "cluster": ("distributed",),
    "plugins": ("quickjs",),
}


class InputError(ValueError):
    """A user's mistake. The command line prints its message without a traceback."""


class KeywordError(InputError, TypeError):
    """A keyword that nothing takes."""


class MissingExtraError(InputError, ImportError):
    """An optional dependency that is not installed."""


class SettingWarning(UserWarning):
    """A setting that has no effect here."""


class SolverError(RuntimeError):
    """No solver gave an answer that could be trusted."""


def has_extra(extra: str) -> bool:
    """Whether all the packages of a key of `EXTRAS` are installed. It imports none of them."""
    return all(importlib.util.find_spec(name) for name in EXTRAS[extra])


def require_extra(extra: str, purpose: str) -> None:
    """Raise a MissingExtraError, which says what to install, unless an extra is present.

    `purpose` is what needs it, and starts the error's sentence.
    """
    if not has_extra(extra):
        raise MissingExtraError(
            f"{purpose} needs the '{extra}' extra ({', '.join(EXTRAS[extra])}). "
            f'In a clone of noma-gym, run: pip install ".[{extra}]"'
        )


def check_keywords(what: str, given: Iterable[str], valid: Collection[str]) -> None:
    """Raise a KeywordError, which lists the valid names, for the first unknown one.

    `what` is the kind of name, such as "keyword".
    """
    for name in given:
        if name not in valid:
            raise KeywordError(f"unknown {what} {name!r}; valid: {', '.join(valid)}")


def warn_unused(who: str, names: Iterable[str], why: str) -> None:
    """Issue a SettingWarning, "`who` ignores <name>: `why`", for each setting without effect."""
    for name in names:
        warnings.warn(f"{who} ignores {name}: {why}", SettingWarning, stacklevel=3)


class WarnOnce:
    """Issues a SettingWarning at its first call, and none after."""

    has_warned = False

    def __call__(self, message: str) -> None:
        if not self.has_warned:
            self.has_warned = True
            warnings.warn(message, SettingWarning, stacklevel=3)


def check_choice(name: str, value: Any, valid: Collection[str]) -> str:
    """Raise an InputError unless a value is one of some strings."""
    if not isinstance(value, str) or value not in valid:
        raise InputError(f"unknown {name} {value!r}; valid: {', '.join(valid)}")
    return value


def check_flag(name: str, value: Any) -> bool:
    """Raise an InputError unless a value is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, got {value!r}")
    return bool(value)


def check_integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Raise an InputError unless a value is an integer in an inclusive range, and not a bool."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"from {low:,} to {high:,}" if high < math.inf else f"of at least {low:,}"
        raise InputError(f"{name} must be a whole number {span}, got {value!r}")
    return int(value)


def check_number(name: str, value: Any, low: float, high: float) -> float:
    """Raise an InputError unless a value is a real number in an inclusive range, and not a bool."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, got {value!r}")
    return float(value)


def seeded_generator(seed: int | np.random.Generator | None) -> np.random.Generator:
    """A generator from a user's seed. A generator is returned as it is; None is fresh entropy."""
    if seed is not None and not isinstance(seed, np.random.Generator):
        check_integer("seed", seed, 0)
    return np.random.default_rng(seed)


def float_array(name: str, values: ArrayLike) -> Floats:
    """A float64 copy of a user's values, or an InputError. NaN and infinity are allowed."""
    try:
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None


def broadcast_array(name: str, values: Any, size: int) -> Floats:
    """As `finite_array` with the shape (size,), but one number may stand for all."""
    return finite_array(name, values if np.ndim(values) else [values] * size, (size,))


def finite_array(name: str, values: ArrayLike, shape: tuple[int, ...] | None = None) -> Floats:
    """A float64 copy of a user's values, or an InputError unless they are finite and of `shape`.

    Without a shape, any non-empty 1-D array passes.
    """
    array = float_array(name, values)
    if shape is None and (array.ndim != 1 or array.size == 0):
        raise InputError(f"{name} must hold one value per node, got shape {array.shape}")
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, got {array.shape}")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name} must be finite, but holds NaN or infinity at {index}")
    return array
