"""The tables of docs/results/selective.md, and the README's on a gain for each channel."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from docs.tools.data import Data
from docs.tools.grids import grid, mean_of, setting, with_times
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.statistics import ratio
from noma_gym.experiments.results import Row

BOUND = "upper bound"
_POLICIES = {
    "runs/selective-mlp": "stock PPO",
    "best-channel": "best-channel",
    "paper-fast": "the paper's allocator",
    "constant": "constant",
    "runs/ppo-selective/untrained": "our policy, untrained",
    "docs/tools/shuffled.py:allocate": "ppo-selective, gains shuffled",
    "runs/selective": "our PPO, three minutes",
    "runs/ppo-selective": "ppo-selective",
    "matching": "matching",
    "search@0.1": "search@0.1",
    BOUND: BOUND,
}
_HEADLINE = "runs/selective-mlp", "paper-fast", "constant", "runs/ppo-selective", "matching", BOUND
_CORNER = "minimum rate / matching's"


def rows_of(data: Data) -> list[Row]:
    """With the bound as one more policy, under the model where it is tight."""
    rows = data.rows("selective", "selective-weak", "selective-short", "selective-start")
    tight = [x for x in rows if (x.policy, setting(x, "rate_model")) == ("matching", "shannon")]
    return rows + [replace(x, policy=BOUND, min_rate_bps=x.upper_bound_bps) for x in tight]


def _is_weak(row: Row) -> bool:
    return "path_gain_db" in row.scenario


def under_model(model: str, data: Data) -> Table:
    def column(row: Row) -> str:
        return f"N = {row.n_nodes}" + (", -31 dB" if _is_weak(row) else "")

    rows = [row for row in rows_of(data) if setting(row, "rate_model") == model]
    policies = {k: x for k, x in _POLICIES.items() if any(row.policy == k for row in rows)}
    table = grid(rows, mean_of(ratio), column, policies, _CORNER)
    if model != "paper":
        return table
    return with_times(table, [x for x in rows if x.n_nodes == 4000], policies, "ms at 4000")


def headline(data: Data) -> Table:
    def column(row: Row) -> str:
        return f"{row.n_nodes} nodes" + (", shannon" if "shannon" in row.scenario else "")

    rows = [row for row in rows_of(data) if row.n_nodes != 1000 and not _is_weak(row)]
    policies = {name: _POLICIES[name] for name in _HEADLINE}
    return grid(rows, mean_of(ratio, ".2f"), column, policies, _CORNER)


TABLES: dict[str, Callable[[Data], Table]] = {
    "headline-selective": headline,
    "selective-paper": partial(under_model, "paper"),
    "selective-shannon": partial(under_model, "shannon"),
}
