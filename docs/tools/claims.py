"""The tables and pictures of docs/paper.md."""

from collections.abc import Callable
from dataclasses import replace
from statistics import fmean

from matplotlib.figure import Figure

from docs.tools.data import Data
from docs.tools.grids import by_size, grid, setting
from noma_gym.experiments.reports import paper
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.statistics import grouped, rate_bps
from noma_gym.experiments.results import Row

# A title, and the two policies whose mean rates it compares.
_OVER_PATH_GAIN = {
    "clustering / random channels": ("cluster+sf7+max", "random+sf7+max"),
    "unfair / fair SFs": ("cluster+unfair+max", "cluster+fair+max"),
    "optimal / full power": ("paper-fast", "cluster+unfair+max"),
    "the paper / OMA by time": ("paper-fast", "oma-equal"),
    "the paper / OMA by frequency": ("paper-fast", "oma-frequency"),
    "greedy / the paper": ("greedy", "paper-fast"),
}


def clustering(data: Data) -> Table:
    def cell(rows: list[Row]) -> str:
        """A ratio of means, since a few networks have ratios in the thousands."""
        return f"{fmean(x.score for x in rows) / fmean(x.reference_score for x in rows):.2f}"

    rows = [replace(row, policy=by_size(row)) for row in data.rows("clustering")]
    return grid(rows, cell, lambda row: setting(row, "sic_residual"), corner="sic_residual")


def path_gain(data: Data) -> Table:
    body = []
    shown = (row for row in data.rows("path-gain") if setting(row, "path_gain_db") != "-10")
    by_size_first = sorted(shown, key=lambda row: row.n_nodes)
    lines = grouped(by_size_first, lambda x: (str(x.n_nodes), setting(x, "path_gain_db")))
    for line, rows in lines.items():
        by_policy = grouped(rows, lambda row: row.policy)
        mean_bps = {name: fmean(map(rate_bps, own)) for name, own in by_policy.items()}
        ratios = (mean_bps[over] / mean_bps[under] for over, under in _OVER_PATH_GAIN.values())
        body.append([*line, *(f"{x:.2f}" for x in ratios)])
    return Table(["nodes", "path gain, dB", *_OVER_PATH_GAIN], body)


def pictures(data: Data) -> dict[str, Figure]:
    by_name = paper.curves(data.rows(""), "area")
    return {f"{name}-area": paper.figure_of(series) for name, series in by_name.items()}


TABLES: dict[str, Callable[[Data], Table]] = {
    "claims": lambda data: paper.claims(data.rows("")),
    "path-gain": path_gain,
    "clustering": clustering,
}
