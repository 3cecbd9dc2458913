"""One period: every device sends a frame, the gateways receive, and the server takes note."""

import math
from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Bools, Floats, Ints
from noma_gym._util.compiled import inlined, kernel
from noma_gym.packets import reception
from noma_gym.packets.reception import DELIVERED, Packets, Receiver, Stages

HISTORY = 20
COUNTER, SNR_DB, GATEWAYS = range(3)  # the columns of an entry in a history
# LoRaWAN's ADR_ACK_LIMIT and ADR_ACK_DELAY, in frames since the last downlink.
ASKS_FROM = 64
_BACK_OFF_EVERY = 32


class Devices(NamedTuple):
    """The state of N devices, and the server's record of them. Kernels change it in place.

    Attributes:
        sf_index, power_index, nb_trans: (N,) the settings: SF - 7, 0 for full power, and 1 to 3.
        max_sf_index: (N,) the highest that each may use.
        counter: (N,) the frame counter of the present frame.
        since_downlink: (N,) frames sent since the last downlink.
        n_entries: (N,) the length of each history.
        history: (N, 20, 3) the last frames delivered at the present settings, oldest first.
    """

    sf_index: Ints
    power_index: Ints
    nb_trans: Ints
    max_sf_index: Ints
    counter: Ints
    since_downlink: Ints
    n_entries: Ints
    history: Floats


class Uplinks(NamedTuple):
    """What the gateways made of a period's P transmissions, which are in the order of their starts.

    Attributes:
        start_s, end_s, sender, channel: (P,) of each transmission.
        snr: (P, G) linear, where that gateway decoded it, and else 0.
        stage: (N,) how far each device's frame got, as in `reception`.
    """

    start_s: Floats
    end_s: Floats
    sender: Ints
    channel: Ints
    snr: Floats
    stage: Stages


@kernel
def receive_period(
    receiver: Receiver,
    device_sf_index: Ints,
    node: Ints,
    uniform: Floats,
    power: Floats,
    airtime_s: Floats,
    period_s: float,
    n_channels: int,
    n_demodulators: int,
) -> Uplinks:
    """Receive P transmissions at every gateway.

    `node` and `airtime_s` are (P,), and `power` is (P, G), over the noise. The (2, P) `uniform`
    gives each transmission a time within the period, and a channel. `n_demodulators` is for each
    gateway, and 0 for no limit.
    """
    order = by_time(uniform[0])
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
        sf_index[p] = device_sf_index[node[i]]
        end_s[p] = start_s[p] + airtime_s[i]
    packets = Packets(start_s, end_s, sender, channel, sf_index, np.ones(count, np.bool_))
    successor = reception.next_on_channel(channel)
    stage = np.empty(count, np.int8)
    snr = np.zeros(power.shape)
    frame_stage = np.zeros(device_sf_index.size, np.int8)
    for g in range(power.shape[1]):
        for p, i in enumerate(order):
            own[p] = power[i, g]
        reception.admit(packets, own, np.full(n_demodulators, -np.inf), stage)
        reception.decode(receiver, packets, successor, own, stage)
        for p in range(count):
            frame_stage[sender[p]] = max(frame_stage[sender[p]], stage[p])
            if stage[p] == DELIVERED:
                snr[p, g] = own[p]
    return Uplinks(start_s, end_s, sender, channel, snr, frame_stage)


@kernel
def record_frames(devices: Devices, uplinks: Uplinks) -> Bools:
    """Put the first copy of each frame that arrived in its history; return which N frames did."""
    snr = uplinks.snr
    is_delivered = np.zeros(devices.sf_index.size, np.bool_)
    for p, n in enumerate(uplinks.sender):
        best = 0.0
        n_gateways = 0
        for g in range(snr.shape[1]):
            best = max(best, snr[p, g])
            n_gateways += snr[p, g] > 0
        if n_gateways and not is_delivered[n]:
            is_delivered[n] = True
            _record(devices, n, 10 * math.log10(best), n_gateways)
    return is_delivered


@kernel
def by_time(uniform: Floats) -> Ints:
    """An argsort of values in [0, 1), in linear time: a counting sort, and an insertion sort."""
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
def _record(devices: Devices, n: int, snr_db: float, n_gateways: int) -> None:
    history = devices.history
    last = min(devices.n_entries[n], HISTORY - 1)
    for i in range(HISTORY - 1 if devices.n_entries[n] == HISTORY else 0):
        for column in range(3):
            history[n, i, column] = history[n, i + 1, column]
    history[n, last, COUNTER] = devices.counter[n]
    history[n, last, SNR_DB] = snr_db
    history[n, last, GATEWAYS] = n_gateways
    devices.n_entries[n] = last + 1


@kernel
def count_frames(devices: Devices, has_downlink: Bools) -> None:
    """End a frame. A device that goes on without a downlink backs off: it goes to full power after
    96 frames, and one SF up after 128 and every 32 after that.
    """
    for n, is_answered in enumerate(has_downlink):
        devices.counter[n] += 1
        count = 0 if is_answered else devices.since_downlink[n] + 1
        devices.since_downlink[n] = count
        if count > ASKS_FROM and count % _BACK_OFF_EVERY == 0:
            rise = 1 if count > ASKS_FROM + _BACK_OFF_EVERY else 0
            sf_index = min(devices.sf_index[n] + rise, devices.max_sf_index[n])
            if devices.power_index[n] or sf_index != devices.sf_index[n]:
                devices.sf_index[n] = sf_index
                devices.power_index[n] = 0
                devices.n_entries[n] = 0


def asks_for_downlink(devices: Devices) -> Bools:
    """(N,) whether the present frame is at least the 64th since a downlink."""
    return devices.since_downlink >= ASKS_FROM - 1
