"""One network: its nodes' gains, strongest first."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.checks import InputError, check_choice, finite_array
from noma_gym._util.units import from_db
from noma_gym.model.scenario import PRESETS, Scenario

MAX_GAIN_DB = 200.0


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes in decoding order. Build one with `Scenario.sample` or `Network.from_gain_db`.

    Attributes:
        scenario: the settings, which include the number of nodes N.
        gain_db: (N,) normalized gains, the SNR of each node at 0 dBm, strongest first. Equal gains
            keep their input order.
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
        gain_db, scenario = self.gain_db, self.scenario
        if np.shape(gain_db) != (scenario.n_nodes,) or not (gain_db[:-1] >= gain_db[1:]).all():
            raise InputError(
                f"a Network holds n_nodes={scenario.n_nodes} gains, strongest first; "
                "Network.from_gain_db takes them in any order"
            )
        if gain_db[0] > MAX_GAIN_DB:
            raise InputError(
                f"node {self.ids[0]} has a gain of {gain_db[0]:g} dB, above the limit of "
                f"{MAX_GAIN_DB:g}; is it a linear value?"
            )
        if not gain_db[-1] >= scenario.min_gain_db:
            raise InputError(
                f"no SF can reach node {self.ids[-1]}: its gain is {gain_db[-1]:g} dB, and SF12 "
                f"at {scenario.max_power_dbm:g} dBm needs {scenario.min_gain_db:g} dB"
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
        gains = finite_array("gain_db", gain_db)
        keywords.setdefault("n_nodes", gains.size)
        scenario = Scenario.from_preset(**keywords)
        if scenario.n_nodes != gains.size:
            raise InputError(f"n_nodes is {scenario.n_nodes}, but there are {gains.size} gains")
        distances = positions = None
        if position_m is not None:
            positions = finite_array("position_m", position_m, (gains.size, 2))
            distances = np.hypot(*positions.T)
        if distance_m is not None:
            distances = finite_array("distance_m", distance_m, gains.shape)
            if distances.min() < 0:
                raise InputError(f"distance_m must not be negative, got {distances.min():g}")
        return cls.sorted(scenario, gains, distances, positions)

    @classmethod
    def sorted(
        cls,
        scenario: Scenario,
        gain_db: Floats,
        distance_m: Floats | None = None,
        position_m: Floats | None = None,
    ) -> Self:
        """Build a network from arrays in any order that are already known to be valid.

        Args:
            scenario: the settings, with N nodes.
            gain_db: (N,) normalized gains.
            distance_m, position_m: (N,) and (N, 2), or None if unknown.

        Returns:
            The network, strongest first.
        """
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
        scenario = type(self.scenario)(**asdict(self.scenario) | preset | keywords)
        if scenario.n_nodes != self.n_nodes:
            raise InputError(f"n_nodes is {scenario.n_nodes}, but the network has {self.n_nodes}")
        return replace(self, scenario=scenario)

    def subset(self, nodes: Ints) -> "Network":
        """Make some of the nodes a network of their own.

        Args:
            nodes: (M,) their positions in this network, in increasing order.

        Returns:
            A network of M nodes, which keep their `ids`.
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


def decoding_order(gain_db: Floats) -> Ints:
    """The order in which SIC decodes nodes: strongest first, and equal gains in input order.

    Args:
        gain_db: (..., N) gains.

    Returns:
        (..., N) the indices that sort the last axis.
    """
    return np.argsort(-gain_db, axis=-1, kind="stable")
