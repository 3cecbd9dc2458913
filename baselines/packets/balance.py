"""A planner that maximises the worst tenth's delivery, or meets a target with the least energy.

It is coordinate ascent (`ascent`) on a surrogate objective, starting from `explora`.
"""

from functools import partial

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Bools, Ints
from noma_gym.baselines.packets import surrogates
from noma_gym.baselines.packets.ascent import (
    TOLERANCE,
    Safeguard,
    allocation_of,
    ascend,
    explora_options,
    reference_options,
)
from noma_gym.baselines.packets.delivery_model import DeliveryModel
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Network
from noma_gym.packets import simulate
from noma_gym.packets.network import require_packets

_SAFETY = 1.05
# Delivery above the worst tenth counts for nothing, so the ascent would trade it all for energy. A
# node is turned down only if N such steps would add this much to the worst tenth's delivery.
_WORTH_A_SACRIFICE = 0.002


def balance(network: Network, rng: Generator, target_delivery: float | None = None) -> Allocation:
    """Plan SFs and powers for a `PacketNetwork`.

    With `target_delivery`, each node should reach that delivery ratio with the least energy.
    Without, the mean delivery of the worst tenth is maximised. `rng` orders the updates, and seeds
    the simulation that calibrates a target.
    """
    model = DeliveryModel(require_packets(network, "'balance'"))
    option = explora_options(model, rng)
    n_nodes = network.n_nodes
    if target_delivery is None:
        everyone = np.ones(n_nodes, bool)
        worth = _WORTH_A_SACRIFICE / n_nodes
        guard = Safeguard(reference_options(model, rng)[0], everyone, worth, np.zeros(n_nodes))
        start = np.where(_is_below(model, option, guard.reference), guard.reference, option)
        return allocation_of(model, ascend(model, start, surrogates.worst_tenth, rng, guard))
    allowed_loss = (1 - target_delivery) / _SAFETY
    nodes = np.arange(network.n_nodes)
    surrogate = partial(surrogates.least_energy, target=1 - allowed_loss)
    option = ascend(model, option, surrogate, rng)
    # The model takes gateways as independent, so it underestimates losses that they share.
    # Measure that factor on the nodes near the target, and tighten the target by it.
    predicted = 1 - model.delivery(model.channel_load(option), nodes, option)
    simulated = 1 - simulate(model.network, allocation_of(model, option), seed=rng).delivery
    near = (predicted > allowed_loss / 2) & (predicted <= allowed_loss)
    excess = simulated[near].sum() / predicted[near].sum() if near.any() else 1.0
    if excess > 1:
        surrogate = partial(surrogates.least_energy, target=1 - allowed_loss / excess)
        option = ascend(model, option, surrogate, rng)
    return allocation_of(model, option)


def _is_below(model: DeliveryModel, option: Ints, reference: Ints) -> Bools:
    load = model.channel_load(option)
    nodes = np.arange(option.size)
    return model.delivery(load, nodes, option) < model.delivery(load, nodes, reference) - TOLERANCE
