"""Repair and score B networks in one compiled call. Arrays are (B, N), with a row a network.

The results are those of `constraints.repair` and `rates.evaluate`.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numba
import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.compiled import Radio, kernel, summing, unsigned
from noma_gym.model.constraints import lifted_sf, repair_nodes, repaired_q, transmit_power
from noma_gym.model.lora import MIN_SF, N_SF
from noma_gym.model.power import Groups, Work, new_groups, new_work, worst_sinr
from noma_gym.model.rates import clear, fill_sinr, jain_index, next_sinr


def over_rows(rows: Callable[..., None], nodes_per_thread: int, radio: Radio, *arrays: Any) -> None:
    """Run a batch kernel, split over up to NUMBA_NUM_THREADS threads if the batch is large.

    Plain threads, unlike Numba's parallel loops, are safe to fork after and to nest.

    Args:
        rows: the kernel, called as `rows(radio, *arrays)` on slices of the batch.
        nodes_per_thread: the fewest nodes for which a thread is worth starting.
        radio: the scenario's power limits, power order and SIC residual.
        arrays: the kernel's inputs and outputs, each with B rows. The first is (B, N).
    """
    max_threads = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    n_rows = len(arrays[0])
    if (n_threads := min(max_threads, n_rows, arrays[0].size // nodes_per_thread)) < 2:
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
    """Make each allocation meet C2 and C3, in place.

    Args:
        radio: the scenario's power limits, power order and SIC residual.
        gain: (B, N) linear normalized gains, strongest first.
        channel: (B, N) from 0.
        sf: (B, N) in 7..12; raised where a node cannot reach its SF.
        power_mw: (B, N) transmit powers that meet C1; raised where needed.
        n_repaired: (B,) output: how many nodes were changed.
    """
    last_q = np.empty((radio.n_channels, N_SF))
    for b in range(len(gain)):
        clear(last_q)
        n_repaired[b] = repair_nodes(radio, gain[b], channel[b], sf[b], power_mw[b], last_q)


@kernel
def score_rows(
    radio: Radio, gain: Floats, channel: Ints, sf: Ints, power_mw: Floats, sinr: Floats
) -> None:
    """Compute each node's SINR, with no repair.

    Args:
        radio: the scenario's power limits, power order and SIC residual.
        gain: (B, N) linear normalized gains, strongest first.
        channel: (B, N) from 0.
        sf: (B, N) in 7..12.
        power_mw: (B, N) transmit powers.
        sinr: (B, N) output: linear, and 0 for a node under its SF's threshold.
    """
    decoded, scratch = np.empty(gain.shape[1], np.bool_), np.empty((radio.n_channels, N_SF))
    for b in range(len(gain)):
        fill_sinr(radio, gain[b], channel[b], sf[b], power_mw[b], sinr[b], decoded, scratch)
        for n in range(decoded.size):
            sinr[b, n] *= decoded[n]


def play_rows(radio: Radio, *arrays: Any) -> None:
    """Repair each allocation in place, and then compute its SINRs.

    Args:
        radio: the scenario's power limits, power order and SIC residual.
        arrays: gain, channel, sf, power_mw, sinr and n_repaired, as in `repair_rows` and
            `score_rows`.
    """
    if radio.sic_residual:  # a node then hears stronger ones, which must be repaired first
        gain, channel, sf, power_mw, sinr, n_repaired = arrays
        repair_rows(radio, gain, channel, sf, power_mw, n_repaired)
        score_rows(radio, gain, channel, sf, power_mw, sinr)
    else:
        _play_under_perfect_sic(radio, *arrays)


def play_rows_with_exact_power(radio: Radio, *arrays: Any) -> None:
    """Give each allocation its max-min powers, in place, and then compute its SINRs.

    Args:
        radio: the scenario's power limits, power order and SIC residual.
        arrays: as in `play_rows`, but power_mw is only an output, and n_repaired counts only the
            SFs that were raised.
    """
    gain, channel, sf, power_mw, sinr, n_repaired = arrays
    asked_sf, n_nodes = sf.copy(), gain.shape[1]
    work, groups = new_work(radio, n_nodes), new_groups(radio, n_nodes)
    _exact_power(radio, gain, channel, sf, power_mw, work, groups)
    n_repaired[:] = (sf != asked_sf).sum(axis=1)
    score_rows(radio, gain, channel, sf, power_mw, sinr)


@kernel
def _play_under_perfect_sic(
    radio: Radio,
    gain: Floats,
    channel: Ints,
    sf: Ints,
    power_mw: Floats,
    sinr: Floats,
    n_repaired: Ints,
) -> None:
    """`repair_rows` and `score_rows` in one pass from the weakest node up, for speed.

    Only the middle loop depends on earlier nodes, so the compiler can vectorize the other two. A
    repaired node always meets its threshold, so that test is left out.
    """
    last_q, interference = np.empty((radio.n_channels, N_SF)), np.empty((radio.n_channels, N_SF))
    n_nodes = gain.shape[1]
    q, is_lifted = np.empty(n_nodes), np.empty(n_nodes, np.bool_)
    for b in range(len(gain)):
        for n in range(n_nodes):
            asked_sf, sf[b, n] = sf[b, n], lifted_sf(radio, gain[b, n], sf[b, n])
            q[n], is_lifted[n] = power_mw[b, n] * gain[b, n], sf[b, n] != asked_sf
        clear(last_q)
        clear(interference)
        for rank in range(n_nodes):
            node = unsigned(n_nodes - 1 - rank)
            k, own_sf = channel[b, node], sf[b, node]
            q[node] = received = repaired_q(radio, gain[b, node], k, own_sf, q[node], last_q)
            sinr[b, node] = next_sinr(interference, k, own_sf - MIN_SF, received, 1.0)
        count = 0
        for n in range(n_nodes):
            power_mw[b, n], has_risen = transmit_power(gain[b, n], power_mw[b, n], q[n])
            count += is_lifted[n] | has_risen
        n_repaired[b] = count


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
    """The scalar fields of a `Result`, for each network.

    Args:
        rate_bps, power_mw: (B, N) each node's rate and transmit power.

    Returns:
        (B,) arrays under min_rate_bps, bottleneck, sum_rate_bps, jain_index and total_power_mw.
    """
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
    statistics, n_nodes = np.empty((4, len(rate_bps))), rate_bps.shape[1]
    for b in range(len(rate_bps)):
        total = squares = power = 0.0
        for n in range(n_nodes):
            total += rate_bps[b, n]
            squares += rate_bps[b, n] * rate_bps[b, n]
            power += power_mw[b, n]
        statistics[0, b], statistics[1, b] = rate_bps[b, bottleneck[b]], total
        statistics[2, b], statistics[3, b] = jain_index(total, squares, n_nodes), power
    return statistics
