"""Telling training runs apart where results give them one name and one seed.

A script that is run once for each training seed writes the benchmark's seed, 0, every time. Taken
as one seed, their spread would be averaged away, and the interval would be far too narrow.
"""

import math
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import replace

from noma_gym.experiments.reports.statistics import grouped
from noma_gym.experiments.results import Row

ROUNDING = 1e-3  # a spreadsheet may have saved fewer digits
Run = dict[Hashable, Row]  # by `network_key`


def network_key(row: Row) -> Hashable:
    """What rows share if they are of the same task on the same network."""
    return row.study, row.env, row.objective, row.split, row.scenario, row.n_nodes, row.network


def with_seeds_apart(files: list[list[Row]]) -> list[Row]:
    """Join the files' rows. Runs of one name and seed whose scores differ get a seed each."""
    last_seed = {}
    for policy, rows in grouped((x for file in files for x in file), lambda x: x.policy).items():
        last_seed[policy] = max(row.seed for row in rows)
    found: dict[tuple[str, int], dict[int, Run]] = {}  # by name and stated seed, then by new seed
    new_seed: dict[int, int] = {}  # by the row's id
    for file in files:
        for (policy, stated), rows in grouped(file, lambda x: (x.policy, x.seed)).items():
            known = found.setdefault((policy, stated), {stated: {}})
            for run in _runs(rows):
                seed = next((x for x in known if _agree(known[x], run)), None)
                if seed is None:
                    seed = last_seed[policy] = last_seed[policy] + 1
                known[seed] = known.get(seed, {}) | run
                new_seed |= {id(row): seed for row in run.values()}
    for (policy, stated), known in found.items():
        if len(known) > 1:
            warnings.warn(
                f"{policy!r} has different rates for one network under seed {stated}, so its "
                f"results count as {len(known)} seeds; rename it if these are different policies",
                stacklevel=2,
            )
    return [replace(row, seed=new_seed[id(row)]) for file in files for row in file]


def _runs(rows: Iterable[Row]) -> list[Run]:
    """A network that comes again starts another run, as where files were joined."""
    runs: list[Run] = []
    for row in rows:
        key = network_key(row)
        if all(key in run for run in runs):
            runs.append({})
        next(run for run in runs if key not in run)[key] = row
    return runs


def _agree(one: Run, other: Run) -> bool:
    shared = one.keys() & other.keys()
    return all(math.isclose(one[x].score, other[x].score, rel_tol=ROUNDING) for x in shared)
