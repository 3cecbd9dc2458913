"""How a run's agent does against the environment's reference policy, on validation networks."""

import numpy as np

from noma_gym._util.arrays import Floats
from noma_gym.agents.training.config import TrainConfig
from noma_gym.baselines import make_allocator
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.benchmarks.scoring import (
    scoring_of,
)
from noma_gym.model.allocation import Allocator
from noma_gym.model.objectives import COST
from noma_gym.model.sampling import stream

DRAWN = 0  # stands for the size, where every network has its own


def reference_title(env_id: str) -> str:
    """What validation ratios are to, in words for a sentence."""
    name = scoring_of(env_id).reference_policy
    return {"paper-fast": "the paper"}.get(name, name)


class Validator:
    def __init__(self, config: TrainConfig) -> None:
        count = config.validation.networks
        sizes = sorted(set(config.validation.nodes or config.nodes))
        if config.ranges:
            drawn = (config.drawn_keywords(stream("validation", DRAWN, i)) for i in range(count))
            self._problems = {DRAWN: [Problem(config.env, x, "validation") for x in drawn]}
        else:
            self._problems = {
                n: [Problem(config.env, config.keywords(n), "validation")] * count for n in sizes
            }
        self._is_cost = next(iter(self._problems.values()))[0].game.objective.name == COST
        self._reference = self._scores(make_allocator(scoring_of(config.env).reference_policy))

    def ratios(self, allocator: Allocator) -> dict[int, float]:
        """The mean by size. Over drawn settings it is geometric, as single ratios pass 100."""
        scores = self._scores(allocator)
        # The plain ratio where the reference's score is positive, and still rising where it is not.
        ratios = 1 + (scores - self._reference) / np.maximum(abs(self._reference), 1e-9)
        if self._is_cost:  # the reference's cost over the agent's, so that higher is still better
            ratios = self._reference / np.minimum(scores, -1e-9)
        if DRAWN in self._problems:
            return {DRAWN: float(np.exp(np.log(np.maximum(ratios, 1e-12)).mean()))}
        return dict(zip(self._problems, ratios.mean(axis=1).tolist(), strict=True))

    def _scores(self, allocator: Allocator) -> Floats:
        series = self._problems.values()
        return np.array([[x.score(allocator, i)["score"] for i, x in enumerate(s)] for s in series])
