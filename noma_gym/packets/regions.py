"""What LoRaWAN's regional parameters allow an uplink of 125 kHz."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.checks import SettingWarning
from noma_gym.model.lora import MAX_SF, MIN_SF

POWER_STEP_DB = 2.0
EU868 = "EU868"  # the region of drawn networks, and so of the shipped agents and the tuned rules


class Region(NamedTuple):
    """A region's limits on uplinks.

    Attributes:
        name: such as "EU868".
        max_payload_bytes: for each SF that the region allows, from SF7 up.
        duty_cycle: the share of time that a node may send.
        index_0_dbm: the power of LoRaWAN's power index 0. Each further index is 2 dB lower.
        min_power_dbm, max_power_dbm: the powers that an allocation may use. US915 allows 30 dBm,
            but common radios end at 20.
        dr0_sf: the SF of data rate 0.
        dwell_payload_bytes: replaces `max_payload_bytes` where a network limits an uplink to
            400 ms. Empty if the region leaves networks no such choice.
    """

    name: str
    max_payload_bytes: tuple[int, ...]
    duty_cycle: float
    index_0_dbm: float
    min_power_dbm: float
    max_power_dbm: float
    dr0_sf: int = MAX_SF
    dwell_payload_bytes: tuple[int, ...] = ()

    def max_sf(self, payload_bytes: Ints) -> Ints:
        """(N,) the highest SF allowed for each application payload; 6 for one that fits none."""
        return MIN_SF - 1 + (payload_bytes[:, None] <= np.array(self.max_payload_bytes)).sum(1)

    def data_rate(self, sf: Ints) -> Ints:
        """LoRaWAN's data rate index, which rises as the SF falls."""
        return self.dr0_sf - sf

    def power_index(self, power_dbm: Floats) -> Ints:
        """LoRaWAN's power index: (index_0_dbm - power) / 2 dB, rounded."""
        return np.rint((self.index_0_dbm - power_dbm) / POWER_STEP_DB).astype(np.int64)


_ANY_AIRTIME = (242, 242, 115, 51, 51, 51)
ANY_RATE_PAYLOAD_BYTES = min(_ANY_AIRTIME)
_WITHIN_400_MS = (242, 125, 53, 11)
_AS923_ANY_AIRTIME = (242, 242, 115, 115, 51, 51)
_REGIONS = (
    Region(EU868, _ANY_AIRTIME, 0.01, 16.0, 2.0, 16.0),
    Region("US915", _WITHIN_400_MS, 1.0, 30.0, 2.0, 20.0, dr0_sf=10),
    Region("AU915", _ANY_AIRTIME, 1.0, 30.0, 2.0, 20.0, dwell_payload_bytes=_WITHIN_400_MS),
    Region("AS923", _AS923_ANY_AIRTIME, 0.01, 16.0, 2.0, 16.0, dwell_payload_bytes=_WITHIN_400_MS),
)
REGIONS = {region.name: region for region in _REGIONS}


def warn_of_region(who: str, network: Any) -> None:
    """For a policy that was made for EU868, and is given a network or a server's state."""
    region = getattr(network, "region", EU868)
    if region != EU868:
        message = f"{who} was made for {EU868}, and may do badly on this network of {region}"
        warnings.warn(message, SettingWarning, stacklevel=1)
