"""A program that prints the seconds of compiling: for paper-fast, for search, and for a plain loop.

`speed` runs it with an empty cache.
"""

import time
from collections.abc import Callable

import numba

from noma_gym import Scenario, evaluate, repair
from noma_gym._util.arrays import Floats
from noma_gym.baselines import make_allocator

_N_LOOPS = 20


def _seconds(call: Callable[[], object]) -> float:
    start_s = time.process_time()
    call()
    return time.process_time() - start_s


def _answer(name: str) -> float:
    network = Scenario().sample(0)
    return evaluate(network, repair(network, make_allocator(name)(network))).min_rate_bps


def _running_sum(values: Floats) -> None:
    for n in range(1, values.size):
        values[n] += values[n - 1]


def _compile_loops(count: int) -> None:
    for _ in range(count):
        numba.njit("void(float64[::1])")(_running_sum)


if __name__ == "__main__":
    _compile_loops(1)  # Numba starts up, as it does with a full cache too
    ours = _seconds(lambda: _answer("paper-fast")), _seconds(lambda: _answer("search@0.0001"))
    print(*ours, _seconds(lambda: _compile_loops(_N_LOOPS)) / _N_LOOPS)
