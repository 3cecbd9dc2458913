"""Reception at one gateway: detection, demodulators, capture and SIC.

A packet is detected if its SNR reaches its SF's threshold, and then needs a free demodulator for
its whole airtime. It survives collisions if, for every SF s,

    power * airtime / E_s >= capture threshold[its SF, s]

where the interference energy E_s sums power * overlap time over the other nodes' packets of SF s on
its channel. A decoded packet counts in E_s only with the share `sic_residual`.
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
from noma_gym.packets.network import PacketScenario

# How far a packet got. With several gateways, its highest stage counts.
UNSENT, UNDETECTED, NO_DEMODULATOR, COLLIDED, DELIVERED = range(5)
CAUSES = ("duty_cycle", "sensitivity", "demodulators", "collision")
_RECEIVER_KEYWORDS = ("capture", "sic_residual", "n_demodulators", "bandwidth_hz")
Stages = NDArray[np.int8]


class Packets(NamedTuple):
    """The (P,) packets on the air, by start time.

    Attributes:
        start_s, end_s: of each transmission.
        node: its sender; the packets of one node do not interfere with each other.
        channel, sf_index: from 0.
        interferes: false for a probe, which is received like any other, but takes no
            demodulator and adds no interference.
    """

    start_s: Floats
    end_s: Floats
    node: Ints
    channel: Ints
    sf_index: Ints
    interferes: Bools


class Receiver(NamedTuple):
    """A gateway's capture rule, in the form that kernels take.

    Attributes:
        capture_ratio: (6, 6) linear capture thresholds, by own SF and interfering SF.
        pairwise_s: (6,) by SF, under LoRaSim's rule: the overlap above which an interferer counts
            for the whole airtime. Zeros under the other rules.
        sic_residual: the share of a decoded packet that still interferes.
    """

    capture_ratio: Floats
    pairwise_s: Floats
    sic_residual: float

    @classmethod
    def of(cls, scenario: PacketScenario) -> "Receiver":
        """The rule that all of a scenario's gateways share."""
        symbols = PAIRWISE_SYMBOLS if scenario.capture == PAIRWISE else 0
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
    """Decide which of P given packets one gateway decodes. Each is from a node of its own.

    Args:
        start_s: (P,) start times, in any order.
        airtime_s: (P,) durations, or one for all.
        sf: (P,) in 7..12, or one for all.
        snr_db: (P,) received powers over the noise, or one for all. No fading is added.
        channel: (P,) from 0, or one for all. By default all share a channel.
        keywords: `capture`, `sic_residual`, `n_demodulators` and `bandwidth_hz`, as in
            `PacketScenario`.

    Returns:
        For each packet, in the given order, "delivered" or why it was lost: "sensitivity",
        "demodulators" or "collision".
    """
    check_keywords("keyword", keywords, _RECEIVER_KEYWORDS)
    scenario = PacketScenario(**keywords)
    starts = finite_array("start_s", start_s)
    order = np.argsort(starts, kind="stable")

    def in_order(name: str, values: Any) -> Floats:
        return broadcast_array(name, values, order.size)[order]

    duration_s = in_order("airtime_s", airtime_s)
    if duration_s.min() <= 0:
        raise InputError("airtime_s must be positive")
    channel = 0 if channel is None else channel
    channels = whole_numbers("channel", in_order("channel", channel), 0, 1023)
    sf_index = whole_numbers("sf", in_order("sf", sf), MIN_SF, MAX_SF) - MIN_SF
    starts = starts[order]
    interferes = np.ones(order.size, bool)
    packets = Packets(starts, starts + duration_s, order, channels, sf_index, interferes)
    power = from_db(in_order("snr_db", snr_db))
    stage = np.empty(order.size, np.int8)
    free_at_s = np.full(min(scenario.n_demodulators or 0, order.size), -np.inf)
    admit(packets, power, free_at_s, stage)
    decode(Receiver.of(scenario), packets, next_on_channel(channels), power, stage)
    outcomes = (*CAUSES, "delivered")
    return [outcomes[x] for x in stage[order.argsort()]]


@kernel
def admit(packets: Packets, power: Floats, free_at_s: Floats, stage: Stages) -> None:
    """Detect packets at one gateway, and assign its demodulators.

    `power` is (P,), over the noise. `free_at_s` is when each demodulator is next free, and is
    updated; if it is empty, there is no limit. The (P,) `stage` is filled: a detected packet with a
    demodulator is COLLIDED until `decode`.
    """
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
    """For each of P packets by start time, the index of the next on its channel, or -1."""
    successor = np.empty(channel.size, np.int64)
    latest = np.full(1024, -1)
    for i in range(channel.size - 1, -1, -1):
        successor[i] = latest[channel[i]]
        latest[channel[i]] = i
    return successor


@kernel
def decode(
    receiver: Receiver, packets: Packets, successor: Ints, power: Floats, stage: Stages
) -> None:
    """Move the packets that survive at one gateway from COLLIDED to DELIVERED.

    Under SIC a decoded packet is cancelled, and the rest are tried again until no more decode.

    `power` and `stage` are those of `admit`, and `successor` is from `next_on_channel`.
    """
    start_s, end_s, node, _, sf_index, interferes = packets
    capture_ratio, pairwise_s, residual = receiver
    energy = np.empty((power.size, N_SF))
    interfering = power * interferes  # 0 for a probe, with no branch
    try_again = True
    while try_again:
        energy[:] = 0.0
        for i in range(power.size):
            j = successor[i]
            f = sf_index[i]
            while j >= 0 and start_s[j] < end_s[i]:
                overlap_s = min(end_s[i], end_s[j]) - start_s[j]
                g = sf_index[j]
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
                    stage[i] = DELIVERED
                    try_again = residual < 1
                    interfering[i] *= residual
