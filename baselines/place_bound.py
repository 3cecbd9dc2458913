"""An upper bound on the minimum rate under any rate model, from places in the decoding order.

Proof. Let c be the model's least coupling, and let every node have an SINR of s or more.

1. The node in place j of a channel, counted from the weakest, hears all the nodes before it. So it
   arrives with at least

       q_j = max(SF12's threshold, s (1 + c (q_0 + ... + q_(j-1)))).

2. A node can take place j only if P_max gain >= q_j. No two nodes share a place.
3. So s is out of reach unless every node can be matched to a place of its own. The q_j rise with j,
   so the weakest nodes must take the first places.
4. Some node therefore has at most the highest s that passes this test. Its rate is at most that of
   s at the least spreading.

The proof leaves out only the lowest power, a power grid, C3 and imperfect SIC, which lower rates.
So it is tight where coupling and spreading are all 1, as under "shannon".
"""

import math
from collections.abc import Callable

import numpy as np

from noma_gym._util.arrays import Floats
from noma_gym._util.compiled import kernel
from noma_gym.model.lora import DECODABLE, SFS
from noma_gym.model.network import Network, Scenario
from noma_gym.model.rates import node_rate_bps

_PRECISION = 1e-10  # of ln s


def place_bound_bps(network: Network) -> float:
    """The bound of this module, in bit/s."""
    scenario = network.scenario
    rising_snr = scenario.radio.max_power_mw * network.gain[::-1]
    first_in_place = rising_snr[:: network.n_channels]

    def fits(sinr: float) -> bool:
        return bool((place_needs(scenario, sinr, first_in_place.size) <= first_in_place).all())

    _, sinr = highest_sinr(fits, rising_snr[0])
    return float(node_rate_bps(scenario, sinr, SFS[scenario.radio.spreading.argmin()]))


def highest_sinr(fits: Callable[[float], bool], most: float) -> tuple[float, float]:
    """By bisection up to `most`: an SINR that fits, and one just above it that none exceeds."""
    if fits(most):
        return most, most
    high = math.log(most)
    low = high - 100
    while high - low > _PRECISION:
        middle = (low + high) / 2
        low, high = (middle, high) if fits(math.exp(middle)) else (low, middle)
    return math.exp(low), math.exp(high)


def place_needs(scenario: Scenario, sinr: float, n_places: int) -> Floats:
    """q_0 to q_(n_places - 1) of the proof's first step."""
    return _needs(sinr, scenario.radio.coupling.min(), n_places)


@kernel
def _needs(sinr: float, coupling: float, n_places: int) -> Floats:
    needs = np.empty(n_places)
    heard = 1.0
    for j in range(n_places):
        needs[j] = max(DECODABLE[-1], sinr * heard)
        heard += coupling * needs[j]
    return needs
