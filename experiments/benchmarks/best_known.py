"""The best minimum rates known for frozen networks.

They cover the default scenario, the settings suite, and `NomaLpwaSelective-v0` under `paper`
and `shannon`.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from noma_gym._util.checks import InputError
from noma_gym._util.files import document_text, read_document
from noma_gym.baselines.names import is_baseline
from noma_gym.envs import SELECTIVE_ID
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.benchmarks.scoring import (
    has_rate_bound,
)
from noma_gym.experiments.benchmarks.suites import SETTINGS, scenario_name
from noma_gym.experiments.results import Row
from noma_gym.model.network import Scenario
from noma_gym.model.rate_model import RATE_MODELS
from noma_gym.model.sampling import ModelSampler
from noma_gym.model.selective import SelectiveScenario

VERSION = 1
PATH = Path(__file__).with_name("best_known.json")


@cache
def best_known() -> dict[tuple[int, int], tuple[float, str, int]]:
    """By size and network: the rate in bit/s, and the baseline and seed that reach it."""
    entries = read_document(PATH, "best-known", VERSION)["entries"]
    cells = (entry.split() for entry in entries)
    return {(int(n), int(i)): (float(bps), policy, int(seed)) for n, i, bps, policy, seed in cells}


@cache
def _suite_bps() -> dict[tuple[Scenario, str, int], float]:
    scenarios = {name: Scenario(**keywords) for name, keywords in SETTINGS.items()}
    cells = (entry.split() for entry in read_document(PATH, "best-known", VERSION)["suite"])
    return {(scenarios[name], split, int(i)): float(bps) for name, split, i, bps, *_ in cells}


@cache
def _selective_bps() -> dict[tuple[Scenario, int], float]:
    cells = (entry.split() for entry in read_document(PATH, "best-known", VERSION)["selective"])
    return {
        (SelectiveScenario(rate_model=model, n_nodes=int(n)), int(i)): float(bps)
        for model, n, i, bps, *_ in cells
    }


def best_known_bps(problem: Problem, index: int) -> float | None:
    sampler = problem.game.source.sampler
    if not has_rate_bound(problem.game) or sampler.measured or isinstance(sampler, ModelSampler):
        return None
    scenario = replace(sampler.scenario, payload_bytes=Scenario.payload_bytes)  # it sets no rate
    if problem.env_id == SELECTIVE_ID:
        return _selective_bps().get((scenario, index)) if problem.split == "test" else None
    if scenario == Scenario(n_nodes=problem.n_nodes) and problem.split == "test":
        return best_known().get((problem.n_nodes, index), [None])[0]
    return _suite_bps().get((scenario, problem.split, index))


def best_known_text(rows: Iterable[Row]) -> str:
    """The text of `best_known.json`. Only baselines count, since anyone can run them again."""
    default: dict[tuple[Any, ...], Row] = {}
    suite: dict[tuple[Any, ...], Row] = {}
    selective: dict[tuple[Any, ...], Row] = {}
    for row in sorted(rows, key=lambda row: row.score):
        if row.upper_bound_bps is None or not is_baseline(row.policy):
            continue
        if row.env == SELECTIVE_ID:
            model = row.scenario.removeprefix("rate_model=") or "paper"
            if row.split == "test" and model in RATE_MODELS:
                selective[model, row.n_nodes, row.network] = row
        elif row.split == "test" and not row.scenario:
            default[row.n_nodes, row.network] = row
        elif name := scenario_name(row):
            suite[name, row.split, row.network] = row
    if not (default or suite or selective):
        raise InputError("no results of a baseline on the default scenario's test networks")
    content = {
        "columns": "n_nodes network min_rate_bps policy seed",
        "entries": _entries(default),
        "suite_columns": "scenario split network min_rate_bps policy seed",
        "suite": _entries(suite),
        "selective_columns": "rate_model n_nodes network min_rate_bps policy seed",
        "selective": _entries(selective),
    }
    return document_text("best-known", VERSION, content)


def _entries(best: dict[tuple[Any, ...], Row]) -> list[str]:
    return [
        f"{' '.join(map(str, key))} {row.min_rate_bps:.6f} {row.policy} {row.seed}"
        for key, row in sorted(best.items())
    ]
