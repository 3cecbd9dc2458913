"""The decorators for Numba kernels, and the settings that they take."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from noma_gym._util.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
# An index of this type spares a hot loop the test for a negative one.
unsigned: Any = np.uint64
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


class Radio(NamedTuple):
    """The part of a Scenario that kernels need."""

    n_channels: int
    min_power_mw: float
    max_power_mw: float
    power_step_db: float
    order_by_channel: bool
    sic_residual: float


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use and cache on disk. Kernels release the GIL, so threads overlap."""
    compiled: Any = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    compiled._cache = KernelCache(compiled)
    compiled.compile = _collector_paused()(compiled.compile)
    return cast(Function, compiled)


def summing(function: Function) -> Function:
    """A kernel that may add its terms in any order, and so several at once."""
    return kernel(function, fastmath={"reassoc"})


def helper(function: Function) -> Function:
    """Part of a kernel; called from Python, it is plain Python.

    It may make or return no array. With no references to count, it compiles and runs faster.
    """
    return cast(Function, register_jitable(_nrt=False, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A helper for the inside of a loop over nodes, where a call would cost too much."""
    return cast(Function, register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function))


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The compiler makes millions of objects, and searching them for cycles slows it by a tenth."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@inlined
def squashed(value: float) -> float:
    """x / (1 + |x| / 2), to bring a policy's input into range.

    Args:
        value: x, any number.

    Returns:
        A number in (-2, 2), which is close to x where x is small.
    """
    return value / (1 + abs(value) / 2)
