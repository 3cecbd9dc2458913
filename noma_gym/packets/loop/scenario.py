"""The settings of the closed loop."""

from dataclasses import dataclass

import numpy as np

from noma_gym._util.arrays import Floats
from noma_gym._util.checks import InputError
from noma_gym._util.settings import setting
from noma_gym.packets.network import PacketScenario
from noma_gym.packets.regions import POWER_STEP_DB

MAX_DEVICES = 100_000
N_POWERS = 8
MAX_NB_TRANS = 3


@dataclass(frozen=True, kw_only=True)
class AdrScenario(PacketScenario):
    """A PacketScenario in which a server commands the devices."""

    n_nodes: int = setting(1000, "N, the number of devices", (1, MAX_DEVICES), has_flag=False)
    uplinks_per_step: int = setting(
        10, "Each device's frames between two decisions; real servers use 1", (1, 10**9)
    )
    n_frames: int = setting(400, "Each device's frames in an episode", (1, 10**9))
    command_price: float = setting(0.2, "The lost frames that a command is worth", (0, 1e6))
    raw_history: bool = setting(
        False, "A device's observation also has its last 20 frames", affects="learning"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.hopping:
            raise InputError("the closed loop cannot honour hopping=False: ADR sets no channel")
        if self.power_order != PacketScenario.power_order:
            raise InputError("the closed loop cannot honour power_order: it repairs no powers")
        if self.power_step_db != POWER_STEP_DB or self.power_span_db >= N_POWERS * POWER_STEP_DB:
            raise InputError(
                "the closed loop cannot honour these power_step_db, min_ and max_power_dbm: "
                f"LoRaWAN commands up to {N_POWERS} powers, {POWER_STEP_DB:g} dB apart"
            )

    @property
    def max_power_index(self) -> int:
        """The index of the lowest power. Index 0 is the highest, and each is 2 dB lower."""
        return round(self.power_span_db / POWER_STEP_DB)

    @property
    def powers_dbm(self) -> Floats:
        """(8,) the power of each index. Those past `max_power_index` repeat the lowest."""
        return np.maximum(
            self.max_power_dbm - POWER_STEP_DB * np.arange(N_POWERS), self.min_power_dbm
        )
