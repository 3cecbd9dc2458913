"""Exact max-min power for given channels and SFs, without a solver.

For a target SINR, the least powers that reach it follow node by node from the weakest up. A
node's *load* is the power that it then needs over the most that it has, and the target is
feasible when no load is above 1. Each channel gets its own highest feasible target.

Kernels here take one channel's `members`: node indices, weakest first.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.compiled import Radio, helper, inlined, kernel
from noma_gym._util.units import to_db
from noma_gym.model.allocation import Allocation, checked_copy
from noma_gym.model.constraints import least_allowed, lifted_sf, order_group
from noma_gym.model.lora import MIN_SF, N_SF, OVERLAP, THRESHOLD
from noma_gym.model.network import Network
from noma_gym.model.rates import add_interference, clear

_PRECISION = 1e-12
# Rows of Work.sums, by SF: the interference from the nodes swept so far, the last q of each order
# group, and the assumed interference from all nodes.
_WEAKER, _LAST_Q, _TOTAL = range(3)
# First rows of the parts of Work.newton; see _newton_step.
_STEP, _GROUP_Q, _SLOPE, _GROUP_SLOPE = 0, 1, 2, 2 + N_SF


class Work(NamedTuple):
    """What a sweep writes: received power and load for each node, and its running sums.

    `newton` is None under perfect SIC, so that the code for a residual is not even compiled.
    """

    received: Floats
    load: Floats
    sums: Floats
    newton: Floats | None


class Groups(NamedTuple):
    """Channel k's members are `nodes[starts[k] : starts[k + 1]]`, and reach `sinr[k]`."""

    nodes: Ints
    starts: Ints
    sinr: Floats


def new_work(radio: Radio, n_nodes: int) -> Work:
    newton = np.zeros((_GROUP_SLOPE + N_SF, N_SF)) if radio.sic_residual else None
    return Work(np.zeros(n_nodes), np.zeros(n_nodes), np.zeros((3, N_SF)), newton)


def new_groups(radio: Radio, n_nodes: int) -> Groups:
    starts = np.empty(radio.n_channels + 1, np.int64)
    return Groups(np.empty(n_nodes, np.int64), starts, np.empty(radio.n_channels))


def with_exact_power(network: Network, channel: Ints, sf: Ints) -> Allocation:
    """Lift the SFs into reach, and give each channel the least powers for its best rate."""
    scenario, radio, gain = network.scenario, network.scenario.radio, network.gain
    copy = checked_copy(scenario, Allocation(channel, sf, np.zeros(np.shape(channel))))
    work = new_work(radio, gain.size)
    worst_sinr(radio, gain, copy.channel, copy.sf, work, new_groups(radio, gain.size))
    power_dbm = scenario.nearest_power_dbm(to_db(work.received / gain))
    return Allocation(copy.channel, copy.sf, power_dbm)


@kernel
def worst_sinr(
    radio: Radio, gain: Floats, channel: Ints, sf: Ints, work: Work, groups: Groups
) -> float:
    """The least of the channels' best SINRs. Lifts `sf`, and leaves all powers in `work`."""
    nodes, starts, sinr = groups
    for k in range(starts.size):
        starts[k] = 0
    for n in range(gain.size):
        sf[n] = lifted_sf(radio, gain[n], sf[n])
        starts[channel[n]] += 1
    for k in range(radio.n_channels):
        starts[k + 1] += starts[k]
    for n in range(gain.size):  # a counting sort
        starts[channel[n]] -= 1
        nodes[starts[channel[n]]] = n
    worst = math.inf
    for k in range(radio.n_channels):
        sinr[k] = best_sinr(radio, gain, sf, nodes[starts[k] : starts[k + 1]], work)
        worst = sinr[k] if sinr[k] < worst else worst
    return worst


@helper
def best_sinr(radio: Radio, gain: Floats, sf: Ints, members: Ints, work: Work) -> float:
    """The highest SINR that all members can have. Leaves its least powers in `work`.

    This is bisection on the log of the target, sped up by secant steps.
    """
    if members.size == 0:
        return math.inf
    weakest_snr = radio.max_power_mw * gain[members[0]]
    if members.size == 1:
        work.received[members[0]] = weakest_snr
        return weakest_snr
    total_power = 1.0
    for n in members:
        total_power += radio.max_power_mw * gain[n]
    ceiling = math.log(weakest_snr)
    low, high = math.log(weakest_snr / total_power), ceiling
    # Start from a typical answer and slope, which only saves sweeps.
    guess, slope = min(high, math.log(20 / members.size)), 6.0
    last_guess = last_log_load = math.nan
    attempt, is_last = 0, False
    while True:
        log_load = math.log(peak_load(radio, gain, sf, members, math.exp(guess), work))
        # Load grows at least as fast as the target, so this bounds the target's error too.
        if is_last or abs(log_load) <= _PRECISION:
            return math.exp(guess)
        low, high = (low, guess) if log_load > 0 else (guess, high)
        if attempt > 0:
            slope = (log_load - last_log_load) / (guess - last_guess)
        last_guess, last_log_load = guess, log_load
        guess = min(guess - max(-1.0, min(log_load / slope, 1.0)), ceiling)
        if not low < guess <= high or guess == last_guess or attempt > 12:
            guess = (low + high) / 2
        attempt += 1
        if high - low <= _PRECISION or attempt == 200:
            guess, is_last = low, True


@helper
def peak_load(
    radio: Radio, gain: Floats, sf: Ints, members: Ints, target: float, work: Work
) -> float:
    """The highest load at a target SINR; above 1, the target is infeasible."""
    return _iterate(radio, gain, sf, members, target, work, work.newton)


@inlined
def _iterate(
    radio: Radio, gain: Floats, sf: Ints, members: Ints, target: float, work: Work, newton: Any
) -> float:
    """Sweep until the powers are consistent, and return the highest load.

    With imperfect SIC a node also suffers from stronger nodes, whose powers a sweep has not yet
    set. So a sweep assumes the channel's total interference at each SF, and yields the actual
    totals. This map is increasing and convex: iterating from zero either converges to its least
    fixed point or overloads a node on the way.
    """
    sums = work.sums
    for f in range(N_SF):
        sums[_TOTAL, f] = 0.0
    while True:
        peak = _sweep(radio, gain, sf, members, target, work)
        if newton is None:  # perfect SIC; Numba drops the rest only if this is an argument
            return peak
        if members.size > 1 and peak > 1 + _PRECISION:
            return math.inf
        has_converged = True
        for f in range(N_SF):
            has_converged &= sums[_WEAKER, f] <= sums[_TOTAL, f] * (1 + _PRECISION)
        if has_converged or members.size == 1:
            return peak
        if radio.power_step_db > 0:  # finitely many powers, so plain iteration ends
            for f in range(N_SF):
                sums[_TOTAL, f] = sums[_WEAKER, f]
        elif not _newton_step(radio, gain, sf, members, target, work, newton):
            return math.inf


@inlined
def _coefficients(residual: float, target: float) -> tuple[float, float, float]:
    """The power that a node needs per unit of noise, weaker interference and channel total.

    q >= s (1 + weaker + r stronger) is q (1 + s r) >= s (1 + (1 - r) weaker + r total), which
    subtracts nothing from the total.
    """
    scale = target / (1 + target * residual)
    return scale, scale * (1 - residual), scale * residual


@inlined
def _sweep(radio: Radio, gain: Floats, sf: Ints, members: Ints, target: float, work: Work) -> float:
    received, load, sums, _ = work
    residual = radio.sic_residual if members.size > 1 else 0.0
    per_noise, per_weaker, per_total = _coefficients(residual, target)
    for f in range(N_SF):
        sums[_WEAKER, f] = sums[_LAST_Q, f] = 0.0
    peak = 0.0
    for n in members:
        f = sf[n] - MIN_SF
        group = order_group(radio, f)
        needed = per_noise + per_total * sums[_TOTAL, f] + per_weaker * sums[_WEAKER, f]
        q = least_allowed(radio, gain[n], max(needed, max(THRESHOLD[f], sums[_LAST_Q, group])))
        received[n] = sums[_LAST_Q, group] = q
        add_interference(sums, _WEAKER, f, q)
        load[n] = needed / (radio.max_power_mw * gain[n])
        peak = max(peak, load[n])
    return peak


@helper
def _newton_step(
    radio: Radio, gain: Floats, sf: Ints, members: Ints, target: float, work: Work, rows: Floats
) -> bool:
    """Move the totals to the fixed point of the last sweep's linear piece, if it has one."""
    _, per_weaker, per_total = _coefficients(radio.sic_residual, target)
    # Slopes by assumed total (columns) of the actual totals, and of each order group's last q.
    slope, group_slope = rows[_SLOPE:], rows[_GROUP_SLOPE:]
    step, group_q, (received, load, sums, _) = rows[_STEP], rows[_GROUP_Q], work
    clear(rows)
    for n in members:
        f = sf[n] - MIN_SF
        group, q = order_group(radio, f), received[n]
        rate_binds = load[n] * radio.max_power_mw * gain[n] >= q * (1 - 1e-14)
        for total in range(N_SF):
            if rate_binds:
                group_slope[group, total] = per_weaker * slope[f, total] + per_total * (f == total)
            elif q > group_q[group]:
                group_slope[group, total] = 0.0
            for victim in range(N_SF):
                slope[victim, total] += OVERLAP[f, victim] * group_slope[group, total]
        group_q[group] = q
    for f in range(N_SF):
        step[f] = max(sums[_WEAKER, f] - sums[_TOTAL, f], 0.0)
    # Solve (1 - slope) x = step. A pivot that is not positive means that the powers diverge.
    for pivot in range(step.size):
        if slope[pivot, pivot] >= 1:
            return False
        for row in range(step.size):
            if row != pivot:
                factor = slope[row, pivot] / (1 - slope[pivot, pivot])
                step[row] += factor * step[pivot]
                for column in range(pivot + 1, N_SF):
                    slope[row, column] += factor * slope[pivot, column]
    for f in range(N_SF):
        sums[_TOTAL, f] += step[f] / (1 - slope[f, f])
    return True
