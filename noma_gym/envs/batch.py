"""Repair and scoring for a batch of networks in one compiled call. Arrays are (B, N)."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numba
import numpy as np

from noma_gym.arrays import Floats, Ints
from noma_gym.compiled import Radio, kernel
from noma_gym.constraints import repair_nodes
from noma_gym.power import fill_exact_power
from noma_gym.rates import fill_sinr


def over_rows(rows: Callable[..., None], nodes_per_thread: int, radio: Radio, *arrays: Any) -> None:
    """Run a batch kernel, split over up to NUMBA_NUM_THREADS threads if the batch is large.

    Plain threads, unlike Numba's parallel loops, are safe to fork after and to nest.
    """
    n_rows = len(arrays[0])
    most = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    n_threads = min(most, n_rows, arrays[0].size // nodes_per_thread)
    if n_threads < 2:
        return rows(radio, *arrays)
    edges = np.linspace(0, n_rows, n_threads + 1).astype(int)
    first, *others = ([array[a:b] for array in arrays] for a, b in pairwise(edges))
    with ThreadPoolExecutor(len(others)) as pool:
        futures = [pool.submit(rows, radio, *part) for part in others]
        rows(radio, *first)
        for future in futures:
            future.result()


@kernel
def repair_rows(
    radio: Radio, gain: Floats, channel: Ints, sf: Ints, power_mw: Floats, n_repaired: Ints
) -> None:
    for b in range(len(gain)):
        n_repaired[b] = repair_nodes(radio, gain[b], channel[b], sf[b], power_mw[b])


@kernel
def score_rows(
    radio: Radio, gain: Floats, channel: Ints, sf: Ints, power_mw: Floats, sinr: Floats
) -> None:
    """Fill `sinr`, with 0 for nodes under their threshold."""
    decoded = np.empty(gain.shape[1], np.bool_)
    for b in range(len(gain)):
        fill_sinr(radio, gain[b], channel[b], sf[b], power_mw[b], sinr[b], decoded)
        for n in range(decoded.size):
            sinr[b, n] *= decoded[n]


@kernel
def play_rows(
    radio: Radio,
    gain: Floats,
    channel: Ints,
    sf: Ints,
    power_mw: Floats,
    sinr: Floats,
    n_repaired: Ints,
) -> None:
    repair_rows(radio, gain, channel, sf, power_mw, n_repaired)
    score_rows(radio, gain, channel, sf, power_mw, sinr)


@kernel
def play_rows_with_exact_power(
    radio: Radio,
    gain: Floats,
    channel: Ints,
    sf: Ints,
    power_mw: Floats,
    sinr: Floats,
    n_repaired: Ints,
) -> None:
    for b in range(len(gain)):
        asked_sf = sf[b].copy()
        fill_exact_power(radio, gain[b], channel[b], sf[b], power_mw[b])
        n_repaired[b] = 0
        for n in range(asked_sf.size):
            n_repaired[b] += sf[b, n] != asked_sf[n]
    score_rows(radio, gain, channel, sf, power_mw, sinr)
