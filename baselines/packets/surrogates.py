"""What a planner wants of each node's delivery and energy, near the plan in hand."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym.packets import PacketNetwork
from noma_gym.packets.result import a_tenth_of

# Plans are equally good if a factor of e in energy buys this part of the worst tenth's loss (of its
# delivery, where that is less), or this much delivery.
_TIE_OF_LOSS, _LEAST_TIE = 0.04, 2e-4
_SOFTNESS = 0.02
_SHORTFALL_PRICE = 300.0  # c in `least_energy`


def _logistic(values: Floats) -> Floats:
    return (1 + np.tanh(values / 2)) / 2


class Surrogate(NamedTuple):
    """An aim as a sum over the nodes.

    Attributes:
        utility: of deliveries (rows are the given nodes), summing over all nodes to the aim.
        slope: (N,) of the utility, at the plan in hand.
        energy_price: (N,) the price of the energy that a node spends on each packet that it has.
        score: of the plan in hand; higher is better.
    """

    utility: Callable[[Floats, Ints], Floats]
    slope: Floats
    energy_price: Floats
    score: float


def worst_tenth(network: PacketNetwork, delivery: Floats, energy_j: Floats) -> Surrogate:
    """Softened, as a run of some hundred packets cannot tell the worst from the nearly worst."""
    count = a_tenth_of(delivery.size)
    quantile = np.partition(delivery, count - 1)[count - 1]
    softness = _SOFTNESS * np.sqrt(quantile * (1 - quantile)) + 1e-5
    for _ in range(4):  # so that the slopes sum to 1
        membership = _logistic((quantile - delivery) / softness)
        missing = min(count, 0.9 * delivery.size) - membership.sum()
        step = missing / ((membership * (1 - membership)).sum() + 1e-9)
        quantile += softness * np.clip(step, -1, 1)

    def utility(values: Floats, _: Ints | None = None) -> Floats:
        return -softness * np.logaddexp(0, (quantile - values) / softness) / count

    drawn_w = energy_j @ (1 / network.period_s)
    tenth = quantile + utility(delivery).sum()
    loss = max(min(1 - tenth, tenth), 0) + _LEAST_TIE / _TIE_OF_LOSS
    half = 0.5 + _LEAST_TIE / _TIE_OF_LOSS
    score = np.sign(tenth - 0.5) * np.log(half / loss) - _TIE_OF_LOSS * np.log(drawn_w)
    slope = _logistic((quantile - delivery) / softness) / count
    return Surrogate(utility, slope, _TIE_OF_LOSS * loss / drawn_w / network.period_s, score)


def mean_delivery(network: PacketNetwork, delivery: Floats, energy_j: Floats) -> Surrogate:
    slope = np.full(delivery.size, 1 / delivery.size)
    return Surrogate(lambda values, _: values / delivery.size, slope, 0 * slope, delivery.mean())


def bits_per_joule(network: PacketNetwork, delivery: Floats, energy_j: Floats) -> Surrogate:
    """Its logarithm."""
    per_s = 1 / network.period_s
    bytes_per_s, drawn_w = delivery @ (per_s * network.payload_bytes) + 1e-30, energy_j @ per_s
    slope, score = per_s * network.payload_bytes / bytes_per_s, float(np.log(bytes_per_s / drawn_w))
    return Surrogate(lambda values, nodes: values * slope[nodes], slope, per_s / drawn_w, score)


def least_energy(
    network: PacketNetwork, delivery: Floats, energy_j: Floats, target: float
) -> Surrogate:
    """The logarithm of the power drawn, with a steep price on every shortfall from the target."""
    allowed_loss, per_s = max(1 - target, 1e-4), 1 / network.period_s
    softness, price = 0.02 * allowed_loss, _SHORTFALL_PRICE / allowed_loss / delivery.size

    def utility(values: Floats, _: Ints | None = None) -> Floats:
        """Far short counts less and less, so that hopeless nodes do not set everyone's plan."""
        shortfall = softness * np.logaddexp(0, (target - values) / softness)
        return -price * 0.1 * allowed_loss * np.log1p(shortfall / (0.1 * allowed_loss))

    drawn_w, slope = energy_j @ per_s, (utility(delivery + 1e-7) - utility(delivery)) / 1e-7
    return Surrogate(utility, slope, per_s / drawn_w, utility(delivery).sum() - np.log(drawn_w))


SURROGATES = {
    "worst_tenth": worst_tenth,
    "mean_delivery": mean_delivery,
    "bits_per_joule": bits_per_joule,
}
