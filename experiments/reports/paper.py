"""The paper's three figures, and its claims beside what we measure."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from noma_gym._util.files import csv_text
from noma_gym._util.units import to_db
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.benchmarks.run import benchmark
from noma_gym.experiments.reports import plots
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.report import figure_files
from noma_gym.experiments.reports.statistics import grouped, rate_bps
from noma_gym.experiments.results import Row, results_text

SIZES = (100, 250, 500, 1000, 2000, 4000)
PLACEMENTS = ("area", "radius")
_FULL_POWER = "cluster+unfair+max"
_OPTIMAL = "paper-fast"
FIGURES = {
    "figure-1-channels": {"cluster+sf7+max": "clustering", "random+sf7+max": "random channels"},
    "figure-2-sfs": {f"cluster+{sf}+max": sf for sf in ("unfair", "fair", "random", "distance")},
    "figure-3-power": {
        _OPTIMAL: "NOMA, optimal power",
        _FULL_POWER: "NOMA, full power",
        "oma-frequency": "equal OMA, by frequency",
        "oma-equal": "equal OMA, by time",
        "oma": "OMA",
        "no-sic": "no SIC",
    },
}
POLICIES = list(dict.fromkeys(policy for labels in FIGURES.values() for policy in labels))
# A claim, and the two policies whose mean rates it compares.
_RATIOS = (
    ("clustering / random channels", "cluster+sf7+max", "random+sf7+max"),
    ("unfair / fair SFs", _FULL_POWER, "cluster+fair+max"),
    ("unfair / random SFs", _FULL_POWER, "cluster+random+max"),
    ("unfair / distance SFs", _FULL_POWER, "cluster+distance+max"),
    ("optimal / full power", _OPTIMAL, _FULL_POWER),
    ("NOMA at full power / OMA", _FULL_POWER, "oma"),
    ("NOMA at optimal power / OMA", _OPTIMAL, "oma"),
    ("NOMA at full power / equal OMA, by time", _FULL_POWER, "oma-equal"),
    ("NOMA at optimal power / equal OMA, by time", _OPTIMAL, "oma-equal"),
    ("NOMA at optimal power / equal OMA, by frequency", _OPTIMAL, "oma-frequency"),
)


def measure(sizes: Sequence[int], n_networks: int) -> Iterator[Row]:
    """Benchmark the policies of the paper's figures, under both placements of the nodes.

    Each size and placement has `n_networks` test networks. Rows are computed as they are read.
    """
    grid = ({"n_nodes": n, "placement": p} for p in PLACEMENTS for n in sizes)
    return benchmark(POLICIES, [Problem(keywords=keywords) for keywords in grid], range(n_networks))


def curves(rows: list[Row], placement: str) -> dict[str, plots.Series]:
    """For each of the paper's figures, its curves of mean minimum rate against network size."""
    own = [row for row in rows if row.scenario == f"placement={placement}"]
    by_policy = plots.series_of(own, lambda row: row.n_nodes, rate_bps)
    return {
        name: {label: by_policy[policy] for policy, label in labels.items()}
        for name, labels in FIGURES.items()
    }


def figure_of(series: plots.Series) -> Figure:
    return plots.lines(series, "active nodes", "mean minimum rate (bit/s)", log_y=True)


def paper_files(rows: list[Row]) -> dict[str, str | bytes]:
    """By file name: results.csv, claims.md, and each figure as PNG, PDF and CSV."""
    files: dict[str, str | bytes] = {"results.csv": results_text(rows)}
    files["claims.md"] = claims(rows).markdown()
    for placement in PLACEMENTS:
        for name, series in curves(rows, placement).items():
            files |= figure_files(f"{name}-{placement}", figure_of(series))
            points = (
                [label, n, *y[:3]] for label, curve in series.items() for n, y in curve.items()
            )
            header = "series", "n_nodes", "mean_min_rate_bps", "low_bps", "high_bps"
            files[f"{name}-{placement}.csv"] = csv_text(header, points)
    return files


def claims(rows: list[Row]) -> Table:
    """A row for each claim, and a column for each placement at the smallest and largest size."""
    ends = min(row.n_nodes for row in rows), max(row.n_nodes for row in rows)
    settings = grouped(
        (row for row in rows if row.n_nodes in ends), lambda row: (row.scenario, row.n_nodes)
    )
    names = [name for name, _, _ in _RATIOS]
    names += ["optimal power over no SIC, median (dB)", "transmit power saved by optimal power"]
    body = []
    for (scenario, n_nodes), same in settings.items():
        by_policy = grouped(same, lambda row: row.policy)
        rates = {name: np.array([*map(rate_bps, own)]) for name, own in by_policy.items()}
        mw = {p: np.mean([x.total_power_mw or 0.0 for x in own]) for p, own in by_policy.items()}
        cells = [f"{rates[over].mean() / rates[under].mean():.2f}" for _, over, under in _RATIOS]
        cells.append(f"{np.median(to_db(rates[_OPTIMAL] / rates['no-sic'])):.0f}")
        cells.append(f"{1 - mw[_OPTIMAL] / mw[_FULL_POWER]:.0%}")
        body.append([f"{scenario.partition('=')[2]}, N = {n_nodes}", *cells])
    return Table(["setting", *names], body).transposed("measured")
