"""The two receivers of the paper's Figure 3. They change the rates, so they are not allocators."""

import numpy as np

from noma_gym.baselines.bound import weakest_alone_bps
from noma_gym.baselines.paper.algorithm import allocate
from noma_gym.baselines.paper.power import max_power
from noma_gym.model.network import Network
from noma_gym.model.rates import evaluate


def oma_min_rate_bps(network: Network) -> float:
    """The minimum rate under orthogonal access: each node has one time slot in N, at full power.

    Args:
        network: N nodes, in the paper's model.

    Returns:
        (B / N) log2(1 + q) in bit/s, where q is the weakest node's SNR.
    """
    return weakest_alone_bps(network) / network.n_nodes


def no_sic_min_rate_bps(network: Network) -> float:
    """The minimum rate at a gateway without SIC, with the paper's channels and SFs at full power.

    Args:
        network: N nodes, in the paper's model. Its `sic_residual` is taken as 1.

    Returns:
        The rate in bit/s.
    """
    allocation = allocate(network, np.random.default_rng(0), power_rule=max_power)
    return evaluate(network.with_settings(sic_residual=1.0), allocation).min_rate_bps


REFERENCES = {"oma": oma_min_rate_bps, "no-sic": no_sic_min_rate_bps}
