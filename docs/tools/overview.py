"""The tables of the README, of docs/results.md and of docs/results/speed.md."""

from docs.tools.data import Data
from docs.tools.grids import grid, mean_of
from docs.tools.packets import by_network_kind
from noma_gym.agents import SHIPPED, SHIPPED_FOLDER
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.statistics import ratio, score
from noma_gym.experiments.training.folder import RunFolder


def headline_rates(data: Data) -> Table:
    policies = {
        "cluster+random+exact": "random SFs",
        "interleave": "a fixed SF pattern",
        "runs/stock-ppo": "stock PPO, trained at 100 nodes",
        "ppo-general": "our agent, ppo-general",
        "search": "simulated annealing",
    }
    rows = [row for row in data.rows("sizes", "sequential") if row.n_nodes >= 100]
    return grid(rows, mean_of(ratio, ".2f"), policies=policies, corner="minimum rate / the paper's")


def headline_packets(data: Data) -> Table:
    policies = {
        "paper-fast": "the paper's plan",
        "adr@10": "ADR at rest, with no repeats",
        "ppo-packets": "our agent, ppo-packets",
        "balance": "our planner, balance",
    }
    rows = [row for row in data.rows("one-gateway", "four-gateways") if row.n_nodes == 4000]
    return grid(rows, mean_of(score, ".0%"), by_network_kind, policies, "worst tenth's delivery")


def agents(data: Data) -> Table:
    body = []
    for name in SHIPPED:
        seed, histories = RunFolder(SHIPPED_FOLDER / name).read_record()[0].seed, data.runs[name]
        minutes = min(history[-1]["seconds"] for history in histories) / 60
        body.append([name, str(len(histories)), str(seed), f"{minutes:.0f}"])
    return Table(["agent", "seeds trained", "seed shipped", "minutes for the quickest"], body)


TABLES = {
    "headline-rates": headline_rates,
    "headline-packets": headline_packets,
    "agents": agents,
    "weakened-links": Data.weakened_links,
    "speed": Data.speed,
}
