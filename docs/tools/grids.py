"""Tables with a row for each policy, under a readable title, and a column for each setting."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from noma_gym._util.checks import InputError
from noma_gym.agents import SHIPPED
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.statistics import Estimate, grouped, mean_over_networks, ratio
from noma_gym.experiments.results import Row

Cell = Callable[[list[Row]], str]
_TITLES = {
    "paper-fast": "the paper",
    "adr": "ADR at rest",
    "cluster+random+exact": "random SFs, exact power",
    "cluster+sf7+exact": "SF7 for all, exact power",
    "runs/stock-dqn": "stock DQN",
    "runs/stock-ppo": "stock PPO",
    "runs/stock-ppo-unshaped": "stock PPO, shaping=0",
    "runs/stock-ppo-large": "stock PPO, tuned",
    "runs/selective-mlp": "stock PPO",
    "runs/alone": "PPO alone",
    "runs/alone-long": "PPO alone, for longer",
}


def title(policy: str) -> str:
    if policy in _TITLES or not policy.startswith("runs/"):
        return _TITLES.get(policy, policy)
    name, _, stage = policy.removeprefix("runs/").partition("/")
    name = "stock MlpPolicy" if name == "mlp" else name
    return f"{name}, {stage}" if stage else name


def row_title(policy: str) -> str:
    """In a table, the one agent that ships must not be taken for the seeds that were trained."""
    return f"{policy}, shipped" if policy in SHIPPED else title(policy)


def titled(rows: Iterable[Row]) -> list[Row]:
    return [replace(row, policy=title(row.policy)) for row in rows]


def by_size(row: Row) -> str:
    return f"N = {row.n_nodes}"


def mean_of(measure: Callable[[Row], float], spec: str = ".3f") -> Cell:
    def cell(rows: list[Row]) -> str:
        estimate = mean_over_networks(rows, measure)
        return format(estimate.value, spec) + _seeds(estimate, spec)

    return cell


def with_interval(rows: list[Row]) -> str:
    estimate = mean_over_networks(rows, ratio)
    return estimate.text() + _seeds(estimate, ".3f")


def _seeds(estimate: Estimate, spec: str) -> str:
    return f" ({estimate.seed_range(spec)})" if estimate.seeds else ""


def median_ms(rows: list[Row]) -> str:
    time_ms = 1000 * np.median([row.decision_s or 0.0 for row in rows])
    return f"{time_ms:,.{int(time_ms < 10)}f}"


def with_times(table: Table, rows: list[Row], policies: Iterable[str], header: str) -> Table:
    """Add a column with the median decision time in `rows` of each line's policy.

    An agent's seeds take the time of the shipped one, which was measured beside the rules.
    """
    times = {name: median_ms(own) for name, own in grouped(rows, lambda x: x.policy).items()}
    column = (times.get(x.removeprefix("runs/")) or times.get(x, "-") for x in policies)
    body = [[*line, time] for line, time in zip(table.body, column, strict=True)]
    return Table([*table.header, header], body)


def row_titles(*policies: str) -> dict[str, str]:
    return {name: row_title(name) for name in policies}


def grid(
    rows: list[Row],
    cell: Cell = with_interval,
    column: Callable[[Row], str] = by_size,
    policies: Mapping[str, str] | None = None,
    corner: str = "policy",
) -> Table:
    """Tabulate results.

    Args:
        rows: the results.
        cell: formats those of one policy and column; by default the mean ratio and its interval.
        column: the title of a result's column; by default the network's size.
        policies: the policies to show, in order, each with its title; by default all.
        corner: the title of the first column.

    Returns:
        The table, with "-" where there are no results.
    """
    cells = grouped(rows, lambda row: (row.policy, column(row)))
    known, columns = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    titles = policies or row_titles(*known)
    if missing := set(titles) - set(known):
        raise InputError(f"the kept results lack the policy {min(missing)!r}")
    body = [
        [shown, *(cell(cells[policy, x]) if (policy, x) in cells else "-" for x in columns)]
        for policy, shown in titles.items()
    ]
    return Table([corner, *columns], body)


def setting(row: Row, name: str) -> str:
    """The value of the scenario keyword `name`, as the sweep wrote it."""
    return dict(pair.split("=") for pair in row.scenario.split())[name]
