"""One step of the paced policy, in compiled code. Channels are dealt in turn by expected gain."""

import math
from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Floats32, Ints
from noma_gym._util.compiled import Radio, inlined, kernel, squashed
from noma_gym._util.units import NEPERS_PER_DB
from noma_gym.agents.dense import MAX_WIDTH, layer, pick
from noma_gym.agents.paced.pacing import Stakes
from noma_gym.model.lora import N_SF, current_ma
from noma_gym.model.rates import add_interference


class NodeInputs(NamedTuple):
    """Loudness is the mean log of the expected interference on the node's channel so far."""

    loudness: float
    headroom: float  # full power over the loudness
    floor: float  # least power over the loudness
    progress: float
    first_turns: float
    last_turns: float
    fade: float  # the reported gain over the expected
    luck: float  # the expected gain over the mean
    gain: float
    next_rise: float  # of the next node on the channel
    middle_room: float  # headroom for each node up to the middle of the rest
    top_room: float  # and up to the last
    time_left: float
    price: float
    weight: float
    next_weight: float
    later_weight: float
    earlier_weight: float


# Then for each SF: its interference against the loudness, whether the last node took it, and the
# level that C3 asks for.
INPUTS = [
    *NodeInputs._fields,
    *(f"{x}_sf{7 + f}" for x in ("heard", "last", "order") for f in range(N_SF)),
]
N_NODE, N_INPUTS = len(NodeInputs._fields), len(INPUTS)
# An output of 0 asks for this SINR; an output of 1 for so many dB more.
BASE_SINR_DB, DB_PER_OUTPUT = 3.0, 5 / 3
_RESERVE_MA = 48, 24  # what is kept for each later step at SF7, when lowering the SF and the power


class Trace(NamedTuple):
    """(G, N, ...): inputs, what was asked for, and what the battery and the limits let through."""

    seen: Floats32
    asked_sf: Ints
    asked_db: Floats32
    sf_index: Ints
    power_dbm: Floats

    @classmethod
    def empty(cls, *shape: int) -> "Trace":
        seen = np.empty((*shape, N_INPUTS), np.float32)
        asked = np.empty(shape, np.int64), np.empty(shape, np.float32)
        return cls(seen, *asked, np.empty(shape, np.int64), np.empty(shape))


@kernel
def play(
    radio: Radio,
    stakes: Stakes,
    weights: tuple[Floats32, ...],
    luck: Floats,
    noise_db: Floats,
    trace: Trace,
) -> None:
    """`luck` and `noise_db` are (G, N), for the SF (see `pick`) and for the power."""
    n_channels, (gain, reported) = radio.n_channels, (stakes.gain, stakes.reported)
    scratch, logits = np.empty((3, MAX_WIDTH), np.float32), np.empty(N_SF)
    later = stakes.weight.copy()
    for n in range(gain.size - n_channels - 1, -1, -1):
        later[n] += later[n + n_channels]
    for sample in range(len(luck)):
        heard, below = np.zeros((n_channels, N_SF)), np.full((n_channels, N_SF), 1e-9)
        last = np.full(n_channels, -1)
        for n in range(gain.size):
            k, seen, loud = n % n_channels, trace.seen[sample, n], 0.0
            for f in range(N_SF):
                logits[f] = math.log1p(heard[k, f])
                loud += logits[f] / N_SF
            for i, value in enumerate(_node_inputs(radio, stakes, later, n, loud)):
                seen[i] = value
            for f in range(N_SF):
                ordered = math.log(below[k, f] / reported[n] * gain[n]) - logits[f]
                seen[N_NODE + f], seen[N_NODE + N_SF + f] = logits[f] - loud, last[k] == f
                seen[N_NODE + 2 * N_SF + f] = squashed(max(ordered, -2.0) / 2)
            layer(seen, weights[0], scratch[0], True)
            layer(scratch[0], weights[1], scratch[1], True)
            layer(scratch[1], weights[2], scratch[2], False)
            for f in range(N_SF):
                logits[f] = scratch[2, f]
            f = pick(logits, N_SF, luck[sample, n])
            sinr_db = BASE_SINR_DB + DB_PER_OUTPUT * scratch[2, N_SF + f] + noise_db[sample, n]
            trace.asked_sf[sample, n], trace.asked_db[sample, n] = f, sinr_db
            wanted_dbm = sinr_db + math.log((1 + heard[k, f]) / gain[n]) / NEPERS_PER_DB
            f, power_dbm = _affordable(radio, stakes, n, f, wanted_dbm)
            trace.sf_index[sample, n], trace.power_dbm[sample, n] = f, power_dbm
            power_mw = math.exp(power_dbm * NEPERS_PER_DB)
            add_interference(heard, k, f, power_mw * gain[n])
            last[k], below[k, f] = f, max(below[k, f], power_mw * reported[n])


@inlined
def _node_inputs(radio: Radio, stakes: Stakes, later: Floats, n: int, loud: float) -> NodeInputs:
    gain, weight, step = stakes.gain, stakes.weight, radio.n_channels
    n_before, n_after = n // step, (gain.size - 1 - n) // step
    following, middle, top = n + min(n_after, 1) * step, n + n_after // 2 * step, n + n_after * step
    room = math.log(radio.max_power_mw) - loud
    return NodeInputs(
        loudness=loud / 4 - 1,
        headroom=squashed((math.log(gain[n]) + room) / 2 - 1),
        floor=squashed((math.log(gain[n] * radio.min_power_mw) - loud) / 2),
        progress=2 * n / gain.size - 1,
        first_turns=2 / (1 + n_before),
        last_turns=2 / (1 + n_after),
        fade=squashed(math.log(stakes.reported[n] / gain[n])),
        luck=squashed(math.log(gain[n] / stakes.mean[n])),
        gain=squashed(math.log(gain[n]) / 3),
        next_rise=squashed(math.log(gain[following] / gain[n])),
        middle_room=squashed((math.log(gain[middle]) + room) / (n_after // 2 + 1) - 1),
        top_room=squashed((math.log(gain[top]) + room) / (n_after + 1) - 1),
        time_left=2 * stakes.time_left - 1,
        price=squashed(math.log(1e-3 + 500 * stakes.price_per_j[n] * stakes.j_per_ma[0])),
        weight=math.log(weight[n]),
        next_weight=math.log(weight[following]),
        later_weight=math.log((later[n] - weight[n] + 0.1) / (n_after + 0.1)),
        earlier_weight=math.log((later[n % step] - later[n] + 0.1) / (n_before + 0.1)),
    )


@inlined
def _affordable(
    radio: Radio, stakes: Stakes, n: int, f: int, power_dbm: float
) -> tuple[int, float]:
    """Within the power limits, and leaving enough for a packet in every later step."""
    low_dbm, high_dbm = 10 * math.log10(radio.min_power_mw), 10 * math.log10(radio.max_power_mw)
    power_dbm, j_per_ma = min(max(power_dbm, low_dbm), high_dbm), stakes.j_per_ma
    reserve_j = (stakes.steps_left - 0.3) * j_per_ma[0]
    while f and j_per_ma[f] * current_ma(power_dbm) > stakes.left_j[n] - _RESERVE_MA[0] * reserve_j:
        f -= 1
    while (
        power_dbm > low_dbm
        and j_per_ma[f] * current_ma(power_dbm) > stakes.left_j[n] - _RESERVE_MA[1] * reserve_j
    ):
        power_dbm = max(power_dbm - 1, low_dbm)
    return f, power_dbm
