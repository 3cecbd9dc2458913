"""Channels by matching nodes to places in the decoding order.

`places` gives each place the received power that it needs for a target SINR. We take the highest
target at which every node can reach some place. A node suits a place if it reaches the need at full
power, and does not exceed it at the lowest. With h = ln(P_max gain / need), the pair costs

    A max(m_weak - h, 0)^2 + max(h - ln(P_max / P_min) + m_strong, 0)^2.

The first term is for a node that is too weak. The second is for one that is too strong, whose
excess raises the needs of all later places. The assignment of least total cost gives the channels.

The recursion of `places` has one coupling for all SFs. It is exact under "shannon", and elsewhere
the margins m allow for its error. So a few `Fit`s are tried, beside two rules for networks that
noise limits. Each candidate gets SFs and exact power, and the best is kept.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.compiled import Radio, kernel
from noma_gym._util.units import NEPERS_PER_DB, from_db
from noma_gym.baselines.places import Places, highest_sinr, place_needs
from noma_gym.baselines.rules.bands import bands
from noma_gym.baselines.selective.spreading_factors import with_best_sfs
from noma_gym.model.allocation import Allocation
from noma_gym.model.lora import DECODABLE
from noma_gym.model.network import Network
from noma_gym.model.rates import evaluate
from noma_gym.model.selective import SelectiveNetwork, require_selective


class Fit(NamedTuple):
    """The constants of one matching. They were chosen on validation networks.

    Attributes:
        coupling_share: the recursion's coupling, over the mean of min(c(f, g), c(g, f)).
        weak_weight, weak_margin, strong_margin: A, m_weak and m_strong.
    """

    coupling_share: float
    weak_weight: float
    weak_margin: float
    strong_margin: float


_EXACT = Fit(1.0, 1e6, 0.0, 0.0)
_WITH_MARGINS = Fit(0.6, 30.0, 0.5, 1.5), Fit(0.8, 3.0, 1.0, 1.5)
_BEAM_WIDTH = 16
_CONTENDER = 0.95  # a candidate gets the wide beam if a beam of one brings it this near the best
_LATE_EXCESS = 0.1  # the weight of an excess after the place that limits the target
_SPARE_PLACES = 2  # for each channel, so that the channels' sizes may differ
# An assignment takes cubic time, so one with more places than this is solved in blocks. With no
# margins most pairs cost nothing, and it is far quicker.
_MOST_PLACES, _MOST_PLACES_IF_EXACT = 250, 1100
_BLOCK = 125
_EMPTY = -1


def matching(network: Network, rng: Generator) -> Allocation:
    """The best of this module's candidates, in time linear in N."""
    network = require_selective(network, "'matching'")

    def score(allocation: Allocation) -> float:
        return evaluate(network, allocation).min_rate_bps

    rough = [with_best_sfs(network, channel, 1) for channel in _candidates(network, rng)]
    least_bps = _CONTENDER * max(map(score, rough))
    width = _beam_width(network.scenario.radio)
    contenders = (x.channel for x in rough if width > 1 and score(x) >= least_bps)
    return max([*rough, *(with_best_sfs(network, x, width) for x in contenders)], key=score)


def best_channel(network: Network, rng: Generator) -> Allocation:
    """Each node on its strongest channel, with the SFs of `matching` and exact power."""
    network = require_selective(network, "'best-channel'")
    channel = network.channel_gain_db.argmax(axis=1)
    return with_best_sfs(network, channel, _beam_width(network.scenario.radio))


def _beam_width(radio: Radio) -> int:
    """Where all SFs interfere alike, the one that needs least power is best, so one is enough."""
    return _BEAM_WIDTH if np.ptp(radio.coupling) else 1


def _candidates(network: SelectiveNetwork, rng: Generator) -> Iterator[Ints]:
    n_places = network.n_nodes + _SPARE_PLACES * network.n_channels
    is_exact = not np.ptp(network.scenario.radio.coupling)
    if is_exact:
        in_blocks = n_places > _MOST_PLACES_IF_EXACT
        first = match_to_places(network, _EXACT, in_blocks)
        yield first
        yield match_to_places(network, _EXACT, in_blocks, like=first)
    in_blocks = n_places > _MOST_PLACES
    for fit in _WITH_MARGINS[: 1 if in_blocks else None]:
        yield match_to_places(network, fit, in_blocks)
    yield largest_product(network)
    yield network.channel_gain_db.argmax(axis=1)
    if network.scenario.sic_residual:  # the places assume perfect SIC
        yield bands(network, rng).channel


def largest_product(network: SelectiveNetwork) -> Ints:
    """From the weakest up, each K nodes share out the channels for the largest product of gains."""
    rising_db = network.channel_gain_db[::-1]
    groups = np.split(rising_db, range(network.n_channels, network.n_nodes, network.n_channels))
    return np.concatenate([_assignment(-group) for group in groups])[::-1]


def match_to_places(
    network: SelectiveNetwork, fit: Fit, in_blocks: bool, like: Ints | None = None
) -> Ints:
    """The (N,) channels of the assignment that the module describes.

    The needs allow for the lowest power of the weakest nodes that each channel could have; or,
    given an earlier answer `like`, of those that it has there.
    """
    n_nodes, n_channels = network.channel_gain_db.shape
    snr, needs = _snr_and_needs(network, fit.coupling_share, like)
    used = np.argsort(needs, kind="stable")[: n_nodes + _SPARE_PLACES * n_channels]
    place_channel = used // n_nodes
    log_need = np.log(needs[used])
    log_snr = np.log(snr)

    # Start with the nodes in the order of their best gains, on places in the order of their needs.
    holder = np.full(used.size, _EMPTY)
    holder[:n_nodes] = np.argsort(snr.max(axis=1))
    tightest = np.argmax(log_need[:n_nodes] - log_snr.max(axis=1)[holder[:n_nodes]])
    excess_weight = np.where(np.arange(used.size) <= tightest, 1.0, _LATE_EXCESS)
    span = network.scenario.power_span_db * NEPERS_PER_DB
    for block in _blocks(place_channel) if in_blocks else [np.arange(used.size)]:
        places = place_channel[block], log_need[block], excess_weight[block]
        cost = _costs(fit, span, log_snr, holder[block], *places)
        holder[block[_assignment(cost)]] = holder[block]

    channel = np.empty(n_nodes, np.int64)
    channel[holder[holder != _EMPTY]] = place_channel[holder != _EMPTY]
    return channel


def _snr_and_needs(
    network: SelectiveNetwork, coupling_share: float, like: Ints | None
) -> tuple[Floats, Floats]:
    """The (N, K) SNRs at full power, and the needs of the K N places, channel by channel."""
    radio = network.scenario.radio
    gain = from_db(np.maximum(network.channel_gain_db, -300))
    mutual = np.minimum(radio.coupling, radio.coupling.T).mean()
    coupling = max(coupling_share * mutual, radio.coupling.min())
    # Places ask for the threshold of the fastest SF. A node that cannot meet that on any channel
    # is taken to meet it on its best.
    threshold = DECODABLE[radio.spreading == radio.spreading.min()].min()
    snr = radio.max_power_mw * gain
    best = np.arange(len(snr)), snr.argmax(axis=1)
    snr[best] = np.maximum(snr[best], threshold)
    if like is not None:
        gain = np.where(like[:, None] == np.arange(network.n_channels), gain, np.inf)
    floor = np.nan_to_num(radio.min_power_mw * np.sort(gain.T.copy()), posinf=0.0)
    places = Places(coupling, threshold, floor)
    sinr, _ = highest_sinr(places, snr, precision=1e-3)
    return snr, place_needs(places, sinr).ravel()


def _blocks(place_channel: Ints) -> list[Ints]:
    """Sets of places, among which their present holders are assigned again, one set after another.

    Neighbours settle which channel a node takes, and interleaved sets how early it comes.
    """
    places = np.arange(place_channel.size)
    count = math.ceil(places.size / _BLOCK)
    neighbours = np.array_split(places, count)
    shifted = np.split(places, range(_BLOCK // 2, places.size, _BLOCK))
    by_channel = np.argsort(place_channel, kind="stable")
    interleaved = [by_channel[start::count] for start in range(count)]
    return 2 * [*neighbours, *shifted, *interleaved] + neighbours + shifted


def _assignment(cost: Floats) -> Ints:
    """Each row's column, for the least total cost."""
    from scipy.optimize import linear_sum_assignment  # slow to load

    return linear_sum_assignment(cost)[1]


@kernel
def _costs(
    fit: Fit,
    span: float,
    log_snr: Floats,
    nodes: Ints,
    channel: Ints,
    log_need: Floats,
    excess_weight: Floats,
) -> Floats:
    """(nodes, places). Leaving a place empty costs nothing."""
    cost = np.zeros((nodes.size, nodes.size))
    for row, node in enumerate(nodes):
        for place in range(0 if node == _EMPTY else nodes.size):
            headroom = log_snr[node, channel[place]] - log_need[place]
            too_weak = max(fit.weak_margin - headroom, 0.0)
            too_strong = max(headroom - span + fit.strong_margin, 0.0)
            cost[row, place] = fit.weak_weight * too_weak**2 + excess_weight[place] * too_strong**2
    return cost
