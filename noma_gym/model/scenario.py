"""The settings of a network: its size, its radio and how its nodes are drawn."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from noma_gym._util.arrays import Floats
from noma_gym._util.checks import (
    InputError,
    check_choice,
    check_fields,
    lists_valid_keywords,
    seeded_generator,
)
from noma_gym._util.compiled import Radio
from noma_gym._util.units import from_db
from noma_gym.model import lora

if TYPE_CHECKING:
    from noma_gym.model.network import Network

MAX_NODES = 1_000_000

PRESETS: dict[str, dict[str, Any]] = {
    "paper": {},
    "eu868": {
        "min_power_dbm": 2.0,
        "max_power_dbm": 16.0,
        "power_step_db": 2.0,
        # Oulu: 128.95 dB at 1 km, which is three decades from the 1 m reference.
        "path_gain_db": -128.95 + 3 * 23.2,
        "path_loss_exponent": 2.32,
        "shadowing_db": 7.8,
        "antenna_gain_db": 2.0,  # the region's powers are radiated
    },
}

_LIMITS = {
    "n_nodes": (1, MAX_NODES),
    "n_channels": (1, 1024),
    "payload_bytes": (1, 255),
    "bandwidth_hz": (1e3, 1e8),
    "noise_figure_db": (0, 50),
    "radius_m": (1, 1e6),
    "path_loss_exponent": (1, 8),
    "path_gain_db": (-200, 30),
    "shadowing_db": (0, 30),
    "min_power_dbm": (-50, 50),
    "max_power_dbm": (-50, 50),
    "power_step_db": (0, 100),
    "sic_residual": (0, 1),
    "antenna_gain_db": (-20, 30),
}


@lists_valid_keywords
@dataclass(frozen=True, kw_only=True)
class Scenario:
    """The settings of one gateway and its nodes. The defaults, in brackets, are the paper's.

    Attributes:
        n_nodes: N (100).
        n_channels: K (8).
        bandwidth_hz: of each channel (125e3).
        noise_figure_db: of the gateway's receiver (6).
        radius_m: of the disc that the nodes are in (1000).
        placement: "area" is uniform over the disc, and "radius" uniform in distance ("area").
        path_loss_exponent: the gain falls as distance to this power (3.5).
        path_gain_db: the path gain at 1 m, the paper's eta (0).
        shadowing_db: the standard deviation of log-normal shadowing (0).
        min_power_dbm, max_power_dbm: the limits of transmit power (0 and 20).
        power_step_db: the spacing of the allowed powers; 0 allows any (0).
        power_order: where received power must not rise along the decoding order: within each
            (channel, SF) "cluster", or within each "channel" ("cluster").
        sic_residual: the share of a decoded signal that cancellation leaves; 1 means no SIC (0).
        payload_bytes: the whole frame, headers included. It sets airtime and energy, not rates
            (10).
        antenna_gain_db: how far powers lie above those at the radio's connector, by which its
            current is tabulated. It sets energy, not rates (0).
    """

    n_nodes: int = 100
    n_channels: int = 8
    bandwidth_hz: float = 125e3
    noise_figure_db: float = 6.0
    radius_m: float = 1000.0
    placement: str = "area"
    path_loss_exponent: float = 3.5
    path_gain_db: float = 0.0
    shadowing_db: float = 0.0
    min_power_dbm: float = 0.0
    max_power_dbm: float = 20.0
    power_step_db: float = 0.0
    power_order: str = "cluster"
    sic_residual: float = 0.0
    payload_bytes: int = 10
    antenna_gain_db: float = 0.0

    def __post_init__(self) -> None:
        check_fields(self, **_LIMITS)
        check_choice("placement", self.placement, ("area", "radius"))
        check_choice("power_order", self.power_order, ("cluster", "channel"))
        if self.power_span_db < 0:
            raise InputError(
                f"min_power_dbm ({self.min_power_dbm:g}) is above "
                f"max_power_dbm ({self.max_power_dbm:g})"
            )
        step_db = self.power_step_db
        if step_db and (step_db < 0.01 or abs(math.remainder(self.power_span_db, step_db)) > 1e-9):
            raise InputError(
                f"power_step_db ({step_db:g}) must be 0, or at least 0.01 and divide the "
                f"{self.power_span_db:g} dB from min_power_dbm to max_power_dbm"
            )

    @classmethod
    def from_preset(cls, preset: str = "paper", **keywords: Any) -> Self:
        """Build a scenario from named settings.

        Args:
            preset: "paper", the default; or "eu868", for European power steps and Oulu's measured
                path loss.
            keywords: those of `Scenario`, which override the preset.

        Returns:
            The scenario.
        """
        return cls(**PRESETS[check_choice("preset", preset, PRESETS)] | keywords)

    def sample(self, seed: int | np.random.Generator | None = None) -> "Network":
        """Draw a network: the one that an environment shows after `reset(seed=seed)`.

        Args:
            seed: an integer or a generator. By default each call draws another network.

        Returns:
            The network, strongest first.
        """
        from noma_gym.model.sampling import Sampler  # late, since a Network holds its Scenario

        return Sampler(self).sample(seeded_generator(seed))

    @property
    def noise_dbm(self) -> float:
        """The noise power in one channel: -174 + 10 log10(bandwidth) + noise figure."""
        return -174 + 10 * math.log10(self.bandwidth_hz) + self.noise_figure_db

    @property
    def power_span_db(self) -> float:
        return self.max_power_dbm - self.min_power_dbm

    @cached_property
    def min_gain_db(self) -> float:
        """The weakest normalized gain that SF12 reaches at full power."""
        return float(lora.THRESHOLD_DB[-1]) - self.max_power_dbm

    @cached_property
    def radio(self) -> Radio:
        return Radio(
            self.n_channels,
            float(from_db(self.min_power_dbm)),
            float(from_db(self.max_power_dbm)),
            self.power_step_db,
            self.power_order == "channel",
            self.sic_residual,
            self.antenna_gain_db,
        )

    def energy_j(self, airtime_s: Any, power_dbm: Any) -> Floats:
        """The energy of sending: airtime * 3 V * the current at (power - antenna gain).

        Args:
            airtime_s: times on air, of any shape.
            power_dbm: transmit powers, which broadcast against them.

        Returns:
            Joules, of the broadcast shape.
        """
        return lora.transmit_energy_j(airtime_s, np.subtract(power_dbm, self.antenna_gain_db))

    def nearest_power_dbm(self, power_dbm: Floats) -> Floats:
        """Round transmit powers to allowed ones: within the limits, and on the grid if any.

        Args:
            power_dbm: powers of any shape.

        Returns:
            The nearest allowed powers in dBm, of that shape.
        """
        if self.power_step_db:
            steps = np.rint((power_dbm - self.min_power_dbm) / self.power_step_db)
            power_dbm = self.min_power_dbm + steps * self.power_step_db
        return np.clip(power_dbm, self.min_power_dbm, self.max_power_dbm)


KEYWORDS = tuple(field.name for field in fields(Scenario))
# The keywords that decide what a given allocation of given gains scores.
RADIO_KEYWORDS = (
    "n_channels",
    "bandwidth_hz",
    "min_power_dbm",
    "max_power_dbm",
    "power_step_db",
    "power_order",
    "sic_residual",
)


def scenario_keywords(keywords: dict[str, Any]) -> dict[str, Any]:
    """Pick out the keywords that `Scenario.from_preset` takes.

    Args:
        keywords: an environment's keywords.

    Returns:
        Those that are fields of `Scenario`, and `preset`.
    """
    return {name: value for name, value in keywords.items() if name in (*KEYWORDS, "preset")}


def check_fit_for_measured(
    keywords: dict[str, Any], source: str = "a measured network", *more: str
) -> None:
    """Refuse keywords that only affect how gains are drawn, where the gains are given.

    They would have no effect. The same settings inside a preset are accepted, and unused.

    Args:
        keywords: what the user gave.
        source: what the error names as giving the gains; "a measured network" by default.
        more: further keywords to refuse.
    """
    for name in ("placement", "path_loss_exponent", "path_gain_db", "shadowing_db", *more):
        if name in keywords:
            raise InputError(f"{source} cannot honour {name}: its gains are given")
