"""The score of a plan in the packet model."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym.packets.network import PacketNetwork
from noma_gym.packets.reception import CAUSES, DELIVERED


@dataclass(frozen=True, eq=False)
class PacketResult:
    """Arrays are (N,), in the network's order. A node that had no packet in the run has NaN.

    Attributes:
        delivery: the share of a node's packets that some gateway decoded.
        losses: by cause, the shares that were not; with `delivery` they sum to 1.
        n_packets: how many of its packets were judged.
        airtime_s, energy_j: of one packet sent.
        worst_tenth: the mean delivery of the worst tenth of the nodes. They are chosen on one half
            of the run and measured on the other, both ways, so that bad luck is no bad plan.
        energy_per_sent_j, energy_per_delivered_j, bits_per_joule: of all traffic; bits of payload.
    """

    delivery: Floats
    losses: dict[str, Floats]
    n_packets: Ints
    airtime_s: Floats
    energy_j: Floats
    worst_tenth: float
    mean_delivery: float
    energy_per_sent_j: float
    energy_per_delivered_j: float
    bits_per_joule: float

    @classmethod
    def of(cls, network: PacketNetwork, counts: Ints, airtime_s: Floats, energy_j: Floats) -> Self:
        """`counts` is (2, N, 5): by half of the run, node, and how far packets got."""
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = counts.sum(0) / counts.sum((0, 2))[:, None]
            first, second = counts[..., DELIVERED] / counts.sum(2)  # the run's halves
            delivery = shares[:, DELIVERED]
            sent_per_s = network.sent_share(airtime_s) / network.period_s
            arriving_per_s = np.nan_to_num(delivery) / network.period_s
            drawn_w = sent_per_s @ energy_j
            return cls(
                delivery,
                dict(zip(CAUSES, shares.T, strict=False)),
                counts.sum((0, 2)),
                airtime_s,
                energy_j,
                _mean(np.array([_mean(second[_lowest(first)]), _mean(first[_lowest(second)])])),
                _mean(delivery),
                float(drawn_w / sent_per_s.sum()),
                float(drawn_w / arriving_per_s.sum()),
                float(8 * arriving_per_s @ network.payload_bytes / drawn_w),
            )

    @property
    def worst_nodes(self) -> Ints:
        """The positions of the tenth with the lowest delivery in the whole run."""
        return _lowest(self.delivery)


def a_tenth_of(n_nodes: int) -> int:
    return math.ceil(n_nodes / 10)


def _lowest(delivery: Floats) -> Ints:
    """Among equals, the weaker."""
    from_the_end = np.argsort(delivery[::-1], kind="stable")[: a_tenth_of(delivery.size)]
    return delivery.size - 1 - from_the_end


def _mean(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else math.nan
