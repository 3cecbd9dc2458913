"""The policy's inputs, by name.

L, growth and load are defined in `model.interference`; the target SINR, the share and the bands in
`model.sinr_target`. Most inputs are squashed into (-2, 2). Saved agents list these names, so they
never change.

To add an input, add a field to one of the three tuples, and its value where that tuple is built.
Keep it within about [-2, 2] at any size. Past 15 fields, Numba compiles no `if` or `and` inside the
call, so a flag is written as `1.0 * condition`.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Floats32, Ints
from noma_gym._util.compiled import Radio, inlined, kernel, squashed
from noma_gym.model.constraints import lifted_sf, order_group
from noma_gym.model.interference import (
    INTERFERENCE,
    LAST_POWER,
    LATER_UNFLOORED,
    N_ROWS,
    UNFLOORED_LOAD,
    growth,
    join,
    load,
    log_interference,
    received_powers,
)
from noma_gym.model.lora import MIN_SF, N_SF
from noma_gym.model.sinr_target import Target

_SF12 = N_SF - 1


class NodeInputs(NamedTuple):
    """The settings, and the place of the node that is to be decided."""

    target: float  # ln of the target SINR
    residual: float  # 0 for perfect SIC, then by decades from 1e-6
    channel_order: float  # 1 under power_order="channel"
    power_step: float
    power_span: float
    dealt: float  # the part of the channels that the weakest band takes round-robin
    alone: float  # 1 if the node's band has only one channel
    progress: float  # from -1 to 1 within the band
    first_turns: float  # 2 / (1 + the rounds of the band's channels before this node)
    last_turns: float  # likewise, for the rounds after it
    next_rise: float  # ln(gain of the node one round later / its own), in shares
    far_rise: float  # the same for four rounds later, per round
    top_rise: float  # ln(gain of the band's last node / its own)


class ChannelInputs(NamedTuple):
    """One channel, as that node would find it."""

    in_band: float  # 2 if the estimate puts the node's band on this channel
    neighbour: float  # 1 if it is the next band's channel, -1 if the previous band's
    lead: float  # its L less the lowest L in the band, in shares
    is_quietest: float  # 1 if it has that lowest L
    surplus: float  # its nodes less the band's mean
    is_empty: float
    slack: float  # the margin left for the band's later nodes: Target.limit - L
    close_slack: float  # the same in shares, which resolves small margins
    residue: float  # residual * unfloored later power; the powers diverge as it nears 1
    fragility: float  # the highest load on it before any SIC residual
    load_sf7: float  # ln of the load that the node would cause at SF7
    load_sf12: float
    lift_sf7: float  # ln(received / needed power) at SF7: what C1, C2, C3 and the grid add
    lift_sf12: float
    last_sf: float  # of the last node placed on it


class SfInputs(NamedTuple):
    """One SF on the chosen channel."""

    growth: float  # in shares, less 1
    excess: float  # growth above the least of the six SFs, magnified
    load: float  # its ln
    overload: float  # its ln where positive, magnified
    lift: float  # ln(received / needed power)
    close_lift: float  # the same in shares
    rise: float  # ln(received power / the one that C3 orders it after), in shares
    heard: float  # ln(1 + interference at this SF) - L
    was_last: float  # 1 if the last node on this channel took it
    was_before: float  # likewise, for the one before that


class ChannelState(NamedTuple):
    """Each channel's interference state, its L, its number of nodes and its last two SF indices."""

    state: Floats
    level: Floats
    size: Ints
    recent: Ints


@kernel
def new_channels(count: int) -> ChannelState:
    state = np.zeros((count, N_ROWS, N_SF))
    recent = np.full((count, 2), -1)
    return ChannelState(state, np.zeros(count), np.zeros(count, np.int64), recent)


@inlined
def place(
    radio: Radio, target: Target, gain: float, channels: ChannelState, k: int, asked: int
) -> None:
    state, level, count, recent = channels
    f = lifted_sf(radio, gain, MIN_SF + asked) - MIN_SF
    join(radio, state, k, f, gain, target.sinr)
    level[k] = log_interference(state, k)
    count[k] += 1
    recent[k, 0], recent[k, 1] = f, recent[k, 0]


@inlined
def observe_node(radio: Radio, target: Target, gain: Floats, n: int, out: Floats32) -> None:
    first = target.first[n]
    last = target.end[n] - 1
    width = target.width[n]
    inputs = NodeInputs(
        target=squashed(math.log(target.sinr) / 2),
        residual=math.log10(1 + 1e6 * radio.sic_residual) / 3,
        channel_order=1.0 * radio.order_by_channel,
        power_step=squashed(radio.power_step_db / 2),
        power_span=squashed(math.log10(radio.max_power_mw / radio.min_power_mw) - 2),
        dealt=target.round_robin,
        alone=1.0 * (width == 1),
        progress=2 * (n - first + 0.5) / (last + 1 - first) - 1,
        first_turns=2 / (1 + (n - first) // width),
        last_turns=2 / (1 + (last - n) // width),
        next_rise=squashed(math.log(gain[min(n + width, last)] / gain[n]) / target.share),
        far_rise=squashed(math.log(gain[min(n + 4 * width, last)] / gain[n]) / target.share / 4),
        top_rise=squashed(math.log(gain[last] / gain[n]) / 4),
    )
    for i, value in enumerate(inputs):
        out[i] = value


@kernel
def observe_channels(
    radio: Radio, target: Target, gain: float, n: int, channels: ChannelState, out: Floats32
) -> None:
    state, level, count, recent = channels
    sinr = target.sinr
    share = target.share
    width = target.width[n]
    residual = radio.sic_residual
    lowest = level[target.channel[n] : target.channel[n] + width].min()
    for k in range(radio.n_channels):
        place = k - target.channel[n]
        slack = target.limit[n] - level[k]
        in_band = 0 <= place < width
        inputs = ChannelInputs(
            in_band=2.0 * in_band,
            neighbour=1.0 * (place == width) - (place == -1),
            lead=squashed(2 * (level[k] - lowest) / share),
            is_quietest=1.0 * in_band * (level[k] == lowest),
            surplus=squashed(count[k] - (n - target.first[n]) / width),
            is_empty=1.0 * (count[k] == 0),
            slack=squashed(slack),
            close_slack=squashed(slack / share / 2),
            residue=squashed(2 * residual * state[k, LATER_UNFLOORED, _SF12]),
            fragility=squashed(4 * math.sqrt(state[k, UNFLOORED_LOAD].max())) * (residual > 0),
            load_sf7=_log_squashed(load(radio, state, k, 0, gain, sinr)),
            load_sf12=_log_squashed(load(radio, state, k, _SF12, gain, sinr)),
            lift_sf7=_lift(radio, state, k, 0, gain, sinr),
            lift_sf12=_lift(radio, state, k, _SF12, gain, sinr),
            last_sf=recent[k, 0] / 2.5 - 1,
        )
        for i, value in enumerate(inputs):
            out[k, i] = value


@kernel
def observe_sfs(
    radio: Radio, target: Target, gain: float, channels: ChannelState, k: int, out: Floats32
) -> Floats:
    """Also returns each SF's growth. An SF out of reach looks like the one that it is lifted to."""
    state, level, _, recent = channels
    sinr = target.sinr
    share = target.share
    lowest = lifted_sf(radio, gain, MIN_SF) - MIN_SF
    growths = np.empty(N_SF)
    for asked in range(N_SF):
        f = max(asked, lowest)
        _, received, _ = received_powers(radio, state, k, f, gain, sinr)
        growths[asked] = growth(state, k, f, received) / share
    least = growths.min()
    for asked in range(N_SF):
        f = max(asked, lowest)
        needed, received, _ = received_powers(radio, state, k, f, gain, sinr)
        below = max(state[k, LAST_POWER, order_group(radio, f)], received / 100)
        log_load = math.log(load(radio, state, k, f, gain, sinr))
        log_lift = max(math.log(received / needed), 0.0)
        inputs = SfInputs(
            growth=squashed(growths[f] - 1),
            excess=squashed(8 * (growths[f] - least) / max(least, 1.0)),
            load=squashed(2 * log_load),
            overload=squashed(8 * max(log_load, 0.0)),
            lift=squashed(2 * log_lift),
            close_lift=squashed(log_lift / share / 2),
            rise=squashed(math.log(received / below) / share / 2),
            heard=math.log1p(state[k, INTERFERENCE, f]) - level[k],
            was_last=1.0 * (recent[k, 0] == f),
            was_before=1.0 * (recent[k, 1] == f),
        )
        for i, value in enumerate(inputs):
            out[asked * len(inputs) + i] = value
    return growths


@inlined
def _lift(radio: Radio, state: Floats, k: int, f: int, gain: float, sinr: float) -> float:
    needed, received, _ = received_powers(radio, state, k, f, gain, sinr)
    return _log_squashed(max(received / needed, 1.0))


@inlined
def _log_squashed(ratio: float) -> float:
    return squashed(2 * math.log(ratio))
