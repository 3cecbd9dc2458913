"""The receivers that NOMA is compared with. They change the rates, so they are not allocators.

`oma` and `no-sic` are those of the paper's Figure 3. Its OMA leaves all channels but one idle, so
`oma-equal` and `oma-frequency` add OMA on equal terms: by time, and by frequency. Under a rate
model that spreads, a node that sends alone takes its fastest SF.
"""

import math

import numpy as np

from noma_gym._util.checks import InputError
from noma_gym.baselines.bound import alone_bps, weakest_alone_bps
from noma_gym.baselines.paper.algorithm import allocate
from noma_gym.baselines.paper.channels import cluster_channels
from noma_gym.baselines.paper.power import max_power
from noma_gym.model.network import Network
from noma_gym.model.rates import evaluate
from noma_gym.model.selective import refuse_selective


def oma_min_rate_bps(network: Network) -> float:
    """The minimum rate of the paper's orthogonal access: N equal time slots on one channel.

    Args:
        network: N nodes, in the paper's model.

    Returns:
        (B / N) log2(1 + q) in bit/s, where q is the weakest node's SNR at full power.
    """
    refuse_selective(network, "'oma'")
    return weakest_alone_bps(network) / network.n_nodes


def oma_equal_min_rate_bps(network: Network) -> float:
    """The minimum rate of time division on equal terms: all channels, and max-min time shares.

    Nodes take the paper's round-robin channels, and send one at a time at full power. A node whose
    rate alone is r_n = B log2(1 + q_n) gets a share of its channel's time in proportion to 1 / r_n,
    which makes the rates on that channel equal.

    Args:
        network: N nodes, in the paper's model.

    Returns:
        The least, over the channels, of 1 / sum(1 / r_n), in bit/s.
    """
    refuse_selective(network, "'oma-equal'")
    s_per_bit = np.bincount(cluster_channels(network), weights=1 / alone_bps(network))
    return float(1 / s_per_bit.max())


def oma_frequency_min_rate_bps(network: Network) -> float:
    """The minimum rate of frequency division on equal terms: all channels, and max-min bands.

    Nodes take the paper's round-robin channels, and all send at once at full power, as under NOMA.
    A node with the share w_n of its channel's band meets only that share of the noise, so its rate
    is w_n B log2(1 + q_n / w_n). No LoRa radio can narrow its band so; this is a reference only.

    Args:
        network: N nodes, in the paper's model.

    Returns:
        In bit/s, the highest rate that all nodes reach with shares that sum to 1 on each channel.
    """
    from scipy.optimize import brentq  # slow to load
    from scipy.special import lambertw

    refuse_selective(network, "'oma-frequency'")
    scenario = network.scenario
    if scenario.rate_tables.spreads:
        raise InputError("'oma-frequency' cannot honour a rate_model with a spreading above 1")
    snr = scenario.radio.max_power_mw * network.gain
    channel = cluster_channels(network)

    def excess_share(rate_bps: float) -> float:
        # With x = q / w, the rate asks for ln(1 + x) / x = a, which Lambert's W solves.
        a = rate_bps * math.log(2) / scenario.bandwidth_hz / snr
        x = -lambertw(-a * np.exp(-a), -1).real / a - 1
        return float(np.bincount(channel, weights=snr / x).max() - 1)

    # Time division never does better, and the weakest node alone never worse.
    low_bps, high_bps = oma_equal_min_rate_bps(network), weakest_alone_bps(network)
    return float(brentq(excess_share, 0.999 * low_bps, 1.001 * high_bps))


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
    "oma-frequency": oma_frequency_min_rate_bps,
    "no-sic": no_sic_min_rate_bps,
}
