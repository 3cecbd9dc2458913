"""Policies on the same networks, each through the same repair and scorer."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from noma_gym.baselines.bound import reaches, upper_bound_bps
from noma_gym.baselines.references import REFERENCES
from noma_gym.checks import InputError
from noma_gym.experiments.benchmarks.best_known import best_known_bps
from noma_gym.experiments.benchmarks.policies import Factory, find_policy, warm_up
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.results import Row
from noma_gym.sampling import stream

PAPER = "paper-fast"


def benchmark(
    policies: Sequence[str],
    problems: Sequence[Problem],
    networks: Iterable[int],
    seed: int = 0,
    reference: str = PAPER,
) -> Iterator[Row]:
    """Yield rows network by network, so that a policy that cannot play fails early."""
    factories = {name: load(name, problems) for name in dict.fromkeys([*policies, reference])}
    for turn, index in enumerate(networks):
        for problem in problems:
            for name, factory in factories.items():
                if turn == 0 and factory is not None:
                    warm_up(name, factory, problem)
            scores = {name: _score(name, f, problem, index, seed) for name, f in factories.items()}
            shared: dict[str, Any] = {
                "n_nodes": problem.n_nodes,
                "network": index,
                "reference": reference,
                "reference_rate_bps": scores[reference]["min_rate_bps"],
                "best_known_bps": best_known_bps(problem, index),
                "env": problem.env_id,
                "scenario": problem.label,
                "split": "measured" if problem.as_measured else problem.split,
                "seed": seed,
            }
            # The bound is for one step. A mean over steps can pass it by sharing time.
            bound_bps = None if problem.game.replans else upper_bound_bps(problem.network(index))
            for name in policies:
                score = scores[name]
                at_bound = (
                    None if bound_bps is None else int(reaches(score["min_rate_bps"], bound_bps))
                )
                yield Row(
                    policy=name, upper_bound_bps=bound_bps, at_bound=at_bound, **score, **shared
                )


def load(name: str, problems: Sequence[Problem]) -> Factory | None:
    """A policy's factory, or None for the two references that are not allocators."""
    if name not in REFERENCES:
        return find_policy(name)
    for problem in problems:
        if problem.game.replans:
            raise InputError(f"{name!r} is a one-step reference, and cannot play {problem.env_id}")
    return None


def _score(
    name: str, factory: Factory | None, problem: Problem, index: int, seed: int
) -> dict[str, Any]:
    if factory is None:
        return {"min_rate_bps": REFERENCES[name](problem.network(index))}
    try:
        return problem.score(factory(stream("policy", seed, problem.n_nodes, index)), index)
    except InputError as error:
        raise InputError(f"policy {name!r} at {problem.n_nodes} nodes: {error}") from error
