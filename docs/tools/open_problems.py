"""The table of docs/open-problems.md."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from docs.tools.data import Data
from docs.tools.grids import title
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.statistics import (
    grouped,
    mean_over_networks,
    ratio,
    score,
    share_of_best,
    sign,
)
from noma_gym.experiments.results import Row

Measure = Callable[[Row], float]


class OpenProblem(NamedTuple):
    """A line of the table. `flags` are those of the `noma-gym benchmark` that gives `rows`."""

    name: str
    figure: str
    flags: str
    rows: list[Row]
    measure: Measure
    rules: Sequence[str]
    agents: Sequence[str]
    ceiling: str


def _best(rows: list[Row], policies: Sequence[str], measure: Measure) -> str:
    by_policy = grouped(rows, lambda row: row.policy)
    means = {name: mean_over_networks(by_policy[name], measure).value for name in policies}
    best = max(means, key=lambda name: sign(rows[0]) * means[name])
    return f"{means[best]:.3f}, {title(best)}"


def problems(data: Data) -> list[OpenProblem]:
    def rows(n_nodes: int, *studies: str, scenario: str = "") -> list[Row]:
        return [x for x in data.rows(*studies) if (x.n_nodes, x.scenario) == (n_nodes, scenario)]

    default = rows(100, "sizes", "learning", "stock", "unshaped", "alone")
    ordered = rows(1000, "settings", scenario="power_order=channel")
    loaded = rows(4000, "one-gateway")
    loop = rows(1000, "downlinks", scenario="uplinks_per_step=1")
    bound = mean_over_networks(rows(100, "sizes"), lambda x: x.upper_bound_bps / x.reference_score)  # type: ignore[operator]
    ceiling = f"{_best(default, ['search'], ratio)}; bound {bound.value:.2f}"
    to_paper = "minimum rate / the paper's"
    fast_rules = ["greedy", "interleave"]
    return [
        OpenProblem(
            "PPO alone on the paper's task",
            to_paper,
            "--nodes 100",
            default,
            ratio,
            fast_rules,
            ["runs/alone", "runs/alone-long", "runs/mlp"],
            ceiling,
        ),
        OpenProblem(
            "One node a step, with no shaping",
            to_paper,
            "--nodes 100",
            default,
            ratio,
            fast_rules,
            ["runs/stock-ppo-unshaped"],
            ceiling,
        ),
        OpenProblem(
            "Powers ordered within a channel",
            "share of the best-known rate",
            "--nodes 1000 --power-order channel --networks 8",
            ordered,
            share_of_best,
            [*fast_rules, "paper-fast", "bands"],
            ["ppo", "ppo-assign", "ppo-general"],
            "1, the best known",
        ),
        OpenProblem(
            "Late gains and batteries",
            "least mean rate / budget's",
            "--env NomaLpwaDynamic-v0 --nodes 100 --against budget",
            rows(100, "dynamic"),
            ratio,
            ["budget"],
            ["ppo-dynamic", "ppo-paced"],
            _best(data.rows("hindsight"), ["hindsight"], ratio),
        ),
        OpenProblem(
            "Heavy packet load",
            "worst tenth's delivery",
            "--env NomaLpwaPackets-v0 --nodes 4000 --networks 10",
            loaded,
            score,
            ["balance", "least-cost", "adr@10"],
            ["ppo-packets"],
            "none known",
        ),
        OpenProblem(
            "ADR with downlinks",
            "cost; lower is better",
            "--env NomaLpwaAdr-v1 --uplinks-per-step 1 --networks 8",
            loop,
            score,
            ["chirpstack", "tts", "adr-estimate"],
            ["runs/ppo-downlinks"],
            f"none known; {_best(loop, ['adr-estimate-view'], score)}",
        ),
    ]


def table(data: Data) -> Table:
    body = [
        [
            x.name,
            x.figure,
            *(_best(x.rows, policies, x.measure) for policies in (x.rules, x.agents)),
            x.ceiling,
            x.flags,
        ]
        for x in problems(data)
    ]
    return Table(["problem", "figure", "best rule", "best agent", "ceiling", "flags"], body)


TABLES = {"open-problems": table}
