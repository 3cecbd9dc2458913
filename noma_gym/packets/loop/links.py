"""How links vary from frame to frame: by a model, or by replaying measured series.

In the model, received power = mean gain * drift * fading. The drift is normal in dB and first-order
autoregressive, d' = a d + sqrt(1 - a^2) spread z. The fading is Gamma(m, 1/m), drawn anew for each
transmission. The parameters belong to the device, and each of its links draws its own values:

                        m                    spread          a^10
    nine in ten         log-uniform, 1 to 10   0 to 4 dB       0.9
    one in ten, moving  1                      8 dB            0.8

A link that was fitted to a log keeps its own variance, half as drift and half as normal fading.
"""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.checks import InputError, finite_array
from noma_gym._util.units import NEPERS_PER_DB, from_db
from noma_gym.packets.network import PacketNetwork

_MOVING_SHARE = 0.1
_MOST_M = 10.0
_MOST_SPREAD_DB = 4.0
_MOVING_SPREAD_DB = 8.0
_STATIC_MEMORY, _MOVING_MEMORY = 0.9**0.1, 0.8**0.1
_SLOW_FRAMES = 11  # a trace's mean over so many frames counts as its drift


class ModelLinks:
    """The N x G links of one episode. Without `has_fading` they neither fade nor drift."""

    def __init__(self, network: PacketNetwork, has_fading: bool, rng: Generator) -> None:
        shape = (network.n_nodes, 1)
        self._mean_db = network.link_gain_db
        is_moving = rng.random(shape) < _MOVING_SHARE
        self._m = np.where(is_moving, 1.0, _MOST_M ** rng.random(shape))
        spread_db = np.where(is_moving, _MOVING_SPREAD_DB, _MOST_SPREAD_DB * rng.random(shape))
        self._memory = np.where(is_moving, _MOVING_MEMORY, _STATIC_MEMORY)
        self._normal_db = None if has_fading else np.zeros(shape)  # the fading's spread, if normal
        if has_fading and network.link_spread_db is not None:
            self._normal_db = network.link_spread_db / np.sqrt(2)
        if self._normal_db is not None:
            spread_db = self._normal_db
            self._memory = np.full(shape, _STATIC_MEMORY)
        self._step_db = spread_db * np.sqrt(1 - self._memory**2)
        self._drift_db = spread_db * rng.standard_normal(self._mean_db.shape)

    def gain(self, nodes: Ints | slice, copy: Ints | int, rng: Generator) -> Floats:
        """(P, G) linear gains of the P transmissions that `nodes` make of the present frame.

        `copy` says which of its sender's transmissions each is, from 0.
        """
        slow_db = self._mean_db[nodes] + self._drift_db[nodes]
        if self._normal_db is not None:
            return from_db(slow_db + self._normal_db[nodes] * rng.standard_normal(slow_db.shape))
        m = self._m[nodes]
        return from_db(slow_db) * (rng.standard_gamma(m, slow_db.shape) / m)

    def advance(self, rng: Generator) -> None:
        """Go on to the next frame."""
        step_db = self._step_db * rng.standard_normal(self._drift_db.shape)
        self._drift_db = self._memory * self._drift_db + step_db

    def truth(self) -> tuple[Floats, Floats]:
        """(N, G) gains in dB with their drift, and their fading's m. No real policy may look."""
        slow_db = self._mean_db + self._drift_db
        m = self._m if self._normal_db is None else _nakagami_m(self._normal_db)
        return slow_db, np.broadcast_to(m, slow_db.shape)


class Traces:
    """Measured series of one link's gain each, with their means taken out.

    `series_db` is a list of 1-D arrays, which may differ in length, or one such array.
    """

    def __init__(self, series_db: Any) -> None:
        if not isinstance(series_db, Sequence | np.ndarray) or not np.shape(series_db[:1]) > (0,):
            raise InputError("link_traces must be a log's path, or arrays of SNRs in dB")
        listed = [series_db] if np.ndim(series_db[0]) == 0 else series_db
        series = [finite_array("each of link_traces", x, np.shape(x)[:1]) for x in listed]
        if min(x.size for x in series) < 2 or max(np.ptp(x) for x in series) > 200:
            raise InputError("each of link_traces must have at least two values, in dB")
        series = [x - x.mean() for x in series]
        self.lengths = np.array([x.size for x in series])
        self.starts = self.lengths.cumsum() - self.lengths
        self.values_db = np.concatenate(series)
        window = np.arange(_SLOW_FRAMES) - _SLOW_FRAMES // 2
        slow = [np.mean([np.roll(x, shift) for shift in window], axis=0) for x in series]
        self.slow_db = np.concatenate(slow)
        self.fast_db = np.array([np.std(x - y) for x, y in zip(series, slow, strict=True)])

    def __str__(self) -> str:
        return f"traces#{hashlib.sha256(self.values_db.round(3).tobytes()).hexdigest()[:6]}"


class ReplayedLinks:
    """As `ModelLinks`, but each link replays a random trace from a random start, round and round.

    A frame's repeats take the values that follow its own.
    """

    def __init__(self, network: PacketNetwork, traces: Traces, rng: Generator) -> None:
        self._mean_db = network.link_gain_db
        self._traces = traces
        self._trace = rng.integers(traces.lengths.size, size=self._mean_db.shape)
        self._place = rng.integers(traces.lengths[self._trace])

    def gain(self, nodes: Ints | slice, copy: Ints | int, rng: Generator) -> Floats:
        """As for `ModelLinks`."""
        index = self._index(nodes, np.reshape(copy, (-1, 1)))
        return from_db(self._mean_db[nodes] + self._traces.values_db[index])

    def advance(self, rng: Generator) -> None:
        """Go on to the next frame."""
        self._place = self._place + 1

    def truth(self) -> tuple[Floats, Floats]:
        """As for `ModelLinks`, with a moving mean of the trace as its drift."""
        drift_db = self._traces.slow_db[self._index(slice(None), 0)]
        return self._mean_db + drift_db, _nakagami_m(self._traces.fast_db[self._trace])

    def _index(self, nodes: Ints | slice, ahead: Any) -> Ints:
        traces = self._traces
        trace = self._trace[nodes]
        return traces.starts[trace] + (self._place[nodes] + ahead) % traces.lengths[trace]


def _nakagami_m(spread_db: Floats) -> Floats:
    """The m whose Gamma fading has about this spread: var(ln h) is near 1 / (m - 1/2)."""
    return 0.5 + 1 / np.maximum(spread_db * NEPERS_PER_DB, 0.03) ** 2
