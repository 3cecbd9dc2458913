"""One step of the paced policy, in compiled code. Channels go round-robin by expected gain."""

import math
from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Floats32, Ints
from noma_gym._util.compiled import Radio, inlined, kernel, squashed
from noma_gym._util.units import NEPERS_PER_DB
from noma_gym.agents.dense import MAX_WIDTH, layer, pick
from noma_gym.agents.paced.pacing import Pacing
from noma_gym.model.lora import N_SF, current_ma
from noma_gym.model.rates import add_interference


class NodeInputs(NamedTuple):
    """The inputs for one node. Saved agents list them by the names in INPUTS, which never change.

    L is the mean over the six SFs of ln(1 + the expected interference on its channel so far).
    """

    interference: float  # L
    headroom: float  # ln(received power at full power) - L
    floor: float  # the same at the least power
    progress: float  # from -1 for the weakest node to 1 for the strongest
    first_turns: float  # 2 / (1 + the nodes before it on its channel)
    last_turns: float  # likewise, for those after it
    fade: float  # ln(reported / expected gain)
    expected_fade: float  # ln(expected / mean gain)
    gain: float  # ln(expected gain)
    next_rise: float  # ln(gain of the next node on the channel / its own)
    middle_room: float  # the headroom of the middle one of the later nodes, per node until then
    top_room: float  # likewise, for the last
    time_left: float
    price: float  # ln of its energy price
    weight: float  # ln of its rate weight
    next_weight: float  # that of the next node on the channel
    later_weight: float  # ln of the mean weight of all after it
    earlier_weight: float  # and of all before it


_STORED_AS = {"interference": "loudness", "expected_fade": "luck"}
# Then for each SF: ln(1 + its interference) - L, whether the last node took it, and ln of the least
# SINR that C3 allows.
INPUTS = [
    *(_STORED_AS.get(name, name) for name in NodeInputs._fields),
    *(f"{x}_sf{7 + f}" for x in ("heard", "last", "order") for f in range(N_SF)),
]
N_NODE = len(NodeInputs._fields)
N_INPUTS = len(INPUTS)
BASE_SINR_DB = 3.0  # the SINR that an output of 0 asks for
DB_PER_OUTPUT = 5 / 3  # an output of 1 asks for so many dB more
_RESERVE_MA = 48, 24  # what is kept for each later step at SF7, when lowering the SF and the power


class Decisions(NamedTuple):
    """(G, N, ...): inputs, the chosen SF and SINR, and the SF and power that the battery allows."""

    inputs: Floats32
    asked_sf: Ints
    asked_db: Floats32
    sf_index: Ints
    power_dbm: Floats

    @classmethod
    def empty(cls, *shape: int) -> "Decisions":
        inputs = np.empty((*shape, N_INPUTS), np.float32)
        asked = np.empty(shape, np.int64), np.empty(shape, np.float32)
        return cls(inputs, *asked, np.empty(shape, np.int64), np.empty(shape))


@kernel
def play(
    radio: Radio,
    pacing: Pacing,
    weights: tuple[Floats32, ...],
    uniforms: Floats,
    noise_db: Floats,
    decisions: Decisions,
) -> None:
    """Decide G times. `uniforms` and `noise_db` are (G, N), for SF (see `pick`) and SINR."""
    n_channels = radio.n_channels
    gain = pacing.gain
    reported = pacing.reported
    scratch = np.empty((3, MAX_WIDTH), np.float32)
    logits = np.empty(N_SF)
    later = pacing.weight.copy()
    for n in range(gain.size - n_channels - 1, -1, -1):
        later[n] += later[n + n_channels]
    for sample in range(len(uniforms)):
        interference = np.zeros((n_channels, N_SF))
        c3_floor = np.full((n_channels, N_SF), 1e-9)
        last = np.full(n_channels, -1)
        for n in range(gain.size):
            k = n % n_channels
            inputs = decisions.inputs[sample, n]
            level = 0.0
            for f in range(N_SF):
                logits[f] = math.log1p(interference[k, f])
                level += logits[f] / N_SF
            for i, value in enumerate(_node_inputs(radio, pacing, later, n, level)):
                inputs[i] = value
            for f in range(N_SF):
                ordered = math.log(c3_floor[k, f] / reported[n] * gain[n]) - logits[f]
                inputs[N_NODE + f] = logits[f] - level
                inputs[N_NODE + N_SF + f] = last[k] == f
                inputs[N_NODE + 2 * N_SF + f] = squashed(max(ordered, -2.0) / 2)
            layer(inputs, weights[0], scratch[0], True)
            layer(scratch[0], weights[1], scratch[1], True)
            layer(scratch[1], weights[2], scratch[2], False)
            for f in range(N_SF):
                logits[f] = scratch[2, f]
            f = pick(logits, N_SF, uniforms[sample, n])
            sinr_db = BASE_SINR_DB + DB_PER_OUTPUT * scratch[2, N_SF + f] + noise_db[sample, n]
            decisions.asked_sf[sample, n], decisions.asked_db[sample, n] = f, sinr_db
            wanted_dbm = sinr_db + math.log((1 + interference[k, f]) / gain[n]) / NEPERS_PER_DB
            f, power_dbm = _affordable(radio, pacing, n, f, wanted_dbm)
            decisions.sf_index[sample, n], decisions.power_dbm[sample, n] = f, power_dbm
            power_mw = math.exp(power_dbm * NEPERS_PER_DB)
            add_interference(radio, interference, k, f, power_mw * gain[n])
            last[k] = f
            c3_floor[k, f] = max(c3_floor[k, f], power_mw * reported[n])


@inlined
def _node_inputs(radio: Radio, pacing: Pacing, later: Floats, n: int, level: float) -> NodeInputs:
    gain = pacing.gain
    weight = pacing.weight
    step = radio.n_channels
    n_before, n_after = n // step, (gain.size - 1 - n) // step
    following = n + min(n_after, 1) * step
    middle = n + n_after // 2 * step
    top = n + n_after * step
    room = math.log(radio.max_power_mw) - level
    return NodeInputs(
        interference=level / 4 - 1,
        headroom=squashed((math.log(gain[n]) + room) / 2 - 1),
        floor=squashed((math.log(gain[n] * radio.min_power_mw) - level) / 2),
        progress=2 * n / gain.size - 1,
        first_turns=2 / (1 + n_before),
        last_turns=2 / (1 + n_after),
        fade=squashed(math.log(pacing.reported[n] / gain[n])),
        expected_fade=squashed(math.log(gain[n] / pacing.mean[n])),
        gain=squashed(math.log(gain[n]) / 3),
        next_rise=squashed(math.log(gain[following] / gain[n])),
        middle_room=squashed((math.log(gain[middle]) + room) / (n_after // 2 + 1) - 1),
        top_room=squashed((math.log(gain[top]) + room) / (n_after + 1) - 1),
        time_left=2 * pacing.time_left - 1,
        price=squashed(math.log(1e-3 + 500 * pacing.price_per_j[n] * pacing.j_per_ma[0])),
        weight=math.log(weight[n]),
        next_weight=math.log(weight[following]),
        later_weight=math.log((later[n] - weight[n] + 0.1) / (n_after + 0.1)),
        earlier_weight=math.log((later[n % step] - later[n] + 0.1) / (n_before + 0.1)),
    )


@inlined
def _affordable(
    radio: Radio, pacing: Pacing, n: int, f: int, power_dbm: float
) -> tuple[int, float]:
    """Within the power limits, and leaving enough for a packet in every later step."""
    low_dbm, high_dbm = 10 * math.log10(radio.min_power_mw), 10 * math.log10(radio.max_power_mw)
    power_dbm = min(max(power_dbm, low_dbm), high_dbm)
    j_per_ma = pacing.j_per_ma
    reserve_j = (pacing.steps_left - 0.3) * j_per_ma[0]
    spare_j = pacing.left_j[n] - _RESERVE_MA[0] * reserve_j
    antenna_db = radio.antenna_gain_db
    while f and j_per_ma[f] * current_ma(power_dbm - antenna_db) > spare_j:
        f -= 1
    spare_j = pacing.left_j[n] - _RESERVE_MA[1] * reserve_j
    while power_dbm > low_dbm and j_per_ma[f] * current_ma(power_dbm - antenna_db) > spare_j:
        power_dbm = max(power_dbm - 1, low_dbm)
    return f, power_dbm
