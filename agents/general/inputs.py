"""What the policy sees, by name. Terms are those of `noma_gym.envs.sequential.steps`.

To add an input, add a field to one of the three tuples and its value where that tuple is built.
Keep it within about [-2, 2] at any size. Past 15 fields Numba compiles no `if` or `and` inside the
call. A saved agent lists its inputs, and gives no weight to those that it does not know.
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
    """The settings, and where the node in turn stands."""

    target: float  # log of the target SINR
    residual: float  # 0 for perfect SIC, then by decades from 1e-6
    channel_order: float
    power_step: float
    power_span: float
    dealt: float  # the part of the channels that the estimate fills in turn
    alone: float  # whether the node's band has one channel to itself
    progress: float  # within the band
    first_turns: float  # near 1 at the start of the band
    last_turns: float  # near 1 at its end
    next_rise: float  # how much stronger the node one turn later is, in shares
    far_rise: float  # and four turns later
    top_rise: float  # and the last of the band


class ChannelInputs(NamedTuple):
    in_band: float  # whether the estimate has this node's band on this channel
    neighbour: float  # 1 if it is the next band's, -1 if the last band's
    lead: float  # log_interference above the quietest of the band, in shares
    is_quietest: float
    surplus: float  # nodes above the band's mean
    is_empty: float
    slack: float  # the log_interference that the band's later nodes can bear, less this channel's
    close_slack: float  # the same, magnified
    residue: float  # how far its pure received_powers are on the way to running away
    fragility: float  # the load of its weakest node, before any residue
    load_sf7: float
    load_sf12: float
    lift_sf7: float
    lift_sf12: float
    last_sf: float


class SfInputs(NamedTuple):
    """For one SF on the chosen channel."""

    growth: float  # beyond one share
    excess: float  # growth beyond the least of the six, magnified
    load: float  # its log
    overload: float  # its log where positive, magnified
    lift: float  # how far a floor, C3 or the grid raises the node above its need
    close_lift: float  # the same, in shares
    rise: float  # its level above the last that C3 orders it after, in shares
    heard: float  # the interference at this SF, against the channel's log_interference
    was_last: float  # whether the last node on this channel took it
    was_before: float  # and the one before that


class Channels(NamedTuple):
    """Each channel's ledger, log_interference, number of nodes, and last two SF indices."""

    ledger: Floats
    loud: Floats
    size: Ints
    recent: Ints


@kernel
def new_channels(count: int) -> Channels:
    ledger = np.zeros((count, N_ROWS, N_SF))
    return Channels(ledger, np.zeros(count), np.zeros(count, np.int64), np.full((count, 2), -1))


@inlined
def place(radio: Radio, plan: Target, gain: float, state: Channels, k: int, asked: int) -> None:
    ledger, loud, count, recent = state
    f = lifted_sf(radio, gain, MIN_SF + asked) - MIN_SF
    join(radio, ledger, k, f, gain, plan.sinr)
    loud[k], count[k] = log_interference(ledger, k), count[k] + 1
    recent[k, 0], recent[k, 1] = f, recent[k, 0]


@inlined
def see_node(radio: Radio, plan: Target, gain: Floats, n: int, out: Floats32) -> None:
    first, last, width = plan.first[n], plan.end[n] - 1, plan.width[n]
    inputs = NodeInputs(
        target=squashed(math.log(plan.sinr) / 2),
        residual=math.log10(1 + 1e6 * radio.sic_residual) / 3,
        channel_order=1.0 * radio.order_by_channel,
        power_step=squashed(radio.power_step_db / 2),
        power_span=squashed(math.log10(radio.max_power_mw / radio.min_power_mw) - 2),
        dealt=plan.round_robin,
        alone=1.0 * (width == 1),
        progress=2 * (n - first + 0.5) / (last + 1 - first) - 1,
        first_turns=2 / (1 + (n - first) // width),
        last_turns=2 / (1 + (last - n) // width),
        next_rise=squashed(math.log(gain[min(n + width, last)] / gain[n]) / plan.share),
        far_rise=squashed(math.log(gain[min(n + 4 * width, last)] / gain[n]) / plan.share / 4),
        top_rise=squashed(math.log(gain[last] / gain[n]) / 4),
    )
    for i, value in enumerate(inputs):
        out[i] = value


@kernel
def see_channels(
    radio: Radio, plan: Target, gain: float, n: int, state: Channels, out: Floats32
) -> None:
    ledger, loud, count, recent = state
    target, share, width, residual = plan.sinr, plan.share, plan.width[n], radio.sic_residual
    quietest = loud[plan.channel[n] : plan.channel[n] + width].min()
    for k in range(radio.n_channels):
        place, slack = k - plan.channel[n], plan.limit[n] - loud[k]
        in_band = 0 <= place < width
        inputs = ChannelInputs(
            in_band=2.0 * in_band,
            neighbour=1.0 * (place == width) - (place == -1),
            lead=squashed(2 * (loud[k] - quietest) / share),
            is_quietest=1.0 * in_band * (loud[k] == quietest),
            surplus=squashed(count[k] - (n - plan.first[n]) / width),
            is_empty=1.0 * (count[k] == 0),
            slack=squashed(slack),
            close_slack=squashed(slack / share / 2),
            residue=squashed(2 * residual * ledger[k, LATER_UNFLOORED, _SF12]),
            fragility=squashed(4 * math.sqrt(ledger[k, UNFLOORED_LOAD].max())) * (residual > 0),
            load_sf7=_log_squashed(load(radio, ledger, k, 0, gain, target)),
            load_sf12=_log_squashed(load(radio, ledger, k, _SF12, gain, target)),
            lift_sf7=_lift(radio, ledger, k, 0, gain, target),
            lift_sf12=_lift(radio, ledger, k, _SF12, gain, target),
            last_sf=recent[k, 0] / 2.5 - 1,
        )
        for i, value in enumerate(inputs):
            out[k, i] = value


@kernel
def see_sfs(
    radio: Radio, plan: Target, gain: float, state: Channels, k: int, out: Floats32
) -> Floats:
    """Also return each SF's growth. One that is out of reach looks like the one it is lifted to."""
    ledger, loud, _, recent = state
    target, share, lowest = plan.sinr, plan.share, lifted_sf(radio, gain, MIN_SF) - MIN_SF
    grown = np.empty(N_SF)
    for asked in range(N_SF):
        f = max(asked, lowest)
        grown[asked] = (
            growth(ledger, k, f, received_powers(radio, ledger, k, f, gain, target)[1]) / share
        )
    least = grown.min()
    for asked in range(N_SF):
        f = max(asked, lowest)
        need, level, _ = received_powers(radio, ledger, k, f, gain, target)
        below = max(ledger[k, LAST_POWER, order_group(radio, f)], level / 100)
        log_load = math.log(load(radio, ledger, k, f, gain, target))
        log_lift = max(math.log(level / need), 0.0)
        inputs = SfInputs(
            growth=squashed(grown[f] - 1),
            excess=squashed(8 * (grown[f] - least) / max(least, 1.0)),
            load=squashed(2 * log_load),
            overload=squashed(8 * max(log_load, 0.0)),
            lift=squashed(2 * log_lift),
            close_lift=squashed(log_lift / share / 2),
            rise=squashed(math.log(level / below) / share / 2),
            heard=math.log1p(ledger[k, INTERFERENCE, f]) - loud[k],
            was_last=1.0 * (recent[k, 0] == f),
            was_before=1.0 * (recent[k, 1] == f),
        )
        for i, value in enumerate(inputs):
            out[asked * len(inputs) + i] = value
    return grown


@inlined
def _lift(radio: Radio, ledger: Floats, k: int, f: int, gain: float, target: float) -> float:
    need, level, _ = received_powers(radio, ledger, k, f, gain, target)
    return _log_squashed(max(level / need, 1.0))


@inlined
def _log_squashed(ratio: float) -> float:
    return squashed(2 * math.log(ratio))
