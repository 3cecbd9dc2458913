"""The tables and pictures of docs/paper.md."""

from collections.abc import Callable
from dataclasses import replace

from matplotlib.figure import Figure

from docs.tools.data import Data
from docs.tools.grids import by_size, grid, mean_of, setting
from noma_gym.experiments.reports import paper
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.statistics import ratio


def clustering(data: Data) -> Table:
    rows = [replace(row, policy=by_size(row)) for row in data.rows("clustering")]
    cell = mean_of(ratio, ",.2f")
    return grid(rows, cell, lambda row: setting(row, "sic_residual"), corner="sic_residual")


def pictures(data: Data) -> dict[str, Figure]:
    by_name = paper.curves(data.rows(""), "area")
    return {f"{name}-area": paper.figure_of(series) for name, series in by_name.items()}


TABLES: dict[str, Callable[[Data], Table]] = {
    "claims": lambda data: paper.claims(data.rows("")),
    "clustering": clustering,
}
