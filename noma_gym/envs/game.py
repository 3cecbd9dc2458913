"""The rules of an environment, for a batch of networks. `adapters` gives them Gymnasium's API."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.random import Generator

from noma_gym.allocation import Allocation
from noma_gym.arrays import Floats, Floats32, Ints
from noma_gym.checks import InputError, check_keywords
from noma_gym.envs.actions import Actions
from noma_gym.files import PathLike
from noma_gym.network import MAX_GAIN_DB, Network
from noma_gym.pictures.scene import Scene
from noma_gym.readers import read_deployment
from noma_gym.sampling import Sampler
from noma_gym.scenario import KEYWORDS, RADIO_KEYWORDS, Scenario, check_fit_for_measured

DB_PER_UNIT = 10.0
MAX_OBSERVED_GAIN = MAX_GAIN_DB / DB_PER_UNIT


class Step(NamedTuple):
    observation: Floats32
    reward: Floats
    terminated: bool
    info: dict[str, Any]


class Game(ABC):
    """Takes Scenario's keywords, a `preset`, and a measured `network` (or its file).

    Other code asks these attributes, and never compares ids.

    Attributes:
        replans: an episode has an allocation for each step, so no bound on one allocation holds.
        exact_power: the agent picks channels and SFs only.
    """

    env_id: ClassVar[str]
    replans: ClassVar[bool] = False
    exact_power: ClassVar[bool] = False
    own_keywords: ClassVar[tuple[str, ...]] = ()
    actions: Actions
    observation_space: spaces.Box
    _played: tuple[Any, ...] | None  # the last step, kept for `scene`

    def __init__(self, network: Network | PathLike | None = None, **keywords: Any) -> None:
        valid = (*KEYWORDS, "preset", "network", "render_mode", *self.own_keywords)
        check_keywords("keyword", keywords, valid)
        if network is None:
            self.sampler = Sampler(Scenario.from_preset(**keywords))
        elif isinstance(network, Network):
            check_fit_for_measured(keywords)
            measured = network.with_settings(**keywords)
            self.sampler = Sampler(measured.scenario, measured)
        elif isinstance(network, str | Path):
            measured = read_deployment(network, **keywords).network()
            self.sampler = Sampler(measured.scenario, measured)
        else:
            raise InputError(f"network must be a Network or a path, not {type(network).__name__}")
        self.scenario = self.sampler.scenario

    @abstractmethod
    def reset(self, rngs: Sequence[Generator], given: Sequence[Network] | None) -> Floats32:
        """Start an episode for each generator, on the given networks or on new ones."""

    @abstractmethod
    def step(self, actions: Any) -> Step:
        """Play a batch of actions from `Actions.checked`. All episodes end together."""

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

    def encode(self, allocation: Allocation, row: int) -> Any:
        return self.actions.encode(allocation)

    def given_networks(self, options: dict[str, Any] | None, count: int) -> list[Network] | None:
        """The networks in `reset`'s options: one for all episodes, or one for each."""
        check_keywords("reset option", options or {}, ("network",))
        if (given := (options or {}).get("network")) is None:
            return None
        networks = list(given) if isinstance(given, list | tuple) else [given] * count
        if len(networks) != count or not all(isinstance(one, Network) for one in networks):
            raise InputError(f"options['network'] must be a Network, or a list of {count}")
        for scenario in {network.scenario for network in networks} - {self.scenario}:
            for name in ("n_nodes", *RADIO_KEYWORDS):
                theirs, ours = getattr(scenario, name), getattr(self.scenario, name)
                if theirs != ours:
                    raise InputError(
                        f"the network has {name}={theirs!r} and the environment {ours!r}; "
                        "make both with the same keywords"
                    )
        return networks


def observed_gain(gain_db: Floats) -> Floats32:
    return (gain_db / DB_PER_UNIT).astype(np.float32)
