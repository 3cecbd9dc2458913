"""The decorator for Numba kernels, and the settings that they take."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba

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
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """A kernel for the inside of a loop over nodes, where a call would cost too much."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def drop_stale_kernels(folders: list[Path]) -> None:
    """Forget kernels compiled before the last edit to any module that kernels draw on.

    Numba watches a kernel's own file only, so an edit to a callee would go unnoticed.
    """
    with suppress(OSError):
        sources = [path for folder in folders for path in folder.glob("*.py")]
        indexes = [path for folder in folders for path in folder.glob("__pycache__/*.nbi")]
        shared = {"lora", "compiled"} | {index.name.split(".")[0] for index in indexes}
        edited = max((path.stat().st_mtime for path in sources if path.stem in shared), default=0)
        for index in indexes:
            if index.stat().st_mtime < edited:
                index.unlink()


_package = Path(__file__).resolve().parent
if (_package.parent / "setup.cfg").is_file():  # only a checkout changes file by file
    drop_stale_kernels([_package, _package / "envs", _package.parent / "baselines"])
