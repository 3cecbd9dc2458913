"""The paper's equation (2): placement, path loss and Rayleigh fading, and optional shadowing.

The paper has g = eta h d^-beta, and the normalized gain gamma = g / sigma^2. In dB, with u uniform
on (0, 1), h ~ Exp(1) and X ~ Normal(0, shadowing_db^2):

    d       = max(radius_m * u^a, 1), with a = 1/2 for placement="area" and 1 for "radius"
    gain_db = path_gain_db - 10 path_loss_exponent log10(d) + X + 10 log10(h) - noise_dbm

A node that cannot reach SF12's threshold at full power is drawn again.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.checks import InputError, SettingWarning
from noma_gym._util.compiled import inlined, kernel
from noma_gym._util.units import NEPERS_PER_DB, to_db

MAX_GAIN_DB = 200.0
_REDRAW_BATCH = 4096  # a scenario is refused if ten such batches have no reachable node
_DB_PER_NEPER = 1 / NEPERS_PER_DB
# Draws so many nodes from each of B generators, as a named tuple of (B, N, ...) arrays. Its
# `gain_db` is (B, N), and decides whether a node is within reach.
Candidates = Callable[[int, Sequence[Generator]], Any]


class Cell(NamedTuple):
    """The constants of the equations above, from `Scenario.cell`. Both are linear in ln d.

    Attributes:
        log_radius: ln of the cell's radius in metres.
        distance_exponent: a in d = radius * u^a.
        gain_at_1_m_db: the normalized gain at 1 m.
        db_per_neper: the loss in dB for each unit of ln d.
        shadowing_db: the standard deviation of X.
        min_gain_db: the weakest gain that SF12 reaches at full power.
    """

    log_radius: float
    distance_exponent: float
    gain_at_1_m_db: float
    db_per_neper: float
    shadowing_db: float
    min_gain_db: float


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


def warn_if_linear(what: str, gain_db: Floats) -> None:
    """Linear path gains, such as 1e-11, would pass for decibels and put every node at 0 dB."""
    if gain_db.min() > 0 and np.median(gain_db) < 1e-3:
        warnings.warn(
            f"{what} are nearly all just above 0 dB; are they linear? A gain is the SNR in dB at 0 "
            "dBm: 10 log10(path gain) less the noise in dBm",
            SettingWarning,
            stacklevel=1,
        )


def draw_gains(
    cell: Cell, n_nodes: int, rngs: Sequence[Generator], mean_db: Floats | None = None
) -> Draw:
    """Draw a network from each generator. With measured gains `mean_db`, only fading is drawn."""
    if mean_db is None:
        return with_active_nodes(cell, n_nodes, rngs, partial(_candidates, cell))
    return with_active_fading(cell, n_nodes, rngs, partial(_candidates, cell, mean_db=mean_db))


def with_active_nodes(
    cell: Cell, n_nodes: int, rngs: Sequence[Generator], candidates: Candidates
) -> Any:
    """Draw `candidates`, and replace each node that cannot reach SF12 by a new one."""
    draw = candidates(n_nodes, rngs)
    for row, nodes in _inactive(cell, draw):
        _redraw_nodes(cell, draw, row, nodes, rngs[row], candidates)
    return draw


def with_active_fading(
    cell: Cell, n_nodes: int, rngs: Sequence[Generator], candidates: Candidates
) -> Any:
    """Likewise for measured nodes: each that cannot reach SF12 stays, and gets new fading."""
    draw = candidates(n_nodes, rngs)
    for row, nodes in _inactive(cell, draw):
        while nodes.size:
            spare = candidates(n_nodes, [rngs[row]])
            is_active = spare.gain_db[0, nodes] >= cell.min_gain_db
            for array, new in zip(draw, spare, strict=True):
                array[row, nodes[is_active]] = new[0, nodes[is_active]]
            nodes = nodes[~is_active]
    return draw


@inlined
def log_distance(cell: Cell, log_uniform: Any) -> Any:
    """ln d, for d in metres, from ln u: max(ln radius + a ln u, 0)."""
    return np.maximum(cell.log_radius + cell.distance_exponent * log_uniform, 0.0)


@inlined
def mean_gain_db(cell: Cell, log_distance: Any) -> Any:
    """The normalized gain from path loss alone."""
    return cell.gain_at_1_m_db - cell.db_per_neper * log_distance


def _candidates(
    cell: Cell, n_nodes: int, rngs: Sequence[Generator], mean_db: Floats | None = None
) -> Draw:
    logs = np.empty((len(rngs), 2, n_nodes))
    for row, rng in enumerate(rngs):
        rng.random(out=logs[row])
    np.log(logs, out=logs)
    log_uniform = logs[:, 0]
    fading = -logs[:, 1]  # minus the log of a uniform number is Exp(1)
    if mean_db is not None:
        return Draw(np.minimum(to_db(fading) + mean_db, MAX_GAIN_DB), fading, log_uniform)
    gain = np.log(fading)
    if cell.shadowing_db:
        gain += [rng.normal(0, cell.shadowing_db * NEPERS_PER_DB, n_nodes) for rng in rngs]
    _add_path_gain(cell, logs, gain)
    return Draw(gain, fading, log_uniform)


@kernel
def _add_path_gain(cell: Cell, logs: Floats, log_fading: Floats) -> None:
    """Overwrite `log_fading` with the whole gain in dB. `logs[:, 0]` is each node's ln u."""
    for b in range(len(logs)):
        for n in range(logs.shape[2]):
            path_db = mean_gain_db(cell, log_distance(cell, logs[b, 0, n]))
            log_fading[b, n] = min(log_fading[b, n] * _DB_PER_NEPER + path_db, MAX_GAIN_DB)


def _inactive(cell: Cell, draw: Any) -> list[tuple[int, Ints]]:
    """The rows that have nodes out of reach, each with those nodes."""
    if draw.gain_db.flat[draw.gain_db.argmin()] >= cell.min_gain_db:  # faster than min
        return []
    inactive = draw.gain_db < cell.min_gain_db
    rows = np.flatnonzero(inactive.any(axis=1)).tolist()
    return [(row, np.flatnonzero(inactive[row])) for row in rows]


def _redraw_nodes(
    cell: Cell, draw: Any, row: int, nodes: Ints, rng: Generator, candidates: Candidates
) -> None:
    n_spare = 4 * nodes.size
    misses = 0
    while nodes.size:
        spare = candidates(n_spare, [rng])
        active = np.flatnonzero(spare.gain_db >= cell.min_gain_db)[: nodes.size]
        for array, new in zip(draw, spare, strict=True):
            array[row, nodes[: active.size]] = new[0, active]
        nodes = nodes[active.size :]
        n_spare = max(n_spare, _REDRAW_BATCH)
        misses = 0 if active.size else misses + 1
        if misses > 10:
            raise InputError(
                "no SF can reach the nodes of this scenario; lower radius_m or "
                "path_loss_exponent, or raise path_gain_db or max_power_dbm"
            )
