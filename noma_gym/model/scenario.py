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
}


@lists_valid_keywords
@dataclass(frozen=True, kw_only=True)
class Scenario:
    """One gateway and its nodes. The defaults are the paper's.

    Attributes:
        placement: "area" is uniform over the disc; "radius" is uniform in distance.
        path_gain_db: the path gain at 1 m (the paper's eta).
        shadowing_db: the standard deviation of log-normal shadowing.
        power_step_db: the spacing of the allowed powers; 0 allows any.
        power_order: where received power must not rise along the decoding order: within each
            (channel, SF) "cluster", or within each "channel".
        sic_residual: the share of a decoded signal that cancellation leaves; 1 means no SIC.
        payload_bytes: the whole frame, headers included. It sets airtime and energy, not rates.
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
        """The "paper" or "eu868" settings, with `keywords` over them."""
        return cls(**PRESETS[check_choice("preset", preset, PRESETS)] | keywords)

    def sample(self, seed: int | np.random.Generator | None = None) -> "Network":
        """Draw a network: the one that an environment shows after `reset(seed=seed)`."""
        from noma_gym.model.sampling import Sampler  # late, since a Network holds its Scenario

        return Sampler(self).sample(seeded_generator(seed))

    @property
    def noise_dbm(self) -> float:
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
        )

    def nearest_power_dbm(self, power_dbm: Floats) -> Floats:
        """The nearest allowed powers: within the limits, and on the grid if there is one."""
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
    """Those of an environment's keywords that `Scenario.from_preset` takes."""
    return {name: value for name, value in keywords.items() if name in (*KEYWORDS, "preset")}


def check_fit_for_measured(
    keywords: dict[str, Any], source: str = "a measured network", *more: str
) -> None:
    """Refuse what only decides how gains are drawn, rather than ignore it. A preset's is unused."""
    for name in ("placement", "path_loss_exponent", "path_gain_db", "shadowing_db", *more):
        if name in keywords:
            raise InputError(f"{source} cannot honour {name}: its gains are given")
