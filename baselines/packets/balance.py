"""A planner for the worst tenth's delivery, or for the least energy that meets a target.

It starts from `explora`. In each round a few nodes take the SF and power that are best for the aim,
counting their own delivery and energy, and the harm that their packets do to all others.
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
    forecast = DeliveryModel(require_packets(network, "'balance'"))
    option = np.searchsorted(forecast.sf, explora(network, rng).sf, side="right") - 1
    if target_delivery is None:
        return allocation_of(forecast, _improved(forecast, option, surrogates.worst_tenth, rng))
    allowed_loss, nodes = (1 - target_delivery) / _SAFETY, np.arange(network.n_nodes)
    aim = partial(surrogates.least_energy, target=1 - allowed_loss)
    option = _improved(forecast, option, aim, rng)
    # The forecast is too hopeful where gateways lose the same packets, so aim higher by as much.
    hoped = 1 - forecast.delivery(forecast.weather(option), nodes, option)
    lost = 1 - simulate(forecast.network, allocation_of(forecast, option), seed=rng).delivery
    near = (hoped > allowed_loss / 2) & (hoped <= allowed_loss)
    if near.any() and (excess := lost[near].sum() / hoped[near].sum()) > 1:
        aim = partial(surrogates.least_energy, target=1 - allowed_loss / excess)
        option = _improved(forecast, option, aim, rng)
    return allocation_of(forecast, option)


def allocation_of(forecast: DeliveryModel, option: Ints) -> Allocation:
    sf = forecast.sf[option]
    return Allocation(round_robin_channels(forecast.network, sf), sf, forecast.power_dbm[option])


def round_robin_channels(network: PacketNetwork, sf: Ints) -> Ints:
    """In turn within each SF. They matter only without hopping."""
    return np.lexsort((network.period_s, sf)).argsort() % network.n_channels


def marginal_utilities(
    forecast: DeliveryModel, option: Ints, aim_of: SurrogateOf, movers: Ints
) -> tuple[Floats, float]:
    """(movers, options): each option's worth if the others stay. Also the plan's score."""
    nodes, weather = np.arange(option.size), forecast.weather(option)
    delivery = forecast.delivery(weather, nodes, option)
    aim = aim_of(forecast.network, delivery, forecast.energy_j[nodes, option])
    rows, every = movers[:, None], np.arange(forecast.sf.size)[None]
    merit = aim.worth(forecast.delivery(weather, rows, every), rows)
    merit -= forecast.harm(forecast.prices(weather, option, aim.slope), rows, every)
    return merit - aim.per_joule[rows] * forecast.energy_j[movers], aim.score


def _improved(forecast: DeliveryModel, option: Ints, aim_of: SurrogateOf, rng: Generator) -> Ints:
    best, best_score, option = option, -np.inf, option.copy()
    queue = np.concatenate([rng.permutation(option.size) for _ in range(2)])
    for share in np.geomspace(_FIRST_SHARE, _LAST_SHARE, _ROUNDS):
        count = int(np.ceil(share * option.size))
        queue = queue if queue.size >= count else np.append(queue, rng.permutation(option.size))
        movers, queue = queue[:count], queue[count:]
        merit, score = marginal_utilities(forecast, option, aim_of, movers)
        if score > best_score:
            best, best_score = option.copy(), score
        option[movers] = np.where(forecast.is_allowed[movers], merit, -np.inf).argmax(axis=1)
    return best
