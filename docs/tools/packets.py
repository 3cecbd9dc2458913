"""The tables of docs/results/packets.md."""

from collections.abc import Callable
from dataclasses import replace

from docs.tools.data import Data
from docs.tools.grids import grid, mean_of, row_titles, with_times
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.statistics import grouped, mean_over_networks, score
from noma_gym.experiments.results import Row

TUNED = "tuned rule"
_SHOWN = {"paper-fast": "the paper's plan", "adr@10": "ADR at rest", TUNED: TUNED}
_SHOWN |= row_titles("least-cost", "balance", "runs/ppo-packets")


def by_network_kind(row: Row) -> str:
    return f"{row.n_nodes} nodes, {'4 gateways' if row.study == 'four-gateways' else '1 gateway'}"


def _worst_tenth(rows: list[Row]) -> float:
    return mean_over_networks(rows, score).value


def _tuned_rules(data: Data) -> dict[str, list[Row]]:
    """For each kind of network, the rows of the margin and rule that do best on it."""
    rules = (row for row in data.rows("one-gateway", "four-gateways") if "@" in row.policy)
    return {
        kind: max(grouped(own, lambda row: row.policy).values(), key=_worst_tenth)
        for kind, own in grouped(rules, by_network_kind).items()
    }


def _plans(data: Data) -> list[Row]:
    tuned = [replace(row, policy=TUNED) for own in _tuned_rules(data).values() for row in own]
    return data.rows("one-gateway", "four-gateways") + tuned


def delivery(data: Data) -> Table:
    table = grid(_plans(data), mean_of(score), by_network_kind, _SHOWN, "worst tenth")
    names = [rows[0].policy for rows in _tuned_rules(data).values()]
    return Table(table.header, [*table.body, ["(the tuned rule is)", *names]])


def energy(data: Data) -> Table:
    each_mj = mean_of(lambda row: 1000 * (row.energy_j or 0.0) / row.n_nodes, ".0f")
    rows = _plans(data)
    table = grid(rows, each_mj, by_network_kind, _SHOWN, "mJ a packet")
    largest = [row for row in rows if by_network_kind(row) == table.header[-1]]
    return with_times(table, largest, _SHOWN, "ms to plan")


TABLES: dict[str, Callable[[Data], Table]] = {
    "delivery": delivery,
    "energy": energy,
}
