"""The settings of the closed loop."""

from dataclasses import dataclass

import numpy as np

from noma_gym._util.arrays import Floats
from noma_gym._util.checks import InputError, check_number
from noma_gym._util.settings import setting
from noma_gym.model.lora import MAX_SF, MIN_SF
from noma_gym.packets.network import PacketScenario
from noma_gym.packets.regions import EU868, POWER_STEP_DB, REGIONS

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

    @property
    def outside_eu868(self) -> str:
        """The settings that an EU868 network cannot have, as text; empty if there are none."""
        unlike = {
            "bandwidth_hz": self.bandwidth_hz != 125e3,
            # Power indexes count down from this, so with any other they would mean other powers.
            "max_power_dbm": self.max_power_dbm != REGIONS[EU868].max_power_dbm,
        }
        return ", ".join(f"{name}={getattr(self, name):g}" for name in unlike if unlike[name])


@dataclass(frozen=True, kw_only=True)
class DownlinkScenario(AdrScenario):
    """An AdrScenario in which commands travel as downlinks, under the rules of EU868."""

    server_view: bool = setting(
        False,
        "A device's observation also has what a server knows and a plugin does not",
        affects="learning",
    )
    rx2_sf: int = setting(12, "The SF of the second receive window", (MIN_SF, MAX_SF))
    shared_fades: float | None = setting(
        None,
        "The probability that a repeat has the first copy's fades; by default each device draws "
        "its own, from 0 to 1",
    )
    receive_ma: float = setting(11.0, "A device's current while it listens", (0, 1000))
    ideal_downlinks: bool = setting(
        False,
        "Downlinks are all sent in RX1, spend no allowance, always arrive, and hide no uplink; "
        "`rx2_sf` then changes only the listening",
    )
    outage_rate: float = setting(
        0.0,
        "The chance at each frame that a device's counter skips 10 to 1000, as after an outage; "
        "the skipped frames are not scored",
        (0, 1),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shared_fades is not None:
            self._store("shared_fades", check_number("shared_fades", self.shared_fades, 0, 1))
        if self.outside_eu868:
            raise InputError(f"downlinks are those of {EU868}, which has no {self.outside_eu868}")
