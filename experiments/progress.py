"""Progress on stderr: a bar in a terminal, and a few plain lines in a log."""

import os
import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any, Self

from numba.core import event
from tqdm import tqdm

_MOST_LINES = 10
_LEAST_GAP_S = 10.0


def progress_bar(
    items: Iterable[Any] | None = None, *, total: int, unit: str, quiet: bool, **style: Any
) -> Any:
    """An object like tqdm's that suits stderr: iterate over it, or call `update` in a `with`.

    `unit` is in the singular, such as "row". `style` has tqdm's keywords, of which a log uses only
    `desc` and `initial`.
    """
    if quiet or (sys.stderr.isatty() and not os.environ.get("CI")):
        return tqdm(items, total=total, unit=unit, disable=quiet, mininterval=1, **style)
    return _LogProgress(items or (), total, unit, style.get("desc"), style.get("initial", 0))


class _LogProgress:
    """Prints at most one line for each tenth of the work, and none in the first 10 seconds."""

    def __init__(
        self, items: Iterable[Any], total: int, unit: str, title: str | None, initial: int
    ) -> None:
        self._items = items
        self._total = total
        self._unit = unit
        self._title = title
        self.n = self._n_shown = self._initial = initial
        self._start_s = self._shown_s = time.monotonic()
        self._postfix = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._initial < self._n_shown < self.n:
            self._show()

    def __iter__(self) -> Iterator[Any]:
        with self:
            for item in self._items:
                yield item
                self.update(1)

    def update(self, count: int = 1) -> None:
        self.n += count
        is_far = _MOST_LINES * (self.n - self._n_shown) >= self._total
        if is_far and time.monotonic() - self._shown_s >= _LEAST_GAP_S:
            self._show()

    def set_postfix_str(self, postfix: str, refresh: bool = False) -> None:
        self._postfix = f"; {postfix}"

    def _show(self) -> None:
        self._n_shown = self.n
        self._shown_s = time.monotonic()
        title = f"{self._title}: " if self._title else ""
        elapsed = tqdm.format_interval(self._shown_s - self._start_s)
        say(f"{title}{self.n:,} of {self._total:,} {self._unit}s after {elapsed}{self._postfix}")


def say(line: str) -> None:
    """Print to stderr at once, above any progress bar."""
    tqdm.write(line, sys.stderr)
    sys.stderr.flush()


def show_warning(message: object, *_: Any, **__: Any) -> None:
    """A `warnings.showwarning` that leaves out the category, file and line."""
    say(f"warning: {message}")


class CompileNotice(event.Listener):
    """Prints one notice, the first time that Numba has to compile one of our kernels."""

    KIND = "numba:compile"
    _was_shown = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self._was_shown and module.startswith("noma_gym."):
            self._was_shown = True
            say("compiling code that this machine has not run yet; each part is compiled only once")

    def on_end(self, ended: event.Event) -> None:
        pass
