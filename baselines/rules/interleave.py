"""A fixed pattern of SFs along each channel, in place of the paper's blocks."""

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Ints
from noma_gym.baselines.paper.spreading_factors import within_channels
from noma_gym.model.network import Network

# Neighbours differ widely in duration, and SF7 and SF12, which overlap least, come twice.
INTERLEAVE_PATTERN = np.array([12, 7, 10, 12, 7, 9, 11, 8])


def interleave_sfs(network: Network, channel: Ints, rng: Generator | None = None) -> Ints:
    """Repeat INTERLEAVE_PATTERN along each channel, from its weakest node up."""

    def on_channel(n_nodes: int) -> Ints:
        return INTERLEAVE_PATTERN[np.arange(n_nodes)[::-1] % INTERLEAVE_PATTERN.size]

    return within_channels(channel, on_channel)
