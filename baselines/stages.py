"""The three stages of an allocator: channel, then SF, then power.

Every stage takes the network, the (N,) results of the earlier stages and a random generator, and
returns an (N,) array in the network's order, strongest node first.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.checks import InputError
from noma_gym.model.allocation import Allocation
from noma_gym.model.constraints import lowest_sf
from noma_gym.model.lora import DURATION, MAX_SF, MIN_SF, N_SF, SFS
from noma_gym.model.network import Network
from noma_gym.model.power import with_exact_power

ChannelStage = Callable[[Network, Generator], Ints]
SfStage = Callable[[Network, Ints, Generator], Ints]
PowerStage = Callable[[Network, Ints, Ints, Generator], Floats]

# Neighbours differ widely in duration, and SF7 and SF12, which overlap least, come twice.
INTERLEAVE_PATTERN = np.array([12, 7, 10, 12, 7, 9, 11, 8])


@dataclass(frozen=True)
class StagedAllocator:
    """An allocator made of three stages.

    Attributes:
        channel, sf, power: the stages. An SF too low for its node is raised before the power stage.
        rng: is passed to each stage.
    """

    channel: ChannelStage
    sf: SfStage
    power: PowerStage
    rng: Generator

    def __call__(self, network: Network) -> Allocation:
        channel = self.channel(network, self.rng)
        sf = np.maximum(self.sf(network, channel, self.rng), lowest_sf(network))
        return Allocation(channel, sf, self.power(network, channel, sf, self.rng))


def cluster_channels(network: Network, rng: Generator) -> Ints:
    """The paper's clustering: round-robin in order of gain, so a channel's gains lie far apart.

    Args:
        network: N nodes on K channels.
        rng: unused; every stage takes one.

    Returns:
        (N,) channels: node n has n mod K.
    """
    return np.arange(network.n_nodes) % network.n_channels


def random_channels(network: Network, rng: Generator) -> Ints:
    return rng.integers(network.n_channels, size=network.n_nodes)


def _within_channels(channel: Ints, sfs_for_count: Callable[[int], Ints]) -> Ints:
    """Apply a rule that gives the SFs of a channel's nodes, strongest first."""
    sf = np.empty_like(channel)
    by_channel = np.argsort(channel.astype(np.int16), kind="stable")  # int16 sorts in O(N)
    sf[by_channel] = np.concatenate([sfs_for_count(count) for count in np.bincount(channel)])
    return sf


def unfair_sfs(network: Network, channel: Ints, rng: Generator) -> Ints:
    """Six equal groups in each channel, SF12 for the strongest. The first take the remainder."""

    def blocks(count: int) -> Ints:
        return np.repeat(SFS[::-1], count // N_SF + (np.arange(N_SF) < count % N_SF))

    return _within_channels(channel, blocks)


def fair_sfs(network: Network, channel: Ints, rng: Generator) -> Ints:
    """Groups of size proportional to 1 / duration, SF7 for the strongest; by largest remainder."""

    def blocks(count: int) -> Ints:
        sizes, remainder = np.divmod(count / DURATION / np.sum(1 / DURATION), 1)
        sizes[np.argsort(-remainder, kind="stable")[: count - int(sizes.sum())]] += 1
        return np.repeat(SFS, sizes.astype(np.int64))

    return _within_channels(channel, blocks)


def interleave_sfs(network: Network, channel: Ints, rng: Generator) -> Ints:
    """Repeat INTERLEAVE_PATTERN along each channel, from its weakest node up."""

    def repeats(count: int) -> Ints:
        return INTERLEAVE_PATTERN[np.arange(count)[::-1] % INTERLEAVE_PATTERN.size]

    return _within_channels(channel, repeats)


def distance_sfs(network: Network, channel: Ints, rng: Generator) -> Ints:
    """Six equally wide rings out to radius_m, or to the farthest node if that is beyond it."""
    if network.distance_m is None:
        raise InputError("the 'distance' SF stage needs distances, and this network has none")
    radius_m = max(network.scenario.radius_m, network.distance_m.max())
    ring = np.ceil(N_SF * network.distance_m / radius_m).astype(np.int64)
    return SFS[np.clip(ring, 1, N_SF) - 1]


def random_sfs(network: Network, channel: Ints, rng: Generator) -> Ints:
    return rng.integers(MIN_SF, MAX_SF + 1, size=network.n_nodes)


def sf7_sfs(network: Network, channel: Ints, rng: Generator) -> Ints:
    return np.full(network.n_nodes, MIN_SF)


def max_power(network: Network, channel: Ints, sf: Ints, rng: Generator) -> Floats:
    return np.full(network.n_nodes, network.scenario.max_power_dbm)


def random_power(network: Network, channel: Ints, sf: Ints, rng: Generator) -> Floats:
    scenario = network.scenario
    power_dbm = rng.uniform(scenario.min_power_dbm, scenario.max_power_dbm, network.n_nodes)
    return scenario.nearest_power_dbm(power_dbm)


def exact_power(network: Network, channel: Ints, sf: Ints, rng: Generator) -> Floats:
    return with_exact_power(network, channel, sf).power_dbm


def cvxpy_power(network: Network, channel: Ints, sf: Ints, rng: Generator) -> Floats:
    from noma_gym.baselines.solver import bisect_power_dbm  # CVXPY takes a second to load

    return bisect_power_dbm(network, channel, sf)


CHANNEL_STAGES: dict[str, ChannelStage] = {"cluster": cluster_channels, "random": random_channels}
SF_STAGES: dict[str, SfStage] = {
    "unfair": unfair_sfs,
    "fair": fair_sfs,
    "distance": distance_sfs,
    "random": random_sfs,
    "sf7": sf7_sfs,
    "interleave": interleave_sfs,
}
POWER_STAGES: dict[str, PowerStage] = {
    "max": max_power,
    "cvxpy": cvxpy_power,
    "exact": exact_power,
    "random": random_power,
}
