"""`search` with a gain for each channel: simulated annealing from the allocation of `matching`.

The cost and the acceptance rule are those of `search.annealing`. Here a node's place depends on its
channel. So each (node, channel) pair is a *link*, links are numbered by falling gain, and a
channel's members are links. The kernels of exact power then take links for nodes.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.compiled import Radio, inlined, kernel
from noma_gym._util.units import from_db
from noma_gym.baselines.bound import reaches, upper_bound_bps
from noma_gym.baselines.search.annealing import (
    NO_NODE,
    Lists,
    channel_cost,
    copy_list,
    list_members,
    move_budget,
)
from noma_gym.baselines.selective.matching import matching
from noma_gym.model.allocation import Allocation
from noma_gym.model.constraints import lifted_sf
from noma_gym.model.lora import MIN_SF, N_SF
from noma_gym.model.network import decoding_order
from noma_gym.model.power import Work, new_work, with_exact_power
from noma_gym.model.rates import evaluate, min_equivalent_sinr
from noma_gym.model.selective import SelectiveNetwork

_MOST_ROUNDS = 40
_SQUARINGS = 5
_HOT, _COLD = 0.03, 0.002  # as in `annealing.Schedule`


class _Links(NamedTuple):
    """The N K links, strongest first.

    Attributes:
        gain, node, sf: (N K,) a link's linear gain, its node, and its SF while it is in use.
        of: (N, K) each node's link on each channel.
        least_gain: the lowest that reaches SF12.
    """

    gain: Floats
    node: Ints
    sf: Ints
    of: Ints
    least_gain: float


def search_selective(network: SelectiveNetwork, rng: Generator, effort: float) -> Allocation:
    """The result is never worse than that of `matching`. `effort` scales the number of moves."""
    best = current = matching(network, rng)
    best_bps = evaluate(network, best).min_rate_bps
    bound_bps = upper_bound_bps(network)
    radio = network.scenario.radio
    links = _links_of(network)
    nodes = np.arange(network.n_nodes)
    channel = best.channel.copy()
    links.sf[links.of[nodes, channel]] = best.sf
    lists = _lists_of(links, channel)
    work = new_work(radio, links.gain.size)
    n_moves = int(effort * move_budget(network)) + 1
    n_rounds = min(_MOST_ROUNDS, n_moves // 1000) + 1
    for done in range(n_rounds):
        if reaches(best_bps, bound_bps):
            break
        # With imperfect SIC an infeasible target has no finite cost, so stay just under it.
        target = min_equivalent_sinr(network, current if radio.sic_residual else best) * (1 - 1e-3)
        temperature = _HOT * (_COLD / _HOT) ** (done / n_rounds) * 2**_SQUARINGS / network.n_nodes
        _metropolis(radio, links, lists, target, temperature, n_moves // n_rounds, work, rng)
        for k in range(network.n_channels):
            channel[links.node[lists.members[k, : lists.size[k]]]] = k
        current = with_exact_power(network, channel, links.sf[links.of[nodes, channel]])
        if (current_bps := evaluate(network, current).min_rate_bps) > best_bps:
            best, best_bps = current, current_bps
    return best


def _links_of(network: SelectiveNetwork) -> _Links:
    gain_db = network.channel_gain_db.ravel()
    order = decoding_order(gain_db)
    link_of = order.argsort().reshape(network.channel_gain_db.shape)
    least_gain = float(from_db(network.scenario.min_gain_db))
    sf = np.full(order.size, MIN_SF)
    return _Links(from_db(gain_db[order]), order // network.n_channels, sf, link_of, least_gain)


def _lists_of(links: _Links, channel: Ints) -> Lists:
    in_use = links.of[np.arange(channel.size), channel]
    sizes = np.bincount(channel, minlength=links.of.shape[1])
    return list_members(in_use[np.lexsort((-in_use, channel))], sizes)


@kernel
def _metropolis(
    radio: Radio,
    links: _Links,
    lists: Lists,
    target: float,
    temperature: float,
    n_moves: int,
    work: Work,
    rng: Generator,
) -> None:
    """One round of moves: change a link's SF, swap two SFs, move a node, or exchange two nodes."""
    members, size, cost = lists
    gain, sf = links.gain, links.sf
    n_channels = radio.n_channels
    trial_home, trial_away = n_channels, n_channels + 1
    for k in range(n_channels):
        cost[k] = channel_cost(radio, gain, sf, members[k, : size[k]], target, _SQUARINGS, work)
    for _ in range(n_moves):
        home, away = int(rng.random() * n_channels), int(rng.random() * n_channels)
        if size[home] == 0:
            continue
        place = int(rng.random() * size[home])
        a = members[home, place]
        allowed = cost[home] - temperature * cost[:n_channels].sum() * math.log(rng.random())
        any_sf = MIN_SF + int(rng.random() * N_SF)
        kind = rng.random()
        if kind < 0.3 or away == home:
            b = members[home, min(place + int(rng.random() * 4), size[home] - 1)]
            old_a, old_b = sf[a], sf[b]
            sf[b] = lifted_sf(radio, gain[b], old_a)
            sf[a] = lifted_sf(radio, gain[a], any_sf if a == b else old_b)
            new = channel_cost(
                radio, gain, sf, members[home, : size[home]], target, _SQUARINGS, work
            )
            if new <= allowed:
                cost[home] = new
            else:
                sf[b], sf[a] = old_b, old_a
            continue

        new_a = links.of[links.node[a], away]
        if gain[new_a] < links.least_gain or size[away] == members.shape[1]:
            continue
        b = new_b = NO_NODE
        sf[new_a] = lifted_sf(radio, gain[new_a], any_sf)
        if kind < 0.9 and size[away] > 0:  # it takes the place and the SF of a link of like gain
            b = _neighbour(members[away, : size[away]], new_a, rng)
            new_b = links.of[links.node[b], home]
            if gain[new_b] < links.least_gain:
                continue
            sf[new_a] = lifted_sf(radio, gain[new_a], sf[b])
            sf[new_b] = lifted_sf(radio, gain[new_b], sf[a])
        allowed += cost[away]
        copy_list(members, size, away, trial_away, b, new_a)
        arrivals = members[trial_away, : size[trial_away]]
        new_away = channel_cost(radio, gain, sf, arrivals, target, _SQUARINGS, work)
        if new_away > allowed:
            continue
        copy_list(members, size, home, trial_home, a, new_b)
        stayers = members[trial_home, : size[trial_home]]
        new_home = channel_cost(radio, gain, sf, stayers, target, _SQUARINGS, work)
        if new_home + new_away <= allowed:
            copy_list(members, size, trial_home, home, NO_NODE, NO_NODE)
            copy_list(members, size, trial_away, away, NO_NODE, NO_NODE)
            cost[home], cost[away] = new_home, new_away


@inlined
def _neighbour(members: Ints, link: int, rng: Generator) -> int:
    """One of the few members between which a link would be decoded."""
    place = 0
    while place < members.size and members[place] > link:
        place += 1
    return members[min(max(place - 2 + int(rng.random() * 4), 0), members.size - 1)]
