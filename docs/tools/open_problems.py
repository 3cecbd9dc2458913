"""The table of docs/open-problems.md."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from docs.tools.data import Data
from docs.tools.grids import mean_of, row_title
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
    return f"{mean_of(measure)(by_policy[best])}, {row_title(best)}"


def problems(data: Data) -> list[OpenProblem]:
    def rows(n_nodes: int, *studies: str, scenario: str = "") -> list[Row]:
        return [x for x in data.rows(*studies) if (x.n_nodes, x.scenario) == (n_nodes, scenario)]

    default = rows(100, "sizes", "learning", "stock", "unshaped", "alone")
    ordered = rows(1000, "settings", scenario="power_order=channel")
    loaded = rows(4000, "one-gateway")
    loop = rows(1000, "downlinks", scenario="uplinks_per_step=1")
    ceiling = _best(default, ["search"], ratio)
    to_paper = "minimum rate / the paper's"
    fast_rules = ["greedy", "interleave"]
    selective = rows(100, "selective", "selective-start", scenario="rate_model=paper")
    weak = rows(100, "selective-weak", scenario="path_gain_db=-31 rate_model=paper")
    selective_id = "--env NomaLpwaSelective-v0"
    to_matching = "minimum rate / matching's"
    return [
        OpenProblem(
            "Raw gains",
            to_matching,
            f"{selective_id} --nodes 100",
            selective,
            ratio,
            ["matching"],
            ["runs/selective-mlp"],
            _best(selective, ["search@0.1"], ratio),
        ),
        OpenProblem(
            "No shaping",
            to_paper,
            "--nodes 100",
            default,
            ratio,
            fast_rules,
            ["runs/stock-ppo-unshaped"],
            ceiling,
        ),
        OpenProblem(
            "Late gains and batteries",
            "least mean rate / budget's",
            "--env NomaLpwaDynamic-v0 --nodes 100 --against budget",
            rows(100, "dynamic"),
            ratio,
            ["budget"],
            ["runs/ppo-paced"],
            _best(data.rows("hindsight"), ["hindsight"], ratio) + " on 10 episodes",
        ),
        OpenProblem(
            "Ordered powers",
            "share of the best-known rate",
            "--nodes 1000 --power-order channel --networks 8",
            ordered,
            share_of_best,
            [*fast_rules, "paper-fast", "bands"],
            ["runs/ppo-general"],
            "1, a long search",
        ),
        OpenProblem(
            "PPO alone",
            to_paper,
            "--nodes 100",
            default,
            ratio,
            fast_rules,
            ["runs/alone", "runs/alone-long", "runs/mlp"],
            ceiling,
        ),
        OpenProblem(
            "Passing matching",
            to_matching,
            f"{selective_id} --nodes 100 --path-gain-db -31",
            weak,
            ratio,
            ["matching"],
            ["runs/ppo-selective"],
            _best(weak, ["search@0.1"], ratio),
        ),
        OpenProblem(
            "ADR with downlinks",
            "cost; lower is better",
            "--env NomaLpwaAdr-v1 --uplinks-per-step 1 --networks 8",
            loop,
            score,
            ["chirpstack", "tts", "adr-estimate"],
            ["runs/ppo-downlinks"],
            "-",
        ),
        OpenProblem(
            "Heavy packet load",
            "worst tenth's delivery",
            "--env NomaLpwaPackets-v0 --nodes 4000 --networks 10",
            loaded,
            score,
            ["balance", "least-cost", "adr@10"],
            ["runs/ppo-packets"],
            "-",
        ),
    ]


def table(data: Data) -> Table:
    body = [
        [
            f"{x.name}: {x.figure}",
            *(_best(x.rows, policies, x.measure) for policies in (x.rules, x.agents)),
            x.ceiling,
        ]
        for x in problems(data)
    ]
    return Table(["problem", "best rule", "best agent", "best known"], body)


TABLES = {"open-problems": table}
