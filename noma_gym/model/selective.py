"""Frequency-selective fading: the paper's equation (2), with a gain for each node and channel.

    gamma[n, k] = eta h[n, k] d_n^-beta / sigma^2,   with each h[n, k] ~ Exp(1) drawn apart

Distance and shadowing are the node's, on all its channels. Nodes are held by falling mean linear
gain, but each channel decodes in the order of its own gains. Once channels are chosen, each node
has one gain that counts, so the rest of the model applies as it stands: see `Network.decoding`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.checks import InputError, finite_array, float_array, seeded_generator
from noma_gym._util.compiled import kernel
from noma_gym._util.units import NEPERS_PER_DB, from_db, to_db
from noma_gym.model.gains import (
    MAX_GAIN_DB,
    log_distance,
    mean_gain_db,
    warn_if_linear,
    with_active_nodes,
)
from noma_gym.model.network import Decoding, Network, Scenario, checked_places, decoding_order

MAX_GAINS = 10_000_000  # N K; an episode takes about 40 bytes for each


@dataclass(frozen=True, kw_only=True)
class SelectiveScenario(Scenario):
    """A Scenario whose networks have a gain for each channel. It takes the same keywords."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n_nodes * self.n_channels > MAX_GAINS:
            raise InputError(
                f"{self.n_nodes:,} nodes on {self.n_channels} channels are over the limit of "
                f"{MAX_GAINS:,} gains; lower n_nodes or n_channels"
            )

    def sample(self, seed: int | Generator | None = None) -> "SelectiveNetwork":
        """Draw the network that `NomaLpwaSelective-v0` shows after `reset(seed=seed)`.

        Args:
            seed: an integer or a generator. By default each call draws another network.

        Returns:
            The network, by falling mean gain.
        """
        return draw_selective(self, [seeded_generator(seed)]).network(self, 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class SelectiveNetwork(Network):
    """N nodes with a gain on each of K channels. Build one with `SelectiveNetwork.from_gain_db`.

    It is a Network whose `gain_db` is each node's mean linear gain, in dB. So any allocator can
    choose for it, blind to the channels. `evaluate`, `repair` and `with_exact_power` use the gains
    of the chosen channels.

    Attributes:
        channel_gain_db: (N, K) normalized gains, in the network's order.
    """

    channel_gain_db: Floats

    def __post_init__(self) -> None:
        shape = self.scenario.n_nodes, self.scenario.n_channels
        if np.shape(self.channel_gain_db) != shape:
            raise InputError(
                f"the gains have shape {np.shape(self.channel_gain_db)}, but (n_nodes, n_channels) "
                f"is {shape}"
            )
        self.channel_gain_db.flags.writeable = False
        super().__post_init__()

    @classmethod
    def from_gain_db(
        cls,
        gain_db: ArrayLike,
        *,
        distance_m: ArrayLike | None = None,
        position_m: ArrayLike | None = None,
        **keywords: Any,
    ) -> Self:
        """Build a network from a matrix of gains, with its rows in any order.

        Args:
            gain_db: (N, K) each node's SNR on each channel, at a transmit power of 0 dBm.
            distance_m: (N,) distances to the gateway. By default they follow from `position_m`, if
                that is given.
            position_m: (N, 2) metres east and north of the gateway; optional.
            keywords: those of `Scenario`, or `preset`.

        Returns:
            The network, by falling mean gain. Its `ids` map back to the input.
        """
        gains = float_array("gain_db", gain_db)
        if gains.ndim != 2 or not gains.size:
            raise InputError(f"gain_db must have shape (nodes, channels), got {gains.shape}")
        warn_if_linear("the gains", finite_array("gain_db", gains, gains.shape))
        sizes = {"n_nodes": gains.shape[0], "n_channels": gains.shape[1]}
        scenario = SelectiveScenario.from_preset(**sizes | keywords)
        mean_db = linear_mean_db(gains)
        ids = decoding_order(mean_db)
        places = checked_places(len(gains), distance_m, position_m)
        distances, positions = (None if array is None else array[ids] for array in places)
        return cls(scenario, mean_db[ids], ids, distances, positions, channel_gain_db=gains[ids])

    def blind(self) -> Network:
        """The nodes with their mean gains, raised where need be to the least that reaches SF12."""
        gain_db = np.maximum(self.gain_db, self.scenario.min_gain_db)
        return Network(self.scenario, gain_db, self.ids, self.distance_m, self.position_m)

    @property
    def best_gain_db(self) -> Floats:
        return self.channel_gain_db.max(axis=1)

    def reachable(self, channel: Ints) -> Ints:
        return reachable_channels(self.scenario, self.channel_gain_db, channel)[0]

    def decoding(self, channel: Ints) -> Decoding:
        return Decoding(*strongest_first(chosen_gain_db(self.channel_gain_db, channel)))

    def as_decoded(self, decoding: Decoding) -> Network:
        order = decoding.order
        places = (None if x is None else x[order] for x in (self.distance_m, self.position_m))
        return Network(self.scenario, decoding.gain_db, self.ids[order], *places)

    def subset(self, nodes: Ints) -> "SelectiveNetwork":
        rows = {k: x[nodes] for k, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, scenario=replace(self.scenario, n_nodes=nodes.size), **rows)


def require_selective(network: Any, who: str) -> SelectiveNetwork:
    """Refuse a network that has one gain for each node, in an error that names the caller `who`."""
    if not isinstance(network, SelectiveNetwork):
        raise InputError(
            f"{who} needs a gain for each channel: a SelectiveNetwork, as NomaLpwaSelective-v0 has"
        )
    return network


def refuse_selective(network: Any, who: str) -> None:
    """The opposite, for what would take the mean gains for the true ones."""
    if isinstance(network, SelectiveNetwork):
        raise InputError(
            f"{who} takes one gain for each node, and cannot honour a SelectiveNetwork, which is "
            "for NomaLpwaSelective-v0"
        )


def linear_mean_db(gain_db: Floats) -> Floats:
    """The mean over the last axis, taken of the linear gains."""
    best_db = gain_db.max(axis=-1)  # taken out first, so that nothing overflows
    return best_db + to_db(from_db(gain_db - best_db[..., None]).mean(axis=-1))


def chosen_gain_db(gain_db: Floats, channel: Ints) -> Floats:
    """(..., N) each node's gain on its channel, from (..., N, K) gains."""
    return gain_db.take(
        channel + np.arange(0, gain_db.size, gain_db.shape[-1]).reshape(channel.shape)
    )


def reachable_channels(scenario: Scenario, gain_db: Floats, channel: Ints) -> tuple[Ints, Floats]:
    """Move each node that cannot reach SF12 on its channel to its best. Also give their gains."""
    chosen_db = chosen_gain_db(gain_db, channel)
    is_lost = chosen_db < scenario.min_gain_db
    if is_lost.any():
        channel = channel.copy()
        channel[is_lost] = gain_db[is_lost].argmax(axis=1)
        chosen_db[is_lost] = gain_db[is_lost].max(axis=1)
    return channel, chosen_db


def strongest_first(gain_db: Floats) -> tuple[Ints, Floats]:
    """The `decoding_order` of (..., N) gains, and the gains in that order."""
    order = np.argsort(-gain_db, axis=-1)  # several times faster than a stable sort
    falling_db = np.take_along_axis(gain_db, order, -1)
    has_ties = (falling_db[..., 1:] == falling_db[..., :-1]).any()
    return decoding_order(gain_db) if has_ties else order, falling_db


class SelectiveDraw(NamedTuple):
    """A batch of networks, each by falling mean gain.

    Attributes:
        gain_db: (B, N, K) normalized gains.
        mean_db: (B, N) their linear means.
        ids: (B, N) each node's index as it was drawn.
        log_uniform: (B, N) ln u, which `gains.log_distance` turns into a distance, by id.
    """

    gain_db: Floats
    mean_db: Floats
    ids: Ints
    log_uniform: Floats

    @classmethod
    def sorted(cls, gain_db: Floats, mean_db: Floats, log_uniform: Floats) -> "SelectiveDraw":
        """From arrays whose nodes are in any order."""
        ids, falling_db = strongest_first(mean_db)
        rows = ids + np.arange(0, ids.size, ids.shape[1])[:, None]
        return cls(gain_db.reshape(ids.size, -1).take(rows, axis=0), falling_db, ids, log_uniform)

    def network(self, scenario: Scenario, row: int) -> SelectiveNetwork:
        ids = self.ids[row].copy()
        distance_m = np.exp(log_distance(scenario.cell, self.log_uniform[row, ids]))
        gain_db, mean_db = self.gain_db[row].copy(), self.mean_db[row].copy()
        return SelectiveNetwork(scenario, mean_db, ids, distance_m, channel_gain_db=gain_db)


class _Nodes(NamedTuple):
    """Nodes as drawn. `channel_db` is (B, N, K), and `gain_db` the best of each node's K."""

    gain_db: Floats
    channel_db: Floats
    mean_db: Floats
    log_uniform: Floats


def draw_selective(scenario: Scenario, rngs: Sequence[Generator]) -> SelectiveDraw:
    """Draw a network from each generator. A node is drawn again unless a channel reaches SF12."""

    def candidates(n_nodes: int, rngs: Sequence[Generator]) -> _Nodes:
        uniform = np.empty((len(rngs), n_nodes))
        fading = np.empty((len(rngs), n_nodes, scenario.n_channels))
        for row, rng in enumerate(rngs):
            rng.random(out=uniform[row])
            rng.standard_exponential(out=fading[row])
        log_uniform = np.log(uniform)
        path_db = mean_gain_db(scenario.cell, log_distance(scenario.cell, log_uniform))
        if scenario.shadowing_db:
            path_db += [rng.normal(0, scenario.shadowing_db, n_nodes) for rng in rngs]
        mean_db = to_db(fading @ np.full(scenario.n_channels, 1 / scenario.n_channels)) + path_db
        channel_db = np.log(fading, out=fading)
        best_db = _add_path_gain(path_db, channel_db)
        return _Nodes(best_db, channel_db, np.minimum(mean_db, MAX_GAIN_DB), log_uniform)

    nodes = with_active_nodes(scenario.cell, scenario.n_nodes, rngs, candidates)
    return SelectiveDraw.sorted(*nodes[1:])


@kernel
def _add_path_gain(path_db: Floats, log_fading: Floats) -> Floats:
    """Overwrite the (B, N, K) `log_fading` with the gains in dB, and return each node's best."""
    best_db = np.empty(path_db.shape)
    for b in range(len(path_db)):
        for n in range(path_db.shape[1]):
            best = -np.inf
            for k in range(log_fading.shape[2]):
                gain_db = min(
                    log_fading[b, n, k] * (1 / NEPERS_PER_DB) + path_db[b, n], MAX_GAIN_DB
                )
                log_fading[b, n, k] = gain_db
                best = max(best, gain_db)
            best_db[b, n] = best
    return best_db
