"""The tables and pictures of docs/results/rates.md."""

from collections.abc import Callable

from matplotlib.figure import Figure

from docs.tools.data import Data
from docs.tools.grids import (
    grid,
    mean_of,
    row_title,
    row_titles,
    setting,
    titled,
    with_times,
)
from noma_gym.agents import SHIPPED_FOLDER
from noma_gym.agents.training.ranges import is_held_out
from noma_gym.experiments.benchmarks.suites import SETTINGS
from noma_gym.experiments.reports import plots, tables
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.statistics import grouped, ratio, score
from noma_gym.experiments.training.folder import RunFolder
from noma_gym.model.network import Scenario

_RATIO = "minimum rate over the paper's"
_SIZES = 100, 4000
_BASELINES = ["adr", "cluster+random+exact", "interleave", "constant", "runs/ppo-assign"]
_BASELINES += ["runs/ppo-general", "greedy", "search@0.03", "search"]
_SUITE = ["paper-fast", "greedy", "bands", "search@0.03", "runs/ppo-general"]
_MAIN_SCENARIOS = "default", "power-steps", "channel-order", "residual-1e-3", "(mean)", "(worst)"


def baselines(data: Data) -> Table:
    rows = [
        row
        for row in data.rows("sizes", "learning", "general", "constant")
        if row.n_nodes in _SIZES
    ]
    table = grid(rows, policies=row_titles(*_BASELINES))
    return with_times(table, [x for x in rows if x.n_nodes == 4000], _BASELINES, "ms at 4000")


def stock(data: Data) -> Table:
    return grid(data.rows("unshaped", "sequential", "sequential-large"), mean_of(ratio))


def suite(data: Data) -> Table:
    by_policy = grouped(data.rows("settings"), lambda row: row.policy)
    table = tables.shares([row for name in _SUITE for row in by_policy[name]])
    hold_out = RunFolder(SHIPPED_FOLDER / "ppo-general").read_record()[0].hold_out
    held = [name for name, x in SETTINGS.items() if is_held_out(hold_out, Scenario(**x))]
    body = [
        [
            name + " (held out)" * (name in held),
            str(SETTINGS.get(name, {}).get("n_nodes", "")),
            *(x.replace("3 seeds: ", "") for x in cells),
        ]
        for name, *cells in table.body
        if name in (*_MAIN_SCENARIOS, *held)
    ]
    return Table(["scenario", "nodes", *map(row_title, table.header[1:])], body)


def pictures(data: Data) -> dict[str, Figure]:
    sizes, residuals = (
        titled(x for x in data.rows(name) if x.policy != "ppo") for name in ("sizes", "residual")
    )
    by_size = plots.series_of(sizes, lambda row: row.n_nodes)
    by_residual = plots.series_of(residuals, lambda x: float(setting(x, "sic_residual")), score)
    largest = [row for row in sizes + data.rows("constant") if row.n_nodes == 4000]
    return {
        "ratio-against-nodes": plots.lines(by_size, "nodes", _RATIO),
        "quality-against-time": plots.quality_against_time(largest, _RATIO),
        "sic-residual": plots.lines(by_residual, "sic_residual", "minimum rate (bit/s)", True),
    }


TABLES: dict[str, Callable[[Data], Table]] = {
    "baselines": baselines,
    "stock": stock,
    "suite": suite,
}
