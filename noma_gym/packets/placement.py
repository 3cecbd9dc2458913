"""Placing the packet model's nodes around its gateways.

Only nodes that could join are kept: the best link must be `JOIN_MARGIN_DB` above SF12's threshold
at full power.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats
from noma_gym._util.checks import InputError
from noma_gym.model.gains import MAX_GAIN_DB, Cell, log_distance, mean_gain_db

JOIN_MARGIN_DB = 5.0
_MAX_MISSES = 20
_MIN_BATCH = 256


def placed_nodes(
    cell: Cell, n_nodes: int, gateways_m: Floats, rng: Generator
) -> tuple[Floats, Floats]:
    """At least `n_nodes` random nodes: their (nodes, G) mean gains in dB, and their positions."""
    count = max(n_nodes, _MIN_BATCH)
    radius_m = np.exp(log_distance(cell, np.log(rng.random(count))))
    angle = 2 * np.pi * rng.random(count)
    position_m = radius_m[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    links = rng.normal(0, cell.shadowing_db, (count, len(gateways_m)))
    links += mean_gain_db(cell, np.log(distances_m(position_m, gateways_m)))
    return np.minimum(links, MAX_GAIN_DB), position_m


def joined_nodes(
    draw: Callable[[], tuple[Floats, Floats]], n_nodes: int, least_db: float, source: str
) -> tuple[Floats, Floats]:
    """Call `draw` for links and positions, until `n_nodes` have a link of `least_db` or more."""
    batches = []
    n_joined = misses = 0
    while n_joined < n_nodes:
        links, position_m = draw()
        can_join = links.max(axis=1) >= least_db
        batches.append((links[can_join], position_m[can_join]))
        n_joined += can_join.sum()
        if can_join.mean() < 1e-3:
            misses += 1
        if misses > _MAX_MISSES:
            raise InputError(f"hardly any node of {source} can join: a link needs {least_db:g} dB")
    links, position_m = (np.concatenate(x)[:n_nodes] for x in zip(*batches, strict=True))
    return links, position_m


def distances_m(position_m: Floats, gateways_m: Floats) -> Floats:
    """(nodes, G), and at least 1."""
    return np.maximum(np.linalg.norm(position_m[:, None] - gateways_m, axis=2), 1.0)
