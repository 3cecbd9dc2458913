"""Names for a user's functions that tell them apart, and are the same in every process."""

import dis
import hashlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from noma_gym._util.user_modules import is_library


def plain_name(value: Any) -> str:
    """Name a value for display. Two functions may share such a name.

    Args:
        value: a function, a partial, or any other value.

    Returns:
        A function's name, or else `str(value)`.
    """
    if not callable(value):
        return str(value)
    function = getattr(value, "func", value)  # of a partial
    return str(getattr(function, "__name__", type(function).__name__))


def name_of(value: Any) -> str:
    """Name a setting's value, so that results under different values do not merge.

    Args:
        value: a function, a partial, or any other value.

    Returns:
        `plain_name(value)`. A lambda, partial, closure, method or callable object also gets a hash
        of its code and of the values that it holds now, as in `<lambda>#3fa2c1`.
    """
    if not callable(value) or _is_known_by_name(value):
        return plain_name(value)
    return f"{plain_name(value)}#{_hash(value, {})[:6]}"


def _is_known_by_name(function: Any) -> bool:
    if not isinstance(function, FunctionType):
        return inspect.isbuiltin(function) or isinstance(function, type | np.ufunc)
    has_values = function.__closure__ or function.__defaults__ or function.__kwdefaults__
    is_closure = "<locals>" in function.__qualname__ and has_values
    return function.__name__ != "<lambda>" and not is_closure


def _hash(value: Any, seen: dict[int, tuple[Any, str]]) -> str:
    if isinstance(value, str | bytes | int | float | complex | None):
        return hashlib.sha256(repr(value).encode()).hexdigest()
    if id(value) not in seen:
        seen[id(value)] = value, "cycle"  # holding the value keeps its id from being used again
        parts = []
        with suppress(Exception):  # an open file or a lock counts by its type alone
            for part in _parts(value):
                parts.append(_hash(part, seen))
        if isinstance(value, set | frozenset):  # whose order differs between processes
            parts.sort()
        seen[id(value)] = value, _hash(" ".join([type(value).__name__, *parts]), seen)
    return seen[id(value)][1]


def _parts(value: Any) -> Iterator[Any]:
    """What decides a value's behaviour; never an address, a file's name or a line number."""
    if isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_names, value.co_consts)
    elif isinstance(value, FunctionType):
        yield from (value.__code__, value.__defaults__, value.__kwdefaults__)
        if _is_users(value):
            yield [value.__globals__.get(name) for name in _globals_read(value.__code__)]
        yield from (cell.cell_contents for cell in value.__closure__ or ())
    elif isinstance(value, type):
        yield value.__name__
        for base in filter(_is_users, value.__mro__):
            members = sorted(vars(base).items())
            yield [x for x in members if not x[0].startswith("__") or inspect.isfunction(x[1])]
    elif isinstance(value, property | staticmethod | classmethod):
        yield value.fget if isinstance(value, property) else value.__func__
    elif isinstance(value, list | tuple | set | frozenset | dict):
        yield from value.items() if isinstance(value, dict) else value
    elif hasattr(value, "py_func"):  # compiled by Numba
        yield value.py_func
    elif hasattr(value, "__array__"):
        array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
        yield array.dtype.str, array.shape
        yield array.tolist() if array.dtype.hasobject else hashlib.sha256(array.tobytes()).digest()
    else:
        yield getattr(value, "__wrapped__", None)
        for part in value.__reduce_ex__(4):  # what pickle would store
            yield list(part) if isinstance(part, Iterator) else part


def _is_users(code: Any) -> bool:
    return code.__module__ not in sys.builtin_module_names and not is_library(code.__module__ or "")


def _globals_read(code: CodeType) -> Iterator[str]:
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            yield step.argval
        elif isinstance(step.argval, CodeType):
            yield from _globals_read(step.argval)
