"""Exact max-min power for given channels and SFs, without a solver.

For a target SINR, the least powers that reach it follow node by node from the weakest up. A
node's *load* is the power that it then needs over the most that it has, and the target is
feasible when no load is above 1. Each channel gets its own highest feasible target.

Kernels here take one channel's `members`: node indices, weakest first.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_gym.allocation import Allocation, checked_copy
from noma_gym.arrays import Floats, Ints
from noma_gym.compiled import Radio, inlined, kernel
from noma_gym.constraints import least_allowed, lift_sfs, order_group
from noma_gym.lora import MIN_SF, N_SF, OVERLAP, THRESHOLD
from noma_gym.network import Network
from noma_gym.rates import add_interference
from noma_gym.units import to_db

_PRECISION = 1e-12
# Rows of Work.sums, each with a value per SF.
_WEAKER, _BELOW, _TOTAL = 0, 1, 2


class Work(NamedTuple):
    """What a sweep writes: received power and load for each node, and its running sums."""

    received: Floats
    load: Floats
    sums: Floats


def with_exact_power(network: Network, channel: Ints, sf: Ints) -> Allocation:
    """Lift the SFs into reach, and give each channel the least powers for its best rate."""
    scenario = network.scenario
    copy = checked_copy(scenario, Allocation(channel, sf, np.zeros(np.shape(channel))))
    power_mw = np.empty(network.n_nodes)
    fill_exact_power(scenario.radio, network.gain, copy.channel, copy.sf, power_mw)
    return Allocation(copy.channel, copy.sf, scenario.nearest_power_dbm(to_db(power_mw)))


@kernel
def fill_exact_power(radio: Radio, gain: Floats, channel: Ints, sf: Ints, power_mw: Floats) -> None:
    lift_sfs(radio, gain, sf)
    work = new_work(gain.size)
    worst_sinr(radio, gain, channel, sf, work)
    for n in range(gain.size):
        power_mw[n] = work.received[n] / gain[n]


@kernel
def worst_sinr(radio: Radio, gain: Floats, channel: Ints, sf: Ints, work: Work) -> float:
    """The least of the channels' best SINRs. Leaves every channel's powers in `work`."""
    nodes, starts = group_by_channel(channel, radio.n_channels)
    worst = math.inf
    for k in range(radio.n_channels):
        worst = min(worst, best_sinr(radio, gain, sf, nodes[starts[k] : starts[k + 1]], work))
    return worst


@kernel
def new_work(n_nodes: int) -> Work:
    return Work(np.zeros(n_nodes), np.zeros(n_nodes), np.zeros((3, N_SF)))


@kernel
def group_by_channel(channel: Ints, n_channels: int) -> tuple[Ints, Ints]:
    """Counting sort: channel k's members are `nodes[starts[k] : starts[k + 1]]`."""
    starts = np.zeros(n_channels + 1, np.int64)
    for k in channel:
        starts[k] += 1
    for k in range(n_channels):
        starts[k + 1] += starts[k]
    nodes = np.empty(channel.size, np.int64)
    for n in range(channel.size):
        starts[channel[n]] -= 1
        nodes[starts[channel[n]]] = n
    return nodes, starts


@kernel
def best_sinr(radio: Radio, gain: Floats, sf: Ints, members: Ints, work: Work) -> float:
    """The highest SINR that all members can have. Leaves its least powers in `work`.

    This is bisection on the log of the target, sped up by secant steps.
    """
    if members.size == 0:
        return math.inf
    alone = radio.max_power_mw * gain[members[0]]
    if members.size == 1:
        work.received[members[0]] = alone
        return alone
    everyone = 1.0
    for n in members:
        everyone += radio.max_power_mw * gain[n]
    ceiling = math.log(alone)
    low, high = math.log(alone / everyone), ceiling
    # A typical answer and slope. They save sweeps, and the result does not depend on them.
    guess, slope = min(high, math.log(20 / members.size)), 6.0
    last_guess = last_excess = math.nan
    for attempt in range(200):
        excess = math.log(peak_load(radio, gain, sf, members, math.exp(guess), work))
        # Load grows at least as fast as the target, so this pins the target as well.
        if abs(excess) <= _PRECISION:
            return math.exp(guess)
        low, high = (low, guess) if excess > 0 else (guess, high)
        if high - low <= _PRECISION:
            break
        if attempt > 0:
            slope = (excess - last_excess) / (guess - last_guess)
        last_guess, last_excess = guess, excess
        guess = min(guess - max(-1.0, min(excess / slope, 1.0)), ceiling)
        if not low < guess <= high or guess == last_guess or attempt > 12:
            guess = (low + high) / 2
    peak_load(radio, gain, sf, members, math.exp(low), work)
    return math.exp(low)


@kernel
def peak_load(
    radio: Radio, gain: Floats, sf: Ints, members: Ints, target: float, work: Work
) -> float:
    """The highest load at a target SINR; above 1, the target is infeasible.

    With imperfect SIC a node also hears stronger ones, through the channel's six totals. A sweep
    maps assumed totals to actual ones, rising and convex, so iterating from zero climbs to the
    least fixed point or overloads a node on the way.
    """
    sums = work.sums
    for f in range(N_SF):
        sums[_TOTAL, f] = 0.0
    while True:
        peak = _sweep(radio, gain, sf, members, target, work)
        if radio.sic_residual == 0 or members.size == 1:
            return peak
        if peak > 1 + _PRECISION:
            return math.inf
        settled = True
        for f in range(N_SF):
            settled &= sums[_WEAKER, f] <= sums[_TOTAL, f] * (1 + _PRECISION)
        if settled:
            return peak
        if radio.power_step_db > 0:  # finitely many powers, so plain iteration ends
            for f in range(N_SF):
                sums[_TOTAL, f] = sums[_WEAKER, f]
        elif not _newton_step(radio, gain, sf, members, target, work):
            return math.inf


@inlined
def _shares(residual: float, target: float) -> tuple[float, float, float]:
    """The power that a node needs per unit of noise, weaker interference and channel total.

    q >= s (1 + weaker + r stronger) is q (1 + s r) >= s (1 + (1 - r) weaker + r total), which
    subtracts nothing from the total.
    """
    scale = target / (1 + target * residual)
    return scale, scale * (1 - residual), scale * residual


@inlined
def _sweep(radio: Radio, gain: Floats, sf: Ints, members: Ints, target: float, work: Work) -> float:
    received, load, sums = work
    residual = radio.sic_residual if members.size > 1 else 0.0
    per_noise, per_weaker, per_total = _shares(residual, target)
    for f in range(N_SF):
        sums[_WEAKER, f] = sums[_BELOW, f] = 0.0
    peak = 0.0
    for n in members:
        f = sf[n] - MIN_SF
        group = order_group(radio, f)
        needed = per_noise + per_total * sums[_TOTAL, f] + per_weaker * sums[_WEAKER, f]
        level = least_allowed(radio, gain[n], max(needed, max(THRESHOLD[f], sums[_BELOW, group])))
        received[n] = sums[_BELOW, group] = level
        add_interference(sums, _WEAKER, f, level)
        load[n] = needed / (radio.max_power_mw * gain[n])
        peak = max(peak, load[n])
    return peak


@kernel
def _newton_step(
    radio: Radio, gain: Floats, sf: Ints, members: Ints, target: float, work: Work
) -> bool:
    """Move the totals to the fixed point of the last sweep's linear piece, if it has one."""
    _, per_weaker, per_total = _shares(radio.sic_residual, target)
    # Slopes by assumed total (columns) of the actual totals, and of each C3 chain's last level.
    slope, chain_slope = np.zeros((N_SF, N_SF)), np.zeros((N_SF, N_SF))
    chain_level = np.zeros(N_SF)
    for n in members:
        f = sf[n] - MIN_SF
        group, level = order_group(radio, f), work.received[n]
        rate_binds = work.load[n] * radio.max_power_mw * gain[n] >= level * (1 - 1e-14)
        for total in range(N_SF):
            if rate_binds:
                chain_slope[group, total] = per_weaker * slope[f, total] + per_total * (f == total)
            elif level > chain_level[group]:
                chain_slope[group, total] = 0.0
            for victim in range(N_SF):
                slope[victim, total] += OVERLAP[f, victim] * chain_slope[group, total]
        chain_level[group] = level
    step = np.empty(N_SF)
    for f in range(N_SF):
        step[f] = max(work.sums[_WEAKER, f] - work.sums[_TOTAL, f], 0.0)
    # Solve (1 - slope) x = step. A pivot that is not positive means that powers run away.
    for pivot in range(N_SF):
        if slope[pivot, pivot] >= 1:
            return False
        for row in range(N_SF):
            if row != pivot:
                factor = slope[row, pivot] / (1 - slope[pivot, pivot])
                step[row] += factor * step[pivot]
                for column in range(pivot + 1, N_SF):
                    slope[row, column] += factor * slope[pivot, column]
    for f in range(N_SF):
        work.sums[_TOTAL, f] += step[f] / (1 - slope[f, f])
    return True
