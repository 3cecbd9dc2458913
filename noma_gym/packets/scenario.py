"""The settings of the packet model."""

import math
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from noma_gym._util.arrays import Floats
from noma_gym._util.checks import (
    InputError,
    check_choice,
    check_fields,
    check_integer,
    finite_array,
    lists_valid_keywords,
    seeded_generator,
)
from noma_gym.model.lora import FRAME_OVERHEAD_BYTES
from noma_gym.model.scenario import PRESETS, Scenario
from noma_gym.packets.capture import CAPTURE_DB

if TYPE_CHECKING:
    from noma_gym.packets.network import PacketNetwork

MAX_GATEWAYS, MAX_LINKS = 1000, 10**7
MAX_PAYLOAD_BYTES = 255 - FRAME_OVERHEAD_BYTES
PERIOD_RANGE_S = 1e-3, 1e9
_EU868 = PRESETS["eu868"]


@lists_valid_keywords
@dataclass(frozen=True, kw_only=True)
class PacketScenario(Scenario):
    """A Scenario with traffic and several gateways. Defaults are in brackets.

    It takes all of `Scenario`'s keywords. The radio's defaults are those of the "eu868" preset.

    Attributes:
        n_nodes, radius_m: N (1000), and the radius of the disc that they are in (3000).
        path_loss_exponent, path_gain_db, shadowing_db: as measured in Oulu (2.32, -59.35, 7.8).
        min_power_dbm, max_power_dbm, power_step_db: the allowed powers (2, 16, 2).
        antenna_gain_db: powers are radiated, so the radio's current is that of 2 dB less (2).
        payload_bytes: the application's payload. A frame has LoRaWAN's 13 bytes more (20).
        sic_residual: the share of a decoded packet that still interferes. Today's gateways cancel
            nothing (1).
        power_order: affects only the allocators of the paper's model.
        n_gateways: G (1).
        gateway_positions_m: (G, 2) metres east and north. By default one gateway stands at the
            centre, and several on a ring at half the radius.
        period_s: the mean time between a node's packets, which are a Poisson process (300).
        hopping: whether each packet takes a random channel, and not the allocation's (True).
        duty_cycle: the share of time that a node may send (0.01).
        fading: whether each packet has Rayleigh fading, independently at each gateway (True).
        n_demodulators: at each gateway; None for no limit (8).
        capture: the collision rule: "goursaud", "croce" or "lorasim" ("goursaud").
        energy_price: the lost frames that one joule is worth, in the cost (1).
    """

    n_nodes: int = 1000
    radius_m: float = 3000.0
    path_loss_exponent: float = _EU868["path_loss_exponent"]
    path_gain_db: float = _EU868["path_gain_db"]
    shadowing_db: float = _EU868["shadowing_db"]
    min_power_dbm: float = _EU868["min_power_dbm"]
    max_power_dbm: float = _EU868["max_power_dbm"]
    power_step_db: float = _EU868["power_step_db"]
    antenna_gain_db: float = _EU868["antenna_gain_db"]
    sic_residual: float = 1.0
    payload_bytes: int = 20
    n_gateways: int = 1
    gateway_positions_m: Any = None
    period_s: float = 300.0
    hopping: bool = True
    duty_cycle: float = 0.01
    fading: bool = True
    n_demodulators: int | None = 8
    capture: str = "goursaud"
    energy_price: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(self, payload_bytes=(1, MAX_PAYLOAD_BYTES), n_gateways=(1, MAX_GATEWAYS))
        check_fields(self, period_s=PERIOD_RANGE_S, duty_cycle=(1e-9, 1), energy_price=(0, 1e6))
        checked: dict[str, Any] = {"n_demodulators": None}
        if self.n_demodulators not in (None, math.inf):
            checked["n_demodulators"] = check_integer("n_demodulators", self.n_demodulators, 1)
        for name in ("hopping", "fading"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be true or false, got {value!r}")
            checked[name] = bool(value)
        check_choice("capture", self.capture, CAPTURE_DB)
        if (given := self.gateway_positions_m) is not None:
            count = self.n_gateways if self.n_gateways > 1 else max(np.size(given) // 2, 1)
            positions = finite_array("gateway_positions_m", given, (count, 2))
            checked["gateway_positions_m"] = tuple(map(tuple, positions.tolist()))
            checked["n_gateways"] = check_integer("n_gateways", count, 1, MAX_GATEWAYS)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.n_nodes * self.n_gateways > MAX_LINKS:
            raise InputError(f"n_nodes times n_gateways is over the limit of {MAX_LINKS:,}")

    @classmethod
    def from_preset(cls, preset: str = "eu868", **keywords: Any) -> Self:
        """Build a scenario from named settings.

        Args:
            preset: "eu868", the only one for the packet model.
            keywords: those of `PacketScenario`, which override the preset.

        Returns:
            The scenario.
        """
        check_choice("preset of the packet model", preset, ["eu868"])
        return cls(**keywords)

    def sample(self, seed: int | np.random.Generator | None = None) -> "PacketNetwork":
        """Draw a network of nodes that can reach a gateway.

        Args:
            seed: an integer or a generator. By default each call draws another network.

        Returns:
            The network, strongest best link first.
        """
        from noma_gym.packets.sampling import PacketSampler  # late, as in Scenario

        return PacketSampler(self).sample(seeded_generator(seed))

    @property
    def gateways_m(self) -> Floats:
        """(G, 2) the gateways' positions: those given, or else the default layout."""
        if self.gateway_positions_m is not None:
            return np.array(self.gateway_positions_m)
        angle = 2 * np.pi * np.arange(self.n_gateways) / self.n_gateways
        ring_m = self.radius_m / 2 * (self.n_gateways > 1)
        return ring_m * np.column_stack([np.cos(angle), np.sin(angle)])


PACKET_KEYWORDS = tuple(field.name for field in fields(PacketScenario))
