"""The best minimum rates known for the frozen test networks of the default scenario."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

from noma_gym.baselines.names import is_baseline
from noma_gym.checks import InputError
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.results import Row
from noma_gym.files import document_text, read_document
from noma_gym.sampling import Sampler
from noma_gym.scenario import Scenario

VERSION = 1
PATH = Path(__file__).with_name("best_known.json")


@cache
def best_known() -> dict[tuple[int, int], tuple[float, str, int]]:
    """By size and network: the rate in bit/s, and the baseline and seed that reach it."""
    entries = read_document(PATH, "best-known", VERSION)["entries"]
    cells = (entry.split() for entry in entries)
    return {(int(n), int(i)): (float(bps), policy, int(seed)) for n, i, bps, policy, seed in cells}


def best_known_bps(problem: Problem, index: int) -> float | None:
    is_default = problem.env.scenario == Scenario(n_nodes=problem.n_nodes)
    is_drawn = problem.game.sampler == Sampler(problem.env.scenario) and problem.has_bound
    entry = best_known().get((problem.n_nodes, index))
    return entry[0] if entry and is_default and is_drawn and problem.split == "test" else None


def best_known_text(rows: Iterable[Row]) -> str:
    """The file for the best rows of baselines, which anyone can run again."""
    best: dict[tuple[int, int], Row] = {}
    for row in sorted(rows, key=lambda row: row.min_rate_bps):
        plain = row.split == "test" and not row.scenario and row.upper_bound_bps is not None
        if plain and is_baseline(row.policy):
            best[row.n_nodes, row.network] = row
    if not best:
        raise InputError("no results of a baseline on the default scenario's test networks")
    entries = [
        f"{row.n_nodes} {row.network} {row.min_rate_bps:.6f} {row.policy} {row.seed}"
        for _, row in sorted(best.items())
    ]
    content = {"columns": "n_nodes network min_rate_bps policy seed", "entries": entries}
    return document_text("best-known", VERSION, content)
