"""The default planner for a real network: the least lost frames plus priced energy, safely.

    cost = mean over nodes of (1 - delivery + energy_price * joules for each frame)

Where a network has present settings, three rules guard them:

- No node's delivery falls by more than 0.01, through its own new settings or through the others'.
  A node that now exceeds the duty cycle is held to the delivery of the frames that it sends.
- A node changes only if that lowers the cost of its frames, and the harm they do, by 0.01.
- A node does not change if the log covers fewer than 10 of its frames, heard or missed.

Like `balance`, it chooses only among settings that have the network's `min_budget_db`.
"""

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Bools, Ints
from noma_gym.baselines.packets import surrogates
from noma_gym.baselines.packets.ascent import Safeguard, allocation_of, ascend, reference_options
from noma_gym.baselines.packets.delivery_model import DeliveryModel
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Network
from noma_gym.packets.network import PacketNetwork, require_packets

LEAST_FRAMES = 10
_LEAST_GAIN = 0.01
_MOST_FALL = 0.007  # of the 0.01, the rest is left for the analytic model's error


def least_cost(network: Network, rng: Generator) -> Allocation:
    """Plan SFs and powers for a `PacketNetwork`, at its `energy_price`. `rng` orders updates."""
    network = require_packets(network, "'least-cost'")
    model = DeliveryModel(network)
    start, has_present = reference_options(model, rng)
    is_thin = has_thin_evidence(network)
    model.is_allowed[is_thin] = np.arange(model.sf.size) == start[is_thin, None]
    _guard_nodes_over_the_duty_cycle(model, start, has_present)
    least_gain = np.where(has_present, _LEAST_GAIN / start.size, 0.0)
    guard = Safeguard(start, has_present, np.inf, least_gain)
    option = ascend(model, start, surrogates.least_cost, rng, guard)
    return allocation_of(model, _without_harm(model, option, start, has_present))


def has_thin_evidence(network: PacketNetwork) -> Bools:
    """(N,) whether a node has present settings, and fewer than 10 frames, heard or missed.

    Such a node keeps its settings.
    """
    if network.n_frames is None or network.present_sf is None or network.present_power_dbm is None:
        return np.zeros(network.n_nodes, bool)
    return ~np.isnan(network.present_sf) & (network.n_frames < LEAST_FRAMES)


def _guard_nodes_over_the_duty_cycle(model: DeliveryModel, start: Ints, has_present: Bools) -> None:
    """The model drops the frames that such a node really sends, so any change would seem a gain."""
    load = model.channel_load(start)
    options = np.arange(model.sf.size)
    nodes = np.flatnonzero(has_present & (model.sent[np.arange(start.size), start] < 1))
    present = model.delivery(load, nodes, start[nodes]) / model.sent[nodes, start[nodes]]
    is_safe = model.delivery(load, nodes[:, None], options) >= present[:, None] - _MOST_FALL
    model.is_allowed[nodes] &= is_safe | (options == start[nodes, None])


def _without_harm(model: DeliveryModel, option: Ints, start: Ints, is_guarded: Bools) -> Ints:
    """Take back the changes that most harm nodes whose delivery has fallen, until none has."""
    nodes = np.arange(option.size)
    option = option.copy()
    floor = model.delivery(model.channel_load(start), nodes, start) - _MOST_FALL
    while True:
        load = model.channel_load(option)
        is_harmed = is_guarded & (model.delivery(load, nodes, option) < floor)
        if not is_harmed.any():
            return option
        prices = model.airtime_prices(load, option, is_harmed.astype(float))
        now = model.interference_cost(prices, nodes, option)
        before = model.interference_cost(prices, nodes, start)
        moved = np.flatnonzero(option != start)
        own_fall = model.delivery(load, nodes, start) - model.delivery(load, nodes, option)
        blame = (now - before + np.where(is_harmed, own_fall, 0.0))[moved]
        worst = moved[np.argsort(-blame)[: 1 + moved.size // 100]]
        option[worst] = start[worst]
