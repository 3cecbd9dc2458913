"""`ppo-selective` with each node's K gains shuffled in what it sees, to show that it looks."""

from dataclasses import replace
from functools import cache

import numpy as np

from noma_gym import Allocation, SelectiveNetwork
from noma_gym.agents import load_agent

_load = cache(load_agent)


def allocate(network: SelectiveNetwork) -> Allocation:
    """A benchmark replaces its powers by the exact ones for the true gains."""
    shuffled_db = np.random.default_rng(0).permuted(network.channel_gain_db, axis=1)
    return _load("ppo-selective")(replace(network, channel_gain_db=shuffled_db))
