"""The tables of docs/results/episodes.md."""

from collections.abc import Callable

from docs.tools.data import Data
from docs.tools.grids import grid, mean_of, setting, with_interval
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.statistics import grouped, mean_over_networks, ratio, score
from noma_gym.experiments.results import Row

_RATIO = "ratio to budget"


def against_the_rule(data: Data) -> Table:
    rows = [x for x in data.rows("dynamic") if x.policy != x.reference and "@" not in x.policy]

    def cell(own: list[Row]) -> str:
        """The few seeds of an untrained agent differ too much for an interval to mean anything."""
        return mean_of(ratio)(own) if own[0].policy.endswith("untrained") else with_interval(own)

    return grid(rows, cell, lambda _: _RATIO)


def hindsight(data: Data) -> Table:
    by_policy = grouped(data.rows("hindsight"), lambda row: row.policy)
    lead = {name: mean_over_networks(rows).value - 1 for name, rows in by_policy.items()}
    body = [
        [name, with_interval(rows), f"{lead[name] / lead['hindsight']:.0%}"]
        for name, rows in by_policy.items()
    ]
    return Table(["policy", _RATIO, "share of the lead of hindsight"], body)


def what_binds(data: Data) -> Table:
    def limits(row: Row) -> str:
        battery = "no battery limit" if setting(row, "battery_j") == "inf" else "batteries"
        return f"{battery}, {'fresh' if setting(row, 'delay_steps') == '0' else 'late'} gains"

    return grid(data.rows("what-binds"), mean_of(score, ",.0f"), limits).transposed("bit/s")


TABLES: dict[str, Callable[[Data], Table]] = {
    "episodes": against_the_rule,
    "hindsight": hindsight,
    "what-binds": what_binds,
}
