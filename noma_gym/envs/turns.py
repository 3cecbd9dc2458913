"""One node's turn in the sequential environment: what it sees, and what its choice costs.

Loudness, growth and load are those of `ledger`. A *share* is the growth that one node may cause if
all are to reach the target SINR. Counting in shares makes networks of every size look alike.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_gym.arrays import Floats, Floats32, Ints
from noma_gym.compiled import Radio, inlined, kernel
from noma_gym.constraints import lifted_sf
from noma_gym.envs.ledger import growth, join, levels, load, loudness
from noma_gym.envs.target import estimate, share_at
from noma_gym.lora import MIN_SF, N_SF, SFS

# The observation: these entries for each channel, quietest first, and then those of the turn.
CHANNEL_ENTRIES = (
    *(f"excess_sf{sf}" for sf in SFS),
    *(f"overload_sf{sf}" for sf in SFS),
    "growth",
    "lead",
)
TURN_ENTRIES = ("progress", "last_turns", "target", "dealt", "slack", "next_rise", "top_rise")
LIMIT = 2.0
_EXCESS, _OVERLOAD, _GROWTH, _LEAD, _WIDTH = 0, N_SF, 2 * N_SF, 2 * N_SF + 1, len(CHANNEL_ENTRIES)
# Columns of Turns.nodes and of Turns.plan.
GAIN, _AHEAD = range(2)
TARGET, _SHARE, _DEALT = range(3)
_LINEAR_UP_TO = 3.0  # shares; a floor can make one node cost hundreds
_OVERLOAD_SLOPE = 10.0
_MAGNIFIED = 8.0  # in a crowded network, SFs differ by a tenth of a share


class Turns(NamedTuple):
    """A batch of episodes. Kernels take its arrays one by one, which is faster than as a tuple.

    Attributes:
        nodes: (B, N, 2), weakest first: the gain, and the loudness that later nodes can bear.
        plan: (B, 3): the target SINR, a share, and the part of the channels that are dealt in turn.
        ledger, ranking: (B, K, ...): by channel, and the channels from the quietest up.
        cost: (B, 6 K): of each action of the node in turn.
        choices: (B, N), weakest first: channel * 6 + SF index. `n_placed` of them are made.
    """

    nodes: Floats
    plan: Floats
    ledger: Floats
    ranking: Ints
    cost: Floats
    choices: Ints
    n_placed: Ints
    observation: Floats32


@kernel
def begin_turns(
    radio: Radio,
    nodes: Floats,
    plan: Floats,
    ledger: Floats,
    ranking: Ints,
    cost: Floats,
    observation: Floats32,
) -> None:
    """Given the gains, fill in the rest."""
    for b in range(len(nodes)):
        target, n_dealt = estimate(radio, nodes[b, :, GAIN].copy())
        share = share_at(radio, target)
        plan[b, TARGET] = target
        plan[b, _SHARE] = share
        plan[b, _DEALT] = n_dealt / radio.n_channels
        bearable = math.inf
        for n in range(nodes.shape[1] - 1, -1, -1):
            own = math.log(radio.max_power_mw * nodes[b, n, GAIN] / target)
            nodes[b, n, _AHEAD] = bearable = min(own, bearable - share / radio.n_channels)
        _observe(radio, nodes[b], plan[b], ledger[b], ranking[b], 0, cost[b], observation[b])


@kernel
def take_turns(
    radio: Radio,
    nodes: Floats,
    plan: Floats,
    ledger: Floats,
    ranking: Ints,
    cost: Floats,
    choices: Ints,
    n_placed: Ints,
    observation: Floats32,
    actions: Ints,
    dense: Floats,
) -> int:
    """Place a node in each running episode, and fill `dense`. Return how many episodes end."""
    n_ended = 0
    for b in range(len(nodes)):
        n = n_placed[b]
        if n == nodes.shape[1]:
            continue
        rank, asked = divmod(actions[b], N_SF)
        k, gain = ranking[b, rank], nodes[b, n, GAIN]
        f = lifted_sf(radio, gain, MIN_SF + asked) - MIN_SF
        dense[b] = -_regret(cost[b, actions[b]] - cost[b].min())
        join(radio, ledger[b], k, f, gain, plan[b, TARGET])
        choices[b, n], n_placed[b] = k * N_SF + asked, n + 1
        _observe(radio, nodes[b], plan[b], ledger[b], ranking[b], n + 1, cost[b], observation[b])
        n_ended += n + 1 == nodes.shape[1]
    return n_ended


@kernel
def _observe(
    radio: Radio,
    nodes: Floats,
    plan: Floats,
    ledger: Floats,
    ranking: Ints,
    n: int,
    cost: Floats,
    out: Floats32,
) -> None:
    """An action costs its growth and overload, and its lead if all channels should keep level."""
    n_nodes, n_channels, progress = len(nodes), radio.n_channels, n / len(nodes)
    n = min(n, n_nodes - 1)  # the last observation repeats the last node
    gain, target, share = nodes[n, GAIN], plan[TARGET], plan[_SHARE]
    loud, grown, over = np.empty(n_channels), np.empty(N_SF), np.empty(N_SF)
    for k in range(n_channels):
        loud[k] = loudness(ledger, k)
    _rank(ranking, loud)
    for rank, k in enumerate(ranking):
        for asked in range(N_SF):
            f = lifted_sf(radio, gain, MIN_SF + asked) - MIN_SF
            level = levels(radio, ledger, k, f, gain, target)[1]
            grown[asked] = _compressed(growth(ledger, k, f, level) / share)
            peak = max(load(radio, ledger, k, f, gain, target), 1.0)
            over[asked] = _compressed(_OVERLOAD_SLOPE * math.log(peak))
        lead = min((loud[k] - loud[ranking[0]]) / share, _LINEAR_UP_TO)
        first, least = rank * _WIDTH, grown.min()
        for asked in range(N_SF):
            cost[rank * N_SF + asked] = grown[asked] + over[asked] + lead * (plan[_DEALT] == 1)
            out[first + _EXCESS + asked] = squashed(_MAGNIFIED * (grown[asked] - least))
            out[first + _OVERLOAD + asked] = squashed(over[asked])
        out[first + _GROWTH], out[first + _LEAD] = squashed(least - 1), squashed(lead)
    turn = (
        2 * progress - 1,
        1 / (1 + (n_nodes - 1 - n) / n_channels),
        math.log(target) / 10,
        plan[_DEALT],
        squashed(2 * (nodes[n, _AHEAD] - loud.mean())),
        squashed(math.log(nodes[min(n + n_channels, n_nodes - 1), GAIN] / gain) / share),
        math.log(nodes[-1, GAIN] / gain) / 10,
    )
    for index, value in enumerate(turn):
        out[n_channels * _WIDTH + index] = value
    for index in range(out.size):
        out[index] = min(max(out[index], -LIMIT), LIMIT)


@inlined
def _rank(ranking: Ints, loud: Floats) -> None:
    """Insertion sort, since at most one channel has moved."""
    for end in range(1, ranking.size):
        place, k = end, ranking[end]
        while place and loud[ranking[place - 1]] > loud[k]:
            ranking[place] = ranking[place - 1]
            place -= 1
        ranking[place] = k


@inlined
def _compressed(shares: float) -> float:
    return (
        shares if shares <= _LINEAR_UP_TO else _LINEAR_UP_TO + math.log(shares / _LINEAR_UP_TO) / 2
    )


@inlined
def _regret(shares: float) -> float:
    return math.log1p(_MAGNIFIED * shares) / 10  # returns near 1 suit a stock critic


@inlined
def squashed(value: float) -> float:
    """Into (-2, 2), with slope 1 at 0."""
    return value / (1 + abs(value) / 2)
