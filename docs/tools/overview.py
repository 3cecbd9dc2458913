"""The tables and the picture of the README, and the tables of the results' index and speed."""

from typing import Any

import gymnasium as gym
from matplotlib.figure import Figure

from docs.tools.data import Data
from docs.tools.grids import grid, mean_of
from noma_gym.agents import SHIPPED, SHIPPED_FOLDER
from noma_gym.baselines import make_allocator
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.statistics import ratio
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
        "runs/mlp": "stock PPO",
        "runs/alone": "our PPO, as in make demo",
        "paper-fast": "the paper's allocator",
        "constant": "constant",
        "greedy": "greedy",
        "search@0.03": "a short search",
    }
    studies = data.rows("sizes", "alone", "stock", "constant")
    rows = [row for row in studies if row.n_nodes in (100, 4000)]
    corner = "minimum rate / the paper's"
    return grid(rows, mean_of(ratio, ".2f"), lambda x: f"{x.n_nodes} nodes", policies, corner)


def agents(data: Data) -> Table:
    names = [
        name for name in SHIPPED if name not in ("ppo", "ppo-adr", "ppo-dynamic")
    ]  # superseded
    seeds = (RunFolder(SHIPPED_FOLDER / name).read_record()[0].seed for name in names)
    minutes = (min(run[-1]["seconds"] for run in data.runs[name]) / 60 for name in names)
    body = [[x, str(seed), f"{t:.0f}"] for x, seed, t in zip(names, seeds, minutes, strict=True)]
    return Table(["agent", "seed shipped", "minutes to train, fastest seed"], body)


TABLES = {
    "headline-rates": headline_rates,
    "agents": agents,
    "second-halves": Data.second_halves,
    "speed": Data.speed,
}
