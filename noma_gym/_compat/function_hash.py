"""A hash of a user's lambda, partial or callable object, which is the same in every process.

Results files and stored agents hold names such as `<lambda>#3fa2c1`, and compare them with the
functions of later runs. So the hash must stay as released: over the bytecode, and the values that
it reads. A pickle would be plainer, but changes with the file's name and its line numbers. A named
function, or `module:function`, needs none of this.
"""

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


def content_hash(value: Any, seen: dict[int, tuple[Any, str]]) -> str:
    if isinstance(value, str | bytes | int | float | complex | None):
        return hashlib.sha256(repr(value).encode()).hexdigest()
    if id(value) not in seen:
        seen[id(value)] = value, "cycle"  # holding the value keeps its id from being used again
        parts = []
        with suppress(Exception):  # an open file or a lock counts by its type alone
            for part in _parts(value):
                parts.append(content_hash(part, seen))
        if isinstance(value, set | frozenset):  # whose order differs between processes
            parts.sort()
        seen[id(value)] = value, content_hash(" ".join([type(value).__name__, *parts]), seen)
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
