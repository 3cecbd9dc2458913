"""Algorithm 1 of Li, Benkhelifa and McCann, from top to bottom."""

import numpy as np
from numpy.random import Generator

from noma_gym.baselines.paper.channels import ChannelRule, cluster_channels
from noma_gym.baselines.paper.power import PowerRule, bisect_power_dbm
from noma_gym.baselines.paper.spreading_factors import SfRule, unfair_sfs
from noma_gym.model.allocation import Allocation
from noma_gym.model.constraints import lowest_sf
from noma_gym.model.network import Network


def allocate(
    network: Network,
    rng: Generator,
    channel_rule: ChannelRule = cluster_channels,
    sf_rule: SfRule = unfair_sfs,
    power_rule: PowerRule = bisect_power_dbm,
) -> Allocation:
    """Choose channels, then SFs, then powers. The defaults are the baseline "paper".

    A network is already strongest first, which is the sorting of line 1; with a gain for each
    channel, that is by their mean. `baselines.stages` lists all the rules, and `rng` is for those
    that choose at random.
    """
    channel = network.reachable(channel_rule(network, rng))  # lines 2 to 8
    # From here on, only each node's gain on its own channel counts.
    decoding = network.decoding(channel)
    decoded = network.as_decoded(decoding)
    sf = sf_rule(decoded, channel[decoding.order], rng)  # lines 9 to 20
    # Not in the paper: its rules can give a node an SF whose threshold (C2) it cannot reach.
    sf = np.maximum(sf, lowest_sf(decoded))
    power_dbm = power_rule(decoded, channel[decoding.order], sf, rng)  # lines 21 to 32
    return Allocation(channel, decoding.restored(sf), decoding.restored(power_dbm))
