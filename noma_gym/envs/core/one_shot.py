"""What the environments share in which an episode is one allocation of one network."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.checks import check_flag
from noma_gym._util.units import to_db
from noma_gym.envs.core.game import Game
from noma_gym.model.allocation import Allocation, Allocator
from noma_gym.model.batch import over_rows, play_rows, play_rows_with_exact_power, summarize
from noma_gym.model.constraints import repair
from noma_gym.model.objectives import MIN_RATE, Objective
from noma_gym.model.power import with_exact_power
from noma_gym.model.rates import evaluate, shannon_rate_bps

_COLUMNS = "min_rate_bps", "sum_rate_bps", "jain_index", "total_power_mw"


class Played(NamedTuple):
    """(B, N) arrays, after repair or exact power."""

    channel: Ints
    sf: Ints
    power_mw: Floats
    rate_bps: Floats

    def allocation(self, row: int) -> Allocation:
        return Allocation(self.channel[row], self.sf[row], to_db(self.power_mw[row]))


class OneShotGame(Game):
    """An episode is one allocation of one network, under the paper's model.

    Args:
        objective: "min_rate" (the default), "sum_rate", "proportional_fair", "energy_efficiency",
            or a function of a `Result` for which higher is better.
        node_rates: put each node's rate in `info["rate_bps"]`, strongest first; false by default.
    """

    _chooses_power: ClassVar[bool] = True  # else the environment sets the exact powers

    def __init__(
        self, objective: Any = MIN_RATE, node_rates: bool = False, **keywords: Any
    ) -> None:
        super().__init__(**keywords)
        self.objective = Objective(objective)
        self.node_rates = check_flag("node_rates", node_rates)
        if not self.objective.is_min_rate:
            self.figures = self.figures | {"objective": 0.0}

    @property
    def keywords(self) -> dict[str, Any]:
        return super().keywords | {"objective": self.objective.given, "node_rates": self.node_rates}

    @property
    def has_rate_bound(self) -> bool:
        return self.objective.is_min_rate

    def score_episode(self, allocator: Allocator) -> dict[str, Any]:
        network = self.network(0)
        allocation = repair(network, allocator(network))
        if not self._chooses_power:
            allocation = with_exact_power(network, allocation.channel, allocation.sf)
        result = evaluate(network, allocation)
        return {name: getattr(result, name) for name in _COLUMNS} | {
            "score": self.objective.score(
                result, allocation.power_dbm - self.scenario.antenna_gain_db
            ),
            "airtime_s": float(result.airtime_s.sum()),
            "energy_j": float(result.energy_j.sum()),
        }

    def _reward(
        self, rows: Any, gain: Floats, channel: Ints, sf: Ints, power_mw: Floats
    ) -> tuple[Floats, dict[str, Any], Played]:
        """Reward and figures of the episodes `rows`. It changes `sf` and `power_mw` in place."""
        scenario, objective = self.scenario, self.objective
        # The kernel, and the fewest nodes that repay a thread for it.
        play = (play_rows, 50_000) if self._chooses_power else (play_rows_with_exact_power, 4_000)
        sinr, n_repaired = np.empty(gain.shape), np.empty(len(gain), np.int64)
        over_rows(*play, scenario.radio, gain, channel, sf, power_mw, sinr, n_repaired)
        played = Played(channel, sf, power_mw, shannon_rate_bps(scenario, sinr, out=sinr))
        info = summarize(played.rate_bps, power_mw)
        info["n_repaired"] = n_repaired
        if self.node_rates:
            info["rate_bps"] = played.rate_bps.copy()
        if objective.is_min_rate:
            return info["min_rate_bps"] / scenario.bandwidth_hz, info, played
        if objective.formula:
            score = objective.formula(played.rate_bps, to_db(power_mw) - scenario.antenna_gain_db)
            return score / scenario.bandwidth_hz, info | {"objective": score}, played
        score = np.empty(len(gain))
        for index, row in enumerate(rows):
            allocation = played.allocation(index)
            result = evaluate(self.network(row), allocation)
            score[index] = objective.score(
                result, allocation.power_dbm - self.scenario.antenna_gain_db
            )
        return score, info | {"objective": score.copy()}, played
