"""The first pass: channels, from the last place in the decoding order up.

At each step the policy places one node. It may put the weakest node that is left, by best gain, on
any channel. Or it may give the channel with the least interference one of these:

- the next three weakest nodes;
- the two weakest whose best channel this is;
- the two in the deepest fades there that still reach its need, and the two that have 6 dB to spare.

Needs and interference follow the recursion of `estimate`, at the estimated SINR.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.compiled import helper, inlined, kernel, squashed
from noma_gym._util.units import NEPERS_PER_DB
from noma_gym.agents.selective.estimate import (
    coupling_at,
    coupling_table,
    estimated_sinr,
    tolerated,
)
from noma_gym.agents.selective.options import Decisions, Weights, choose, write
from noma_gym.model.lora import THRESHOLD
from noma_gym.model.selective import SelectiveNetwork

_N_WEAKEST, _N_AT_HOME, _N_FADED = 4, 2, 2
_SPARES = 0.0, 6 * NEPERS_PER_DB
N_MORE_OPTIONS = _N_WEAKEST - 1 + _N_AT_HOME + len(_SPARES) * _N_FADED  # than there are channels
_AMPLE = 10.0  # the headroom of a node that is not there


class ChannelInputs(NamedTuple):
    """Of one node on one channel. Logs are natural, and most are `squashed` into (-2, 2).

    The *growth* g is ln(1 + c s), which a node at the target adds to ln H. A *headroom* is the log
    of an SNR at full power over a channel's present need.

    Attributes:
        headroom, fine_headroom: the node's on this channel, halved and times 3.
        excess, waste: the log of its floor over the need; and what that adds to ln H, over g.
        below_best, above_others: its log gain here, less its best, and less its best elsewhere.
        headroom_elsewhere: its highest on the other channels.
        after_weakest: its best log gain, less that of the weakest node that is left.
        after_tightest: the same, less that of the node which limits the estimate.
        lead: this channel's ln H over the lowest, over g.
        slack: by how much ln H could rise on all channels, before some later node misses.
        weakest_then, second_then: the highest headrooms of the two weakest other nodes, once this
            one is placed.
        home_then, second_home_then: likewise, of the two weakest whose best channel this is.
        is_weakest: whether this is the weakest node that is left.
        level, log_sinr, coupling: ln H, ln s and c.
        last: 2 / (1 + the nodes that are left for each channel).
    """

    headroom: float
    fine_headroom: float
    excess: float
    waste: float
    below_best: float
    above_others: float
    headroom_elsewhere: float
    after_weakest: float
    after_tightest: float
    lead: float
    slack: float
    weakest_then: float
    second_then: float
    home_then: float
    second_home_then: float
    is_weakest: float
    level: float
    log_sinr: float
    coupling: float
    last: float


class Nodes(NamedTuple):
    """One network, with its nodes numbered by rising best gain.

    Attributes:
        order: (N,) their places in the network's order.
        log_snr: (N, K) at full power.
        best, second, home: (N,) a node's two highest `log_snr`, and its best channel.
        lists: (2 K + 1, N + 1) node numbers: for each channel by rising gain there; for each
            channel those whose best it is; and all. N ends a list.
        limit: (N,) from `estimate.tolerated`.
        log_sinr, coupling, growth: ln s, c and g.
        span, log_threshold: ln(P_max / P_min), and the log of the least need.
        tightest: `best` of the node that limits s.
    """

    order: Ints
    log_snr: Floats
    best: Floats
    second: Floats
    home: Ints
    lists: Ints
    limit: Floats
    log_sinr: float
    coupling: float
    growth: float
    span: float
    log_threshold: float
    tightest: float


def describe_nodes(network: SelectiveNetwork) -> Nodes:
    scenario = network.scenario
    n_nodes, n_channels = network.channel_gain_db.shape
    order = np.argsort(network.best_gain_db, kind="stable")
    snr_db = np.maximum(network.channel_gain_db[order], -200) + scenario.max_power_dbm
    log_snr = snr_db * NEPERS_PER_DB
    second, best = np.sort(log_snr)[:, [-min(2, n_channels), -1]].T.copy()
    home = log_snr.argmax(axis=1)
    lists = np.full((2 * n_channels + 1, n_nodes + 1), n_nodes)
    lists[:n_channels, :-1] = np.argsort(log_snr.T)
    for k in range(n_channels):
        at_home = np.flatnonzero(home == k)
        lists[n_channels + k, : at_home.size] = at_home
    lists[-1] = np.arange(n_nodes + 1)

    # At best, each place has a node on its best channel, or one in the channel's deepest fades.
    span = scenario.power_span_db * NEPERS_PER_DB
    snr = np.exp(best[::n_channels])
    faded = np.take_along_axis(log_snr.T, lists[:n_channels, : snr.size], 1).mean(axis=0)
    table = coupling_table(scenario)
    sinr = estimated_sinr(table, snr, np.exp(faded - span))
    coupling = coupling_at(table, sinr)
    growth = math.log1p(coupling * sinr)
    limit = tolerated(best, growth / n_channels)
    tightest = best[np.argmin(best - growth / n_channels * np.arange(n_nodes))]
    spreading = scenario.radio.spreading
    threshold = THRESHOLD[spreading == spreading.min()].min()
    constants = math.log(sinr), coupling, growth, span, math.log(threshold), tightest
    return Nodes(order, log_snr, best, second, home, lists, limit, *constants)


class _State(NamedTuple):
    """An episode so far.

    Attributes:
        channel: (N + 1,) by node number; -1 for a node that is left.
        level, log_need: (K,) ln H, and the log of the next place's need.
        skip: in the shape of `Nodes.lists`; see `_next_left`.
    """

    channel: Ints
    level: Floats
    log_need: Floats
    skip: Ints


@kernel
def choose_channels(nodes: Nodes, weights: Weights, uniforms: Floats, made: Decisions) -> Ints:
    """The (N,) channels in the network's order, after one decision for each of `uniforms`."""
    n_nodes, n_channels = nodes.log_snr.shape
    skip = np.empty(nodes.lists.shape, np.int64)
    skip[:] = np.arange(1, n_nodes + 2)
    log_need = np.full(n_channels, _log_need(nodes, 0.0))
    state = _State(np.full(n_nodes + 1, -1), np.zeros(n_channels), log_need, skip)
    in_reach = np.zeros((len(_SPARES), n_channels), np.int64)  # the first such index in each list
    offers = np.empty((n_channels + N_MORE_OPTIONS, 2), np.int64)  # a node and a channel
    for step in range(n_nodes):
        count = _fill_offers(nodes, state, in_reach, offers)
        row = step % len(made.choice)
        made.is_offered[row] = False
        for option in range(count):
            write(
                made, row, option, _inputs(nodes, state, offers[option, 0], offers[option, 1], step)
            )
        node, k = offers[choose(weights, made, row, uniforms[step])]
        state.channel[node] = k
        state.level[k] += _rise(nodes, state, node, k)
        log_need[k] = _log_need(nodes, state.level[k])
    by_row = np.empty(n_nodes, np.int64)
    by_row[nodes.order] = state.channel[:-1]
    return by_row


@helper
def _fill_offers(nodes: Nodes, state: _State, in_reach: Ints, offers: Ints) -> int:
    """List the options of the module's docstring, and return their number."""
    n_nodes, n_channels = nodes.log_snr.shape
    k = 0
    for other in range(n_channels):
        k = other if state.level[other] < state.level[k] else k
    count = _offer(nodes, state, 2 * n_channels, 0, _N_WEAKEST, k, offers, 0)
    for other in range(n_channels):
        count = _offer(nodes, state, 2 * n_channels, 0, 1, other, offers, count)
    count = _offer(nodes, state, n_channels + k, 0, _N_AT_HOME, k, offers, count)
    for i, spare in enumerate(_SPARES):
        least = state.log_need[k] + spare
        while in_reach[i, k] < n_nodes and nodes.log_snr[nodes.lists[k, in_reach[i, k]], k] < least:
            in_reach[i, k] += 1
        count = _offer(nodes, state, k, in_reach[i, k], _N_FADED, k, offers, count)
    return count


@inlined
def _offer(
    nodes: Nodes,
    state: _State,
    which: int,
    start: int,
    n_wanted: int,
    k: int,
    offers: Ints,
    count: int,
) -> int:
    """Offer channel k the first nodes that are left in a list, from `start`. Return the count."""
    index = start
    for _ in range(n_wanted):
        index = _next_left(nodes, state, which, index)
        node = nodes.lists[which, index]
        if node == nodes.best.size:
            break
        index += 1
        is_new = True
        for i in range(count):
            is_new &= offers[i, 0] != node or offers[i, 1] != k
        if is_new:
            offers[count, 0], offers[count, 1] = node, k
            count += 1
    return count


@inlined
def _next_left(nodes: Nodes, state: _State, which: int, start: int) -> int:
    """The first index from `start` whose node has no channel. `skip` jumps over runs that have."""
    index = start
    while state.channel[nodes.lists[which, index]] >= 0:
        index = state.skip[which, index]
    while start < index:
        state.skip[which, start], start = index, state.skip[which, start]
    return index


@inlined
def _log_need(nodes: Nodes, level: float) -> float:
    return max(nodes.log_sinr + level, nodes.log_threshold)


@inlined
def _rise(nodes: Nodes, state: _State, node: int, k: int) -> float:
    """What a node adds to its channel's ln H."""
    log_q = max(state.log_need[k], nodes.log_snr[node, k] - nodes.span)
    return math.log(1 + nodes.coupling * math.exp(log_q - state.level[k]))


@inlined
def _headroom(nodes: Nodes, state: _State, node: int, k: int, log_need: float) -> float:
    """A node's highest headroom, if channel k had this need."""
    highest = nodes.log_snr[node, k] - log_need
    for other in range(state.level.size):
        if other != k:
            highest = max(highest, nodes.log_snr[node, other] - state.log_need[other])
    return highest


@inlined
def _first_two(
    nodes: Nodes, state: _State, which: int, placed: int, k: int, log_need: float
) -> tuple[float, float]:
    """The `_headroom`s of a list's first two nodes that are left, other than `placed`."""
    first = second = _AMPLE
    index = n_found = 0
    while n_found < 2:
        index = _next_left(nodes, state, which, index)
        node = nodes.lists[which, index]
        if node == nodes.best.size:
            break
        index += 1
        if node != placed:
            headroom = _headroom(nodes, state, node, k, log_need)
            first, second = (headroom, second) if n_found == 0 else (first, headroom)
            n_found += 1
    return first, second


@helper
def _inputs(nodes: Nodes, state: _State, node: int, k: int, step: int) -> ChannelInputs:
    n_nodes, n_channels = nodes.log_snr.shape
    log_snr = nodes.log_snr[node, k]
    best = nodes.best[node]
    elsewhere = nodes.second[node] if k == nodes.home[node] else best
    headroom = log_snr - state.log_need[k]
    rise = _rise(nodes, state, node, k)
    next_need = _log_need(nodes, state.level[k] + rise)
    weakest = _next_left(nodes, state, 2 * n_channels, 0)
    weakest_then, second_then = _first_two(nodes, state, 2 * n_channels, node, k, next_need)
    home_then, second_home_then = _first_two(nodes, state, n_channels + k, node, k, next_need)
    lowest = math.inf
    mean_level = 0.0
    for level in state.level:
        lowest = min(lowest, level)
        mean_level += level / n_channels
    return ChannelInputs(
        headroom=squashed(headroom / 2),
        fine_headroom=squashed(3 * headroom),
        excess=squashed(headroom - nodes.span),
        waste=squashed(rise / nodes.growth - 1),
        below_best=squashed(log_snr - best),
        above_others=squashed(log_snr - elsewhere),
        headroom_elsewhere=squashed(max(_headroom(nodes, state, node, k, math.inf), -_AMPLE)),
        after_weakest=squashed(2 * (best - nodes.best[weakest])),
        after_tightest=squashed(best - nodes.tightest),
        lead=squashed((state.level[k] - lowest) / nodes.growth),
        slack=squashed(nodes.limit[step] - nodes.log_sinr - mean_level),
        weakest_then=squashed(2 * weakest_then),
        second_then=squashed(2 * second_then),
        home_then=squashed(2 * home_then),
        second_home_then=squashed(2 * second_home_then),
        is_weakest=np.float64(node == weakest),
        level=squashed(state.level[k] / 2),
        log_sinr=squashed(nodes.log_sinr / 2),
        coupling=2 * min(nodes.coupling, 1.0) - 1,
        last=2 / (1 + (n_nodes - step) / n_channels),
    )
