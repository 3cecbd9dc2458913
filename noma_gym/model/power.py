"""Exact max-min power for given channels and SFs, without a solver.

Under perfect SIC a node suffers only from weaker ones. So for a target rate, the least received
powers that reach it follow in one *sweep* over a channel, from the weakest node up:

    needed_n = s_n (1 + sum_{i weaker} c(n, i) q_i)
    q_n      = max(needed_n, the least q that C1, C2 and C3 allow)
    load_n   = needed_n / (P_max gain_n)

c is as in `rates`, and s_n is the SINR that gives the target at n's SF. The target is feasible when
no load is above 1, and a search finds each channel's highest feasible target. With a SIC residual,
sweeps repeat until they converge.

A target, and any SINR that is returned, is the equivalent SINR of `rate_model`. In the paper's
model that is s_n itself.

Gains and SINRs are linear. `gain`, `channel` and `sf` are (N,), strongest node first, and `members`
has the indices of one channel's nodes, weakest first.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.compiled import Radio, helper, inlined, kernel
from noma_gym._util.units import from_db, to_db
from noma_gym.model.allocation import Allocation, checked_copy
from noma_gym.model.constraints import least_allowed, lifted_sf, order_group
from noma_gym.model.lora import MIN_SF, N_SF, THRESHOLD
from noma_gym.model.network import Network
from noma_gym.model.rate_model import equivalent_sinr, needed_sinr
from noma_gym.model.rates import add_interference, clear

_PRECISION = 1e-12
# Rows of Work.sums, by SF: the interference from the nodes swept so far, the last q of each order
# group, the assumed interference from all nodes, and the coefficients of _set_target.
_WEAKER, _LAST_Q, _TOTAL, _PER_NOISE, _PER_WEAKER, _PER_TOTAL = range(6)
# First rows of the parts of Work.newton; see _newton_step.
_STEP = 0
_GROUP_Q = 1
_SLOPE = 2
_GROUP_SLOPE = _SLOPE + N_SF


class Work(NamedTuple):
    """The arrays that a sweep writes, allocated once by `new_work`.

    Attributes:
        received: (N,) each node's received power over the noise, q.
        load: (N,) the power that each node needs over the most that it has.
        sums: (6, 6) running sums and coefficients, by SF.
        newton: (14, 6) scratch space for Newton's method. It is None under perfect SIC, so that
            Numba does not compile the code for a residual.
    """

    received: Floats
    load: Floats
    sums: Floats
    newton: Floats | None


class Groups(NamedTuple):
    """The nodes sorted by channel, and each channel's best SINR. `worst_sinr` fills it.

    Attributes:
        nodes: (N,) node indices by channel, and weakest first within each.
        starts: (K + 1,) channel k's nodes are `nodes[starts[k] : starts[k + 1]]`.
        sinr: (K,) the linear SINR that all of a channel's nodes reach; infinite if it is empty.
    """

    nodes: Ints
    starts: Ints
    sinr: Floats


def new_work(radio: Radio, n_nodes: int) -> Work:
    """Zeroed arrays for sweeps to write, which may be reused for any network of this size."""
    newton = np.zeros((_GROUP_SLOPE + N_SF, N_SF)) if radio.sic_residual else None
    return Work(np.zeros(n_nodes), np.zeros(n_nodes), np.zeros((6, N_SF)), newton)


def new_groups(radio: Radio, n_nodes: int) -> Groups:
    """Uninitialized arrays for `worst_sinr`, which may be reused for any network of this size."""
    starts = np.empty(radio.n_channels + 1, np.int64)
    return Groups(np.empty(n_nodes, np.int64), starts, np.empty(radio.n_channels))


def with_exact_power(network: Network, channel: ArrayLike, sf: ArrayLike) -> Allocation:
    """Complete an allocation with the least powers that maximize each channel's minimum rate.

    Args:
        network: N nodes, strongest first.
        channel, sf: (N,) in the network's order; channels from 0, and SFs from 7 to 12.

    Returns:
        An allocation that meets C1 to C3. A channel or an SF that its node cannot reach at full
        power is replaced, as by `repair`.
    """
    scenario = network.scenario
    radio = network.scenario.radio
    copy = checked_copy(scenario, Allocation(channel, sf, np.zeros(np.shape(channel))))
    channels = network.reachable(copy.channel)
    decoding = network.decoding(channels)
    gain = from_db(decoding.gain_db)
    sfs = copy.sf[decoding.order]
    work = new_work(radio, gain.size)
    worst_sinr(radio, gain, channels[decoding.order], sfs, work, new_groups(radio, gain.size))
    power_dbm = scenario.nearest_power_dbm(to_db(work.received / gain))
    return Allocation(channels, decoding.restored(sfs), decoding.restored(power_dbm))


@kernel
def worst_sinr(
    radio: Radio, gain: Floats, channel: Ints, sf: Ints, work: Work, groups: Groups
) -> float:
    """Solve every channel for its max-min SINR, and return the lowest.

    An SF that its node cannot reach is raised in place. `work.received` gets every node's q, and
    `groups` each channel's nodes and SINR.
    """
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


@kernel
def channel_sinr(radio: Radio, gain: Floats, sf: Ints, members: Ints, work: Work) -> float:
    """`best_sinr`, compiled for callers in Python."""
    return best_sinr(radio, gain, sf, members, work)


@helper
def best_sinr(radio: Radio, gain: Floats, sf: Ints, members: Ints, work: Work) -> float:
    """The highest SINR that all nodes of one channel can have at once; infinite if it is empty.

    Each member must reach its SF at full power. `work.received[members]` gets the least q that
    reach the SINR.

    It solves ln(peak load) = 0 for ln s by secant steps, and falls back on bisection.
    """
    if members.size == 0:
        return math.inf
    weakest_snr = radio.max_power_mw * gain[members[0]]
    if members.size == 1:
        work.received[members[0]] = weakest_snr
        return equivalent_sinr(weakest_snr, radio.spreading[sf[members[0]] - MIN_SF])
    low, high = _bracket(radio, gain, sf, members)
    ceiling = high
    # Start from a typical answer and slope, which only saves sweeps.
    guess = min(high, math.log(20 / members.size))
    slope = 6.0
    last_guess = last_log_load = math.nan
    attempt = 0
    is_last = False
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
            guess = low
            is_last = True


@inlined
def _bracket(radio: Radio, gain: Floats, sf: Ints, members: Ints) -> tuple[float, float]:
    """The logs of a target that full power reaches, and of the lowest that a member has alone."""
    most_coupling = most_spreading = 1.0
    for f in range(N_SF):
        most_spreading = max(most_spreading, radio.spreading[f])
        for victim in range(N_SF):
            most_coupling = max(most_coupling, radio.coupling[f, victim])
    weakest_snr = alone = radio.max_power_mw * gain[members[0]]
    total_power = 1.0
    for n in members:
        total_power += most_coupling * radio.max_power_mw * gain[n]
    if most_spreading > 1:
        for n in members:
            snr = radio.max_power_mw * gain[n]
            alone = min(alone, equivalent_sinr(snr, radio.spreading[sf[n] - MIN_SF]))
    return math.log(equivalent_sinr(weakest_snr / total_power, most_spreading)), math.log(alone)


@helper
def peak_load(
    radio: Radio, gain: Floats, sf: Ints, members: Ints, target: float, work: Work
) -> float:
    """The highest load on one channel at a target SINR, which is feasible if that is at most 1.

    Each member must reach its SF at full power. `work` gets the members' received powers and loads.
    """
    _set_target(radio, target, radio.sic_residual if members.size > 1 else 0.0, work.sums)
    return _iterate(radio, gain, sf, members, work, work.newton)


@inlined
def _iterate(radio: Radio, gain: Floats, sf: Ints, members: Ints, work: Work, newton: Any) -> float:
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
        peak = _sweep(radio, gain, sf, members, work)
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
        elif not _newton_step(radio, gain, sf, members, work, newton):
            return math.inf


@inlined
def _set_target(radio: Radio, target: float, residual: float, sums: Floats) -> None:
    """For each SF, store the coefficients of 1, weaker and total in the q that a node needs.

    Let s be the SF's SINR, c its coupling with itself, and r the residual. As total = weaker + c q
    + stronger, the condition q >= s (1 + weaker + r stronger) becomes

        q (1 + s r c) >= s (1 + (1 - r) weaker + r total).

    This form subtracts nothing from the total, which would lose weak nodes to rounding.
    """
    for f in range(N_SF):
        scale = needed_sinr(target, radio.spreading[f])
        if residual:
            scale /= 1 + scale * residual * radio.coupling[f, f]
        sums[_PER_NOISE, f] = scale
        sums[_PER_WEAKER, f] = scale * (1 - residual)
        sums[_PER_TOTAL, f] = scale * residual


@inlined
def _sweep(radio: Radio, gain: Floats, sf: Ints, members: Ints, work: Work) -> float:
    """One pass of the module's recursion, at the assumed totals. Returns the highest load."""
    received, load, sums, _ = work
    for f in range(N_SF):
        sums[_WEAKER, f] = sums[_LAST_Q, f] = 0.0
    peak = 0.0
    for n in members:
        f = sf[n] - MIN_SF
        group = order_group(radio, f)
        needed = sums[_PER_NOISE, f] + sums[_PER_TOTAL, f] * sums[_TOTAL, f]
        needed += sums[_PER_WEAKER, f] * sums[_WEAKER, f]
        q = least_allowed(radio, gain[n], max(needed, max(THRESHOLD[f], sums[_LAST_Q, group])))
        received[n] = sums[_LAST_Q, group] = q
        add_interference(radio, sums, _WEAKER, f, q)
        load[n] = needed / (radio.max_power_mw * gain[n])
        peak = max(peak, load[n])
    return peak


@helper
def _newton_step(
    radio: Radio, gain: Floats, sf: Ints, members: Ints, work: Work, rows: Floats
) -> bool:
    """Update the assumed totals x by Newton's method; return False if the powers diverge.

    A sweep maps x to actual totals F(x), which is piecewise linear. With J its Jacobian at the last
    sweep, x += (I - J)^-1 (F(x) - x).
    """
    # Slopes by assumed total (columns) of the actual totals, and of each order group's last q.
    slope = rows[_SLOPE:]
    group_slope = rows[_GROUP_SLOPE:]
    step = rows[_STEP]
    group_q = rows[_GROUP_Q]
    received, load, sums, _ = work
    clear(rows)
    for n in members:
        f = sf[n] - MIN_SF
        group = order_group(radio, f)
        q = received[n]
        per_weaker = sums[_PER_WEAKER, f]
        per_total = sums[_PER_TOTAL, f]
        rate_binds = load[n] * radio.max_power_mw * gain[n] >= q * (1 - 1e-14)
        for total in range(N_SF):
            if rate_binds:
                # (f == total) is Kronecker's delta, with no branch.
                group_slope[group, total] = per_weaker * slope[f, total] + per_total * (f == total)
            elif q > group_q[group]:
                group_slope[group, total] = 0.0
            for victim in range(N_SF):
                slope[victim, total] += radio.coupling[f, victim] * group_slope[group, total]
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
