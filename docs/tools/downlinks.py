"""The tables of docs/results/adr.md on `NomaLpwaAdr-v1`."""

from collections.abc import Callable
from operator import attrgetter

import numpy as np
from scipy.stats import gmean

from docs.tools.adr import LOGS, SERVERS, by_scenario
from docs.tools.data import Data
from docs.tools.grids import grid, mean_of, setting
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.statistics import grouped, mean_over_networks, score
from noma_gym.experiments.results import Row

TITLES = {
    "chirpstack": "chirpstack",
    "tts": "tts",
    "runs/stock-downlinks": "stock PPO",
    "adr-estimate": "adr-estimate",
    "runs/ppo-downlinks": "ppo-downlinks",
    "ppo-downlinks": "ppo-downlinks, shipped",
    "ppo-downlinks@guarded": "the same as a plugin",
}
_COMPARED = "chirpstack", "tts", "adr-estimate", "ppo-downlinks"
_MARGINS = "chirpstack@5", "chirpstack@15", "tts@5", "tts@10"
# A title, a learner, and the policies of which the best in each scenario is its yardstick.
_RATIOS = (
    ("ppo-downlinks / the better server", "runs/ppo-downlinks", SERVERS),
    ("the same, at the servers' best margin", "runs/ppo-downlinks", SERVERS + _MARGINS),
    ("ppo-downlinks / adr-estimate", "runs/ppo-downlinks", ("adr-estimate",)),
    ("PPO with the view / adr-estimate-view", "runs/with-view", ("adr-estimate-view",)),
)


def ratios(data: Data) -> Table:
    """Ratios of mean costs: their geometric mean over the scenarios, and their extremes."""
    scenarios = grouped(data.rows("downlinks"), by_scenario).values()
    costs = [
        {
            x: mean_over_networks(own, score)
            for x, own in grouped(rows, attrgetter("policy")).items()
        }
        for rows in scenarios
    ]

    body = []
    for title, policy, others in _RATIOS:
        own = np.array([[x[policy].value, *x[policy].seeds] for x in costs])
        best = np.array([[min(x[name].value for name in others)] for x in costs])
        over_best = own / best  # by scenario: the mean of the seeds, and then each seed
        mean, *seeds = gmean(over_best)
        extremes = f"{over_best[:, 0].min():.2f} to {over_best[:, 0].max():.2f}"
        body.append([title, f"{mean:.2f} ({min(seeds):.2f} to {max(seeds):.2f})", extremes])
    return Table(["ratio of costs", "geometric mean", "by scenario"], body)


def assumptions(data: Data) -> Table:
    titles = {"shared_fades=0": "fades never shared", "shared_fades=1": "always shared"}
    titles |= {"rx2_sf=9": "RX2 at SF9", "uplinks_per_step=1": "as modelled"}

    def column(row: Row) -> str:
        if "link_traces" in row.scenario:
            return LOGS[setting(row, "link_traces")]
        return titles[row.scenario.split()[0]]

    others = data.rows("downlinks-assumptions", "downlinks-real-links")
    networks = {row.network for row in others}
    usual = [x for x in data.rows("downlinks") if by_scenario(x) == "1000 devices, 1 gateway"]
    rows = [row for row in usual if row.network in networks] + others
    return grid(rows, mean_of(score), column, {x: x for x in _COMPARED}, "cost")


TABLES: dict[str, Callable[[Data], Table]] = {
    "downlinks-cost": lambda data: grid(
        data.rows("downlinks"), mean_of(score), by_scenario, TITLES, "cost"
    ),
    "downlinks-ratios": ratios,
    "downlinks-assumptions": assumptions,
}
