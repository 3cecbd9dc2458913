"""A user's function by name: `module:function` or `file.py:function`."""

import importlib
import importlib.util
import sys
import traceback
from collections.abc import Callable, Iterable
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from noma_gym._compat.reloading import forget_edited
from noma_gym._util.checks import InputError
from noma_gym._util.naming import name_of
from noma_gym._util.user_modules import (
    is_installed,
    is_library,
    module_name,
    search_here,
    source_files,
)

_files: dict[Path, tuple[bytes, ModuleType]] = {}


class UserFunction:
    """A function that a user gave as a setting. Its errors name the setting, and it pickles.

    `given` is the function, or its name as `module:function` or `file.py:function`. `setting` is a
    name such as "objective", and `built_in` its other valid values, for an error to list.
    """

    def __init__(self, given: Any, setting: str, built_in: Iterable[str] = ()) -> None:
        if not (callable(given) or (isinstance(given, str) and ":" in given)):
            valid = ", ".join([*built_in, "a function, or module:function"])
            raise InputError(f"unknown {setting} {given!r:.60}; valid: {valid}")
        self.given = given
        self._setting = setting
        self.name = name_of(given)
        self.function = given if callable(given) else load_function(given, setting)
        self._call = guarded(f"{setting} {self.name}", self.function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._call(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        """Use cloudpickle, so that a lambda can return from a vector environment's subprocess."""
        return _unpickled, (cloudpickle.dumps(self.given), self._setting)


def _unpickled(given: bytes, setting: str) -> UserFunction:
    return UserFunction(cloudpickle.loads(given), setting)


def load_function(name: str, what: str = "policy") -> Callable[..., Any]:
    """Import a user's function, as its files now stand. The working folder is searched too.

    `name` is `module:function` or `file.py:function`, and `what` is its role, for an error.
    """
    where, _, attribute = name.rpartition(":")
    search_here()
    try:
        if not is_library(where):
            forget_edited(source_files(name))
        with redirect_stdout(sys.stderr):
            if where.endswith(".py"):
                module = _import_file(where)
            else:
                module = importlib.import_module(where)
        function = getattr(module, attribute)
    except Exception as error:
        raise InputError(f"cannot load {what} {name!r}: {_described(error)}") from error
    if not callable(function):
        raise InputError(f"{what} {name!r} is not callable")
    return function


def _import_file(name: str) -> ModuleType:
    """Run the file again whenever its text has changed. Cached bytecode can miss a quick edit."""
    path = Path(name).resolve()
    key = module_name(name)
    source = path.read_bytes()
    if path not in _files or _files[path] != (source, sys.modules.get(key)):
        spec: Any = importlib.util.spec_from_file_location(key, path)
        module = sys.modules[key] = importlib.util.module_from_spec(spec)
        exec(compile(source, path, "exec"), vars(module))
        _files[path] = source, module
    return _files[path][1]


def guarded(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a user's function so that it prints to stderr, and fails with an InputError."""

    def call(*arguments: Any, **keywords: Any) -> Any:
        try:
            with redirect_stdout(sys.stderr):  # stdout may be carrying a plan
                return function(*arguments, **keywords)
        except Exception as error:
            raise InputError(f"{name} raised {_described(error)}") from error

    return call


def _described(error: Exception) -> str:
    """The error, and the first line of the user's code that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [f for f in frames if f.filename != __file__ and "importlib" not in f.filename]
    theirs.sort(key=lambda f: is_installed(Path(f.filename).resolve()))  # PyTorch calls a module
    where = f" ({theirs[0].filename}, line {theirs[0].lineno})" if theirs else ""
    return f"{type(error).__name__}: {error}{where}"
