"""Where the packet model's networks come from: a scenario, a measured network or a gain model."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats
from noma_gym._util.checks import InputError
from noma_gym.model.network import MAX_GAIN_DB
from noma_gym.model.sampling import GainModel
from noma_gym.packets.network import PacketNetwork, PacketScenario, checked_links
from noma_gym.packets.placement import joined_nodes


@dataclass(frozen=True)
class PacketSampler:
    """Draws networks from a scenario or from a user's gain model.

    Attributes:
        scenario: the settings.
        measured: if given, the network that every draw returns.
        model: if given, a function of a generator and N, which returns (N, G) mean gains in dB.
    """

    scenario: PacketScenario
    measured: PacketNetwork | None = None
    model: GainModel | None = None

    def sample(self, rng: Generator) -> PacketNetwork:
        """Draw a network of N nodes that can join."""
        if self.measured is not None:
            return self.measured
        scenario = self.scenario
        if self.model is None:
            return scenario.sample(rng)
        # A user's gains need no margin to join.
        draw = partial(self._modelled, self.model, rng)
        source = f"gain_model {self.model.name}"
        links, _ = joined_nodes(draw, scenario.n_nodes, scenario.min_gain_db, source)
        return PacketNetwork.from_links(scenario, links, None)

    def _modelled(self, model: GainModel, rng: Generator) -> tuple[Floats, Floats]:
        shape = self.scenario.n_nodes, self.scenario.n_gateways
        what = f"the gains of gain_model {model.name}"
        links = model.draw(rng, shape[0], lambda x: checked_links(x, what))
        if links.shape != shape or links.max() > MAX_GAIN_DB:
            raise InputError(
                f"{what} must have shape {shape}, by n_nodes and "
                f"n_gateways, and be in dB; got {links.shape}, up to {links.max():g}"
            )
        return links, np.zeros((len(links), 2))
