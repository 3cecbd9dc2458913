"""Stage 1, lines 2 to 8 of Algorithm 1 and Section III-A: a channel for each node."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Ints
from noma_gym.model.network import Network

# Gives (N,) channels from 0, in the network's order.
ChannelRule = Callable[[Network, Generator], Ints]


def cluster_channels(network: Network, rng: Generator | None = None) -> Ints:
    """The paper's CH_nc: the node of rank r, counted from 0, takes channel r mod K.

    That is lines 3 to 5, and line 7 for the last N mod K nodes. It leaves a channel's gains far
    apart, which suits SIC.
    """
    return np.arange(network.n_nodes) % network.n_channels


def random_channels(network: Network, rng: Generator) -> Ints:
    """What Figure 1 compares the clustering with."""
    return rng.integers(network.n_channels, size=network.n_nodes)
