"""The networks that a game's episodes start on: drawn, measured, or given to `reset`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from noma_gym._util.checks import InputError, check_keywords
from noma_gym._util.settings import names_affecting
from noma_gym.envs.core.rows import with_rows
from noma_gym.model.gains import Draw
from noma_gym.model.network import Network, Scenario, check_fit_for_measured
from noma_gym.model.sampling import GainModel, ModelSampler, Sampler
from noma_gym.model.selective import refuse_selective

Given = Sequence[Network | None] | None


class Networks(NamedTuple):
    """The networks of a batch.

    Attributes:
        draw: the gains as drawn. Where a network was given, its gains, with no fading.
        given: the network that was given for each episode, or None.
    """

    draw: Draw
    given: list[Network | None]


class NetworkSource:
    """Networks of the paper's model, from an environment's keywords."""

    fixed: Network | None = None  # what every episode starts on, where reset gives no other

    def __init__(
        self, scenario_type: Any, network: Any, gain_model: Any, keywords: dict[str, Any]
    ) -> None:
        if gain_model is not None and network is not None:
            raise InputError("give a gain_model or a measured network, not both")
        self._check_kind(network)
        self.sampler = self._sampler(scenario_type, network, gain_model, keywords)

    def _check_kind(self, network: Any) -> None:
        refuse_selective(network, "this environment")

    def _sampler(
        self, scenario_type: Any, network: Any, gain_model: Any, keywords: dict[str, Any]
    ) -> Sampler:
        if gain_model is not None:
            check_fit_for_measured(keywords, "a gain_model", "radius_m", "noise_figure_db")
            model = GainModel(gain_model)
            return ModelSampler(scenario_type.from_preset(**keywords), model=model)
        if network is None:
            return Sampler(scenario_type.from_preset(**keywords))
        if isinstance(network, Network):
            check_fit_for_measured(keywords)
            measured = network.with_settings(**keywords)
        elif isinstance(network, str | Path):
            from noma_gym.readers import read_deployment  # loaded only when a file is read

            measured = read_deployment(network, **keywords).network()
        else:
            raise InputError(
                f"network must be a Network or a path, not {type(network).__name__}; make one with "
                "Network.from_gain_db, or from a matrix with SelectiveNetwork.from_gain_db"
            )
        return Sampler(measured.scenario, measured)

    def given_in(self, options: dict[str, Any] | None, n_episodes: int) -> Given:
        """Check the `network` in reset's options: one for all episodes, or one or None for each."""
        check_keywords("reset option", options or (), ("network",))
        if not options or (given := options["network"]) is None:
            return None
        networks = list(given) if isinstance(given, list | tuple) else [given] * n_episodes
        if len(networks) != n_episodes or not all(isinstance(x, Network | None) for x in networks):
            raise InputError(f"options['network'] must be a Network, or a list of {n_episodes}")
        for network in networks:
            if network is not None:
                self._check_kind(network)
                self._check_fits(network)
        return networks

    def _check_fits(self, network: Network, kind: type[Scenario] = Scenario) -> None:
        if network.scenario == self.sampler.scenario:
            return
        for name in ("n_nodes", *names_affecting("score", kind)):
            theirs = getattr(network.scenario, name)
            ours = getattr(self.sampler.scenario, name)
            if theirs != ours:
                raise InputError(
                    f"the network has {name}={theirs!r} and the environment {ours!r}; "
                    "make both with the same keywords"
                )

    def draw(self, rngs: Sequence[Generator], given: Sequence[Network | None]) -> Any:
        """The `Networks` of a batch. Those that are not given are drawn."""
        if not any(given):
            return Networks(self.sampler.draw(rngs), list(given))
        draw = self._as_drawn(given)
        if drawn := [row for row, one in enumerate(given) if one is None]:
            draw = with_rows(draw, np.array(drawn), self.sampler.draw([rngs[row] for row in drawn]))
        return Networks(draw, list(given))

    def _as_drawn(self, given: Sequence[Any]) -> Any:
        """The given networks in the sampler's form. A row whose network is None is filler."""
        ones = np.ones((len(given), self.sampler.scenario.n_nodes))
        return Draw(np.stack([one.gain_db if one else ones[0] for one in given]), ones, ones)

    def network(self, networks: Networks, row: int) -> Network:
        return networks.given[row] or self.sampler.network(networks.draw, row)
