"""From a sweep's TOML file to its tasks. Every mistake that can be found is found here."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

from noma_gym import agents
from noma_gym._util.checks import InputError, check_integer, require_extra
from noma_gym._util.records import build
from noma_gym.agents.description import STAGES
from noma_gym.baselines.closed_loop.plugin import is_plugin
from noma_gym.baselines.names import is_baseline
from noma_gym.envs import ADR_ID, FULL_ID, game_class
from noma_gym.experiments.benchmarks.policies import agent_folder, agent_stem, split_name
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.benchmarks.run import load, scored_keywords
from noma_gym.experiments.benchmarks.scoring import (
    scoring_of,
)
from noma_gym.experiments.benchmarks.suites import N_NETWORKS, SUITE_ENVS, suite_problems
from noma_gym.experiments.settings import find_config, read_toml
from noma_gym.experiments.sweeps.code import agent_digest, digest, source_files
from noma_gym.experiments.sweeps.tasks import SINCE_0_3, Scoring, Task, Training
from noma_gym.experiments.training.config import load_config

_NETWORKS_PER_TASK = 10
# Baselines whose results were corrected, so that old tasks are not mixed with new ones.
_REVISIONS = {"adr": "adr 2", "balance": "balance 2", "tts": f"tts 2{SINCE_0_3}"}
_STAGES = ("", *STAGES)


@dataclass(frozen=True)
class _Train:
    """`set` holds keys of the training config, laid over the file."""

    name: str
    config: str = "default"
    seeds: list[int] = field(default_factory=lambda: [0])
    set: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class _Benchmark:
    """In each `scenario` table, a list of values is an axis of the grid."""

    name: str
    policies: list[str]
    nodes: list[int] = field(default_factory=list)
    networks: int = 50
    seeds: list[int] = field(default_factory=lambda: [0])
    env: str = FULL_ID
    split: str = "test"
    against: str = ""
    scenario: list[dict[str, Any]] = field(default_factory=lambda: [{}])
    suite: str | None = None
    module: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Sweep:
    train: list[_Train] = field(default_factory=list)
    benchmark: list[_Benchmark] = field(default_factory=list)


def plan(path: Path) -> list[Task]:
    """A sweep's tasks, each once, from its TOML file. All that can be checked now is checked."""
    sweep = build(_Sweep, read_toml(path), path.name)
    for names in ([t.name for t in sweep.train], [b.name for b in sweep.benchmark]):
        for name in names:
            if not re.fullmatch(r"\w[\w.-]*", name) or names.count(name) > 1:
                raise InputError(f"name {name!r} must be unique, and of letters, digits, _ . or -")
    runs = {table.name: list(_trainings(table, path.parent)) for table in sweep.train}
    tasks: list[Task] = [task for seeds in runs.values() for task in seeds]
    tasks += [task for table in sweep.benchmark for task in _scorings(table, runs)]
    if not tasks:
        raise InputError(f"{path} has no [[train]] or [[benchmark]] with anything to do")
    return list({task.output: task for task in tasks}.values())


def _trainings(table: _Train, beside: Path) -> Iterator[Training]:
    require_extra("train", "Training")
    for seed in table.seeds:
        config = load_config(find_config(table.config, beside), table.set | {"seed": seed})
        code = _functions(config.scenario | {"module": config.module or ""})
        if config.start and (folder := agent_folder(config.start)):
            code[config.start] = agent_digest(folder)
        yield Training(table.name, config, code)


def _scorings(table: _Benchmark, runs: dict[str, list[Training]]) -> Iterator[Scoring]:
    env_id = SUITE_ENVS.get(table.suite or "", table.env)
    table = replace(table, against=table.against or scoring_of(env_id).reference_policy)
    sizes = table.nodes or [game_class(table.env).scenario_type.n_nodes]
    n_networks = check_integer("networks", table.networks, 1)
    problems = [
        Problem(table.env, keywords | {"n_nodes": n_nodes}, table.split)
        for axes in table.scenario
        for keywords in _grid(axes)
        for n_nodes in sizes
    ]
    if table.suite:
        usual = _Benchmark(table.name, [])
        for key in ("nodes", "networks", "env", "scenario"):
            if getattr(table, key) != getattr(usual, key):
                raise InputError(f"a suite cannot honour {key}: its scenarios are frozen")
        problems = suite_problems(table.suite, table.split)
        n_networks = N_NETWORKS[table.split]
    for problem in problems:
        scored_keywords(problem.env_id, problem.keywords)
    load(table.against, problems, table.module)
    named = dict.fromkeys(map(split_name, table.policies))
    for name, policy in named:
        if sum(name == other for other, _ in named) > 1:
            raise InputError(f"two policies are called {name!r}; seeds come from a [[train]]")
        run = runs.get([*agent_stem(policy).split("/"), ""][1], [])
        trained_with = [x.config.module for x in run[:1] if policy.startswith("runs/")]
        modules = tuple(filter(None, [*trained_with, *table.module]))
        sources = list(_sources(policy, table, runs, problems))
        loaded = {id(x): _loaded(policy, table.against, x, modules) for x in problems}
        for problem, source, first in product(
            problems, sources, range(0, n_networks, _NETWORKS_PER_TASK)
        ):
            networks = first, min(first + _NETWORKS_PER_TASK, n_networks)
            yield Scoring(
                table.suite or table.name,
                policy,
                problem,
                networks,
                reference=table.against,
                shown_as=name if name != policy else "",
                **source,
                **loaded[id(problem)],
            )


def _grid(axes: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if {"n_nodes", "network"} & set(axes) or [] in axes.values():
        raise InputError("a sweep's scenario takes no n_nodes (use nodes), network or empty list")
    for values in product(*(x if isinstance(x, list) else [x] for x in axes.values())):
        yield dict(zip(axes, values, strict=True))


def _sources(
    policy: str, table: _Benchmark, runs: dict[str, list[Training]], problems: list[Problem]
) -> Iterator[dict[str, Any]]:
    """Where each seed of a policy comes from. "runs/NAME" has the seeds of its training."""
    prefix, name, stage = [*agent_stem(policy).split("/", 2), "", ""][:3]
    if prefix == "runs" and name in runs:
        for run in runs[name]:
            is_warm = run.config.assign_start.steps or run.config.soft_min_start.steps
            if stage not in _STAGES[: 3 if is_warm else 2]:
                raise InputError(f"{policy!r}: run {name!r} has no stage {stage!r}")
            yield {"seed": run.config.seed, "after": run.output, "agent": stage}
        return
    if prefix == "runs" and runs and not agent_folder(policy):
        raise InputError(f"{policy!r} names no [[train]]; valid: {', '.join(runs)}")
    load(policy, problems, table.module)
    folder = agent_folder(policy)
    for seed in table.seeds:
        yield {
            "seed": check_integer("seeds", seed, 0),
            "agent": folder and str(folder),
            "source_hash": _source_hash(policy, folder),
        }


def _source_hash(policy: str, folder: Path | None) -> str:
    if folder is not None:
        path = folder / agents.WEIGHTS
    elif agent_stem(policy) in agents.SHIPPED:
        path = agents.SHIPPED_FOLDER / agent_stem(policy) / agents.WEIGHTS
    elif ":" in policy and not is_plugin(policy) and (files := source_files(policy)):
        path = next(iter(files.values()))
    else:
        return ""
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _functions(keywords: dict[str, Any]) -> dict[str, str]:
    """The hash of each `module:function` among an environment's keywords."""
    names = (keywords.get(setting, "") for setting in ("objective", "gain_model", "module"))
    return {name: digest(source_files(name).values()) for name in names if ":" in name}


def _loaded(
    policy: str, reference: str, problem: Problem, modules: tuple[str, ...]
) -> dict[str, Any]:
    """A Scoring's `code`, `also` and `modules`."""
    keywords = problem.keywords
    code = _functions(keywords) | {x: digest(source_files(x).values()) for x in modules}
    names = ["tts" if x.startswith("tts@") else x for x in (policy, reference)]
    also = [*code.values(), *(_REVISIONS[x] for x in names if x in _REVISIONS)]
    if problem.env_id == ADR_ID and not is_baseline(policy):
        also.append(f"rows in random order{SINCE_0_3}")
    if problem.game.scenario.antenna_gain_db:
        also.append("energy at the connector")
    if keywords.get("sic_residual") and "search" in {
        x.partition("@")[0] for x in (policy, reference)
    }:
        also.append("search from bands")
    if folder := agent_folder(reference):
        code[reference] = agent_digest(folder)
        also.append(code[reference])
    for name in (policy, reference):
        if is_plugin(name):
            code[name] = digest([Path(name)])
            also.append(code[name])
        elif ":" in name and not agent_folder(name):
            files = source_files(name)
            code[name] = digest(files.values())
            if len(files) > 1 or name != policy:
                also.append(code[name])
    return {"code": code, "also": tuple(also), "modules": modules}
