"""Downlinks in EU868: the two receive windows, the gateways' duty cycles, and their deafness.

A downlink answers the first copy of a frame that arrives, through the gateway with the best SNR. It
takes the first window in which that gateway is not sending already and has time left:

            starts after the uplink   SF             power    time allowed at each gateway
    RX1     1 s                       the uplink's   16 dBm   1% on three channels, 1% on the rest
    RX2     2 s                       `rx2_sf`       29 dBm   10%

Each allowance is a bucket that holds an hour's worth. A gateway loses every uplink that overlaps
its own sending. The device receives the downlink if

    gain (with a fresh fade) + power - 3 dB >= the threshold of its SF
"""

from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Bools, Floats, Ints
from noma_gym._util.compiled import inlined, kernel
from noma_gym._util.units import from_db
from noma_gym.model import lora
from noma_gym.packets.loop.devices import Uplinks, by_time
from noma_gym.packets.loop.scenario import AdrScenario, DownlinkScenario

NOTHING, EMPTY, COMMAND = range(3)  # what the server wants to send to a device
DUTY_CYCLES = np.array([0.01, 0.01, 0.1])  # of RX1 on three channels, RX1 on the rest, and RX2
BUCKETS_S = 3600 * DUTY_CYCLES
_FIRST_CHANNELS = 3
_RX2_BUCKET = 2
_DELAYS_S = np.array([1.0, 2.0])
_DEVICE_PENALTY_DB = 3.0  # a device hears worse than a gateway
_POWERS_MW = from_db(np.array([16.0, 29.0]) - _DEVICE_PENALTY_DB)
# (3, 6) by what is sent and by SF. Downlinks have no CRC, which saves as much as two bytes.
AIRTIME_S = np.array([0 * lora.SFS, *(lora.airtime_s(lora.SFS, size - 2) for size in (12, 17))])
_SYMBOL_S = 2.0**lora.SFS / 125e3
# (6,) how long a device listens in a window in which nothing comes.
_IDLE_WINDOW_S = np.maximum(6, np.ceil(4 + 0.02 / _SYMBOL_S)) * _SYMBOL_S
# A downlink has ended so long after the uplink that it answers.
_LATEST_END_S = _DELAYS_S.max() + AIRTIME_S.max()


def listening_j(scenario: AdrScenario) -> Floats:
    """(6,) by SF, the energy of the two idle windows after a transmission. It is 0 in v0."""
    if not isinstance(scenario, DownlinkScenario):
        return np.zeros(lora.N_SF)
    listening_s = _IDLE_WINDOW_S + _IDLE_WINDOW_S[scenario.rx2_sf - lora.MIN_SF]
    return scenario.receive_ma * lora.energy_j_per_ma(listening_s)


class Downlinks(NamedTuple):
    """What was sent to each of N devices in one period.

    Attributes:
        gateway: the one that heard its frame best, or -1 if the frame was lost.
        airtime_s: of its downlink, or 0 if none was sent.
        sf_index, power_mw: of that downlink; the power is less the device's 3 dB.
    """

    gateway: Ints
    airtime_s: Floats
    sf_index: Ints
    power_mw: Floats

    def are_received(self, devices: Ints, gain: Floats) -> Bools:
        """Whether these D devices get their downlinks, over links of (D, G) linear gains."""
        snr = gain[np.arange(devices.size), self.gateway[devices]] * self.power_mw[devices]
        return snr >= lora.DECODABLE[self.sf_index[devices]]


@kernel
def send_downlinks(
    uplinks: Uplinks, wanted: Ints, sf_index: Ints, rx2_index: int, left_s: Floats, is_ideal: bool
) -> Downlinks:
    """Answer a period's uplinks, and zero the `snr` of those that a sending gateway loses.

    One pass in the order of their ends settles this, since a downlink starts after its uplink.

    `wanted` and `sf_index` are (N,), by device. The (G, 3) `left_s` are the buckets, which are
    drawn down. If `is_ideal`, every downlink is sent in RX1, and blocks and spends nothing.
    """
    start_s, end_s, sender, channel, snr, _ = uplinks
    n_nodes = wanted.size
    n_gateways = snr.shape[1]
    out = Downlinks(
        np.full(n_nodes, -1), np.zeros(n_nodes), np.zeros(n_nodes, np.int64), np.zeros(n_nodes)
    )
    # Each gateway's downlinks so far: the end of the uplink answered, and the start and the end.
    sending = np.empty((n_gateways, np.count_nonzero(wanted), 3))
    n_sending = np.zeros(n_gateways, np.int64)
    for p in by_time(end_s / (end_s.max() + 1)) if end_s.size else np.empty(0, np.int64):
        best = -1
        for g in range(n_gateways):
            if snr[p, g] and _is_sending(sending, g, n_sending[g], start_s[p], end_s[p]):
                snr[p, g] = 0
            if snr[p, g] and (best < 0 or snr[p, g] > snr[p, best]):
                best = g
        n = sender[p]
        if best < 0 or out.gateway[n] >= 0:
            continue
        out.gateway[n] = best
        if wanted[n] == NOTHING:
            continue
        for window in range(2):
            f = rx2_index if window else sf_index[n]
            bucket = _RX2_BUCKET if window else int(channel[p] >= _FIRST_CHANNELS)
            airtime_s = AIRTIME_S[wanted[n], f]
            from_s = end_s[p] + _DELAYS_S[window]
            if not is_ideal:
                count = n_sending[best]
                if left_s[best, bucket] < airtime_s:
                    continue
                if _is_sending(sending, best, count, from_s, from_s + airtime_s):
                    continue
                left_s[best, bucket] -= airtime_s
                sending[best, count, 0] = end_s[p]
                sending[best, count, 1] = from_s
                sending[best, count, 2] = from_s + airtime_s
                n_sending[best] += 1
            out.airtime_s[n] = airtime_s
            out.sf_index[n] = f
            out.power_mw[n] = _POWERS_MW[window]
            break
    return out


@inlined
def _is_sending(sending: Floats, gateway: int, count: int, from_s: float, to_s: float) -> bool:
    """Whether one of a gateway's first `count` downlinks overlaps this time."""
    for i in range(count - 1, -1, -1):
        if sending[gateway, i, 0] + _LATEST_END_S <= from_s:  # as have all before it
            return False
        if sending[gateway, i, 1] < to_s and from_s < sending[gateway, i, 2]:
            return True
    return False
