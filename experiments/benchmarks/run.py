"""Policies on the same networks, each through the same repair and scorer."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from noma_gym._util.checks import InputError, warn_unused
from noma_gym._util.files import warn_if_also_a_path
from noma_gym.baselines.bound import reaches, upper_bound_bps
from noma_gym.baselines.paper.references import REFERENCES
from noma_gym.envs.adapters.problem import as_text, settings_of
from noma_gym.experiments.benchmarks.best_known import best_known_bps
from noma_gym.experiments.benchmarks.policies import Factory, find_policy, warm_up
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.benchmarks.scoring import (
    has_rate_bound,
    scoring_of,
    unscored_keywords,
)
from noma_gym.experiments.benchmarks.seeding import global_seed
from noma_gym.experiments.results import Row
from noma_gym.model.allocation import Allocator
from noma_gym.model.sampling import stream

Policy = str | Allocator


def scored_keywords(env_id: str, keywords: dict[str, Any]) -> dict[str, Any]:
    """The environment's keywords that reach a score. The others are warned of."""
    unscored = unscored_keywords(env_id, keywords)
    for name, why in unscored.items():
        warn_unused("a benchmark", [name], why)
    return {name: value for name, value in keywords.items() if name not in unscored}


def benchmark(
    policies: Sequence[str] | Mapping[str, Policy | Sequence[Policy]],
    problems: Sequence[Problem],
    networks: Iterable[int],
    seed: int = 0,
    reference: str | None = None,
    modules: Sequence[Any] = (),
) -> Iterator[Row]:
    """Score policies network by network, so that one that cannot play fails early.

    `policies` are names, or map the names in the results to names or allocators. A list of those is
    several seeds of one method, which get the seeds from `seed` up. `problems` are all of one
    environment, and `networks` are the numbers of their episodes. Ratios are to the policy named
    `reference`, by default the environment's. `modules` are as for `find_policy`.
    """
    game = problems[0].game
    reference = reference or scoring_of(game.env_id).reference_policy
    named = dict(policies) if isinstance(policies, Mapping) else {name: name for name in policies}
    player = partial(_Player, problems=problems, modules=modules)
    players = [
        player(name, policy, seed + offset)
        for name, given in named.items()
        for offset, policy in enumerate(seeds_of(given))
    ]
    alike = [x for x in players if x.name == reference]
    if len(alike) > 1:
        raise InputError(f"ratios cannot be to {reference!r}, which has several seeds")
    against = alike[0] if alike else player(reference, reference, seed)
    everyone = [*players, against]
    rule = None
    if name := scoring_of(game.env_id).rule_policy:
        rule = next((x for x in everyone if x.policy == name), None) or player(name, name, seed)
        everyone.append(rule)
    for count, index in enumerate(networks):
        for problem in problems:
            scores = {x: x.score(problem, index, count == 0) for x in dict.fromkeys(everyone)}
            has_bound = has_rate_bound(problem.game)
            bound_bps = upper_bound_bps(problem.network(index)) if has_bound else None
            shared: dict[str, Any] = {
                "n_nodes": problem.n_nodes,
                "network": index,
                "objective": problem.game.objective.name,
                "reference": reference,
                "reference_rate_bps": scores[against]["min_rate_bps"],
                "reference_score": scores[against]["score"],
                "budget_rate_bps": scores[rule]["min_rate_bps"] if rule else None,
                "upper_bound_bps": bound_bps,
                "best_known_bps": best_known_bps(problem, index),
                "env": problem.env_id,
                "scenario": problem.label,
                "split": "measured" if problem.as_measured else problem.split,
            }
            for one in players:
                rate_bps = scores[one]["min_rate_bps"]
                at_bound = None if bound_bps is None else int(reaches(rate_bps, bound_bps))
                source = one.policy if isinstance(one.policy, str) else ""
                own: dict[str, Any] = {"policy": one.name, "source": source, "seed": one.seed}
                yield Row(at_bound=at_bound, **own, **scores[one], **shared)
    for one in dict.fromkeys(everyone):
        for remark in getattr(one.example, "remarks", list)():
            warnings.warn(remark, stacklevel=2)


def seeds_of(given: Any) -> Sequence[Any]:
    """One policy, or a list that holds several seeds of one method, as a list."""
    seeds = given if isinstance(given, list | tuple) else [given]
    if not seeds:
        raise InputError("a list of seeds must hold at least one policy")
    return seeds


def load(name: str, problems: Sequence[Problem], modules: Sequence[Any] = ()) -> Factory | None:
    """Find a policy, and refuse at once one that does not exist.

    The result is None for the names in `REFERENCES`, which are receivers and not allocators.
    """
    samplers = (problem.game.source.sampler for problem in problems)
    if name == "constant" and any(x.measured or getattr(x, "model", None) for x in samplers):
        why = "it is chosen on networks that the scenario's own path loss draws"
        warn_unused("'constant'", ["a gain model or a measured network"], why)
    if name not in REFERENCES:
        return find_policy(name, modules)
    warn_if_also_a_path(name, "reference receiver")
    if unfit := [problem.game for problem in problems if not has_rate_bound(problem.game)]:
        game = unfit[0]
        raise InputError(
            f"{name!r} has only a one-step minimum rate: it cannot play {game.env_id} with the "
            f"objective {game.objective.name}"
        )
    return None


class _Player:
    def __init__(
        self,
        name: str,
        policy: Policy,
        seed: int,
        problems: Sequence[Problem],
        modules: Sequence[Any],
    ) -> None:
        self.name = name
        self.policy = policy
        self.seed = seed
        if isinstance(policy, str):
            self.factory = load(policy, problems, modules)
        elif callable(policy) and not hasattr(policy, "predict"):
            self.factory = getattr(policy, "seeded", lambda rng: policy)
        else:
            raise InputError(
                f"policy {name!r} must be a name, or a function from Network to Allocation; "
                "as_allocator(policy, env) makes one of a model"
            )
        self.example = self.factory and self.factory(stream("policy"))
        if trained := getattr(self.example, "trained_for", None):
            trained.has_warned = False  # each benchmark has its own settings
            played = [as_text(settings_of(problem.game)) for problem in problems]
            trained.warn_once(name, problems[0].env_id, played)

    def score(self, problem: Problem, index: int, is_first: bool) -> dict[str, Any]:
        if self.factory is None:
            rate_bps = REFERENCES[str(self.policy)](problem.network(index))
            return {"min_rate_bps": rate_bps, "score": rate_bps}
        if is_first:
            with global_seed(0):
                warm_up(self.policy if isinstance(self.policy, str) else "", self.factory, problem)
        key = self.seed, problem.n_nodes, index
        allocator = self.factory(stream("policy", *key))
        try:
            with global_seed(int(stream("policy", *key, 1).integers(2**32))):
                return problem.score(allocator, index)
        except InputError as error:
            raise InputError(f"policy {self.name!r} at {problem.n_nodes} nodes: {error}") from error
