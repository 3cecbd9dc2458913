"""The tables of docs/results/packets.md."""

from collections.abc import Callable
from dataclasses import replace

from docs.tools.data import Data
from docs.tools.grids import Cell, grid, mean_of, setting, title
from docs.tools.rates import median_ms
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.statistics import grouped, mean_over_networks, score
from noma_gym.experiments.results import Row

TUNED = "tuned rule"
_SHOWN = {"paper-fast": "the paper's plan", "adr@10": "ADR at rest", TUNED: TUNED} | {
    name: name for name in ("ppo-packets", "balance", "least-cost")
}
_TRAINING = {name: title(name) for name in ("runs/ppo-packets/untrained", "runs/ppo-packets")}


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


def _plans(data: Data, cell: Cell, corner: str, policies: dict[str, str] = _SHOWN) -> Table:
    tuned = [replace(row, policy=TUNED) for own in _tuned_rules(data).values() for row in own]
    rows = data.rows("one-gateway", "four-gateways") + tuned
    return grid(rows, cell, by_network_kind, policies, corner)


def delivery(data: Data) -> Table:
    table = _plans(data, mean_of(score), "worst tenth", _SHOWN | _TRAINING)
    names = [rows[0].policy for rows in _tuned_rules(data).values()]
    return Table(table.header, [*table.body, ["(the tuned rule is)", *names]])


def energy(data: Data) -> Table:
    each_mj = mean_of(lambda row: 1000 * (row.energy_j or 0.0) / row.n_nodes, ".0f")
    return _plans(data, each_mj, "mJ a packet")


def sic(data: Data) -> Table:
    body = []
    plans = grouped(data.rows("sic"), lambda row: (row.policy, row.n_nodes))
    for (policy, n_nodes), own in plans.items():
        by_residual = grouped(own, lambda row: setting(row, "sic_residual"))
        without = _worst_tenth(by_residual.pop("1"))
        gains = (f"{_worst_tenth(rows) - without:+.3f}" for rows in by_residual.values())
        body.append([f"{title(policy)}, {n_nodes} nodes", f"{without:.3f}", *gains])
    return Table(["worst tenth", "no SIC", *(f"residual {x}" for x in by_residual)], body)


TABLES: dict[str, Callable[[Data], Table]] = {
    "delivery": delivery,
    "energy": energy,
    "planning-times": lambda data: _plans(data, median_ms, "median ms"),
    "sic": sic,
}
