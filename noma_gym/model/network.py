"""A `Scenario`, which is the settings; and a `Network`, which is the nodes' gains under them.

They share a file because each makes the other: a scenario draws networks, and a network of measured
gains builds its scenario from keywords.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.checks import (
    InputError,
    check_choice,
    finite_array,
    float_array,
    seeded_generator,
)
from noma_gym._util.compiled import Radio
from noma_gym._util.settings import Settings, about, names_affecting, setting
from noma_gym._util.units import NEPERS_PER_DB, from_db
from noma_gym.model import lora
from noma_gym.model.gains import MAX_GAIN_DB, Cell, draw_gains, log_distance, warn_if_linear
from noma_gym.model.rate_model import RATE_MODELS, RateModel, checked_rate_model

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


@dataclass(frozen=True, kw_only=True)
class Scenario(Settings):
    """The settings of one gateway and its nodes. The defaults are the paper's.

    Each field is a keyword. `print(Scenario.describe())` gives their defaults, meanings and limits,
    as does the manual's page on environments. The letters in those are the paper's.
    """

    n_nodes: int = setting(100, "N, the number of nodes", (1, MAX_NODES), has_flag=False)
    n_channels: int = setting(8, "K, the number of channels", (1, 1024), affects="score")
    bandwidth_hz: float = setting(125e3, "B, of each channel", (1e3, 1e8), affects="score")
    noise_figure_db: float = setting(6.0, "NF, of the gateway's receiver", (0, 50))
    radius_m: float = setting(1000.0, "r, of the disc that the nodes are in", (1, 1e6))
    placement: str = setting(
        "area",
        "Nodes are uniform over the disc's 'area', or along its 'radius'",
        choices=("area", "radius"),
        affects="gains",
    )
    path_loss_exponent: float = setting(
        3.5, "beta: the gain falls as distance to this power", (1, 8), affects="gains"
    )
    path_gain_db: float = setting(0.0, "eta, the path gain at 1 m", (-200, 30), affects="gains")
    shadowing_db: float = setting(
        0.0, "The standard deviation of log-normal shadowing", (0, 30), affects="gains"
    )
    min_power_dbm: float = setting(0.0, "P_min, the lowest power", (-50, 50), affects="score")
    max_power_dbm: float = setting(20.0, "P_max, the highest power", (-50, 50), affects="score")
    power_step_db: float = setting(
        0.0, "The spacing of the allowed powers; 0 allows any", (0, 100), affects="score"
    )
    power_order: str = setting(
        "cluster",
        "C3 orders received powers within each (channel, SF) 'cluster', or each 'channel'",
        choices=("cluster", "channel"),
        affects="score",
    )
    sic_residual: float = setting(
        0.0,
        "The share of a decoded signal that SIC leaves; 1 means no SIC",
        (0, 1),
        affects="score",
    )
    rate_model: str | RateModel = setting(
        "paper",
        "How SFs interfere and set a rate: 'paper'; 'shannon' or 'spread', which keep within the "
        "channel's capacity; or a RateModel",
        affects="score",
    )
    payload_bytes: int = setting(
        10, "The whole frame, for airtime and energy; for packets, without 13 of headers", (1, 255)
    )
    antenna_gain_db: float = setting(
        0.0, "A power less this is at the radio's connector, which sets the energy", (-20, 30)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store("rate_model", checked_rate_model(self.rate_model))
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
        draw = draw_gains(self.cell, self.n_nodes, [seeded_generator(seed)])
        distance_m = np.exp(log_distance(self.cell, draw.log_uniform[0]))
        return Network.sorted(self, draw.gain_db[0], distance_m)

    @property
    def noise_dbm(self) -> float:
        """The paper's sigma^2, in one channel: -174 + 10 log10(bandwidth) + noise figure."""
        return -174 + 10 * math.log10(self.bandwidth_hz) + self.noise_figure_db

    @property
    def power_span_db(self) -> float:
        return self.max_power_dbm - self.min_power_dbm

    @cached_property
    def min_gain_db(self) -> float:
        """The weakest normalized gain that SF12 reaches at full power."""
        return float(lora.THRESHOLD_DB[-1]) - self.max_power_dbm

    @cached_property
    def cell(self) -> Cell:
        """The settings that drawing gains needs, in the form that compiled code takes."""
        return Cell(
            log_radius=math.log(self.radius_m),
            distance_exponent=0.5 if self.placement == "area" else 1.0,
            gain_at_1_m_db=self.path_gain_db - self.noise_dbm,
            db_per_neper=self.path_loss_exponent / NEPERS_PER_DB,
            shadowing_db=self.shadowing_db,
            min_gain_db=self.min_gain_db,
        )

    @cached_property
    def rate_tables(self) -> RateModel:
        """The coupling and the spreading that `rate_model` names."""
        model = self.rate_model
        return RATE_MODELS[model] if isinstance(model, str) else model

    @cached_property
    def radio(self) -> Radio:
        """The settings that scoring needs, in the form that compiled code takes."""
        return Radio(
            self.n_channels,
            float(from_db(self.min_power_dbm)),
            float(from_db(self.max_power_dbm)),
            self.power_step_db,
            self.power_order == "channel",
            self.sic_residual,
            self.antenna_gain_db,
            np.array(self.rate_tables.coupling).T.copy(),
            np.array(self.rate_tables.spreading),
        )

    def energy_j(self, airtime_s: Any, power_dbm: Any) -> Floats:
        """The energy of sending: airtime * 3 V * the current at (power - antenna gain).

        The arguments broadcast.
        """
        return lora.transmit_energy_j(airtime_s, np.subtract(power_dbm, self.antenna_gain_db))

    def nearest_power_dbm(self, power_dbm: Floats) -> Floats:
        """Round transmit powers to allowed ones: within the limits, and on the grid if any."""
        if self.power_step_db:
            steps = np.rint((power_dbm - self.min_power_dbm) / self.power_step_db)
            power_dbm = self.min_power_dbm + steps * self.power_step_db
        return np.clip(power_dbm, self.min_power_dbm, self.max_power_dbm)


KEYWORDS = tuple(about(Scenario))


class Decoding(NamedTuple):
    """The order in which the gateway decodes a network's nodes, once their channels are chosen.

    Attributes:
        order: indexes an array in the network's order, to put it in decoding order.
        gain_db: (N,) each node's gain on its channel, in decoding order.
    """

    order: Ints | slice
    gain_db: Floats

    def restored(self, values: Any) -> Any:
        """(N,) values in decoding order, put back in the network's."""
        by_node = np.empty_like(values)
        by_node[self.order] = values
        return by_node


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes in decoding order. Build one with `Scenario.sample` or `Network.from_gain_db`.

    Attributes:
        scenario: the settings, which include the number of nodes N.
        gain_db: (N,) normalized gains, the paper's gamma: the SNR of each node at 0 dBm. They are
            strongest first, and equal gains keep their input order.
        ids: (N,) each node's index in the input.
        distance_m: (N,) distances to the gateway, or None if unknown.
        position_m: (N, 2) metres east and north of the gateway, or None if unknown.
    """

    scenario: Scenario
    gain_db: Floats
    ids: Ints
    distance_m: Floats | None = None
    position_m: Floats | None = None

    def __post_init__(self) -> None:
        gain_db = self.gain_db
        scenario = self.scenario
        if np.shape(gain_db) != (scenario.n_nodes,) or not (gain_db[:-1] >= gain_db[1:]).all():
            raise InputError(
                f"a Network holds n_nodes={scenario.n_nodes} gains, strongest first; "
                "Network.from_gain_db takes them in any order"
            )
        best_db = self.best_gain_db
        strongest, weakest = best_db.argmax(), best_db.argmin()
        if best_db[strongest] > MAX_GAIN_DB:
            raise InputError(
                f"node {self.ids[strongest]} has a gain of {best_db[strongest]:g} dB, above the "
                f"limit of {MAX_GAIN_DB:g}; is it a linear value?"
            )
        if not best_db[weakest] >= scenario.min_gain_db:
            raise InputError(
                f"no SF can reach node {self.ids[weakest]}: its gain is {best_db[weakest]:g} dB, "
                f"and SF12 at {scenario.max_power_dbm:g} dBm needs {scenario.min_gain_db:g} dB"
            )
        for array in (gain_db, self.ids, self.distance_m, self.position_m):
            if array is not None:
                array.flags.writeable = False

    @classmethod
    def from_gain_db(
        cls,
        gain_db: ArrayLike,
        *,
        distance_m: ArrayLike | None = None,
        position_m: ArrayLike | None = None,
        **keywords: Any,
    ) -> Self:
        """Build a network from gains in any order.

        Args:
            gain_db: (N,) each node's SNR at a transmit power of 0 dBm.
            distance_m: (N,) distances to the gateway. By default they follow from `position_m`, if
                that is given.
            position_m: (N, 2) metres east and north of the gateway; optional.
            keywords: those of `Scenario`, or `preset`.

        Returns:
            The network, strongest first. Its `ids` map back to the input.
        """
        gains = one_gain_each("gain_db", gain_db)
        warn_if_linear("the gains", gains)
        keywords.setdefault("n_nodes", gains.size)
        scenario = Scenario.from_preset(**keywords)
        if scenario.n_nodes != gains.size:
            raise InputError(f"n_nodes is {scenario.n_nodes}, but there are {gains.size} gains")
        return cls.sorted(scenario, gains, *checked_places(gains.size, distance_m, position_m))

    @classmethod
    def sorted(
        cls,
        scenario: Scenario,
        gain_db: Floats,
        distance_m: Floats | None = None,
        position_m: Floats | None = None,
    ) -> Self:
        """Build a network from arrays in any order that are already known to be valid."""
        ids = decoding_order(gain_db)
        places = (None if array is None else array[ids] for array in (distance_m, position_m))
        return cls(scenario, gain_db[ids], ids, *places)

    def with_settings(self, **keywords: Any) -> Self:
        """Change the settings, and keep the nodes and their gains.

        Args:
            keywords: those of `Scenario`, or `preset`. The number of nodes cannot change.

        Returns:
            A new network.
        """
        preset = PRESETS[check_choice("preset", keywords.pop("preset", "paper"), PRESETS)]
        scenario = type(self.scenario)(**self.scenario.keywords | preset | keywords)
        if scenario.n_nodes != self.n_nodes:
            raise InputError(f"n_nodes is {scenario.n_nodes}, but the network has {self.n_nodes}")
        return replace(self, scenario=scenario)

    def subset(self, nodes: Ints) -> "Network":
        """Make some of the nodes a network of their own, in which they keep their `ids`.

        `nodes` are their positions in this network, in increasing order.
        """
        scenario = replace(self.scenario, n_nodes=nodes.size)
        places = (None if x is None else x[nodes] for x in (self.distance_m, self.position_m))
        return Network(scenario, self.gain_db[nodes], self.ids[nodes], *places)

    @property
    def n_nodes(self) -> int:
        return self.scenario.n_nodes

    @property
    def n_channels(self) -> int:
        return self.scenario.n_channels

    @property
    def gain(self) -> Floats:
        """Linear normalized gains: SNR per mW."""
        return from_db(self.gain_db)

    # All channels are alike here. A `SelectiveNetwork` overrides these four.

    @property
    def best_gain_db(self) -> Floats:
        """(N,) each node's gain on its best channel."""
        return self.gain_db

    def reachable(self, channel: Ints) -> Ints:
        """The (N,) channels, with each node that cannot reach SF12 on its own moved to its best."""
        return channel

    def decoding(self, channel: Ints) -> Decoding:
        """The decoding order and the gains, with the nodes on these (N,) channels."""
        return Decoding(slice(None), self.gain_db)

    def as_decoded(self, decoding: Decoding) -> "Network":
        """The same nodes with one gain each, in the order of a `decoding` of reachable channels."""
        return self


def one_gain_each(name: str, gain_db: ArrayLike, n_nodes: int | None = None) -> Floats:
    """Check a user's (N,) gains. A matrix is refused with the way to play it."""
    gains = float_array(name, gain_db)
    if gains.ndim == 2:
        raise InputError(
            f"{name} must hold one value per node, got shape {gains.shape}; a gain for each "
            "channel needs SelectiveNetwork.from_gain_db, or the id NomaLpwaSelective-v0"
        )
    return finite_array(name, gains, None if n_nodes is None else (n_nodes,))


def checked_places(
    n_nodes: int, distance_m: ArrayLike | None, position_m: ArrayLike | None
) -> tuple[Floats | None, Floats | None]:
    """A user's distances and positions as arrays. Distances follow from positions by default."""
    distances = positions = None
    if position_m is not None:
        positions = finite_array("position_m", position_m, (n_nodes, 2))
        distances = np.hypot(*positions.T)
    if distance_m is not None:
        distances = finite_array("distance_m", distance_m, (n_nodes,))
        if distances.min() < 0:
            raise InputError(f"distance_m must not be negative, got {distances.min():g}")
    return distances, positions


def decoding_order(gain_db: Floats) -> Ints:
    """The order in which SIC decodes nodes: strongest first, and equal gains in input order.

    The indices sort the last axis of the (..., N) gains.
    """
    return np.argsort(-gain_db, axis=-1, kind="stable")


def scenario_keywords(keywords: dict[str, Any]) -> dict[str, Any]:
    """Those of an environment's keywords that `Scenario.from_preset` takes."""
    return {name: value for name, value in keywords.items() if name in (*KEYWORDS, "preset")}


def check_fit_for_measured(
    keywords: dict[str, Any], source: str = "a measured network", *more: str
) -> None:
    """Where `source` gives the gains, refuse the keywords that only shape drawn ones, and `more`.

    The same settings inside a preset are accepted, and unused.
    """
    for name in (*names_affecting("gains", Scenario), *more):
        if name in keywords:
            raise InputError(f"{source} cannot honour {name}: its gains are given")
