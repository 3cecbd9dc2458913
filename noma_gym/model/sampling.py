"""Drawing nodes: placement, path loss, shadowing and Rayleigh fading.

With u uniform on (0, 1), h ~ Exp(1) and X ~ Normal(0, shadowing_db^2):

    d       = max(radius_m * u^a, 1), with a = 1/2 for placement="area" and 1 for "radius"
    gain_db = path_gain_db - 10 path_loss_exponent log10(d) + X + 10 log10(h) - noise_dbm

A node that cannot reach SF12's threshold at full power is drawn again.
"""

import inspect
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.checks import InputError, check_choice, finite_array
from noma_gym._util.compiled import inlined, kernel
from noma_gym._util.units import NEPERS_PER_DB, to_db
from noma_gym._util.user_code import UserFunction
from noma_gym.model.network import MAX_GAIN_DB, Network
from noma_gym.model.scenario import Scenario

STREAMS = ("train", "validation", "test", "policy")
_REDRAW_BATCH = 4096  # a scenario is refused if ten such batches have no reachable node
_MODEL_DRAWS = 1000
_MODEL_TRIALS = 10  # a model that tosses its own coin between two networks passes 1 time in 512
_DB_PER_NEPER = 1 / NEPERS_PER_DB


def stream(name: str, *key: int) -> Generator:
    """A random generator that is independent of every other stream, key and integer seed.

    Args:
        name: "train", "validation", "test" or "policy".
        key: non-negative integers that pick one generator of the stream.

    Returns:
        A new generator, always in the same state for the same arguments.
    """
    index = STREAMS.index(check_choice("stream", name, STREAMS))
    return np.random.default_rng(np.random.SeedSequence(0, spawn_key=(index, *key)))


class Cell(NamedTuple):
    """The constants of placement and path loss, both of which are linear in ln d.

    Attributes:
        log_radius: ln of the cell's radius in metres.
        distance_exponent: a in d = radius * u^a.
        gain_at_1_m_db: the normalized gain at 1 m.
        db_per_neper: the loss in dB for each unit of ln d.
    """

    log_radius: float
    distance_exponent: float
    gain_at_1_m_db: float
    db_per_neper: float

    @classmethod
    def of(cls, scenario: Scenario) -> "Cell":
        """Work out the constants.

        Args:
            scenario: gives the radius, placement, path loss and noise.

        Returns:
            Its cell.
        """
        return cls(
            math.log(scenario.radius_m),
            0.5 if scenario.placement == "area" else 1.0,
            scenario.path_gain_db - scenario.noise_dbm,
            scenario.path_loss_exponent / NEPERS_PER_DB,
        )


@inlined
def log_distance(cell: Cell, log_uniform: Any) -> Any:
    """Place nodes: ln d = max(ln radius + a ln u, 0).

    Args:
        cell: gives the radius and a.
        log_uniform: ln u, for u uniform on (0, 1); a number or an array.

    Returns:
        ln of the distance from the centre in metres, in the same shape.
    """
    return np.maximum(cell.log_radius + cell.distance_exponent * log_uniform, 0.0)


@inlined
def path_gain_db(cell: Cell, log_distance: Any) -> Any:
    """The normalized gain from path loss alone.

    Args:
        cell: gives the path loss.
        log_distance: ln of the distance in metres; a number or an array.

    Returns:
        The gain in dB, in the same shape.
    """
    return cell.gain_at_1_m_db - cell.db_per_neper * log_distance


@kernel
def _add_path_gain(cell: Cell, logs: Floats, log_fading: Floats) -> None:
    """Overwrite `log_fading` with the whole gain in dB. `logs[:, 0]` is each node's ln u."""
    for b in range(len(logs)):
        for n in range(logs.shape[2]):
            path_db = path_gain_db(cell, log_distance(cell, logs[b, 0, n]))
            log_fading[b, n] = min(log_fading[b, n] * _DB_PER_NEPER + path_db, MAX_GAIN_DB)


class Draw(NamedTuple):
    """A batch of networks, with the nodes in the order drawn and not yet sorted.

    Attributes:
        gain_db: (B, N) normalized gains, fading included.
        fading: (B, N) the Rayleigh fading h, a power ratio.
        log_uniform: (B, N) ln u, which `log_distance` turns into a distance.
    """

    gain_db: Floats
    fading: Floats
    log_uniform: Floats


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
        """Draw one network.

        Args:
            rng: the source of randomness.

        Returns:
            The network, strongest first.
        """
        return self.network(self.draw([rng]), 0)

    def draw(self, rngs: Sequence[Generator]) -> Draw:
        """Draw a batch of networks. Nodes that reach no SF are drawn again.

        Args:
            rngs: B generators, one for each network.

        Returns:
            (B, N) arrays, not sorted.
        """
        draw = self._candidates(rngs, self.scenario.n_nodes)
        if draw.gain_db.flat[draw.gain_db.argmin()] < self.scenario.min_gain_db:  # faster than min
            inactive = draw.gain_db < self.scenario.min_gain_db
            for row in np.flatnonzero(inactive.any(axis=1)).tolist():
                self._redraw(draw, row, np.flatnonzero(inactive[row]), rngs[row])
        return draw

    def network(self, draw: Draw, row: int) -> Network:
        """Take one network out of a batch.

        Args:
            draw: a result of `draw`.
            row: the network's index in it.

        Returns:
            The network, strongest first.
        """
        if self.measured is None:
            distance_m = np.exp(log_distance(self._cell, draw.log_uniform[row]))
            return Network.sorted(self.scenario, draw.gain_db[row], distance_m)
        places = self.measured.distance_m, self.measured.position_m
        faded = Network.sorted(self.scenario, draw.gain_db[row], *places)
        return replace(faded, ids=self.measured.ids[faded.ids])

    @cached_property
    def _cell(self) -> Cell:
        return Cell.of(self.scenario)

    def _candidates(self, rngs: Sequence[Generator], n_nodes: int) -> Draw:
        logs = np.empty((len(rngs), 2, n_nodes))
        for row, rng in enumerate(rngs):
            rng.random(out=logs[row])
        fading = -np.log(logs, out=logs)[:, 1]
        if self.measured is not None:
            gain_db = np.minimum(to_db(fading) + self.measured.gain_db, MAX_GAIN_DB)
            return Draw(gain_db, fading, logs[:, 0])
        gain = np.log(fading)
        if sigma := self.scenario.shadowing_db * NEPERS_PER_DB:
            gain += [rng.normal(0, sigma, n_nodes) for rng in rngs]
        _add_path_gain(self._cell, logs, gain)
        return Draw(gain, fading, logs[:, 0])

    def _redraw(self, draw: Draw, row: int, nodes: Ints, rng: Generator) -> None:
        """Replace `nodes` of one network: whole, or only their fading if they were measured."""
        n_spare, misses = 4 * nodes.size, 0
        while nodes.size:
            if self.measured is None:
                spare = self._candidates([rng], n_spare)
                source = np.flatnonzero(spare.gain_db >= self.scenario.min_gain_db)[: nodes.size]
                target, nodes = nodes[: source.size], nodes[source.size :]
            else:
                spare = self._candidates([rng], self.scenario.n_nodes)
                active = spare.gain_db[0, nodes] >= self.scenario.min_gain_db
                source = target = nodes[active]
                nodes = nodes[~active]
            for array, new in zip(draw, spare, strict=True):
                array[row, target] = new[0, source]
            n_spare = max(n_spare, _REDRAW_BATCH)
            misses = 0 if source.size or self.measured else misses + 1
            if misses > 10:
                raise InputError(
                    "no SF can reach the nodes of this scenario; lower radius_m or "
                    "path_loss_exponent, or raise path_gain_db or max_power_dbm"
                )


class GainModel:
    """A user's `gain_model`, which is told its split and must draw from the generator it is given.

    Args:
        given: a function of a generator and N, or its name as `module:function`.

    Attributes:
        name: what tables and errors call it.
        split: "train", "validation" or "test"; passed to a function that has such a parameter.
    """

    def __init__(self, given: Any) -> None:
        self._function = UserFunction(given, "gain_model")
        self.name, self.split = self._function.name, "train"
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

        Args:
            rng: the source of randomness.
            n_nodes: N.
            checked: turns the model's result into an array, or refuses it.

        Returns:
            That array.
        """
        split = {"split": self.split} if self._takes_split else {}
        if not self._is_checked:
            rngs = (np.random.default_rng(0) for _ in range(_MODEL_TRIALS))
            if len({checked(self._function(x, n_nodes, **split)).tobytes() for x in rngs}) > 1:
                raise InputError(
                    f"gain_model {self.name} gives different gains for the same seed, so each "
                    "policy would be scored on other networks; draw only from the generator that "
                    "it is given, as in rng.normal(...) or rng.choice(networks)"
                )
            self._is_checked = True
        return checked(self._function(rng, n_nodes, **split))


@dataclass(frozen=True, kw_only=True)
class ModelSampler(Sampler):
    """Draws gains from a user's `gain_model`, and adds no fading.

    Attributes:
        model: a function of a generator and N, which returns (N,) normalized gains in dB.
    """

    model: GainModel

    def draw(self, rngs: Sequence[Generator]) -> Draw:
        gain_db = np.stack([self._reachable_gain_db(rng) for rng in rngs])
        return Draw(gain_db, np.ones_like(gain_db), np.ones_like(gain_db))

    def network(self, draw: Draw, row: int) -> Network:
        return Network.sorted(self.scenario, draw.gain_db[row])

    def _reachable_gain_db(self, rng: Generator) -> Floats:
        """Nodes that no SF reaches are replaced by others from further draws."""
        least_db, first_db = self.scenario.min_gain_db, self._gain_db(rng)
        gain_db = first_db.copy()
        for _ in range(_MODEL_DRAWS):
            if not (inactive := np.flatnonzero(gain_db < least_db)).size:
                return gain_db
            if ((spare_db := self._gain_db(rng)) == first_db).all():
                break  # the model gives one fixed network, so drawing again cannot help
            spare_db = rng.permutation(spare_db[spare_db >= least_db])[: inactive.size]
            gain_db[inactive[: spare_db.size]] = spare_db
        raise InputError(
            f"gain_model {self.model.name} gives nodes that no SF can reach: {gain_db.min():g} dB, "
            f"where {least_db:g} is needed. A gain is the SNR in dB at 0 dBm"
        )

    def _gain_db(self, rng: Generator) -> Floats:
        what, n_nodes = f"the gains of gain_model {self.model.name}", self.scenario.n_nodes
        gain_db = self.model.draw(rng, n_nodes, lambda x: finite_array(what, x, (n_nodes,)))
        if gain_db.max() > MAX_GAIN_DB:
            raise InputError(
                f"{what} reach {gain_db.max():g} dB, above {MAX_GAIN_DB:g}; are they linear?"
            )
        return gain_db
