"""What one gateway makes of packets: detection, demodulators, capture and SIC.

For each SF s, E_s sums power x overlap over the other nodes' packets of that SF on the channel. A
packet survives if its power x airtime / E_s reaches the capture table for every s.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from noma_gym._util.arrays import Bools, Floats, Ints
from noma_gym._util.checks import InputError, broadcast_array, check_keywords, finite_array
from noma_gym._util.compiled import kernel
from noma_gym._util.units import from_db
from noma_gym.model.allocation import whole_numbers
from noma_gym.model.lora import DECODABLE, MAX_SF, MIN_SF, N_SF, SFS
from noma_gym.packets.capture import CAPTURE_DB, PAIRWISE, PAIRWISE_SYMBOLS
from noma_gym.packets.scenario import PacketScenario

# How far a packet got. Over several gateways the furthest counts.
UNSENT, UNDETECTED, NO_DEMODULATOR, COLLIDED, DELIVERED = range(5)
CAUSES = ("duty_cycle", "sensitivity", "demodulators", "collision")
_RECEIVER_KEYWORDS = ("capture", "sic_residual", "n_demodulators", "bandwidth_hz")
Stages = NDArray[np.int8]


class Packets(NamedTuple):
    """In the order of their starts. One that is not `real` is judged, but disturbs no other."""

    start_s: Floats
    end_s: Floats
    node: Ints
    channel: Ints
    sf_index: Ints
    real: Bools


class Receiver(NamedTuple):
    """`pairwise_s` is, by SF, the overlap from which one packet counts in full; or else 0."""

    needed: Floats
    pairwise_s: Floats
    sic_residual: float

    @classmethod
    def of(cls, scenario: PacketScenario) -> "Receiver":
        symbols = PAIRWISE_SYMBOLS * (scenario.capture == PAIRWISE)
        needed = from_db(CAPTURE_DB[scenario.capture])
        return cls(needed, symbols * 2.0**SFS / scenario.bandwidth_hz, scenario.sic_residual)


def receive(
    start_s: ArrayLike,
    airtime_s: ArrayLike,
    sf: ArrayLike,
    snr_db: ArrayLike,
    channel: ArrayLike | None = None,
    **keywords: Any,
) -> list[str]:
    """The fate of given packets, each from its own node, at one gateway: "delivered" or a cause.

    `keywords` are `capture`, `sic_residual`, `n_demodulators` and `bandwidth_hz`.
    """
    check_keywords("keyword", keywords, _RECEIVER_KEYWORDS)
    scenario, starts = PacketScenario(**keywords), finite_array("start_s", start_s)
    order = np.argsort(starts, kind="stable")

    def each(name: str, values: Any) -> Floats:
        return broadcast_array(name, values, order.size)[order]

    if (lasts_s := each("airtime_s", airtime_s)).min() <= 0:
        raise InputError("airtime_s must be positive")
    channels = whole_numbers("channel", each("channel", 0 if channel is None else channel), 0, 1023)
    sf_index = whole_numbers("sf", each("sf", sf), MIN_SF, MAX_SF) - MIN_SF
    packets = Packets(starts[order], starts[order] + lasts_s, order, channels, sf_index, order >= 0)
    power, stage = from_db(each("snr_db", snr_db)), np.empty(order.size, np.int8)
    admit(packets, power, np.full(min(scenario.n_demodulators or 0, order.size), -np.inf), stage)
    decode(Receiver.of(scenario), packets, following(channels), power, stage)
    return [(*CAUSES, "delivered")[x] for x in stage[order.argsort()]]


@kernel
def admit(packets: Packets, power: Floats, free_at_s: Floats, stage: Stages) -> None:
    """Set how far each packet gets before capture. An empty `free_at_s` sets no limit."""
    start_s, end_s, _, _, sf_index, real = packets
    for i in range(power.size):
        stage[i] = UNDETECTED
        if power[i] >= DECODABLE[sf_index[i]]:
            stage[i] = NO_DEMODULATOR if free_at_s.size else COLLIDED
            for slot in range(free_at_s.size):
                if free_at_s[slot] <= start_s[i]:
                    stage[i] = COLLIDED
                    if real[i]:
                        free_at_s[slot] = end_s[i]
                    break


@kernel
def following(channel: Ints) -> Ints:
    """For each packet, the next on its channel, or -1."""
    after, latest = np.empty(channel.size, np.int64), np.full(1024, -1)
    for i in range(channel.size - 1, -1, -1):
        after[i], latest[channel[i]] = latest[channel[i]], i
    return after


@kernel
def decode(receiver: Receiver, packets: Packets, after: Ints, power: Floats, stage: Stages) -> None:
    """Move the packets that survive from COLLIDED to DELIVERED, again and again under SIC."""
    start_s, end_s, node, _, sf_index, real = packets
    needed, pairwise_s, residual = receiver
    heard, left = np.empty((power.size, N_SF)), power * real
    is_new = True
    while is_new:
        heard[:] = 0.0
        for i in range(power.size):
            j, f = after[i], sf_index[i]
            while j >= 0 and start_s[j] < end_s[i]:
                overlap_s, g = min(end_s[i], end_s[j]) - start_s[j], sf_index[j]
                if node[i] != node[j]:
                    if not pairwise_s[f]:
                        heard[i, g] += left[j] * overlap_s
                        heard[j, f] += left[i] * overlap_s
                    elif overlap_s > pairwise_s[f]:
                        heard[i, g] = max(heard[i, g], left[j] * (end_s[i] - start_s[i]))
                        heard[j, f] = max(heard[j, f], left[i] * (end_s[j] - start_s[j]))
                j = after[j]
        is_new = False
        for i in range(power.size):
            if stage[i] == COLLIDED:
                worst = 0.0
                for g in range(N_SF):
                    worst = max(worst, needed[sf_index[i], g] * heard[i, g])
                if power[i] * (end_s[i] - start_s[i]) >= worst * (1 - 1e-9):
                    stage[i], left[i], is_new = DELIVERED, left[i] * residual, residual < 1
