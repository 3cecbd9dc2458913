"""Places in the decoding order, and an upper bound on the minimum rate that follows from them.

Proof. Let c be the rate model's least coupling, and let every node have an SINR of s or more.

1. Count a channel's places from its weakest node, which is decoded last. The node in place j hears
   all those before it, so it must arrive with at least

       need_j = max(SF12's threshold, s (1 + c (q_0 + ... + q_(j-1)))).

2. Its gain is at least g_j, the j-th lowest that any node has on that channel. Since power has a
   lower limit, it arrives with q_j >= max(need_j, P_min g_j).
3. A node can take a place only if P_max times its gain on that channel reaches the place's need.
   No two nodes share a place. So s is out of reach unless all nodes can be matched to places.
4. Some node therefore has at most the highest s that passes this test. Its rate is at most that of
   s at the least spreading.

The proof leaves out a power grid, C3 and imperfect SIC, which only lower rates. In step 2 it lets
one node be the weakest of several channels. So it is tight where coupling and spreading are all 1,
and the nodes' deep fades fall on different channels.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.compiled import inlined, kernel
from noma_gym._util.units import from_db
from noma_gym.model.lora import DECODABLE, SFS
from noma_gym.model.network import Network
from noma_gym.model.rates import node_rate_bps
from noma_gym.model.selective import SelectiveNetwork

_PRECISION = 1e-9  # of ln s
_NONE = -1


class Places(NamedTuple):
    """The constants of the recursion above. Powers are received ones, over the noise.

    Attributes:
        coupling, threshold: c, and the least need.
        floor: (channels, places) P_min g_j.
    """

    coupling: float
    threshold: float
    floor: Floats


def place_bound_bps(network: Network) -> float:
    """The bound of this module, in bit/s. Where all channels are alike, it leaves out step 2."""
    radio = network.scenario.radio
    coupling = radio.coupling.min()
    if isinstance(network, SelectiveNetwork):
        gain = from_db(network.channel_gain_db)
        places = Places(coupling, DECODABLE[-1], radio.min_power_mw * np.sort(gain.T.copy()))
        _, sinr = highest_sinr(places, radio.max_power_mw * gain, _PRECISION)
    else:
        snr = radio.max_power_mw * network.gain[::-1]
        _, sinr = _highest_by_rank(coupling, DECODABLE[-1], snr[:: network.n_channels], _PRECISION)
    return float(node_rate_bps(network.scenario, sinr, SFS[radio.spreading.argmin()]))


def highest_sinr(places: Places, snr: Floats, precision: float) -> tuple[float, float]:
    """An s at which all nodes can be matched to places, and one just above that none exceeds.

    `snr` is (N, K), at full power. The two differ by at most `precision` in their logs.
    """
    snr = snr[np.argsort(snr.max(axis=1))]  # with the weakest first, few nodes have to move
    first_in_place = snr.max(axis=1)[:: len(places.floor)]
    _, most = _highest_by_rank(places.coupling, places.threshold, first_in_place, precision)
    return _bisect(lambda sinr: _can_place_all(snr, place_needs(places, sinr)), most, precision)


@kernel
def place_needs(places: Places, sinr: float) -> Floats:
    """need_j of the proof, in the shape of `places.floor`."""
    needs = np.empty(places.floor.shape)
    for k in range(len(needs)):
        heard = 1.0
        for j in range(len(needs[k])):
            needs[k, j] = min(max(places.threshold, sinr * heard), 1e300)
            heard += places.coupling * max(needs[k, j], places.floor[k, j])
    return needs


def _highest_by_rank(
    coupling: float, threshold: float, first_in_place: Floats, precision: float
) -> tuple[float, float]:
    """With no floors and channels all alike, the K weakest nodes take place 0, and so on.

    `first_in_place` has the SNR at full power of the weakest node in each place.
    """
    places = Places(coupling, threshold, np.zeros((1, first_in_place.size)))

    def fits(sinr: float) -> bool:
        return bool((place_needs(places, sinr) <= first_in_place).all())

    return _bisect(fits, first_in_place[0], precision)


def _bisect(fits: Callable[[float], bool], most: float, precision: float) -> tuple[float, float]:
    """The answer is often close to `most`, so the bracket grows down from there."""
    low = high = math.log(most)
    step = 0.03
    while not fits(math.exp(low)) and step < 100:
        high = low
        low -= step
        step *= 3
    while high - low > precision:
        middle = (low + high) / 2
        low, high = (middle, high) if fits(math.exp(middle)) else (low, middle)
    return math.exp(low), math.exp(high)


@kernel
def _can_place_all(snr: Floats, needs: Floats) -> bool:
    """Whether every node can have a place whose need it reaches, by Kuhn's augmenting paths.

    The places that a node can take on a channel are the first few, so one search visits each place
    once and takes O(N K) time. SciPy's maximum flow cannot use that, and is far slower.
    """
    n_nodes, n_channels = snr.shape
    holder = np.empty(needs.size, np.int64)  # of place j of channel k, at k N + j
    place = np.empty(n_nodes, np.int64)
    count = np.zeros(n_channels, np.int64)  # of each channel's places that are taken
    n_visited = np.empty(n_channels, np.int64)
    wanted_by = np.empty(n_nodes, np.int64)  # the node that would take this one's place
    stack = np.empty(n_nodes, np.int64)
    for new in range(n_nodes):
        n_visited[:] = 0
        n_stacked = 0
        node = new
        free = _emptiest_in_reach(snr, node, needs, count)
        while free == _NONE:
            for k in range(n_channels):
                while n_visited[k] < count[k] and snr[node, k] >= needs[k, n_visited[k]]:
                    stack[n_stacked] = holder[k * n_nodes + n_visited[k]]
                    wanted_by[stack[n_stacked]] = node
                    n_stacked += 1
                    n_visited[k] += 1
            if n_stacked == 0:
                return False
            n_stacked -= 1
            node = stack[n_stacked]
            free = _emptiest_in_reach(snr, node, needs, count)
        vacant = free * n_nodes + count[free]
        count[free] += 1
        while True:  # each node on the path moves into the place that the next one left
            holder[vacant] = node
            place[node], vacant = vacant, place[node]
            if node == new:
                break
            node = wanted_by[node]
    return True


@inlined
def _emptiest_in_reach(snr: Floats, node: int, needs: Floats, count: Ints) -> int:
    """Of the channels whose next free place a node can take, the one with the fewest nodes."""
    best = _NONE
    for k in range(count.size):
        if snr[node, k] >= needs[k, count[k]] and (best == _NONE or count[k] < count[best]):
            best = k
    return best
