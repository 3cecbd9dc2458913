"""Coordinate ascent on a surrogate objective, which `balance` and `least-cost` share.

In each of 400 rounds, a random share of the nodes, falling from 10% to 1%, takes the SF and power
of highest marginal utility under the analytic delivery model. The best round is kept.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Bools, Floats, Ints
from noma_gym.baselines.packets.delivery_model import DeliveryModel
from noma_gym.baselines.packets.explora import explora
from noma_gym.baselines.packets.surrogates import Surrogate
from noma_gym.model.allocation import Allocation
from noma_gym.packets import PacketNetwork

_ROUNDS = 400
_FIRST_SHARE = 0.1
_LAST_SHARE = 0.01
TOLERANCE = 0.005  # of delivery: a fall this small does not count as turning a node down
SurrogateOf = Callable[[PacketNetwork, Floats, Floats], Surrogate]


class Safeguard(NamedTuple):
    """Limits on the ascent, against what each node has or would choose for itself.

    Attributes:
        reference: (N,) options.
        is_guarded: (N,) the nodes whose delivery must not fall below that of their reference,
        unless_others_gain: unless that adds more than this to the objective of the others.
        least_gain: (N,) a node leaves its reference only for so much utility.
    """

    reference: Ints
    is_guarded: Bools
    unless_others_gain: float
    least_gain: Floats


def ascend(
    model: DeliveryModel,
    option: Ints,
    surrogate_of: SurrogateOf,
    rng: Generator,
    guard: Safeguard | None = None,
) -> Ints:
    """The best (N,) options that the ascent finds from `option`."""
    best, best_score = option, -np.inf
    option = option.copy()
    queue = np.concatenate([rng.permutation(option.size) for _ in range(2)])
    for share in np.geomspace(_FIRST_SHARE, _LAST_SHARE, _ROUNDS):
        count = int(np.ceil(share * option.size))
        if queue.size < count:
            queue = np.append(queue, rng.permutation(option.size))
        nodes, queue = queue[:count], queue[count:]
        utility, score, delivery, harm = _terms(model, option, surrogate_of, nodes)
        utility[~model.is_allowed[nodes]] = -np.inf
        if guard:
            score -= guard.least_gain[option != guard.reference].sum()
            _apply(guard, nodes, utility, delivery, harm)
        if score > best_score:
            best, best_score = option.copy(), score
        option[nodes] = utility.argmax(axis=1)
    return best


def _apply(guard: Safeguard, nodes: Ints, utility: Floats, delivery: Floats, harm: Floats) -> None:
    """Change the (M, options) `utility` of some nodes, so that its best entry obeys the guard."""
    rows = np.arange(nodes.size)
    reference = guard.reference[nodes]
    utility[rows, reference] += guard.least_gain[nodes]
    is_down = delivery < delivery[rows, reference, None] - TOLERANCE
    is_down &= guard.is_guarded[nodes, None]
    safe = np.where(is_down, -np.inf, utility).argmax(axis=1)
    utility[is_down & (harm[rows, safe, None] - harm <= guard.unless_others_gain)] = -np.inf


def explora_options(model: DeliveryModel, rng: Generator) -> Ints:
    """(N,) the options that `explora` takes, or the next that are allowed."""
    allocation = explora(model.network, rng)
    return model.next_allowed(model.option_of(allocation.sf, allocation.power_dbm))


def reference_options(model: DeliveryModel, rng: Generator) -> tuple[Ints, Bools]:
    """Each node's present option, or else its own cheapest; and whether it has a present one.

    Present settings that a plan may not use become the nearest that it may.
    """
    network = model.network
    nodes = np.arange(model.network.n_nodes)
    load = model.channel_load(explora_options(model, rng))
    own = [model.delivery(load, nodes, np.full(nodes.size, x)) for x in range(model.sf.size)]
    cost = network.scenario.energy_price * model.energy_j - np.transpose(own)
    option = np.where(model.is_allowed, cost, np.inf).argmin(axis=1)
    if network.present_sf is None or network.present_power_dbm is None:
        return option, np.zeros(nodes.size, bool)
    is_known = ~np.isnan(network.present_sf)
    sf = np.fmin(network.present_sf, network.max_sf)
    present = model.next_allowed(model.option_of(sf, network.present_power_dbm))
    return np.where(is_known, present, option), is_known


def allocation_of(model: DeliveryModel, option: Ints) -> Allocation:
    """The allocation in which each node takes its `option`, on round-robin channels."""
    sf = model.sf[option]
    return Allocation(round_robin_channels(model.network, sf), sf, model.power_dbm[option])


def round_robin_channels(network: PacketNetwork, sf: Ints) -> Ints:
    """(N,) channels, round-robin in order of SF, then period. They matter only without hopping."""
    return np.lexsort((network.period_s, sf)).argsort() % network.n_channels


def marginal_utilities(
    model: DeliveryModel, option: Ints, surrogate_of: SurrogateOf, nodes: Ints
) -> tuple[Floats, float]:
    """What each option of a node contributes to the objective, if all other nodes keep theirs.

        Q[n, o] = u_n(delivery(n, o)) - interference_cost(n, o) - energy_price_n energy_j[n, o]

    u_n and the energy price come from the surrogate. The interference cost is the first-order loss
    of all nodes' utility. Only differences within a row have meaning.

    `option` is (N,): every node's current one. Q is (M, options) for the M `nodes`, and disallowed
    options are not masked. It comes with the surrogate's score of the current allocation.
    """
    return _terms(model, option, surrogate_of, nodes)[:2]


def _terms(
    model: DeliveryModel, option: Ints, surrogate_of: SurrogateOf, nodes: Ints
) -> tuple[Floats, float, Floats, Floats]:
    """Q and the score; and two (M, options) parts of Q: delivery and the interference cost."""
    everyone = np.arange(option.size)
    load = model.channel_load(option)
    delivery = model.delivery(load, everyone, option)
    surrogate = surrogate_of(model.network, delivery, model.energy_j[everyone, option])
    prices = model.airtime_prices(load, option, surrogate.slope)
    rows = nodes[:, None]
    every = np.arange(model.sf.size)[None]
    own = model.delivery(load, rows, every)
    harm = model.interference_cost(prices, rows, every)
    priced_energy = surrogate.energy_price[rows] * model.energy_j[nodes]
    return surrogate.utility(own, rows) - harm - priced_energy, surrogate.score, own, harm
