"""The decorator for Numba kernels, and the settings that they take."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba

from noma_gym.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


class Radio(NamedTuple):
    """The part of a Scenario that kernels need."""

    n_channels: int
    min_power_mw: float
    max_power_mw: float
    power_step_db: float
    order_by_channel: bool
    sic_residual: float


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. Kernels release the GIL, so threads overlap."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    compiled._cache = KernelCache(compiled)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A kernel for the inside of a loop over nodes, where a call would cost too much."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))
