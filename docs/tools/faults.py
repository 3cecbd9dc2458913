"""The table of docs/model.md on what the paper's model gets wrong. It is measured, in seconds."""

from collections.abc import Callable
from functools import partial
from statistics import fmean

import numpy as np

from docs.tools.data import Data
from noma_gym import Allocation, Network, evaluate, repair
from noma_gym._util.units import from_db
from noma_gym.baselines import (
    make_allocator,
    oma_frequency_min_rate_bps,
)
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.reports.markup import Table
from noma_gym.model.lora import MIN_SF, THRESHOLD_DB
from noma_gym.model.rates import shannon_rate_bps

_SIZES = 100, 4000
_N_NETWORKS = 50


def over_capacity(network: Network, allocation: Allocation) -> float:
    """The sum of the rates, over the sum capacity of the multiple-access channels.

    That of one channel is B log2(1 + the sum of its nodes' received powers over the noise).
    """
    received = from_db(allocation.power_dbm + network.gain_db)
    by_channel = np.bincount(allocation.channel, weights=received)
    capacity_bps = float(shannon_rate_bps(network.scenario, by_channel).sum())
    return evaluate(network, allocation).sum_rate_bps / capacity_bps


def share_under_threshold(network: Network, allocation: Allocation) -> float:
    """The share of the nodes whose SINR is under the threshold of their SF."""
    threshold = from_db(THRESHOLD_DB[allocation.sf - MIN_SF])
    return float(np.mean(evaluate(network, allocation).sinr < threshold))


def _of(name: str, measure: Callable[[Network, Allocation], float], network: Network) -> float:
    return measure(network, repair(network, make_allocator(name)(network)))


def _min_rate_bps(network: Network, allocation: Allocation) -> float:
    return evaluate(network, allocation).min_rate_bps


# By title, a figure of one network and its format.
_LINES: dict[str, tuple[Callable[[Network], float], str]] = {
    "sum rate / capacity: SF7 for all": (partial(_of, "cluster+sf7+exact", over_capacity), ".2f"),
    "sum rate / capacity: the paper": (partial(_of, "paper-fast", over_capacity), ".2f"),
    "sum rate / capacity: greedy": (partial(_of, "greedy", over_capacity), ".2f"),
    "nodes with an SINR under their threshold: the paper": (
        partial(_of, "paper-fast", share_under_threshold),
        ".0%",
    ),
    "minimum rate, bit/s: equal OMA, by frequency": (oma_frequency_min_rate_bps, ",.0f"),
    "minimum rate, bit/s: SF7 for all, optimal power": (
        partial(_of, "cluster+sf7+exact", _min_rate_bps),
        ",.0f",
    ),
    "minimum rate, bit/s: the paper": (partial(_of, "paper-fast", _min_rate_bps), ",.0f"),
}


def table(_: Data) -> Table:
    problems = [Problem(keywords={"n_nodes": n_nodes}) for n_nodes in _SIZES]
    networks = [[problem.network(index) for index in range(_N_NETWORKS)] for problem in problems]
    body = [
        [title, *(format(fmean(map(figure, same)), spec) for same in networks)]
        for title, (figure, spec) in _LINES.items()
    ]
    return Table([f"mean of {_N_NETWORKS} test networks", *(f"N = {n}" for n in _SIZES)], body)


TABLES = {"faults": table}
