"""Where networks with a gain for each channel come from: a scenario, measurements or a model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats
from noma_gym._util.checks import finite_array, float_array
from noma_gym._util.units import to_db
from noma_gym.envs.core.networks import NetworkSource
from noma_gym.model.gains import MAX_GAIN_DB, with_active_fading
from noma_gym.model.network import Network, Scenario
from noma_gym.model.sampling import ModelSampler, Sampler
from noma_gym.model.selective import (
    SelectiveDraw,
    SelectiveNetwork,
    SelectiveScenario,
    draw_selective,
    linear_mean_db,
    require_selective,
)


class _Faded(NamedTuple):
    """Measured nodes under new fading: their (B, N) best gains, and all their (B, N, K)."""

    gain_db: Floats
    channel_db: Floats


@dataclass(frozen=True)
class SelectiveSampler(Sampler):
    """Draws from a scenario, or draws new fading on each channel over a measured network."""

    measured: SelectiveNetwork | None = None

    def draw(self, rngs: Sequence[Generator]) -> SelectiveDraw:
        scenario = self.scenario
        if self.measured is None:
            return draw_selective(scenario, rngs)
        mean_db = self.measured.channel_gain_db

        def faded(n_nodes: int, rngs: Sequence[Generator]) -> _Faded:
            fading = np.stack([rng.standard_exponential(mean_db.shape) for rng in rngs])
            channel_db = np.minimum(mean_db + to_db(fading), MAX_GAIN_DB)
            return _Faded(channel_db.max(axis=2), channel_db)

        return _sorted(with_active_fading(scenario.cell, scenario.n_nodes, rngs, faded).channel_db)

    def network(self, draw: SelectiveDraw, row: int) -> SelectiveNetwork:
        network = draw.network(self.scenario, row)
        if self.measured is None:
            return network
        measured = self.measured
        places = measured.distance_m, measured.position_m
        distance_m, position_m = (None if x is None else x[network.ids] for x in places)
        return replace(
            network, ids=measured.ids[network.ids], distance_m=distance_m, position_m=position_m
        )


@dataclass(frozen=True, kw_only=True)
class SelectiveModelSampler(ModelSampler):
    """Draws (N, K) gains from a user's `gain_model`. (N,) gains hold on every channel."""

    def draw(self, rngs: Sequence[Generator]) -> SelectiveDraw:
        return _sorted(np.stack([self._reachable_gain_db(rng) for rng in rngs]))

    def network(self, draw: SelectiveDraw, row: int) -> SelectiveNetwork:
        return replace(draw.network(self.scenario, row), distance_m=None)

    def _checked(self, what: str, gain_db: Any) -> Floats:
        n_nodes, n_channels = self.scenario.n_nodes, self.scenario.n_channels
        gains = float_array(what, gain_db)
        if gains.shape == (n_nodes,):
            gains = np.tile(gains[:, None], n_channels)
        return finite_array(what, gains, (n_nodes, n_channels))


class SelectiveSource(NetworkSource):
    def _check_kind(self, network: Any) -> None:
        """A measured network of either kind will do."""

    def _sampler(
        self, scenario_type: Any, network: Any, gain_model: Any, keywords: dict[str, Any]
    ) -> Sampler:
        flat = super()._sampler(scenario_type, network, gain_model, keywords)
        scenario = SelectiveScenario(**flat.scenario.keywords)
        if isinstance(flat, ModelSampler):
            return SelectiveModelSampler(scenario, model=flat.model)
        measured = None if flat.measured is None else _on_all(flat.measured, scenario)
        return SelectiveSampler(scenario, measured)

    def _check_fits(self, network: Network, kind: type[Scenario] = Scenario) -> None:
        super()._check_fits(require_selective(network, "options['network']"), kind)

    def _as_drawn(self, given: Sequence[Any]) -> SelectiveDraw:
        scenario = self.sampler.scenario
        gain_db = np.zeros((len(given), scenario.n_nodes, scenario.n_channels))
        for row, network in enumerate(given):
            if network is not None:
                gain_db[row] = network.channel_gain_db
        unused = np.zeros(gain_db.shape[:2])  # `Networks.given` has the rest of a given network
        return SelectiveDraw(gain_db, unused, unused.astype(np.int64), unused)


def _sorted(gain_db: Floats) -> SelectiveDraw:
    return SelectiveDraw.sorted(gain_db, linear_mean_db(gain_db), np.zeros(gain_db.shape[:2]))


def _on_all(measured: Network, scenario: SelectiveScenario) -> SelectiveNetwork:
    """A measured network, with a single gain repeated on every channel."""
    same_db = np.tile(measured.gain_db[:, None], scenario.n_channels)
    nodes = measured.gain_db, measured.ids, measured.distance_m, measured.position_m
    gain_db = getattr(measured, "channel_gain_db", same_db)
    return SelectiveNetwork(scenario, *nodes, channel_gain_db=gain_db)
