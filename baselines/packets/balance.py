"""A planner that maximises the worst tenth's delivery, or meets a target with the least energy.

It is coordinate ascent on a surrogate objective (`surrogates`) under the analytic delivery model
(`delivery_model`), starting from `explora`. In each of 400 rounds, a random share of the nodes,
falling from 10% to 1%, takes the SF and power of highest marginal utility. The best round is kept.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Ints
from noma_gym.baselines.packets import surrogates
from noma_gym.baselines.packets.delivery_model import DeliveryModel
from noma_gym.baselines.packets.explora import explora
from noma_gym.baselines.packets.surrogates import Surrogate
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Network
from noma_gym.packets import PacketNetwork, simulate
from noma_gym.packets.network import require_packets

_ROUNDS, _FIRST_SHARE, _LAST_SHARE = 400, 0.1, 0.01
_SAFETY = 1.05
SurrogateOf = Callable[[PacketNetwork, Floats, Floats], Surrogate]


def balance(network: Network, rng: Generator, target_delivery: float | None = None) -> Allocation:
    """Plan SFs and powers for the packet model.

    Args:
        network: a `PacketNetwork` of N nodes.
        rng: orders the updates, and seeds the simulation that calibrates a target.
        target_delivery: the delivery ratio that each node should reach with the least energy. With
            None, the default, the mean delivery of the worst tenth of the nodes is maximised.

    Returns:
        The allocation, in the network's order.
    """
    model = DeliveryModel(require_packets(network, "'balance'"))
    option = np.searchsorted(model.sf, explora(network, rng).sf, side="right") - 1
    if target_delivery is None:
        return allocation_of(model, _ascend(model, option, surrogates.worst_tenth, rng))
    allowed_loss, nodes = (1 - target_delivery) / _SAFETY, np.arange(network.n_nodes)
    surrogate = partial(surrogates.least_energy, target=1 - allowed_loss)
    option = _ascend(model, option, surrogate, rng)
    # The model takes gateways as independent, so it underestimates losses that they share.
    # Measure that factor on the nodes near the target, and tighten the target by it.
    predicted = 1 - model.delivery(model.channel_load(option), nodes, option)
    simulated = 1 - simulate(model.network, allocation_of(model, option), seed=rng).delivery
    near = (predicted > allowed_loss / 2) & (predicted <= allowed_loss)
    if near.any() and (excess := simulated[near].sum() / predicted[near].sum()) > 1:
        surrogate = partial(surrogates.least_energy, target=1 - allowed_loss / excess)
        option = _ascend(model, option, surrogate, rng)
    return allocation_of(model, option)


def allocation_of(model: DeliveryModel, option: Ints) -> Allocation:
    """The allocation in which each node takes its `option`, on round-robin channels."""
    sf = model.sf[option]
    return Allocation(round_robin_channels(model.network, sf), sf, model.power_dbm[option])


def round_robin_channels(network: PacketNetwork, sf: Ints) -> Ints:
    """Assign channels round-robin in order of SF, then of period. They matter only without hopping.

    Args:
        network: N nodes on K channels.
        sf: (N,) the nodes' SFs.

    Returns:
        (N,) channels from 0 to K - 1.
    """
    return np.lexsort((network.period_s, sf)).argsort() % network.n_channels


def marginal_utilities(
    model: DeliveryModel, option: Ints, surrogate_of: SurrogateOf, nodes: Ints
) -> tuple[Floats, float]:
    """What each option of a node contributes to the objective, if all other nodes keep theirs.

        Q[n, o] = u_n(delivery(n, o)) - interference_cost(n, o) - energy_price_n energy_j[n, o]

    u_n and the energy price come from the surrogate. The interference cost is the first-order loss
    of all nodes' utility. Only differences within a row have meaning.

    Args:
        model: the analytic delivery model of a network of N nodes.
        option: (N,) every node's current option, an index into `model.sf` and `model.power_dbm`.
        surrogate_of: builds the surrogate, as the functions of `surrogates.SURROGATES` do.
        nodes: (M,) the nodes to evaluate.

    Returns:
        Q, of shape (M, options) and with disallowed options not masked, and the surrogate's score
        of the current allocation.
    """
    everyone, load = np.arange(option.size), model.channel_load(option)
    delivery = model.delivery(load, everyone, option)
    surrogate = surrogate_of(model.network, delivery, model.energy_j[everyone, option])
    prices = model.airtime_prices(load, option, surrogate.slope)
    rows, every = nodes[:, None], np.arange(model.sf.size)[None]
    utility = surrogate.utility(model.delivery(load, rows, every), rows)
    utility -= model.interference_cost(prices, rows, every)
    return utility - surrogate.energy_price[rows] * model.energy_j[nodes], surrogate.score


def _ascend(model: DeliveryModel, option: Ints, surrogate_of: SurrogateOf, rng: Generator) -> Ints:
    best, best_score, option = option, -np.inf, option.copy()
    queue = np.concatenate([rng.permutation(option.size) for _ in range(2)])
    for share in np.geomspace(_FIRST_SHARE, _LAST_SHARE, _ROUNDS):
        count = int(np.ceil(share * option.size))
        queue = queue if queue.size >= count else np.append(queue, rng.permutation(option.size))
        nodes, queue = queue[:count], queue[count:]
        utility, score = marginal_utilities(model, option, surrogate_of, nodes)
        if score > best_score:
            best, best_score = option.copy(), score
        option[nodes] = np.where(model.is_allowed[nodes], utility, -np.inf).argmax(axis=1)
    return best
