"""The table of docs/results/episodes.md."""

from collections.abc import Callable

from docs.tools.data import Data
from docs.tools.grids import grid, mean_of, with_interval
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.statistics import ratio
from noma_gym.experiments.results import Row

_RATIO = "ratio to budget"


def against_the_rule(data: Data) -> Table:
    rows = [
        x for x in data.rows("dynamic") if x.policy != x.reference and "ppo-dynamic" not in x.policy
    ]

    def cell(own: list[Row]) -> str:
        """The few seeds of an untrained agent differ too much for an interval to mean anything."""
        return mean_of(ratio)(own) if own[0].policy.endswith("untrained") else with_interval(own)

    return grid(rows, cell, lambda _: _RATIO)


TABLES: dict[str, Callable[[Data], Table]] = {"episodes": against_the_rule}
