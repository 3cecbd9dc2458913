"""Tuning hand rules on validation episodes: `budget`, and those of the closed loop."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from statistics import fmean, geometric_mean
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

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
_FACTORS = (2.0, 1.6, 1.3, 1.15)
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
    """The best rule by a compass search, and the geometric mean of its costs.

    `rule` is a dataclass of positive numbers that is a policy. The search starts from it, and
    multiplies or divides one number at a time by a factor, for as long as that helps. After each
    round the factor shrinks. Steps are wide because costs are noisy: a search that fits a local
    model stops after its first few.

    Each trial plays `n_episodes` validation episodes of each closed-loop problem, and more of a
    small one.
    """
    problems = [replace(x, split="validation") for x in problems]
    trials = iter(range(n_trials))

    def cost_of(candidate: Any) -> float:
        if next(trials, None) is None:
            return math.inf
        on_trial()
        return geometric_mean(_mean_cost(candidate, x, n_episodes) for x in problems)

    least = cost_of(rule)
    for factor in _FACTORS:
        for name in asdict(rule):
            for step in factor, 1 / factor:
                start = rule
                while (cost := cost_of(candidate := _scaled(rule, name, step))) < least:
                    rule = candidate
                    least = cost
                if rule is not start:
                    break
    return rule, least


def _scaled(rule: Any, name: str, factor: float) -> Any:
    return replace(rule, **{name: float(f"{getattr(rule, name) * factor:.3g}")})


def _mean_cost(rule: Any, problem: Problem, n_episodes: int) -> float:
    count = n_episodes * max(_LEAST_DEVICES // problem.n_nodes, 1)
    return -fmean(problem.score(rule, index)["score"] for index in range(count))
