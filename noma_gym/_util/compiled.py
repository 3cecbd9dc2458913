"""The decorators for Numba kernels, and the settings that they take."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from noma_gym._compat.kernel_cache import install_cache
from noma_gym._util.arrays import Floats

Function = TypeVar("Function", bound=Callable[..., Any])
# With an unsigned index Numba skips its test for a negative one, which matters in inner loops.
unsigned: Any = np.uint64
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


class Radio(NamedTuple):
    """The part of a Scenario that kernels need, as a tuple that Numba can take.

    Attributes:
        n_channels: K.
        min_power_mw, max_power_mw: the limits of transmit power.
        power_step_db: the spacing of the allowed powers; 0 allows any.
        order_by_channel: whether C3 holds over a whole channel, and not only within each SF.
        sic_residual: the share of a decoded signal that cancellation leaves.
        antenna_gain_db: a power less this is the power at the connector, which sets the current.
        coupling: (6, 6), the rate model's, transposed: a row is what one SF does to all six.
        spreading: (6,) the rate model's.
    """

    n_channels: int
    min_power_mw: float
    max_power_mw: float
    power_step_db: float
    order_by_channel: bool
    sic_residual: float
    antenna_gain_db: float
    # The defaults only let a Radio that release 0.4 pickled be read, and then dropped.
    coupling: Floats = np.empty((0, 0))
    spreading: Floats = np.empty(0)


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function with Numba on its first use, and cache it on disk.

    The result releases the GIL, so threads can run it in parallel. `options` go to `numba.njit`.
    """
    compiled: Any = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    install_cache(compiled)
    return cast(Function, compiled)


def summing(function: Function) -> Function:
    """As `kernel`, but the compiler may reorder sums so as to vectorize them."""
    return kernel(function, fastmath={"reassoc"})


def helper(function: Function) -> Function:
    """Let kernels call a function. Called from Python, it runs as plain Python.

    It must neither allocate nor return an array: it is compiled without reference counting, and so
    compiles and runs faster.
    """
    return cast(Function, register_jitable(_nrt=False, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """As `helper`, but always inlined: for inner loops, where a call would cost too much."""
    return cast(Function, register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function))


@inlined
def squashed(value: float) -> float:
    """x / (1 + |x| / 2), which brings a policy's input into (-2, 2) and is near x for small x."""
    return value / (1 + abs(value) / 2)
