"""Where an environment's networks come from: a scenario, a measured network or a gain model.

Training, validation and test networks are drawn from separate random streams.
"""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats
from noma_gym._util.checks import InputError, check_choice
from noma_gym._util.user_code import UserFunction
from noma_gym.model.gains import Draw, draw_gains, log_distance, warn_if_linear
from noma_gym.model.network import MAX_GAIN_DB, Network, Scenario, one_gain_each

STREAMS = ("train", "validation", "test", "policy")
_MODEL_DRAWS = 1000
_MODEL_TRIALS = 10  # a model that tosses its own coin between two networks passes 1 time in 512


def stream(name: str, *key: int) -> Generator:
    """A random generator that is independent of every other stream, key and integer seed.

    `name` is one of `STREAMS`, and `key` non-negative integers. The same arguments always give a
    new generator in the same state.
    """
    index = STREAMS.index(check_choice("stream", name, STREAMS))
    return np.random.default_rng(np.random.SeedSequence(0, spawn_key=(index, *key)))


@dataclass(frozen=True)
class Sampler:
    """Draws networks from a scenario, or new fading over a measured network's gains.

    Attributes:
        scenario: the settings.
        measured: a network whose gains are taken as the means. By default nodes are placed at
            random.
    """

    scenario: Scenario
    measured: Network | None = None

    def sample(self, rng: Generator) -> Network:
        return self.network(self.draw([rng]), 0)

    def draw(self, rngs: Sequence[Generator]) -> Any:
        """Draw an unsorted network from each generator. Nodes that reach no SF are drawn again."""
        mean_db = None if self.measured is None else self.measured.gain_db
        return draw_gains(self.scenario.cell, self.scenario.n_nodes, rngs, mean_db)

    def network(self, draw: Any, row: int) -> Network:
        """Take one network out of a batch, and sort it strongest first."""
        if self.measured is None:
            distance_m = np.exp(log_distance(self.scenario.cell, draw.log_uniform[row]))
            return Network.sorted(self.scenario, draw.gain_db[row], distance_m)
        places = self.measured.distance_m, self.measured.position_m
        faded = Network.sorted(self.scenario, draw.gain_db[row], *places)
        return replace(faded, ids=self.measured.ids[faded.ids])


class GainModel:
    """A user's `gain_model`, which is told its split and must draw from the generator it is given.

    `given` is a function of a generator and N, or its name as `module:function`.

    Attributes:
        name: what tables and errors call it.
        split: "train", "validation" or "test"; passed to a function that has such a parameter.
    """

    def __init__(self, given: Any) -> None:
        self._function = UserFunction(given, "gain_model")
        self.name = self._function.name
        self.split = "train"
        self._takes_split = self._is_checked = False
        function = self._function.function
        with suppress(TypeError, ValueError):  # compiled functions have no signature
            is_bound = "split" in getattr(function, "keywords", ())  # by a partial
            self._takes_split = "split" in inspect.signature(function).parameters and not is_bound

    @property
    def given(self) -> Any:
        """The function, or its name, as the user gave it."""
        return self._function.given

    def draw(self, rng: Generator, n_nodes: int, checked: Callable[[Any], Floats]) -> Floats:
        """Call the model. Before the first draw, refuse one that a seed does not fix.

        `checked` turns the model's result into an array, or refuses it.
        """
        split = {"split": self.split} if self._takes_split else {}
        if not self._is_checked:
            rngs = (np.random.default_rng(0) for _ in range(_MODEL_TRIALS))
            outcomes = {checked(self._function(x, n_nodes, **split)).tobytes() for x in rngs}
            if len(outcomes) > 1:
                raise InputError(
                    f"gain_model {self.name} gives different gains for the same seed, so each "
                    "policy would be scored on other networks; draw only from the generator that "
                    "it is given, as in rng.normal(...) or rng.choice(networks)"
                )
            self._is_checked = True
            example = checked(self._function(np.random.default_rng(0), n_nodes, **split))
            warn_if_linear(f"the gains of gain_model {self.name}", example)
        return checked(self._function(rng, n_nodes, **split))


@dataclass(frozen=True, kw_only=True)
class ModelSampler(Sampler):
    """Draws gains from a user's `gain_model`, and adds no fading.

    Attributes:
        model: a function of a generator and N, which returns normalized gains in dB.
    """

    model: GainModel

    def draw(self, rngs: Sequence[Generator]) -> Any:
        gain_db = np.stack([self._reachable_gain_db(rng) for rng in rngs])
        return Draw(gain_db, np.ones_like(gain_db), np.ones_like(gain_db))

    def network(self, draw: Any, row: int) -> Network:
        return Network.sorted(self.scenario, draw.gain_db[row])

    def _reachable_gain_db(self, rng: Generator) -> Floats:
        """Nodes that no SF reaches are replaced by others from further draws."""
        least_db = self.scenario.min_gain_db
        first_db = self._gain_db(rng)
        gain_db = first_db.copy()
        for _ in range(_MODEL_DRAWS):
            inactive = np.flatnonzero(_best_db(gain_db) < least_db)
            if not inactive.size:
                return gain_db
            spare_db = self._gain_db(rng)
            if (spare_db == first_db).all():
                break  # the model gives one fixed network, so drawing again cannot help
            spare_db = rng.permutation(spare_db[_best_db(spare_db) >= least_db])[: inactive.size]
            gain_db[inactive[: len(spare_db)]] = spare_db
        raise InputError(
            f"gain_model {self.model.name} gives nodes that no SF can reach: "
            f"{_best_db(gain_db).min():g} dB, where {least_db:g} is needed. A gain is the SNR in "
            "dB at 0 dBm"
        )

    def _gain_db(self, rng: Generator) -> Floats:
        what = f"the gains of gain_model {self.model.name}"
        gain_db = self.model.draw(rng, self.scenario.n_nodes, partial(self._checked, what))
        if gain_db.max() > MAX_GAIN_DB:
            raise InputError(
                f"{what} reach {gain_db.max():g} dB, above {MAX_GAIN_DB:g}; are they linear?"
            )
        return gain_db

    def _checked(self, what: str, gain_db: Any) -> Floats:
        return one_gain_each(what, gain_db, self.scenario.n_nodes)


def _best_db(gain_db: Floats) -> Floats:
    """Each node's best gain, where it may have a row of them."""
    return gain_db.reshape(len(gain_db), -1).max(axis=1)
