"""What LoRaWAN's regional parameters allow an uplink of 125 kHz."""

from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym.model.lora import MIN_SF

POWER_STEP_DB = 2.0


class Region(NamedTuple):
    """A region's limits.

    Attributes:
        max_payload_bytes: by SF from 7 up, as far as SFs go. The highest SF is data rate 0.
        index_0_dbm: the power of index 0; each further index is one step lower.
        max_power_dbm: what a plan may ask for. US915 allows 30, but common radios end at 20.
    """

    max_payload_bytes: tuple[int, ...]
    duty_cycle: float
    index_0_dbm: float
    min_power_dbm: float
    max_power_dbm: float

    def max_sf(self, payload_bytes: Ints) -> Ints:
        return MIN_SF - 1 + (payload_bytes[:, None] <= np.array(self.max_payload_bytes)).sum(1)

    def data_rate(self, sf: Ints) -> Ints:
        return MIN_SF + len(self.max_payload_bytes) - 1 - sf

    def power_index(self, power_dbm: Floats) -> Ints:
        return np.rint((self.index_0_dbm - power_dbm) / POWER_STEP_DB).astype(np.int64)


REGIONS = {
    "EU868": Region((242, 242, 115, 51, 51, 51), 0.01, 16.0, 2.0, 16.0),
    "US915": Region((242, 125, 53, 11), 1.0, 30.0, 2.0, 20.0),
}
