"""Surrogate objectives: per-node approximations of an objective at the current allocation.

Near the current allocation, and up to a constant and a positive factor,

    objective ~ sum_n u_n(d_n) - sum_n energy_price_n e_n,

where d_n is node n's delivery ratio and e_n its energy for each packet generated. Each function
here takes the network and the current (N,) d and e, and returns a `Surrogate`. Below,
P = sum_n e_n / period_n is the power that the network draws, and softplus(x) = ln(1 + exp(x)).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym.packets import PacketNetwork
from noma_gym.packets.result import a_tenth_of

# In `worst_tenth`, a factor of e in energy is worth 0.04 min(W, 1 - W) + 0.0002 of delivery.
_TIE_OF_LOSS = 0.04
_LEAST_TIE = 2e-4
_SOFTNESS = 0.02
_SHORTFALL_PRICE = 300.0  # c in `least_energy`


def _logistic(values: Floats) -> Floats:
    return (1 + np.tanh(values / 2)) / 2


class Surrogate(NamedTuple):
    """An objective as a sum over the nodes.

    Attributes:
        utility: u. It takes delivery ratios and the indices of their nodes, which broadcast.
        slope: (N,) du_n / dd_n at the current allocation.
        energy_price: (N,) in utility per joule of e_n.
        score: the objective of the current allocation; higher is better.
    """

    utility: Callable[[Floats, Ints], Floats]
    slope: Floats
    energy_price: Floats
    score: float


def worst_tenth(network: PacketNetwork, delivery: Floats, energy_j: Floats) -> Surrogate:
    """The mean delivery of the worst m = ceil(N / 10) nodes, as a smoothed CVaR.

        W = q + sum_n u(d_n),    u(d) = -(t / m) softplus((q - d) / t)
        score = sign(W - 1/2) ln(0.505 / (min(W, 1 - W) + 0.005)) - 0.04 ln P

    q is the 10% quantile of d. The smoothing t = 0.02 sqrt(q (1 - q)) is there because a few
    hundred packets cannot tell the worst nodes from the nearly worst. The term in P breaks near
    ties in favour of less energy.
    """
    count = a_tenth_of(delivery.size)
    quantile = np.partition(delivery, count - 1)[count - 1]
    softness = _SOFTNESS * np.sqrt(quantile * (1 - quantile)) + 1e-5
    for _ in range(4):  # Newton steps on q, until the slopes sum to 1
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
    """The mean delivery: u(d) = d / N, and energy is free."""
    slope = np.full(delivery.size, 1 / delivery.size)
    energy_price = np.zeros(delivery.size)
    return Surrogate(lambda values, _: values / delivery.size, slope, energy_price, delivery.mean())


def least_cost(network: PacketNetwork, delivery: Floats, energy_j: Floats) -> Surrogate:
    """Minus the cost: score = -(1 / N) sum_n (1 - d_n + the scenario's energy_price * e_n)."""
    price = network.scenario.energy_price
    plain = mean_delivery(network, delivery, energy_j)
    score = plain.score - 1 - price * energy_j.mean()
    return plain._replace(energy_price=price * plain.slope, score=score)


def bits_per_joule(network: PacketNetwork, delivery: Floats, energy_j: Floats) -> Surrogate:
    """The log of energy efficiency, linearised: score = ln(sum_n d_n payload_n / period_n / P)."""
    per_s = 1 / network.period_s
    bytes_per_s = delivery @ (per_s * network.payload_bytes) + 1e-30
    drawn_w = energy_j @ per_s
    slope = per_s * network.payload_bytes / bytes_per_s
    score = float(np.log(bytes_per_s / drawn_w))
    return Surrogate(lambda values, nodes: values * slope[nodes], slope, per_s / drawn_w, score)


def least_energy(
    network: PacketNetwork, delivery: Floats, energy_j: Floats, target: float
) -> Surrogate:
    """The least power that gives every node a delivery of `target`, by a penalty.

        score = sum_n u(d_n) - ln P,    u(d) = -(0.1 c / N) ln(1 + shortfall / (0.1 L))

    L = 1 - target is the allowed loss, shortfall = 0.02 L softplus((target - d) / (0.02 L)), and
    c = 300. The penalty grows only logarithmically, so that nodes which cannot reach the target
    do not dominate the plan.
    """
    allowed_loss = max(1 - target, 1e-4)
    per_s = 1 / network.period_s
    softness = 0.02 * allowed_loss
    price = _SHORTFALL_PRICE / allowed_loss / delivery.size

    def utility(values: Floats, _: Ints | None = None) -> Floats:
        shortfall = softness * np.logaddexp(0, (target - values) / softness)
        return -price * 0.1 * allowed_loss * np.log1p(shortfall / (0.1 * allowed_loss))

    drawn_w = energy_j @ per_s
    slope = (utility(delivery + 1e-7) - utility(delivery)) / 1e-7
    return Surrogate(utility, slope, per_s / drawn_w, utility(delivery).sum() - np.log(drawn_w))


SURROGATES = {
    "worst_tenth": worst_tenth,
    "mean_delivery": mean_delivery,
    "bits_per_joule": bits_per_joule,
    "least_cost": least_cost,
}
