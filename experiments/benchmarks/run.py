"""Policies on the same networks, each through the same repair and scorer."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from noma_gym._util.checks import InputError, warn_unused
from noma_gym.baselines.bound import reaches, upper_bound_bps
from noma_gym.baselines.references import REFERENCES
from noma_gym.envs import rules_of
from noma_gym.experiments.benchmarks.best_known import best_known_bps
from noma_gym.experiments.benchmarks.policies import Factory, find_policy, warm_up
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.results import Row
from noma_gym.model.allocation import Allocator
from noma_gym.model.sampling import stream

PAPER = "paper-fast"
BUDGET = "budget"
Policy = str | Allocator


def usual_reference(env_id: str) -> str:
    return "adr" if rules_of(env_id).has_packets else PAPER


def reference_title(env_id: str) -> str:
    return usual_reference(env_id).replace(PAPER, "the paper")


def warn_unscored(env_id: str, keywords: Mapping[str, Any]) -> None:
    """Of an environment's keywords that do not reach a score."""
    rules = rules_of(env_id)
    if rules.by_node and keywords.get("shaping"):
        warn_unused("a benchmark", ["shaping"], "it scores the true figures only")
    if not rules.replans and keywords.get("action_mode") == "discrete":
        warn_unused("a benchmark", ["action_mode"], "it scores allocations, not actions")


def benchmark(
    policies: Sequence[str] | Mapping[str, Policy],
    problems: Sequence[Problem],
    networks: Iterable[int],
    seed: int = 0,
    reference: str | None = None,
) -> Iterator[Row]:
    """Yield rows network by network, so that a policy that cannot play fails early.

    `policies` are names, or a mapping from the names in the results to names or allocators.
    """
    reference = reference or usual_reference(problems[0].env_id)
    named = dict(policies) if isinstance(policies, Mapping) else {name: name for name in policies}
    players = {name: _Player(name, policy, problems) for name, policy in named.items()}
    paper = players.get(reference) or _Player(reference, reference, problems)
    rule = next((x for x in (*players.values(), paper) if x.policy == BUDGET), None)
    if rule is None and any(problem.game.replans for problem in problems):
        rule = _Player(BUDGET, BUDGET, problems)
    for turn, index in enumerate(networks):
        for problem in problems:
            yardstick = rule if problem.game.replans else None
            everyone = filter(None, dict.fromkeys([*players.values(), paper, yardstick]))
            scores = {one: one.score(problem, index, seed, is_first=turn == 0) for one in everyone}
            bound_bps = upper_bound_bps(problem.network(index)) if problem.has_bound else None
            shared: dict[str, Any] = {
                "n_nodes": problem.n_nodes,
                "network": index,
                "objective": problem.game.objective.name,
                "reference": reference,
                "reference_rate_bps": scores[paper]["min_rate_bps"],
                "reference_score": scores[paper]["score"],
                "budget_rate_bps": scores[yardstick]["min_rate_bps"] if yardstick else None,
                "upper_bound_bps": bound_bps,
                "best_known_bps": best_known_bps(problem, index),
                "env": problem.env_id,
                "scenario": problem.label,
                "split": "measured" if problem.as_measured else problem.split,
                "seed": seed,
            }
            for name, player in players.items():
                rate_bps = scores[player]["min_rate_bps"]
                at_bound = None if bound_bps is None else int(reaches(rate_bps, bound_bps))
                yield Row(policy=name, at_bound=at_bound, **scores[player], **shared)


def load(name: str, problems: Sequence[Problem]) -> Factory | None:
    """A policy's factory, or None for the two references that are not allocators."""
    if name not in REFERENCES:
        return find_policy(name)
    for problem in problems:
        if problem.game.replans or problem.game.has_packets:
            raise InputError(
                f"{name!r} is a one-step reference of rates, and cannot play {problem.env_id}"
            )
        if not problem.game.objective.is_min_rate:
            raise InputError(f"{name!r} has only a minimum rate, and cannot honour an objective")
    return None


class _Player:
    def __init__(self, name: str, policy: Policy, problems: Sequence[Problem]) -> None:
        self.name, self.policy = name, policy
        if isinstance(policy, str):
            self.factory = load(policy, problems)
        elif callable(policy) and not hasattr(policy, "predict"):
            self.factory = getattr(policy, "seeded", lambda rng: policy)
        else:
            raise InputError(
                f"policy {name!r} must be a name, or a function from Network to Allocation; "
                "as_allocator(policy, env) makes one of a model"
            )

    def score(self, problem: Problem, index: int, seed: int, is_first: bool) -> dict[str, Any]:
        if self.factory is None:
            rate_bps = REFERENCES[str(self.policy)](problem.network(index))
            return {"min_rate_bps": rate_bps, "score": rate_bps}
        if is_first:
            warm_up(self.policy if isinstance(self.policy, str) else "", self.factory, problem)
        try:
            return problem.score(
                self.factory(stream("policy", seed, problem.n_nodes, index)), index
            )
        except InputError as error:
            raise InputError(f"policy {self.name!r} at {problem.n_nodes} nodes: {error}") from error
