"""Repair and score B networks in one compiled call. Arrays are (B, N), with a row a network.

The results are those of `constraints.repair` and `rates.evaluate`.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple

import numba
import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.compiled import Radio, kernel, summing, unsigned
from noma_gym._util.units import NEPERS_PER_DB, from_db, to_db
from noma_gym.model.allocation import Allocation
from noma_gym.model.constraints import (
    COUNTED_RISE,
    lifted_sf,
    repair_nodes,
    repaired_q,
    transmit_power,
)
from noma_gym.model.lora import MIN_SF, N_SF
from noma_gym.model.network import Scenario
from noma_gym.model.power import Groups, Work, new_groups, new_work, worst_sinr
from noma_gym.model.rates import clear, fill_sinr, jain_index, next_sinr, node_rate_bps
from noma_gym.model.selective import reachable_channels, strongest_first

# The fewest nodes that repay starting a thread.
NODES_PER_THREAD = 50_000
_NODES_PER_THREAD_FOR_EXACT_POWER = 4_000


class Played(NamedTuple):
    """Feasible allocations and their rates, as (B, N) arrays; and (B,) counts of repaired nodes."""

    channel: Ints
    sf: Ints
    power_mw: Floats
    rate_bps: Floats
    n_repaired: Ints

    def allocation(self, row: int) -> Allocation:
        return Allocation(self.channel[row], self.sf[row], to_db(self.power_mw[row]))


def repair_and_rate(
    scenario: Scenario, gain: Floats, channel: Ints, sf: Ints, power_dbm: Floats
) -> Played:
    """Repair allocations whose powers meet C1, and compute each node's rate. It changes `sf`.

    `gain` is linear, strongest first.
    """
    radio = scenario.radio
    power_mw = power_dbm * NEPERS_PER_DB
    np.exp(power_mw, out=power_mw)
    sinr = np.empty(gain.shape)
    n_repaired = np.empty(len(gain), np.int64)
    arrays = gain, channel, sf, power_mw
    if radio.sic_residual:  # a node then hears stronger ones, which must be repaired first
        over_rows(repair_rows, NODES_PER_THREAD, radio, *arrays, n_repaired)
        over_rows(score_rows, NODES_PER_THREAD, radio, *arrays, sinr)
    else:
        over_rows(_repair_and_fill_sinr, NODES_PER_THREAD, radio, *arrays, sinr, n_repaired)
    rate_bps = node_rate_bps(scenario, sinr, sf, out=sinr)  # in the same memory, for speed
    return Played(channel, sf, power_mw, rate_bps, n_repaired)


def rate_with_exact_power(scenario: Scenario, gain: Floats, channel: Ints, sf: Ints) -> Played:
    """As `repair_and_rate`, with the max-min powers. Only a raised SF counts as a repair."""
    asked_sf = sf.copy()
    power_mw = np.empty(gain.shape)
    sinr = np.empty(gain.shape)
    arrays = gain, channel, sf, power_mw, sinr
    over_rows(_exact_rows, _NODES_PER_THREAD_FOR_EXACT_POWER, scenario.radio, *arrays)
    n_repaired = (sf != asked_sf).sum(axis=1)
    return Played(channel, sf, power_mw, node_rate_bps(scenario, sinr, sf, out=sinr), n_repaired)


def rate_selective(
    scenario: Scenario, gain_db: Floats, asked_channel: Ints, sf: Ints, power_dbm: Floats | None
) -> Played:
    """The two above for (B, N, K) gains: gather, sort, score, and put the nodes back in order.

    Powers are exact if `power_dbm` is None. A node that is moved to another channel is repaired.
    """
    channel, chosen_db = reachable_channels(scenario, gain_db, asked_channel)
    order, falling_db = strongest_first(chosen_db)
    order += np.arange(0, order.size, order.shape[1])[:, None]  # now it indexes the whole batch
    decoded = from_db(falling_db), channel.take(order), sf.take(order)
    if power_dbm is None:
        played = rate_with_exact_power(scenario, *decoded)
    else:
        played = repair_and_rate(scenario, *decoded, power_dbm.take(order))
    place = np.empty_like(order)
    place.put(order, np.arange(order.size))
    new_sf = played.sf.take(place)
    power_mw = played.power_mw.take(place)
    n_repaired = played.n_repaired
    if (is_moved := channel != asked_channel).any():
        is_counted = new_sf != sf
        if power_dbm is not None:
            is_counted |= power_mw > from_db(power_dbm) * COUNTED_RISE
        n_repaired += (is_moved & ~is_counted).sum(axis=1)
    return Played(channel, new_sf, power_mw, played.rate_bps.take(place), n_repaired)


def over_rows(rows: Callable[..., None], nodes_per_thread: int, radio: Radio, *arrays: Any) -> None:
    """Run a batch kernel, split over up to NUMBA_NUM_THREADS threads if the batch is large.

    It is called as `rows(radio, *arrays)` on slices of the B rows; the first array is (B, N). A
    thread is started only for `nodes_per_thread` nodes or more.

    Plain threads, unlike Numba's parallel loops, are safe to fork after and to nest.
    """
    max_threads = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    n_rows = len(arrays[0])
    n_threads = min(max_threads, n_rows, arrays[0].size // nodes_per_thread)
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
    """Raise `sf` and `power_mw` in place to meet C2 and C3, given powers that meet C1.

    `gain` is linear, strongest first. The (B,) `n_repaired` gets how many nodes were changed.
    """
    last_q = np.empty((radio.n_channels, N_SF))
    for b in range(len(gain)):
        clear(last_q)
        n_repaired[b] = repair_nodes(radio, gain[b], channel[b], sf[b], power_mw[b], last_q)


@kernel
def score_rows(
    radio: Radio, gain: Floats, channel: Ints, sf: Ints, power_mw: Floats, sinr: Floats
) -> None:
    """Fill `sinr`, with no repair. It is linear, and 0 for a node under its SF's threshold.

    `gain` is linear, strongest first.
    """
    decoded = np.empty(gain.shape[1], np.bool_)
    scratch = np.empty((radio.n_channels, N_SF))
    for b in range(len(gain)):
        fill_sinr(radio, gain[b], channel[b], sf[b], power_mw[b], sinr[b], decoded, scratch)
        for n in range(decoded.size):
            sinr[b, n] *= decoded[n]  # times 0 or 1, with no branch


@kernel
def _repair_and_fill_sinr(
    radio: Radio,
    gain: Floats,
    channel: Ints,
    sf: Ints,
    power_mw: Floats,
    sinr: Floats,
    n_repaired: Ints,
) -> None:
    """The fused twin of `constraints.repair_nodes` and `rates.fill_sinr`, for perfect SIC.

    Read those two first. Both go from the weakest node up, so one pass can do both.
    tests/model/test_batch.py holds them equal.

    Only the middle loop depends on earlier nodes, so the compiler can vectorize the other two. A
    repaired node always meets its threshold, so that test is left out.
    """
    last_q = np.empty((radio.n_channels, N_SF))
    interference = np.empty((radio.n_channels, N_SF))
    n_nodes = gain.shape[1]
    q = np.empty(n_nodes)
    is_lifted = np.empty(n_nodes, np.bool_)
    for b in range(len(gain)):
        for n in range(n_nodes):
            asked_sf = sf[b, n]
            sf[b, n] = lifted_sf(radio, gain[b, n], sf[b, n])
            q[n] = power_mw[b, n] * gain[b, n]
            is_lifted[n] = sf[b, n] != asked_sf
        clear(last_q)
        clear(interference)
        for rank in range(n_nodes):
            node = unsigned(n_nodes - 1 - rank)
            k = channel[b, node]
            own_sf = sf[b, node]
            q[node] = received = repaired_q(radio, gain[b, node], k, own_sf, q[node], last_q)
            sinr[b, node] = next_sinr(radio, interference, k, own_sf - MIN_SF, received, 1.0)
        count = 0
        for n in range(n_nodes):
            power_mw[b, n], has_risen = transmit_power(gain[b, n], power_mw[b, n], q[n])
            count += is_lifted[n] | has_risen  # adds 0 or 1, with no branch
        n_repaired[b] = count


def _exact_rows(
    radio: Radio, gain: Floats, channel: Ints, sf: Ints, power_mw: Floats, sinr: Floats
) -> None:
    n_nodes = gain.shape[1]
    _exact_power(
        radio, gain, channel, sf, power_mw, new_work(radio, n_nodes), new_groups(radio, n_nodes)
    )
    score_rows(radio, gain, channel, sf, power_mw, sinr)


@kernel
def _exact_power(
    radio: Radio,
    gain: Floats,
    channel: Ints,
    sf: Ints,
    power_mw: Floats,
    work: Work,
    groups: Groups,
) -> None:
    for b in range(len(gain)):
        worst_sinr(radio, gain[b], channel[b], sf[b], work, groups)
        for n in range(gain.shape[1]):
            power_mw[b, n] = work.received[n] / gain[b, n]


def summarize(rate_bps: Floats, power_mw: Floats) -> dict[str, Any]:
    """The scalar fields of a `Result`, as (B,) arrays."""
    bottleneck = rate_bps.argmin(axis=1)
    statistics = _row_statistics(rate_bps, power_mw, bottleneck)
    return {
        "min_rate_bps": statistics[0],
        "bottleneck": bottleneck,
        "sum_rate_bps": statistics[1],
        "jain_index": statistics[2],
        "total_power_mw": statistics[3],
    }


@summing
def _row_statistics(rate_bps: Floats, power_mw: Floats, bottleneck: Ints) -> Floats:
    """(4, B): minimum rate, sum rate, Jain's index and total power."""
    statistics = np.empty((4, len(rate_bps)))
    n_nodes = rate_bps.shape[1]
    for b in range(len(rate_bps)):
        total = squares = power = 0.0
        for n in range(n_nodes):
            total += rate_bps[b, n]
            squares += rate_bps[b, n] * rate_bps[b, n]
            power += power_mw[b, n]
        statistics[0, b] = rate_bps[b, bottleneck[b]]
        statistics[1, b] = total
        statistics[2, b] = jain_index(total, squares, n_nodes)
        statistics[3, b] = power
    return statistics
