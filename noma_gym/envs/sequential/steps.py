"""One step of the sequential environment: what a node sees, and what its choice costs.

L, growth and load are defined in `model.interference`, and the target SINR and the share in
`model.sinr_target`. Counting growth in shares makes networks of every size look alike.

Putting the node on channel k at SF f costs

    cost(k, f) = h(growth / share) + h(10 ln max(load, 1)) + lead_k
    lead_k     = min((L_k - min_j L_j) / share, 3)

h(x) is x up to 3, and 3 + ln(x / 3) / 2 beyond, since a power floor can make one node cost hundreds
of shares. The lead keeps the channels level, so it counts only where the estimate has one band.
The dense reward is the regret of the choice, on a scale that suits a stock critic:

    reward = -0.1 ln(1 + 8 (cost - the least cost of any action))

The observation starts with 14 entries for each channel k, by rising L, with names such as
"channel0.lead". With g(f) = h(growth / share) at SF f:

    excess_sf7 ...    8 (g(f) - min g)         the interference it adds beyond the best SF
    overload_sf7 ...  h(10 ln max(load, 1))    how far it misses the target
    growth            min g - 1                how far the best SF exceeds one share
    lead              lead_k                   how much fuller it is than the emptiest channel

The last 7 describe the next node n, counted from 0, of N on K channels. s is the target SINR:

    progress    2 n / N - 1                        how many nodes are placed
    last_turns  1 / (1 + (N - 1 - n) / K)          how near the end is
    target      ln(s) / 10
    dealt       Target.round_robin                 below 1 only under imperfect SIC
    slack       2 (Target.limit - mean L)          the interference left for the nodes to come
    next_rise   ln(gain[n + K] / gain[n]) / share  how much stronger this channel's next node is
    top_rise    ln(gain[N - 1] / gain[n]) / 10     how much stronger the strongest node is

The channels' entries, `slack` and `next_rise` are squashed by x / (1 + |x| / 2), and all are
clipped to [-2, 2].
"""

import math
from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Floats32, Ints
from noma_gym._util.compiled import Radio, inlined, kernel, squashed
from noma_gym._util.units import from_db
from noma_gym.model.constraints import lifted_sf
from noma_gym.model.interference import (
    N_ROWS,
    growth,
    join,
    load,
    log_interference,
    received_powers,
)
from noma_gym.model.lora import MIN_SF, N_SF, SFS
from noma_gym.model.sinr_target import estimate_target

CHANNEL_ENTRIES = (
    *(f"excess_sf{sf}" for sf in SFS),
    *(f"overload_sf{sf}" for sf in SFS),
    "growth",
    "lead",
)
NODE_ENTRIES = ("progress", "last_turns", "target", "dealt", "slack", "next_rise", "top_rise")
MAX_ENTRY = 2.0
_EXCESS = 0
_OVERLOAD = N_SF
_GROWTH = 2 * N_SF
_LEAD = 2 * N_SF + 1
_WIDTH = len(CHANNEL_ENTRIES)

# Columns of Episodes.nodes and of Episodes.target.
GAIN, _LIMIT = range(2)
SINR, _SHARE, _ROUND_ROBIN = range(3)

_LINEAR_UP_TO = 3.0
_OVERLOAD_SLOPE = 10.0
_MAGNIFIED = 8.0  # in a crowded network, SFs differ by a tenth of a share


class Episodes(NamedTuple):
    """A batch of B episodes. Kernels take its arrays one by one, which is faster than as a tuple.

    Attributes:
        nodes: (B, N, 2), weakest first: the linear gain, and the `limit` of its `Target`.
        target: (B, 3): the `sinr`, `share` and `round_robin` of its `Target`.
        state: (B, K, N_ROWS, 6), the interference state.
        ranking: (B, K), the channels by rising L.
        cost: (B, 6 K), of each action for the next node.
        choices: (B, N), weakest first: channel * 6 + SF - 7.
        n_placed: (B,), how many of the choices are made.
        observation: (B, 14 K + 7).
    """

    nodes: Floats
    target: Floats
    state: Floats
    ranking: Ints
    cost: Floats
    choices: Ints
    n_placed: Ints
    observation: Floats32


def new_episodes(radio: Radio, gain_db: Floats) -> Episodes:
    """Start B episodes on (B, N) gains in any order, with their first costs and observations."""
    (n_rows, n_nodes) = gain_db.shape
    n_channels = radio.n_channels
    episodes = Episodes(
        nodes=np.empty((n_rows, n_nodes, 2)),
        target=np.empty((n_rows, 3)),
        state=np.zeros((n_rows, n_channels, N_ROWS, N_SF)),
        ranking=np.tile(np.arange(n_channels), (n_rows, 1)),
        cost=np.empty((n_rows, n_channels * N_SF)),
        choices=np.zeros((n_rows, n_nodes), np.int64),
        n_placed=np.zeros(n_rows, np.int64),
        observation=np.empty((n_rows, n_channels * _WIDTH + len(NODE_ENTRIES)), np.float32),
    )
    episodes.nodes[..., GAIN] = from_db(np.sort(gain_db))
    _begin(radio, *episodes[:5], episodes.observation)
    return episodes


def decoded(choices: Ints) -> tuple[Ints, Ints]:
    """Channels and SFs in the network's order, from `Episodes.choices`."""
    channel, sf_index = np.divmod(np.ascontiguousarray(choices[..., ::-1]), N_SF)
    return channel, sf_index + MIN_SF


@kernel
def _begin(
    radio: Radio,
    nodes: Floats,
    target: Floats,
    state: Floats,
    ranking: Ints,
    cost: Floats,
    observation: Floats32,
) -> None:
    """Given the gains, fill in the targets, the first costs and the first observation."""
    for b in range(len(nodes)):
        found = estimate_target(radio, nodes[b, :, GAIN].copy(), False)
        target[b, SINR], target[b, _SHARE], target[b, _ROUND_ROBIN] = found[:3]
        for n in range(nodes.shape[1]):
            nodes[b, n, _LIMIT] = found.limit[n]
        _observe(radio, nodes[b], target[b], state[b], ranking[b], 0, cost[b], observation[b])


@kernel
def place_nodes(
    radio: Radio,
    nodes: Floats,
    target: Floats,
    state: Floats,
    ranking: Ints,
    cost: Floats,
    choices: Ints,
    n_placed: Ints,
    observation: Floats32,
    actions: Ints,
    dense_reward: Floats,
) -> int:
    """Place a node in each running episode, and fill `dense_reward`. Return how many end."""
    n_ended = 0
    for b in range(len(nodes)):
        n = n_placed[b]
        if n == nodes.shape[1]:
            continue
        rank, asked = divmod(actions[b], N_SF)
        k = ranking[b, rank]
        gain = nodes[b, n, GAIN]
        f = lifted_sf(radio, gain, MIN_SF + asked) - MIN_SF
        dense_reward[b] = -(math.log1p(_MAGNIFIED * (cost[b, actions[b]] - cost[b].min())) / 10)
        join(radio, state[b], k, f, gain, target[b, SINR])
        choices[b, n] = k * N_SF + asked
        n_placed[b] = n + 1
        _observe(radio, nodes[b], target[b], state[b], ranking[b], n + 1, cost[b], observation[b])
        n_ended += n + 1 == nodes.shape[1]
    return n_ended


@kernel
def _observe(
    radio: Radio,
    nodes: Floats,
    target: Floats,
    state: Floats,
    ranking: Ints,
    n: int,
    cost: Floats,
    out: Floats32,
) -> None:
    """For node n of one episode: rank the channels, and fill `cost` and the observation `out`."""
    n_nodes = len(nodes)
    n_channels = radio.n_channels
    progress = n / len(nodes)
    n = min(n, n_nodes - 1)  # the last observation repeats the last node
    gain = nodes[n, GAIN]
    sinr = target[SINR]
    share = target[_SHARE]
    level = np.empty(n_channels)
    grown = np.empty(N_SF)
    overload = np.empty(N_SF)
    for k in range(n_channels):
        level[k] = log_interference(state, k)
    _sort(ranking, level)
    for rank, k in enumerate(ranking):
        for asked in range(N_SF):
            f = lifted_sf(radio, gain, MIN_SF + asked) - MIN_SF
            received = received_powers(radio, state, k, f, gain, sinr)[1]
            grown[asked] = _compressed(growth(state, k, f, received) / share)
            peak = max(load(radio, state, k, f, gain, sinr), 1.0)
            overload[asked] = _compressed(_OVERLOAD_SLOPE * math.log(peak))
        lead = min((level[k] - level[ranking[0]]) / share, _LINEAR_UP_TO)
        first = rank * _WIDTH
        least = grown.min()
        counted_lead = lead * (target[_ROUND_ROBIN] == 1)
        for asked in range(N_SF):
            cost[rank * N_SF + asked] = grown[asked] + overload[asked] + counted_lead
            out[first + _EXCESS + asked] = squashed(_MAGNIFIED * (grown[asked] - least))
            out[first + _OVERLOAD + asked] = squashed(overload[asked])
        out[first + _GROWTH] = squashed(least - 1)
        out[first + _LEAD] = squashed(lead)
    node_entries = (
        2 * progress - 1,
        1 / (1 + (n_nodes - 1 - n) / n_channels),
        math.log(sinr) / 10,
        target[_ROUND_ROBIN],
        squashed(2 * (nodes[n, _LIMIT] - level.mean())),
        squashed(math.log(nodes[min(n + n_channels, n_nodes - 1), GAIN] / gain) / share),
        math.log(nodes[-1, GAIN] / gain) / 10,
    )
    for index, value in enumerate(node_entries):
        out[n_channels * _WIDTH + index] = value
    for index in range(out.size):
        out[index] = min(max(out[index], -MAX_ENTRY), MAX_ENTRY)


@inlined
def _sort(ranking: Ints, level: Floats) -> None:
    """Insertion sort, since at most one channel has moved."""
    for end in range(1, ranking.size):
        place = end
        k = ranking[end]
        while place and level[ranking[place - 1]] > level[k]:
            ranking[place] = ranking[place - 1]
            place -= 1
        ranking[place] = k


@inlined
def _compressed(x: float) -> float:
    """h of the module's docstring."""
    return x if x <= _LINEAR_UP_TO else _LINEAR_UP_TO + math.log(x / _LINEAR_UP_TO) / 2
