"""The tables and the picture of the README, and the tables of the results' index and speed."""

from typing import Any

import gymnasium as gym
from matplotlib.figure import Figure

from docs.tools.adr import by_scenario
from docs.tools.data import Data
from docs.tools.grids import grid, mean_of
from docs.tools.rates import median_ms
from noma_gym.agents import SHIPPED, SHIPPED_FOLDER
from noma_gym.baselines import make_allocator
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.statistics import grouped, ratio, score
from noma_gym.experiments.training.folder import RunFolder
from noma_gym.pictures.figure import draw


def allocation() -> Figure:
    """The paper's answer on one network, as `env.render()` draws it."""
    env: Any = gym.make("NomaLpwa-v0", n_nodes=100).unwrapped
    env.reset(seed=0)
    env.step(env.encode(make_allocator("paper-fast")(env.network)))
    return draw(env.game.scene(0))


def headline_rates(data: Data) -> Table:
    policies = {
        "cluster+random+exact": "random SFs",
        "interleave": "a fixed SF pattern",
        "runs/stock-ppo": "stock PPO on the sequential id, trained at 100 nodes",
        "runs/alone": "PPO alone, which also sets power",
        "runs/alone-long": "the same, for longer",
        "greedy": "the rule greedy",
        "ppo-general": "our agent ppo-general",
        "search@0.03": "a short search, search@0.03",
        "search": "simulated annealing, search",
    }
    rows = [row for row in data.rows("sizes", "sequential", "alone") if row.n_nodes >= 100]
    ratios = grid(
        rows, mean_of(ratio, ".2f"), policies=policies, corner="minimum rate / the paper's"
    )
    largest = grouped((x for x in rows if x.n_nodes == 4000), lambda row: row.policy)
    times = [median_ms(largest[name]) for name in policies]
    body = [[*line, time] for line, time in zip(ratios.body, times, strict=True)]
    return Table([*ratios.header, "ms at 4000"], body)


def headline_adr(data: Data) -> Table:
    policies = {
        "chirpstack": "ChirpStack's rule",
        "tts": "The Things Stack's rule",
        "runs/stock-downlinks": "stock PPO",
        "adr-estimate": "our tuned rule, adr-estimate",
        "runs/ppo-downlinks": "our agent ppo-downlinks",
    }
    rows = [row for row in data.rows("downlinks") if row.n_nodes in (1000, 4000)]
    return grid(rows, mean_of(score), by_scenario, policies, "cost; lower is better")


def agents(data: Data) -> Table:
    body = []
    for name in SHIPPED:
        seed = RunFolder(SHIPPED_FOLDER / name).read_record()[0].seed
        histories = data.runs[name]
        minutes = min(history[-1]["seconds"] for history in histories) / 60
        body.append([name, str(len(histories)), str(seed), f"{minutes:.0f}"])
    return Table(["agent", "seeds trained", "seed shipped", "minutes for the quickest"], body)


TABLES = {
    "headline-rates": headline_rates,
    "headline-adr": headline_adr,
    "agents": agents,
    "second-halves": Data.second_halves,
    "speed": Data.speed,
}
