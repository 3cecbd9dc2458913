"""A disk cache of compiled kernels that cannot go stale. Without a writable folder, it is off.

Numba compiles callees, constant tables and the layout of named tuples into a kernel, but checks its
cache against the kernel's own file only. So each kernel is stored under a hash of everything that
it uses. The hash is taken from memory, since the files may have changed after the import.

A damaged file is compiled again and replaced, where Numba would crash. Numba has no public way to
do either, so this rests on its private names, and is off where they are missing.
"""

import gc
import hashlib
import pickle
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_IS_INSTALLED = Path(__file__).parents[2].name in ("site-packages", "dist-packages")


def install_cache(compiled: Any) -> None:
    """Give a function from `numba.njit` this cache."""
    with suppress(AttributeError):  # under NUMBA_DISABLE_JIT=1 it is still the plain function
        compiled.compile = _collector_paused()(compiled.compile)
        compiled._cache = KernelCache(compiled)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause garbage collection, which slows the compiler by a tenth."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@cache
def _disk_cache_type() -> Any:
    from numba.core.caching import CompileResultCacheImpl, FunctionCache
    from numba.core.runtime import rtsys
    from numba.core.serialize import dumps

    class Checked(CompileResultCacheImpl):
        """Stores a checksum, since loading damaged machine code can crash the process."""

        # pip would leave a cache inside the package behind, to hide a later editable install.
        _locator_classes = sorted(
            CompileResultCacheImpl._locator_classes,
            key=lambda x: _IS_INSTALLED and "InTree" in x.__name__,
        )

        def reduce(self, cres: Any) -> tuple[bytes, bytes]:
            data = dumps(super().reduce(cres))
            return hashlib.sha256(data).digest(), data

        def rebuild(self, target_context: Any, payload: Any) -> Any:
            checksum, data = payload
            if hashlib.sha256(data).digest() != checksum:
                return None
            return super().rebuild(target_context, pickle.loads(data))

    class DiskCache(FunctionCache):
        _impl_class = Checked

        def load_overload(self, sig: Any, target_context: Any) -> Any:
            # Numba would first import all that it could compile, SciPy's BLAS too, which takes half
            # a second. Stored machine code needs only the runtime.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)

    return DiskCache


class KernelCache:
    """Takes the place of a kernel's own cache. Any failure here costs only a compilation."""

    def __init__(self, compiled: Any) -> None:
        self._compiled, self._null = compiled, compiled._cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._null, name)

    @cached_property
    def _disk(self) -> Any:
        """Made at the first call, when everything that the kernel names has been defined."""
        function = self._compiled.py_func
        twin = FunctionType(function.__code__, function.__globals__)
        twin.__qualname__ = f"{function.__qualname__}-{fingerprint(self._compiled)}-checked"
        try:
            return _disk_cache_type()(twin)
        except Exception:  # no folder is writable, or Numba has changed
            return self._null

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            return self._disk.load_overload(sig, target_context)

    def save_overload(self, sig: Any, cres: Any) -> None:
        try:
            self._disk.save_overload(sig, cres)
        except Exception:  # saving reads the index, so replace a damaged one
            with suppress(Exception):
                self._disk.flush()
                self._disk.save_overload(sig, cres)


def fingerprint(compiled: Any) -> str:
    return hashlib.sha256(repr(list(_parts(compiled, (), set()))).encode()).hexdigest()[:16]


def _parts(value: Any, names: tuple[str, ...], seen: set[int]) -> Iterator[Any]:
    """Yield what `value` puts into compiled code. `names` are the attributes read from modules."""
    if isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.startswith("noma_gym"):  # as in lora.DURATION
            yield from _named(vars(value), names, seen)
    elif isinstance(function := getattr(value, "py_func", value), FunctionType):
        yield function.__qualname__
        if id(value) not in seen:
            seen.add(id(value))
            yield sorted(getattr(value, "targetoptions", {}).items())
            # Annotations are where a kernel names the tuples that it takes.
            taken = tuple(x for x in function.__annotations__.values() if hasattr(x, "_fields"))
            yield from _parts((function.__code__, function.__defaults__, taken), (), seen)
            yield from _named(function.__globals__, _names(function.__code__), seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names
        yield from _parts(value.co_consts, (), seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, tuple):
        yield getattr(value, "_fields", len(value))
        for item in value:
            yield from _parts(item, names, seen)
    elif isinstance(value, type) and hasattr(value, "_fields"):
        yield value._fields
        yield from _parts(tuple(value.__annotations__.values()), (), seen)
    else:
        yield value


def _named(space: dict[str, Any], names: tuple[str, ...], seen: set[int]) -> Iterator[Any]:
    for name in names:
        if name in space:
            yield from _parts(space[name], tuple(x for x in names if x != name), seen)


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (name for x in code.co_consts if isinstance(x, CodeType) for name in _names(x))
    return (*code.co_names, *inner)
