"""An upper bound on the minimum rate of any feasible allocation, under the paper's rate model.

`places` has the bound for every other rate model.

Proof. Along one channel let J_f be noise plus the interference that SF f meets from the nodes
so far. J_f falls with f and T_f J_f rises, where T is `lora.DURATION`.

1. A node with SF g and SINR s arrives with at least s J_g, so it multiplies each J_f by at
   least 1 + s r(f, g), with r = min(T_f, T_g) / max(T_f, T_g).
2. So for weights w that sum to 1, P = sum_f w_f log J_f starts at 0 and gains at least
   G(s) = min_g sum_f w_f log(1 + s r(f, g)) with each node.
3. Any J_g is at least 1, and at least exp(P - D), with D = sum_f w_f log(T_12 / T_f).
4. Of the m weakest nodes some channel holds j = ceil(m / K). The last of these needs s J_g and
   has at most full power times the m-th weakest gain:
   s * max(1, exp((j - 1) G(s) - D)) <= P_max * gain_m.

With m = 1 this is the weakest node alone. Imperfect SIC, C2, C3 and a grid only lower rates.
With a gain for each channel, gain_m is taken of the nodes' best gains.
"""

import numpy as np

from noma_gym._util.arrays import Floats
from noma_gym._util.units import from_db
from noma_gym.baselines.places import place_bound_bps
from noma_gym.model.constraints import lowest_sf
from noma_gym.model.lora import DURATION, GROWTH_WEIGHT, OVERLAP, SFS
from noma_gym.model.network import Network
from noma_gym.model.rate_model import PAPER
from noma_gym.model.rates import node_rate_bps, shannon_rate_bps

_RATIO = OVERLAP * OVERLAP.T
# Any weights are valid. GROWTH_WEIGHT makes every SF grow P alike when s is small.
_SPREAD = GROWTH_WEIGHT @ np.log(DURATION[-1] / DURATION)
_TOLERANCE = 1e-6


def upper_bound_bps(network: Network) -> float:
    """A minimum rate that no feasible allocation exceeds.

    Args:
        network: N nodes, under any rate model, with one gain each or one for each channel.

    Returns:
        The rate in bit/s. It is tight under "shannon", and loose under the other models.
    """
    if network.scenario.rate_tables != PAPER:
        return min(place_bound_bps(network), weakest_alone_bps(network))
    full_power = network.scenario.radio.max_power_mw * from_db(np.sort(network.best_gain_db))
    ceiling = np.log(full_power[:: network.n_channels])

    def possible(log_sinr: float) -> bool:
        growth = (GROWTH_WEIGHT @ np.log1p(np.exp(log_sinr) * _RATIO)).min()
        needed = log_sinr + np.maximum(np.arange(ceiling.size) * growth - _SPREAD, 0)
        return bool((needed <= ceiling).all())

    low, high = -100.0, ceiling[0]
    while not possible(high) and high - low > 1e-9:
        middle = (low + high) / 2
        if possible(middle):
            low = middle
        else:
            high = middle
    return float(shannon_rate_bps(network.scenario, np.exp(high)))


def alone_bps(network: Network) -> Floats:
    """(N,) each node's rate at full power with no interference, on its best channel and SF."""
    snr = network.scenario.radio.max_power_mw * from_db(network.best_gain_db)
    spreading = network.scenario.radio.spreading
    fastest_from = np.array([sf + spreading[f:].argmin() for f, sf in enumerate(SFS)])
    return node_rate_bps(network.scenario, snr, fastest_from[lowest_sf(network) - SFS[0]])


def weakest_alone_bps(network: Network) -> float:
    """The lowest of `alone_bps`. In the paper's model it is B log2(1 + P_max gain)."""
    return float(alone_bps(network).min())


def reaches(min_rate_bps: float, bound_bps: float) -> bool:
    """Whether a rate is at its bound, up to the rounding of solvers and float32 actions."""
    return min_rate_bps >= bound_bps * (1 - _TOLERANCE)
