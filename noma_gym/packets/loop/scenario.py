"""The settings of the closed loop."""

from dataclasses import dataclass

import numpy as np

from noma_gym._util.arrays import Floats
from noma_gym._util.checks import InputError, check_fields, lists_valid_keywords
from noma_gym.packets.regions import POWER_STEP_DB
from noma_gym.packets.scenario import PacketScenario

MAX_DEVICES, N_POWERS, MAX_NB_TRANS = 100_000, 8, 3


@lists_valid_keywords
@dataclass(frozen=True, kw_only=True)
class AdrScenario(PacketScenario):
    """A PacketScenario in which a server commands the devices. Defaults are in brackets.

    Attributes:
        uplinks_per_step: the frames of each device between two decisions; servers use 1 (10).
        n_frames: the frames of each device in an episode (400).
        command_price: the lost frames that one command is worth, in the cost (0.2).
        raw_history: whether a device's observation also has its 20 last frames (False).
    """

    uplinks_per_step: int = 10
    n_frames: int = 400
    command_price: float = 0.2
    raw_history: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(self, n_nodes=(1, MAX_DEVICES), n_frames=(1, 10**9), command_price=(0, 1e6))
        check_fields(self, uplinks_per_step=(1, 10**9))
        if not isinstance(self.raw_history, bool):
            raise InputError(f"raw_history must be true or false, got {self.raw_history!r}")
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
