"""One period: every device sends a frame, the gateways receive, and the server takes note."""

import math
from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Bools, Floats, Ints
from noma_gym._util.compiled import inlined, kernel
from noma_gym.packets import reception
from noma_gym.packets.reception import DELIVERED, UNDETECTED, Packets, Receiver

HISTORY = 20
COUNTER, SNR_DB, GATEWAYS = range(3)  # the columns of an entry in a history
# LoRaWAN's ADR_ACK_LIMIT and ADR_ACK_DELAY, in frames since the last downlink.
_ASKS_FROM = 64
_BACK_OFF_EVERY = 32


class Devices(NamedTuple):
    """The state of N devices, and the server's record of them. Kernels change it in place.

    Attributes:
        sf_index, power_index, nb_trans: (N,) the settings: SF - 7, 0 for full power, and 1 to 3.
        max_sf_index: (N,) the highest that each may use.
        since_downlink: (N,) frames sent since the last downlink.
        n_entries: (N,) the length of each history.
        history: (N, 20, 3) the last frames delivered at the present settings, oldest first.
    """

    sf_index: Ints
    power_index: Ints
    nb_trans: Ints
    max_sf_index: Ints
    since_downlink: Ints
    n_entries: Ints
    history: Floats


@kernel
def receive_period(
    receiver: Receiver,
    devices: Devices,
    node: Ints,
    uniform: Floats,
    power: Floats,
    airtime_s: Floats,
    period_s: float,
    n_channels: int,
    n_demodulators: int,
    counter: int,
) -> tuple[Bools, int]:
    """Receive P transmissions, and update every device and its history.

    `node` and `airtime_s` are (P,), and `power` is (P, G), over the noise. The (2, P) `uniform`
    gives each transmission a time within the period, and a channel. `n_demodulators` is for each
    gateway, and 0 for no limit. `counter` is this frame's.

    Returns whether each of the N frames was delivered; and how many were detected, but lost to
    congestion.
    """
    order = _by_time(uniform[0])
    count = node.size
    start_s = np.empty(count)
    end_s = np.empty(count)
    own = np.empty(count)
    sender = np.empty(count, np.int64)
    channel = np.empty(count, np.int64)
    sf_index = np.empty(count, np.int64)
    for p, i in enumerate(order):
        sender[p] = node[i]
        channel[p] = int(uniform[1, i] * n_channels)
        start_s[p] = uniform[0, i] * period_s
        sf_index[p] = devices.sf_index[node[i]]
        end_s[p] = start_s[p] + airtime_s[i]
    packets = Packets(start_s, end_s, sender, channel, sf_index, np.ones(count, np.bool_))
    successor = reception.next_on_channel(channel)
    stage = np.empty(count, np.int8)
    best = np.zeros(count)
    n_gateways = np.zeros(count, np.int64)
    is_detected = np.zeros(devices.sf_index.size, np.bool_)
    for g in range(power.shape[1]):
        for p, i in enumerate(order):
            own[p] = power[i, g]
        reception.admit(packets, own, np.full(n_demodulators, -np.inf), stage)
        reception.decode(receiver, packets, successor, own, stage)
        for p in range(count):
            is_detected[sender[p]] |= stage[p] > UNDETECTED
            if stage[p] == DELIVERED:
                best[p] = max(best[p], own[p])
                n_gateways[p] += 1

    first = np.full(is_detected.size, -1)  # the copy of each frame that arrived first
    for p in range(count - 1, -1, -1):
        if n_gateways[p]:
            first[sender[p]] = p
    for n, p in enumerate(first):
        if p >= 0:
            _record(devices, n, counter, 10 * math.log10(best[p]), n_gateways[p])
        _back_off(devices, n, p >= 0)
    return first >= 0, (is_detected & (first < 0)).sum()


@kernel
def _by_time(uniform: Floats) -> Ints:
    """An argsort in linear time: a counting sort into P buckets, and then an insertion sort."""
    count = uniform.size
    place = np.zeros(count + 1, np.int64)
    order = np.empty(count, np.int64)
    for value in uniform:
        place[int(value * count) + 1] += 1
    for bucket in range(count):
        place[bucket + 1] += place[bucket]
    for i, value in enumerate(uniform):
        bucket = int(value * count)
        order[place[bucket]] = i
        place[bucket] += 1
    for end in range(1, count):
        p = end
        i = order[end]
        while p and uniform[order[p - 1]] > uniform[i]:
            order[p] = order[p - 1]
            p -= 1
        order[p] = i
    return order


@inlined
def _record(devices: Devices, n: int, counter: int, snr_db: float, n_gateways: int) -> None:
    history = devices.history
    last = min(devices.n_entries[n], HISTORY - 1)
    for i in range(HISTORY - 1 if devices.n_entries[n] == HISTORY else 0):
        for column in range(3):
            history[n, i, column] = history[n, i + 1, column]
    history[n, last, COUNTER] = counter
    history[n, last, SNR_DB] = snr_db
    history[n, last, GATEWAYS] = n_gateways
    devices.n_entries[n] = last + 1


@inlined
def _back_off(devices: Devices, n: int, is_delivered: bool) -> None:
    """From 64 frames on, a delivered one brings a downlink. With none, the device helps itself:
    it goes to full power at 96, and one SF up at 128 and every 32 after.
    """
    count = devices.since_downlink[n] + 1
    count = 0 if is_delivered and count >= _ASKS_FROM else count
    devices.since_downlink[n] = count
    if count > _ASKS_FROM and count % _BACK_OFF_EVERY == 0:
        rise = 1 if count > _ASKS_FROM + _BACK_OFF_EVERY else 0
        sf_index = min(devices.sf_index[n] + rise, devices.max_sf_index[n])
        if devices.power_index[n] or sf_index != devices.sf_index[n]:
            devices.sf_index[n] = sf_index
            devices.power_index[n] = 0
            devices.n_entries[n] = 0
