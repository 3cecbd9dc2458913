"""The receivers that NOMA is compared with. They change the rates, so they are not allocators.

`oma` and `no-sic` are those of the paper's Figure 3. Its OMA leaves all channels but one idle, so
`oma-equal` adds OMA on equal terms.
"""

import numpy as np

from noma_gym.baselines.bound import weakest_alone_bps
from noma_gym.baselines.paper.algorithm import allocate
from noma_gym.baselines.paper.channels import cluster_channels
from noma_gym.baselines.paper.power import max_power
from noma_gym.model.network import Network
from noma_gym.model.rates import evaluate, shannon_rate_bps


def oma_min_rate_bps(network: Network) -> float:
    """The minimum rate of the paper's orthogonal access: N equal time slots on one channel.

    Args:
        network: N nodes, in the paper's model.

    Returns:
        (B / N) log2(1 + q) in bit/s, where q is the weakest node's SNR at full power.
    """
    return weakest_alone_bps(network) / network.n_nodes


def oma_equal_min_rate_bps(network: Network) -> float:
    """The minimum rate of orthogonal access on equal terms: all channels, and max-min time shares.

    Nodes take the paper's round-robin channels, and send one at a time at full power. A node whose
    rate alone is r_n = B log2(1 + q_n) gets a share of its channel's time in proportion to 1 / r_n,
    which makes the rates on that channel equal.

    Args:
        network: N nodes, in the paper's model.

    Returns:
        The least, over the channels, of 1 / sum(1 / r_n), in bit/s.
    """
    scenario = network.scenario
    alone_bps = shannon_rate_bps(scenario, scenario.radio.max_power_mw * network.gain)
    s_per_bit = np.bincount(cluster_channels(network), weights=1 / alone_bps)
    return float(1 / s_per_bit.max())


def no_sic_min_rate_bps(network: Network) -> float:
    """The minimum rate at a gateway without SIC, with the paper's channels and SFs at full power.

    Args:
        network: N nodes, in the paper's model. Its `sic_residual` is taken as 1.

    Returns:
        The rate in bit/s.
    """
    allocation = allocate(network, np.random.default_rng(0), power_rule=max_power)
    return evaluate(network.with_settings(sic_residual=1.0), allocation).min_rate_bps


REFERENCES = {
    "oma": oma_min_rate_bps,
    "oma-equal": oma_equal_min_rate_bps,
    "no-sic": no_sic_min_rate_bps,
}
