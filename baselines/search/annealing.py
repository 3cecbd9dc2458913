"""Simulated annealing over channels and SFs.

Most moves leave the minimum rate unchanged, so a smooth stand-in for it is minimised:

    cost = sum_n load_n ** p,    p = 2 ** squarings.

A node's load is the power that it needs to reach a target SINR, over its maximum power (see
`noma_gym.model.power`). The target is the best minimum SINR so far; with imperfect SIC, just under
the current one. At temperature T a move is accepted with probability

    min(1, exp(-(cost_new - cost) / (T cost))).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.compiled import Radio, helper, inlined, kernel
from noma_gym.model.lora import MAX_SF
from noma_gym.model.network import Network
from noma_gym.model.power import Work, new_groups, new_work, peak_load, worst_sinr

NO_NODE = -1


class Schedule(NamedTuple):
    """One cooling run.

    Attributes:
        n_rounds: how often the temperature and the target SINR are updated.
        moves_per_round: the moves proposed between updates.
        squarings: loads are raised to the power p = 2 ** squarings.
        hot, cold: the first and last value of T N / p, for N nodes. It falls geometrically.
        reach: two nodes may swap if they are at most this far apart in the order of gains.
    """

    n_rounds: int
    moves_per_round: int
    squarings: int
    hot: float
    cold: float
    reach: int


class _Choices(NamedTuple):
    channel: Ints
    sf: Ints
    lowest_sf: Ints


class Lists(NamedTuple):
    """Each channel's members (weakest first), their count and its cost; then two scratch rows."""

    members: Ints
    size: Ints
    cost: Floats


def anneal(
    radio: Radio,
    gain: Floats,
    lowest_sf: Ints,
    best_channel: Ints,
    best_sf: Ints,
    schedule: Schedule,
    rng: Generator,
) -> None:
    """Improve `best_channel` and `best_sf` in place: they start the run, and get the best found.

    Arrays are (N,), strongest first. `gain` is linear, and `lowest_sf` the lowest that each node
    can use at full power.
    """
    channel = best_channel.copy()
    sf = best_sf.copy()
    work = new_work(radio, gain.size)
    groups = new_groups(radio, gain.size)
    best = current = worst_sinr(radio, gain, channel, sf, work, groups)
    lists = list_members(groups.nodes, np.diff(groups.starts))
    choices = _Choices(channel, sf, lowest_sf)
    for done in range(schedule.n_rounds):
        if best >= radio.max_power_mw * gain[-1] * (1 - 1e-9):
            break  # the weakest node's SNR bounds the minimum SINR
        # With imperfect SIC an infeasible target has no finite cost, so stay just under it.
        target = current * (1 - 1e-3) if radio.sic_residual > 0 else best
        per_node = schedule.hot * (schedule.cold / schedule.hot) ** (done / schedule.n_rounds)
        temperature = per_node * 2**schedule.squarings / gain.size
        _metropolis(radio, gain, choices, lists, target, temperature, schedule, work, rng)
        current = worst_sinr(radio, gain, channel, sf, work, groups)
        if current > best:
            best = current
            best_channel[:] = channel
            best_sf[:] = sf


def move_budget(network: Network) -> float:
    """Moves at effort 1: fewer where each costs more, and for tiny networks."""
    scenario = network.scenario
    per_channel = network.n_nodes / network.n_channels
    node_visits = min(1.3e8, 2.4e6 * (per_channel + 6), 6e5 * network.n_nodes)
    slowdown = (4 if scenario.power_step_db else 1) * (6 if scenario.sic_residual else 1)
    return node_visits / slowdown / (per_channel + 6)


def list_members(nodes: Ints, sizes: Ints) -> Lists:
    """From the nodes by channel, weakest first within each, and the (K,) channels' sizes."""
    size = np.append(sizes, [0, 0])
    members = np.zeros((size.size, 2 * size.max() + 16), np.int64)
    members[np.arange(members.shape[1]) < size[:, None]] = nodes
    return Lists(members, size, np.zeros(size.size))


@kernel
def _metropolis(
    radio: Radio,
    gain: Floats,
    choices: _Choices,
    lists: Lists,
    target: float,
    temperature: float,
    schedule: Schedule,
    work: Work,
    rng: Generator,
) -> None:
    """One round of Metropolis moves at a fixed temperature and target."""
    channel, sf, lowest_sf = choices
    members, size, cost = lists
    n_channels = radio.n_channels
    squarings = schedule.squarings
    trial_a, trial_b = n_channels, n_channels + 1
    for k in range(n_channels):
        cost[k] = channel_cost(radio, gain, sf, members[k, : size[k]], target, squarings, work)
    for _ in range(schedule.moves_per_round):
        a, b, to, sf_a, sf_b = _propose(channel, sf, lowest_sf, n_channels, schedule.reach, rng)
        home = channel[a]
        if (to == home and sf_a == sf[a] and sf_b == sf[b]) or size[to] == members.shape[1]:
            continue
        old_a, old_b = sf[a], sf[b]
        sf[b] = sf_b
        sf[a] = sf_a
        total = 0.0
        for k in range(n_channels):
            total += cost[k]
        allowed = cost[home] - temperature * total * math.log(rng.random())
        if to == home:
            new = channel_cost(
                radio, gain, sf, members[home, : size[home]], target, squarings, work
            )
            if new <= allowed:
                cost[home] = new
                continue
        else:
            allowed += cost[to]
            partner = NO_NODE if b == a else b
            copy_list(members, size, to, trial_b, partner, a)
            arrivals = members[trial_b, : size[trial_b]]
            new_to = channel_cost(radio, gain, sf, arrivals, target, squarings, work)
            if new_to <= allowed:
                copy_list(members, size, home, trial_a, a, partner)
                stayers = members[trial_a, : size[trial_a]]
                new = channel_cost(radio, gain, sf, stayers, target, squarings, work)
                if new + new_to <= allowed:
                    copy_list(members, size, trial_a, home, NO_NODE, NO_NODE)
                    copy_list(members, size, trial_b, to, NO_NODE, NO_NODE)
                    cost[home], cost[to] = new, new_to
                    channel[b] = home
                    channel[a] = to
                    continue
        sf[b] = old_b
        sf[a] = old_a


@inlined
def _propose(
    channel: Ints, sf: Ints, lowest_sf: Ints, n_channels: int, reach: int, rng: Generator
) -> tuple[int, int, int, int, int]:
    """Draw a move: change one node's SF or channel, or swap two nodes of similar gain.

    Returns node a, the node b that takes a's channel (a itself if there is no swap), a's new
    channel, and the new SFs of a and b.
    """
    a = int(rng.random() * sf.size)
    kind = rng.random()
    any_sf = lowest_sf[a] + int(rng.random() * (MAX_SF + 1 - lowest_sf[a]))
    b = a + 1 + int(reach * rng.random() ** 2)
    if kind < 0.15 or b >= sf.size:
        return a, a, channel[a], any_sf, any_sf
    if kind < 0.25:
        new_sf = any_sf if kind < 0.2 else sf[a]
        return a, a, int(rng.random() * n_channels), new_sf, new_sf
    if kind < 0.8 or channel[a] == channel[b]:
        return a, b, channel[b], max(sf[b], lowest_sf[a]), max(sf[a], lowest_sf[b])
    return a, b, channel[b], any_sf if kind > 0.9 else sf[a], sf[b]


@helper
def copy_list(members: Ints, size: Ints, source: int, row: int, leaving: int, joining: int) -> None:
    """Copy member list `source` to `row`, without node `leaving` and with node `joining`."""
    count = 0
    for i in range(size[source]):
        n = members[source, i]
        if joining > n:
            members[row, count] = joining
            joining = NO_NODE
            count += 1
        if n != leaving:
            members[row, count] = n
            count += 1
    if joining != NO_NODE:
        members[row, count] = joining
        count += 1
    size[row] = count


@helper
def channel_cost(
    radio: Radio, gain: Floats, sf: Ints, members: Ints, target: float, squarings: int, work: Work
) -> float:
    """One channel's sum of load ** p at the target SINR; infinite if its powers diverge."""
    if peak_load(radio, gain, sf, members, target, work) == math.inf:
        return math.inf
    total = 0.0
    for n in members:
        term = work.load[n]
        for _ in range(squarings):
            term *= term
        total += term
    return total
