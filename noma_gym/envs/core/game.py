"""`Game`: an environment's spaces, reset and step, for a batch of B episodes.

`single` and `vector` put Gymnasium's two APIs over it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.random import Generator

from noma_gym._compat.released_names import ReleasedGameMethods
from noma_gym._util.arrays import Bools, Floats, Floats32, Ints
from noma_gym._util.checks import KeywordError, check_keywords
from noma_gym._util.settings import Settings, about
from noma_gym.envs.core.actions import Actions
from noma_gym.envs.core.networks import Given, NetworkSource
from noma_gym.envs.core.rows import with_rows
from noma_gym.model.allocation import Allocation
from noma_gym.model.gains import MAX_GAIN_DB
from noma_gym.model.network import Network, Scenario
from noma_gym.pictures.scene import Scene

DB_PER_UNIT = 10.0
MAX_OBSERVED_GAIN = MAX_GAIN_DB / DB_PER_UNIT


class Step(NamedTuple):
    """What a step gives each of B episodes.

    Attributes:
        observation: (B, ...), a new array.
        reward, ended: (B,).
        info: a (B,) array for each entry of the game's `empty_info`; None if nothing was scored.
    """

    observation: Floats32
    reward: Floats
    ended: Bools
    info: dict[str, Any] | None


class Game(ABC, ReleasedGameMethods):
    """One environment id. Its keywords are those of `keyword_names`; a `row` is an episode."""

    env_id: ClassVar[str]
    scenario_type: ClassVar[type[Scenario]] = Scenario
    options_type: ClassVar[type[Settings]]  # the keywords that only this id has
    source_type: ClassVar[type[NetworkSource]] = NetworkSource
    ends_by_truncation: ClassVar[bool] = False  # the task would go on, so learners bootstrap

    # Each id's __init__ sets these.
    observation_space: spaces.Box
    actions: Actions
    objective: Any  # an Objective or a PacketObjective
    empty_info: dict[str, float]  # the scalar entries of `info`, each with the zero of its type
    size_in_nodes: int  # an episode's memory, as the nodes of `NomaLpwa-v0` that take as much
    node_rates = False  # whether `info` has each node's rate too

    state: Any = None  # of the episodes, in the form that `rows` describes; None before a reset

    def __init__(self, network: Any = None, gain_model: Any = None, **keywords: Any) -> None:
        if "frameskip" in keywords:  # TorchRL offers it, and withdraws it only on these words
            raise KeywordError("got an unexpected keyword argument 'frameskip'")
        check_keywords("keyword", keywords, (*keyword_names(type(self)), "render_mode"))
        own = {name: keywords.pop(name) for name in about(self.options_type) if name in keywords}
        self.source = self.source_type(self.scenario_type, network, gain_model, keywords)
        self.scenario = self.source.sampler.scenario
        self.options: Any = self.options_type(**own)

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that make the same game, on drawn networks."""
        # An objective holds what the user gave as `given`.
        options = {name: getattr(x, "given", x) for name, x in vars(self.options).items()}
        return self.scenario.keywords | options

    def caution(self) -> str | None:
        """What an environment warns of, when it is made with these settings."""
        return None

    def reset(self, rngs: Sequence[Generator], given: Given, rows: Ints | None = None) -> Floats32:
        """Start new episodes, and return the (B, ...) observations of all.

        Args:
            rngs: a generator for each of the B episodes.
            given: a network for each, or None where one is to be drawn.
            rows: the episodes to restart. Default: all.
        """
        given = given or [self.source.fixed] * len(rngs)
        if rows is None or rows.size == len(rngs):
            self.state = self._start(self.source.draw(rngs, given), rngs)
        else:
            rngs = [rngs[row] for row in rows]
            networks = self.source.draw(rngs, [given[row] for row in rows])
            self.state = with_rows(self.state, rows, self._start(networks, rngs))
        return self.observe()

    @abstractmethod
    def _start(self, networks: Any, rngs: Sequence[Generator]) -> Any:
        """The `state` of new episodes, on what `source.draw` returned."""

    @abstractmethod
    def observe(self) -> Floats32:
        """A new (B, ...) array of what the agent sees now."""

    @abstractmethod
    def step(self, actions: Any) -> Step:
        """Play (B, ...) actions from `Actions.checked`.

        Episodes that are over must draw no random numbers. The caller drops their rows.
        """

    @abstractmethod
    def network(self, row: int) -> Network:
        """The network as the agent sees it now, for an allocator to choose the next action."""

    @abstractmethod
    def scene(self, row: int) -> Scene:
        """What to draw: the last step, or the bare network before the first."""

    def allocation(self, row: int) -> Allocation | None:
        """What was last played, after repair, in the order of the network that was shown."""
        return self.scene(row).allocation

    def encode(self, allocation: Allocation, row: int) -> Any:
        """The next action, with no batch axis, that plays an allocation of `network(row)`."""
        return self.actions.encode(allocation)


@cache
def keyword_names(game_type: type[Game]) -> tuple[str, ...]:
    sources = "preset", "network", "gain_model"
    return *about(game_type.scenario_type), *about(game_type.options_type), *sources


def observed_gain(gain_db: Floats) -> Floats32:
    """Gains scaled for a neural network."""
    return (gain_db / DB_PER_UNIT).astype(np.float32)


def zero_info(game: Game, n_rows: int) -> dict[str, Any]:
    """The `info` of a batch in which nothing was scored."""
    info = {name: np.zeros(n_rows, type(zero)) for name, zero in game.empty_info.items()}
    if game.node_rates:
        info["rate_bps"] = np.zeros((n_rows, game.scenario.n_nodes))
    return info
