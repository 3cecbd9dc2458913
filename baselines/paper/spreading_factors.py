"""Stage 2, lines 9 to 20 of Algorithm 1 and Section III-B: an SF for each node.

The paper calls an SF a transmission time T_f, with f = 1 for SF7 up to F = 6 for SF12. N_k is the
number of nodes on channel k, and N_k^f the number of them that get T_f. "Head to tail" is from a
channel's strongest node to its weakest.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Ints
from noma_gym._util.checks import InputError
from noma_gym.model.lora import DURATION, MAX_SF, MIN_SF, N_SF, SFS
from noma_gym.model.network import Network

# Given the (N,) channels, gives (N,) SFs from 7 to 12, in the network's order.
SfRule = Callable[[Network, Ints, Generator], Ints]


def unfair_sfs(network: Network, channel: Ints, rng: Generator | None = None) -> Ints:
    """Lines 10 to 12: six equal groups on each channel, from SF12 for the strongest down to SF7."""

    def on_channel(n_nodes: int) -> Ints:
        group_size, n_left = divmod(n_nodes, N_SF)  # line 10: N_k / F, and z
        sizes = np.full(N_SF, group_size)
        sizes[:n_left] += 1  # line 11; we take the "first" groups to be the strongest
        return np.repeat(SFS[::-1], sizes)  # line 12

    return within_channels(channel, on_channel)


def random_sfs(network: Network, channel: Ints, rng: Generator) -> Ints:
    """Line 13."""
    return rng.integers(MIN_SF, MAX_SF + 1, size=network.n_nodes)


def fair_sfs(network: Network, channel: Ints, rng: Generator | None = None) -> Ints:
    """Lines 14 to 18: groups with equal N_k^f T_f, from SF7 for the strongest up to SF12."""

    def on_channel(n_nodes: int) -> Ints:
        exact_sizes = n_nodes / DURATION / np.sum(1 / DURATION)  # line 14
        # The rounding of lines 15 to 17 can lose nodes, so round by largest remainder.
        sizes, remainder = np.divmod(exact_sizes, 1)
        n_left = n_nodes - int(sizes.sum())
        sizes[np.argsort(-remainder, kind="stable")[:n_left]] += 1
        return np.repeat(SFS, sizes.astype(np.int64))  # line 18

    return within_channels(channel, on_channel)


def distance_sfs(network: Network, channel: Ints, rng: Generator | None = None) -> Ints:
    """Line 19: six equally wide rings, SF7 innermost, out to `radius_m` or the farthest node."""
    if network.distance_m is None:
        raise InputError("the 'distance' SF stage needs distances, and this network has none")
    radius_m = max(network.scenario.radius_m, network.distance_m.max())
    ring = np.ceil(N_SF * network.distance_m / radius_m).astype(np.int64)
    return SFS[np.clip(ring, 1, N_SF) - 1]


def sf7_sfs(network: Network, channel: Ints, rng: Generator | None = None) -> Ints:
    """SF7 for all, under which Figure 1 compares the channel rules."""
    return np.full(network.n_nodes, MIN_SF)


def within_channels(channel: Ints, on_channel: Callable[[int], Ints]) -> Ints:
    """Line 9: for each channel, `on_channel(N_k)` gives its nodes' SFs, strongest first."""
    sf = np.empty_like(channel)
    by_channel = np.argsort(channel.astype(np.int16), kind="stable")  # int16 sorts in O(N)
    sf[by_channel] = np.concatenate([on_channel(n_nodes) for n_nodes in np.bincount(channel)])
    return sf
