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

# How far a packet got. With several gateways, its highest stage counts.
UNSENT, UNDETECTED, NO_DEMODULATOR, COLLIDED, DELIVERED = range(5)
CAUSES = ("duty_cycle", "sensitivity", "demodulators", "collision")
_RECEIVER_KEYWORDS = ("capture", "sic_residual", "n_demodulators", "bandwidth_hz")
Stages = NDArray[np.int8]


class Packets(NamedTuple):
    """In the order of their starts. One that is a probe disturbs no other."""

    start_s: Floats
    end_s: Floats
    node: Ints
    channel: Ints
    sf_index: Ints
    interferes: Bools


class Receiver(NamedTuple):
    """`pairwise_s` is, by SF, the overlap from which one packet counts in full; or else 0."""

    capture_ratio: Floats
    pairwise_s: Floats
    sic_residual: float

    @classmethod
    def of(cls, scenario: PacketScenario) -> "Receiver":
        symbols = PAIRWISE_SYMBOLS * (scenario.capture == PAIRWISE)
        capture_ratio = from_db(CAPTURE_DB[scenario.capture])
        return cls(capture_ratio, symbols * 2.0**SFS / scenario.bandwidth_hz, scenario.sic_residual)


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

    def in_order(name: str, values: Any) -> Floats:
        return broadcast_array(name, values, order.size)[order]

    if (duration_s := in_order("airtime_s", airtime_s)).min() <= 0:
        raise InputError("airtime_s must be positive")
    channel = 0 if channel is None else channel
    channels = whole_numbers("channel", in_order("channel", channel), 0, 1023)
    sf_index = whole_numbers("sf", in_order("sf", sf), MIN_SF, MAX_SF) - MIN_SF
    starts, interferes = starts[order], np.ones(order.size, bool)
    packets = Packets(starts, starts + duration_s, order, channels, sf_index, interferes)
    power, stage = from_db(in_order("snr_db", snr_db)), np.empty(order.size, np.int8)
    admit(packets, power, np.full(min(scenario.n_demodulators or 0, order.size), -np.inf), stage)
    decode(Receiver.of(scenario), packets, next_on_channel(channels), power, stage)
    return [(*CAUSES, "delivered")[x] for x in stage[order.argsort()]]


@kernel
def admit(packets: Packets, power: Floats, free_at_s: Floats, stage: Stages) -> None:
    """Set how far each packet gets before capture. An empty `free_at_s` sets no limit."""
    start_s, end_s, _, _, sf_index, interferes = packets
    for i in range(power.size):
        stage[i] = UNDETECTED
        if power[i] >= DECODABLE[sf_index[i]]:
            stage[i] = NO_DEMODULATOR if free_at_s.size else COLLIDED
            for slot in range(free_at_s.size):
                if free_at_s[slot] <= start_s[i]:
                    stage[i] = COLLIDED
                    if interferes[i]:
                        free_at_s[slot] = end_s[i]
                    break


@kernel
def next_on_channel(channel: Ints) -> Ints:
    """For each packet, the next on its channel, or -1."""
    successor, latest = np.empty(channel.size, np.int64), np.full(1024, -1)
    for i in range(channel.size - 1, -1, -1):
        successor[i], latest[channel[i]] = latest[channel[i]], i
    return successor


@kernel
def decode(
    receiver: Receiver, packets: Packets, successor: Ints, power: Floats, stage: Stages
) -> None:
    """Move the packets that survive from COLLIDED to DELIVERED, again and again under SIC."""
    start_s, end_s, node, _, sf_index, interferes = packets
    capture_ratio, pairwise_s, residual = receiver
    energy, interfering = np.empty((power.size, N_SF)), power * interferes
    try_again = True
    while try_again:
        energy[:] = 0.0
        for i in range(power.size):
            j, f = successor[i], sf_index[i]
            while j >= 0 and start_s[j] < end_s[i]:
                overlap_s, g = min(end_s[i], end_s[j]) - start_s[j], sf_index[j]
                if node[i] != node[j]:
                    if not pairwise_s[f]:
                        energy[i, g] += interfering[j] * overlap_s
                        energy[j, f] += interfering[i] * overlap_s
                    elif overlap_s > pairwise_s[f]:
                        energy[i, g] = max(energy[i, g], interfering[j] * (end_s[i] - start_s[i]))
                        energy[j, f] = max(energy[j, f], interfering[i] * (end_s[j] - start_s[j]))
                j = successor[j]
        try_again = False
        for i in range(power.size):
            if stage[i] == COLLIDED:
                worst = 0.0
                for g in range(N_SF):
                    worst = max(worst, capture_ratio[sf_index[i], g] * energy[i, g])
                if power[i] * (end_s[i] - start_s[i]) >= worst * (1 - 1e-9):
                    stage[i], try_again = DELIVERED, residual < 1
                    interfering[i] *= residual
