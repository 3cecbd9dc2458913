"""Names for a user's functions that tell them apart, and are the same in every process."""

import inspect
from types import FunctionType
from typing import Any

import numpy as np

from noma_gym._compat.function_hash import content_hash


def plain_name(value: Any) -> str:
    """For display: a function's name, which another may share, or else `str(value)`."""
    if not callable(value):
        return str(value)
    function = getattr(value, "func", value)  # of a partial
    return str(getattr(function, "__name__", type(function).__name__))


def name_of(value: Any) -> str:
    """Name a setting's value, so that results under different values do not merge.

    It is `plain_name(value)`. A lambda, partial, closure, method or callable object also gets a
    hash of its code and of the values that it holds now, as in `<lambda>#3fa2c1`.
    """
    if not callable(value) or _is_known_by_name(value):
        return plain_name(value)
    return f"{plain_name(value)}#{content_hash(value, {})[:6]}"


def _is_known_by_name(function: Any) -> bool:
    if not isinstance(function, FunctionType):
        return inspect.isbuiltin(function) or isinstance(function, type | np.ufunc)
    has_values = function.__closure__ or function.__defaults__ or function.__kwdefaults__
    is_closure = "<locals>" in function.__qualname__ and has_values
    return function.__name__ != "<lambda>" and not is_closure
