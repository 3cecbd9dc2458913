"""The table of docs/results/rates.md on the rate models."""

from dataclasses import replace

from docs.tools.data import Data
from docs.tools.grids import grid, setting
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.statistics import mean_over_networks, rate_bps
from noma_gym.experiments.results import Row

_POLICIES = {
    "random+sf7+max": "random channels, SF7, full power",
    "cluster+sf7+max": "clustering, SF7, full power",
    "cluster+fair+max": "clustering, fair SFs, full power",
    "cluster+unfair+max": "clustering, unfair SFs, full power",
    "paper-fast": "the paper",
    "cluster+sf7+exact": "SF7 for all, exact power",
    "greedy": "greedy",
    "search@0.03": "search@0.03",
    "runs/alone": "PPO alone, trained under that model",
}


def rows_of(data: Data) -> list[Row]:
    of_paper = [x for x in data.rows("alone") if x.policy == "runs/alone" and x.n_nodes != 1000]
    agents = [replace(row, scenario="rate_model=paper") for row in of_paper]
    agents += [replace(x, policy="runs/alone") for x in data.rows("alone-shannon", "alone-spread")]
    return data.rows("rate-model-rules") + agents


def table(data: Data) -> Table:
    def cell(rows: list[Row]) -> str:
        """In kbit/s. Only the seeds' mean is shown, since the table is wide."""
        return f"{mean_over_networks(rows, rate_bps).value / 1000:#.3g}".removesuffix(".")

    def column(row: Row) -> str:
        return f"{setting(row, 'rate_model')}, N = {row.n_nodes}"

    rows = sorted(rows_of(data), key=lambda row: row.n_nodes)
    return grid(rows, cell, column, _POLICIES, "mean minimum rate, kbit/s")


TABLES = {"rate-models": table}
