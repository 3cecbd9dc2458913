"""Measuring time and memory, and a ratio of two such measurements with its target."""

import time
import timeit
import tracemalloc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Call = Callable[[], object]
_LEAST_ROUNDS = 5
_ROUND_S = 0.002
_FOR_S = 2.0


class Ratio(NamedTuple):
    what: str
    top: float
    bottom: float
    unit: str
    at_least: float = 0.0
    at_most: float = np.inf

    def cells(self) -> list[str]:
        ratio = self.top / self.bottom
        target = f"at least {self.at_least:g}" if self.at_least else f"at most {self.at_most:g}"
        met = "yes" if self.at_least <= ratio <= self.at_most else "NO"
        sides = f"{self.top:,.2f} / {self.bottom:,.2f} {self.unit}"
        decimals = 2 if ratio < 10 else 1
        return [self.what, sides, f"{ratio:,.{decimals}f}", target, met]


def best_ms(*calls: Call) -> list[float]:
    """Each call's best time over short rounds that take turns, so a busy spell hits all alike."""
    for call in calls:
        call()
    counts = [int(_ROUND_S / timeit.timeit(call, number=1)) + 1 for call in calls]
    rounds: list[list[float]] = []
    end = time.perf_counter() + _FOR_S
    while len(rounds) < _LEAST_ROUNDS or time.perf_counter() < end:
        rounds.append([timeit.timeit(x, number=n) / n for x, n in zip(calls, counts, strict=True)])
    return list(1000 * np.min(rounds, axis=0))


def peak_mb(call: Call) -> float:
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
