"""Drawing networks of the packet model.

Only nodes that could join are kept: the best link must be `JOIN_MARGIN_DB` above SF12's threshold
at full power. A user's gain model needs no margin.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats
from noma_gym._util.checks import InputError
from noma_gym.model.network import MAX_GAIN_DB
from noma_gym.model.sampling import Cell, GainModel, log_distance, path_gain_db
from noma_gym.packets.network import PacketNetwork, checked_links
from noma_gym.packets.scenario import PacketScenario

JOIN_MARGIN_DB = 5.0
_MAX_MISSES, _MIN_BATCH = 20, 256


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
        """Draw one network.

        Args:
            rng: the source of randomness.

        Returns:
            N nodes that can join, strongest first.
        """
        if self.measured is not None:
            return self.measured
        scenario, batches, n_joined, misses = self.scenario, [], 0, 0
        least_db = scenario.min_gain_db + (0 if self.model else JOIN_MARGIN_DB)
        while n_joined < (n_nodes := scenario.n_nodes):
            links, position_m = self._modelled(self.model, rng) if self.model else self._placed(rng)
            joined = links.max(axis=1) >= least_db
            batches.append((links[joined], position_m[joined]))
            n_joined, misses = n_joined + joined.sum(), misses + (joined.mean() < 1e-3)
            if misses > _MAX_MISSES:
                source = f"gain_model {self.model.name}" if self.model else "this scenario"
                raise InputError(
                    f"hardly any node of {source} can join: a link needs {least_db:g} dB"
                )
        links, position_m = (np.concatenate(x)[:n_nodes] for x in zip(*batches, strict=True))
        if self.model:
            return PacketNetwork.from_links(scenario, links, None)
        best_link = np.arange(n_nodes), links.argmax(1)
        distance_m = _distances_m(position_m, scenario.gateways_m)[best_link]
        places = {"position_m": position_m, "distance_m": distance_m}
        return PacketNetwork.from_links(scenario, links, scenario.gateways_m, **places)

    def _placed(self, rng: Generator) -> tuple[Floats, Floats]:
        scenario, count = self.scenario, max(self.scenario.n_nodes, _MIN_BATCH)
        cell = Cell.of(scenario)
        radius_m = np.exp(log_distance(cell, np.log(rng.random(count))))
        angle = 2 * np.pi * rng.random(count)
        position_m = radius_m[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
        links = rng.normal(0, scenario.shadowing_db, (count, scenario.n_gateways))
        links += path_gain_db(cell, np.log(_distances_m(position_m, scenario.gateways_m)))
        return np.minimum(links, MAX_GAIN_DB), position_m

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


def _distances_m(position_m: Floats, gateways_m: Floats) -> Floats:
    return np.maximum(np.linalg.norm(position_m[:, None] - gateways_m, axis=2), 1.0)
