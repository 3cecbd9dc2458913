"""The rules of an environment, for a batch. `single` and `vector` add Gymnasium's API."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.random import Generator

from noma_gym._util.arrays import Bools, Floats, Floats32, Ints
from noma_gym._util.checks import InputError, KeywordError, check_keywords
from noma_gym._util.files import PathLike
from noma_gym._util.user_code import UserFunction
from noma_gym.envs.core.actions import ACTION_MODES, Actions, WholeActions
from noma_gym.envs.core.rows import with_rows
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import MAX_GAIN_DB, Network
from noma_gym.model.objectives import Objective
from noma_gym.model.sampling import Draw, ModelSampler, Sampler
from noma_gym.model.scenario import RADIO_KEYWORDS, Scenario, check_fit_for_measured
from noma_gym.pictures.scene import Scene
from noma_gym.readers import read_deployment

Given = Sequence[Network | None] | None

DB_PER_UNIT = 10.0
MAX_OBSERVED_GAIN = MAX_GAIN_DB / DB_PER_UNIT


class Step(NamedTuple):
    observation: Floats32
    reward: Floats
    terminated: Bools
    info: dict[str, Any] | None  # None if nothing was scored


class Networks(NamedTuple):
    """The networks of a batch. Where one was given, `draw` has its gains and no fading."""

    draw: Draw
    given: list[Network | None]


class Game(ABC):
    """Takes Scenario's keywords, a `preset`, and a `gain_model` or a measured `network`.

    Other code asks these attributes, and never compares ids.

    Attributes:
        replans: an episode has an allocation for each step, so no bound on one allocation holds.
        exact_power: the agent picks channels and SFs only.
        by_node: a step decides one node, and the spaces do not depend on their number.
        has_packets: it is scored by the packet model, so it has deliveries and no rates.
        figures: the entries of `info`, each with the zero of its type.
    """

    env_id: ClassVar[str]
    replans: ClassVar[bool] = False
    exact_power: ClassVar[bool] = False
    by_node: ClassVar[bool] = False
    has_packets: ClassVar[bool] = False
    scenario_type: ClassVar[type[Scenario]] = Scenario
    own_keywords: ClassVar[tuple[str, ...]] = ()
    figures: dict[str, float] = {  # noqa: RUF012
        "min_rate_bps": 0.0,
        "bottleneck": 0,
        "sum_rate_bps": 0.0,
        "jain_index": 0.0,
        "total_power_mw": 0.0,
        "n_repaired": 0,
    }
    objective: Any = Objective()
    actions: Actions
    observation_space: spaces.Box
    given: Network | None = None  # what every episode starts on, where reset gives no other
    state: Any = None  # of the episodes, as `rows` describes

    def __init__(
        self, network: Network | PathLike | None = None, gain_model: Any = None, **keywords: Any
    ) -> None:
        if "frameskip" in keywords:  # TorchRL offers it, and withdraws it only on these words
            raise KeywordError("got an unexpected keyword argument 'frameskip'")
        shared = "preset", "network", "gain_model", "render_mode"
        settings = (field.name for field in fields(self.scenario_type))
        check_keywords("keyword", keywords, (*settings, *shared, *self.own_keywords))
        if gain_model is not None and network is not None:
            raise InputError("give a gain_model or a measured network, not both")
        self.sampler = self._sampler(network, gain_model, keywords)
        self.scenario = self.sampler.scenario

    @property
    def keywords(self) -> dict[str, Any]:
        """What makes a game with the same rules, on drawn networks."""
        return asdict(self.scenario)

    @property
    def size_in_nodes(self) -> int:
        """The memory of one episode, as the nodes of a one-step one that would take as much."""
        return self.scenario.n_nodes

    def reset(self, rngs: Sequence[Generator], given: Given, rows: Ints | None = None) -> Floats32:
        """Start an episode for each generator, or for `rows` alone, on given or new networks."""
        given = given or [self.given] * len(rngs)
        if rows is None or rows.size == len(rngs):
            self.state = self.start(self._networks(rngs, given), rngs)
        else:
            rngs, given = [rngs[row] for row in rows], [given[row] for row in rows]
            self.state = with_rows(self.state, rows, self.start(self._networks(rngs, given), rngs))
        return self.observe()

    @abstractmethod
    def start(self, networks: Networks, rngs: Sequence[Generator]) -> Any:
        """The state of new episodes."""

    @abstractmethod
    def observe(self) -> Floats32:
        """A new array of what each agent sees now."""

    @abstractmethod
    def step(self, actions: Any) -> Step:
        """Play a batch of actions from `Actions.checked`.

        Some episodes may be over. What they return is dropped, and they must draw nothing.
        """

    @abstractmethod
    def network(self, row: int) -> Network:
        """What an allocator needs to choose the next action."""

    @abstractmethod
    def scene(self, row: int) -> Scene:
        """The last step, or the bare network before the first."""

    @staticmethod
    def observation_of(network: Network) -> tuple[Floats32, Ints | slice]:
        """What an agent would see of `network`, and the row that each node has in it."""
        return observed_gain(network.gain_db), slice(None)

    def allocation(self, row: int) -> Allocation | None:
        """What was last played in this episode, in the order of the network that was shown."""
        return self.scene(row).allocation

    @abstractmethod
    def encode(self, allocation: Allocation, row: int) -> Any:
        """The next action that plays an allocation of `network`."""

    def showing(self, network: Network) -> "Game":
        """A game like this one, under the network's own settings, that always starts on it."""
        game = type(self)(**self.keywords | self.settings_of(network))
        game.given = network
        return game

    @classmethod
    def settings_of(cls, network: Network) -> dict[str, Any]:
        """Those of a network's settings that this game takes."""
        return {x.name: getattr(network.scenario, x.name) for x in fields(cls.scenario_type)}

    @staticmethod
    def actions_for(scenario: Any, action_mode: str) -> WholeActions:
        """Where an action is a whole allocation with its powers."""
        return ACTION_MODES[action_mode](scenario)

    def follows(self, state: Any) -> bool:
        """Whether a game from `showing` goes on from the state in which another was left."""
        return False

    def no_figures(self, n_rows: int) -> dict[str, Any]:
        return {name: np.zeros(n_rows, type(zero)) for name, zero in self.figures.items()}

    def given_networks(self, options: dict[str, Any] | None, count: int) -> Given:
        """The networks in `reset`'s options: one for all episodes, or one or None for each."""
        if not options:
            return None
        check_keywords("reset option", options, ("network",))
        if (given := options.get("network")) is None:
            return None
        networks = list(given) if isinstance(given, list | tuple) else [given] * count
        if len(networks) != count or not all(isinstance(one, Network | None) for one in networks):
            raise InputError(f"options['network'] must be a Network, or a list of {count}")
        for scenario in {network.scenario for network in networks if network} - {self.scenario}:
            self._check_same(scenario, ("n_nodes", *RADIO_KEYWORDS))
        return networks

    def first_network(self, networks: Networks, row: int) -> Network:
        return networks.given[row] or self.sampler.network(networks.draw, row)

    def _check_same(self, given: Scenario, names: Sequence[str]) -> None:
        for name in names:
            if (theirs := getattr(given, name)) != (ours := getattr(self.scenario, name)):
                raise InputError(
                    f"the network has {name}={theirs!r} and the environment {ours!r}; "
                    "make both with the same keywords"
                )

    def _sampler(self, network: Any, gain_model: Any, keywords: dict[str, Any]) -> Sampler:
        if gain_model is not None:
            check_fit_for_measured(keywords, "a gain_model", "radius_m", "noise_figure_db")
            model = UserFunction(gain_model, "gain_model")
            return ModelSampler(Scenario.from_preset(**keywords), model=model)
        if network is None:
            return Sampler(Scenario.from_preset(**keywords))
        if isinstance(network, Network):
            check_fit_for_measured(keywords)
            measured = network.with_settings(**keywords)
        elif isinstance(network, str | Path):
            measured = read_deployment(network, **keywords).network()
        else:
            raise InputError(f"network must be a Network or a path, not {type(network).__name__}")
        return Sampler(measured.scenario, measured)

    def _networks(self, rngs: Sequence[Generator], given: Sequence[Network | None]) -> Networks:
        if not any(given):
            return Networks(self.sampler.draw(rngs), list(given))
        ones = np.ones((len(given), self.scenario.n_nodes))
        draw = Draw(np.stack([one.gain_db if one else ones[0] for one in given]), ones, ones)
        if drawn := [row for row, one in enumerate(given) if one is None]:
            draw = with_rows(draw, np.array(drawn), self.sampler.draw([rngs[row] for row in drawn]))
        return Networks(draw, list(given))


def observed_gain(gain_db: Floats) -> Floats32:
    return (gain_db / DB_PER_UNIT).astype(np.float32)
