"""Tuning hand rules on validation episodes: `budget`, and those of the closed loop."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution, minimize

from noma_gym._util.arrays import Floats
from noma_gym.baselines.rules.budget import BudgetRule
from noma_gym.experiments.benchmarks.problems import Problem

_RANGES = {
    "fade_margin_db": (0, 12),
    "fade_depth_db": (0, 30),
    "weak_share": (0, 0.6),
    "highest_sf": (6.6, 12.4),
    "budget": (0.8, 6),
    "boost_db": (-4, 6),
    "catch_up_db": (0, 5),
}
_POPULATION_PER_SETTING = 4
_LEAST_DEVICES = 400  # fewer would let a rule fit the luck of one network


def tune_rule(
    problem: Problem, n_episodes: int, n_generations: int, on_generation: Callable[[], object]
) -> tuple[BudgetRule, float]:
    """The best rule by differential evolution, and its least mean rate in bit/s.

    Each candidate plays `n_episodes` validation episodes of the multi-step `problem`.
    """
    problem = replace(problem, split="validation")
    rng = np.random.default_rng(0)

    def rule(values: Floats) -> BudgetRule:
        return BudgetRule(**dict(zip(_RANGES, values.round(2).tolist(), strict=True)))

    def loss(values: Floats) -> float:
        allocator = partial(rule(values), rng=rng)
        scores = [problem.score(allocator, index)["score"] for index in range(n_episodes)]
        return -float(np.mean(scores))

    def report(intermediate_result: object) -> None:
        on_generation()

    best = differential_evolution(
        loss,
        list(_RANGES.values()),
        maxiter=n_generations,
        popsize=_POPULATION_PER_SETTING,
        tol=0,
        polish=False,
        rng=rng,
        callback=report,
    )
    return rule(best.x), -best.fun


def tune_cost_rule(
    rule: Any,
    problems: Sequence[Problem],
    n_episodes: int,
    n_trials: int,
    on_trial: Callable[[], object],
) -> tuple[Any, float]:
    """The best rule by a trust-region search, and the geometric mean of its costs.

    `rule` is a dataclass of positive numbers that is a policy. The search starts from it, and works
    on their logarithms. Each trial plays `n_episodes` validation episodes of each closed-loop
    problem, and more of a small one.
    """
    first = asdict(rule)
    problems = [replace(x, split="validation") for x in problems]

    def scaled(log_factors: Floats) -> Any:
        values = np.exp(log_factors) * list(first.values())
        return replace(rule, **{k: float(f"{x:.3g}") for k, x in zip(first, values, strict=True)})

    def loss(log_factors: Floats) -> float:
        on_trial()
        candidate = scaled(log_factors)
        return float(np.mean([log_cost(candidate, problem) for problem in problems]))

    def log_cost(candidate: Any, problem: Problem) -> float:
        count = n_episodes * max(_LEAST_DEVICES // problem.n_nodes, 1)
        return np.mean([np.log(-problem.score(candidate, i)["score"]) for i in range(count)])

    options = {"maxfev": n_trials, "initial_tr_radius": 0.6, "final_tr_radius": 0.05}
    best = minimize(loss, np.zeros(len(first)), method="COBYQA", options=options)
    return scaled(best.x), float(np.exp(best.fun))
