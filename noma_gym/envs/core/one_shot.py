"""What the environments share in which an episode is one allocation of one network."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.units import to_db
from noma_gym.envs.core.game import Game
from noma_gym.model.allocation import Allocation
from noma_gym.model.batch import over_rows, play_rows, play_rows_with_exact_power, summarize
from noma_gym.model.objectives import MIN_RATE, Objective
from noma_gym.model.rates import evaluate, shannon_rate_bps


class Played(NamedTuple):
    """(B, N) arrays, after repair or exact power."""

    channel: Ints
    sf: Ints
    power_mw: Floats
    rate_bps: Floats

    def allocation(self, row: int) -> Allocation:
        return Allocation(self.channel[row], self.sf[row], to_db(self.power_mw[row]))


class OneShotGame(Game):
    own_keywords: ClassVar[tuple[str, ...]] = ("objective",)

    def __init__(self, objective: Any = MIN_RATE, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.objective = Objective(objective)
        if not self.objective.is_min_rate:
            self.figures = self.figures | {"objective": 0.0}

    @property
    def keywords(self) -> dict[str, Any]:
        return super().keywords | {"objective": self.objective.given}

    def score(
        self, rows: Any, gain: Floats, channel: Ints, sf: Ints, power_mw: Floats
    ) -> tuple[Floats, dict[str, Any], Played]:
        """Reward and figures of the episodes `rows`. It changes `sf` and `power_mw` in place."""
        scenario, objective = self.scenario, self.objective
        # The kernel, and the fewest nodes that repay a thread for it.
        play = (play_rows_with_exact_power, 4_000) if self.exact_power else (play_rows, 50_000)
        sinr, n_repaired = np.empty(gain.shape), np.empty(len(gain), np.int64)
        over_rows(*play, scenario.radio, gain, channel, sf, power_mw, sinr, n_repaired)
        played = Played(channel, sf, power_mw, shannon_rate_bps(scenario, sinr, out=sinr))
        info = summarize(played.rate_bps, power_mw)
        info["n_repaired"] = n_repaired
        if objective.is_min_rate:
            return info["min_rate_bps"] / scenario.bandwidth_hz, info, played
        if objective.formula:
            score = objective.formula(played.rate_bps, to_db(power_mw))
            return score / scenario.bandwidth_hz, info | {"objective": score}, played
        score = np.empty(len(gain))
        for index, row in enumerate(rows):
            allocation = played.allocation(index)
            result = evaluate(self.network(row), allocation)
            score[index] = objective.score(result, allocation.power_dbm)
        return score, info | {"objective": score.copy()}, played
