"""The second pass: SFs, along each channel from its weakest node up.

Each node takes the least power that reaches a target rate, as under exact power, so the policy sees
the interference that each SF meets under the true rate model. SIC is taken as perfect.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.compiled import Radio, helper, inlined, kernel, squashed
from noma_gym._util.units import from_db
from noma_gym.agents.selective.estimate import (
    coupling_at,
    coupling_table,
    estimated_sinr,
    tolerated,
)
from noma_gym.agents.selective.options import Decisions, Weights, choose, write
from noma_gym.model.constraints import least_allowed, lifted_sf, order_group
from noma_gym.model.lora import GROWTH_WEIGHT, MIN_SF, N_SF, THRESHOLD
from noma_gym.model.network import Network
from noma_gym.model.power import Work, best_sinr
from noma_gym.model.rate_model import equivalent_sinr, needed_sinr

_MAX_LOG_POWER = 100.0  # far past any node's reach, and far short of overflow


class SfInputs(NamedTuple):
    """Of one node at one SF. Logs are natural, and most are `squashed` into (-2, 2).

    With I_f the interference that SF f meets, the channel's *level* is L = sum_f w_f ln(1 + I_f),
    where w is `lora.GROWTH_WEIGHT`. The *growth* g is ln(1 + c s), as in `estimate`.

    Attributes:
        rise, fine_rise: what the node adds to L, less the least of its SFs, over g; and times 20.
        rise_sf7, rise_sf12: what it adds to ln(1 + I_f) at those two SFs, over g.
        next_headroom: the next node's highest headroom after this choice, doubled.
        headroom, fine_headroom: the log of its SNR at full power over its need, halved and times 3.
        excess: the log of its power at P_min over its need.
        heard, heard_sf7, heard_sf12: ln(1 + I_f) - L at this SF, and at those two.
        sf, is_sf7, is_sf12: the SF, from -1 to 1, and whether it is one of those two.
        slack: by how much L could rise before some later node misses the target.
        tighter, nearness: by how much that node is tighter than this one; 2 / (1 + how far it is).
        next_gain, second_gain, later_gain: the log gains 1, 2 and 4 nodes on, less this node's.
        level, log_sinr, coupling: L, ln s and c.
        last: 2 / (1 + the nodes that come after it).
    """

    rise: float
    fine_rise: float
    rise_sf7: float
    rise_sf12: float
    next_headroom: float
    headroom: float
    fine_headroom: float
    excess: float
    heard: float
    heard_sf7: float
    heard_sf12: float
    sf: float
    is_sf7: float
    is_sf12: float
    slack: float
    tighter: float
    nearness: float
    next_gain: float
    second_gain: float
    later_gain: float
    level: float
    log_sinr: float
    coupling: float
    last: float


class Channels(NamedTuple):
    """The nodes by channel, weakest first within each. Empty channels are left out.

    Attributes:
        nodes, gain: (N,) their places in the network's order, and their linear gains.
        starts: channel k has those from `starts[k]` up to `starts[k + 1]`.
        table: the `estimate.coupling_table`.
    """

    nodes: Ints
    gain: Floats
    starts: Ints
    table: Floats


def by_channel(network: Network, channel: Ints) -> Channels:
    """For (N,) channels that their nodes can reach."""
    decoding = network.decoding(channel)
    rising = np.arange(channel.size)[decoding.order][::-1]
    order = np.argsort(channel[rising], kind="stable")
    sizes = np.bincount(channel)
    starts = np.append(0, sizes[sizes > 0].cumsum())
    return Channels(
        rising[order],
        from_db(decoding.gain_db[::-1][order]),
        starts,
        coupling_table(network.scenario),
    )


@kernel
def estimated_targets(radio: Radio, channels: Channels) -> Floats:
    """An equivalent SINR for each channel, from `estimate`."""
    targets = np.empty(channels.starts.size - 1)
    for k in range(targets.size):
        gain = channels.gain[channels.starts[k] : channels.starts[k + 1]]
        sinr = estimated_sinr(channels.table, radio.max_power_mw * gain, radio.min_power_mw * gain)
        targets[k] = equivalent_sinr(sinr, radio.spreading.min())
    return targets


class Outcome(NamedTuple):
    """What one pass over all channels gives. Nodes are in the order of `Channels`.

    Attributes:
        sf: (N,).
        rise, log_load: (N,) what each node added to its channel's level; and the log of its need
            over its SNR at full power. Both are at the target.
        sinr: each channel's equivalent SINR under exact power.
    """

    sf: Ints
    rise: Floats
    log_load: Floats
    sinr: Floats


class _Channel(NamedTuple):
    """One channel, up to its next node.

    Attributes:
        log_snr, limit: of its nodes, at full power; and from `estimate.tolerated`.
        log_sinr, log_heard: (6,) by SF, the log of the SINR that gives the target, and ln(1 + I_f).
        rises: (6, 6) what the next node would add to `log_heard`, with a row for each of its SFs.
        rise: (6,) what it would add to the level.
        coupling, growth, span: c, g and ln(P_max / P_min).
    """

    log_snr: Floats
    limit: Floats
    log_sinr: Floats
    log_heard: Floats
    rises: Floats
    rise: Floats
    coupling: float
    growth: float
    span: float


@kernel
def choose_sfs(
    radio: Radio,
    channels: Channels,
    targets: Floats,
    weights: Weights,
    uniforms: Floats,
    made: Decisions,
    work: Work,
) -> Outcome:
    """Make one decision for each of `uniforms`. `targets` has each channel's equivalent SINR."""
    n_nodes = channels.gain.size
    outcome = Outcome(
        np.empty(n_nodes, np.int64), np.empty(n_nodes), np.empty(n_nodes), np.empty(targets.size)
    )
    for k in range(targets.size):
        members = np.arange(channels.starts[k], channels.starts[k + 1])
        state = _new_channel(radio, channels.table, channels.gain[members], targets[k])
        last_q = np.zeros(N_SF)  # of each order group, which C3 makes a floor
        received = np.empty(N_SF)
        tightest = 0
        for j, n in enumerate(members):
            lowest = lifted_sf(radio, channels.gain[n], MIN_SF) - MIN_SF
            _try_sfs(radio, state, channels.gain[n], last_q, received)
            while tightest < j or state.limit[tightest] < state.log_snr[tightest]:
                tightest += 1
            row = n % len(made.choice)
            made.is_offered[row] = False
            for f in range(lowest, N_SF):
                write(made, row, f, _inputs(state, j, f, lowest, tightest))
            f = choose(weights, made, row, uniforms[n])

            outcome.sf[n] = MIN_SF + f
            outcome.rise[n] = state.rise[f]
            outcome.log_load[n] = state.log_sinr[f] + state.log_heard[f] - state.log_snr[j]
            last_q[order_group(radio, f)] = received[f]
            state.log_heard[:] += state.rises[f]
        outcome.sinr[k] = best_sinr(radio, channels.gain, outcome.sf, members, work)
    return outcome


@kernel
def _new_channel(radio: Radio, table: Floats, gain: Floats, target: float) -> _Channel:
    sinr = np.array([needed_sinr(target, spreading) for spreading in radio.spreading])
    coupling = coupling_at(table, sinr.min())
    growth = math.log1p(coupling * sinr.min())
    log_snr = np.log(radio.max_power_mw * gain)
    span = math.log(radio.max_power_mw / radio.min_power_mw)
    by_sf = np.log(sinr), np.zeros(N_SF), np.empty((N_SF, N_SF)), np.empty(N_SF)
    return _Channel(log_snr, tolerated(log_snr, growth), *by_sf, coupling, growth, span)


@helper
def _try_sfs(radio: Radio, state: _Channel, gain: float, last_q: Floats, received: Floats) -> None:
    """Fill the next node's `received` power at each SF, and the rises that it would cause."""
    for f in range(N_SF):
        needed = math.exp(min(state.log_sinr[f] + state.log_heard[f], _MAX_LOG_POWER))
        wanted = max(needed, THRESHOLD[f], last_q[order_group(radio, f)])
        # An SF that needs more than full power is still charged for all that it needs.
        received[f] = max(least_allowed(radio, gain, wanted), wanted)
        state.rise[f] = 0.0
    for g in range(N_SF):
        share = math.exp(-state.log_heard[g])
        for f in range(N_SF):
            state.rises[f, g] = math.log(1 + radio.coupling[f, g] * received[f] * share)
            state.rise[f] += GROWTH_WEIGHT[g] * state.rises[f, g]


@inlined
def _inputs(state: _Channel, j: int, f: int, lowest: int, tightest: int) -> SfInputs:
    log_snr, log_heard, growth = state.log_snr, state.log_heard, state.growth
    end = log_snr.size - 1
    level = 0.0
    least_rise = log_sinr = next_need = math.inf
    for g in range(N_SF):
        level += GROWTH_WEIGHT[g] * log_heard[g]
        least_rise = min(least_rise, state.rise[max(g, lowest)])
        log_sinr = min(log_sinr, state.log_sinr[g])
        next_need = min(next_need, state.log_sinr[g] + log_heard[g] + state.rises[f, g])
    headroom = log_snr[j] - state.log_sinr[f] - log_heard[f]
    return SfInputs(
        rise=squashed(2 * (state.rise[f] - least_rise) / growth),
        fine_rise=squashed(20 * (state.rise[f] - least_rise) / growth),
        rise_sf7=squashed(state.rises[f, 0] / growth - 1),
        rise_sf12=squashed(state.rises[f, -1] / growth - 1),
        next_headroom=squashed(2 * (log_snr[min(j + 1, end)] - next_need)),
        headroom=squashed(headroom / 2),
        fine_headroom=squashed(3 * headroom),
        excess=squashed(headroom - state.span),
        heard=squashed(2 * (log_heard[f] - level)),
        heard_sf7=squashed(2 * (log_heard[0] - level)),
        heard_sf12=squashed(2 * (log_heard[-1] - level)),
        sf=0.4 * f - 1,
        is_sf7=np.float64(f == 0),
        is_sf12=np.float64(f == N_SF - 1),
        slack=squashed(state.limit[j] - log_sinr - level),
        tighter=squashed(2 * (log_snr[j] - state.limit[j])),
        nearness=2 / (1 + tightest - j),
        next_gain=squashed(log_snr[min(j + 1, end)] - log_snr[j]),
        second_gain=squashed(log_snr[min(j + 2, end)] - log_snr[j]),
        later_gain=squashed((log_snr[min(j + 4, end)] - log_snr[j]) / 2),
        level=squashed(level / 2),
        log_sinr=squashed(log_sinr / 2),
        coupling=2 * min(state.coupling, 1.0) - 1,
        last=2 / (1 + end - j),
    )
