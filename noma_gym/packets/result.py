"""The score of an allocation in the packet model."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym.packets.network import PacketNetwork
from noma_gym.packets.reception import CAUSES, DELIVERED


@dataclass(frozen=True, eq=False)
class PacketResult:
    """The outcome of a simulated run. Arrays are in the network's order.

    A node that had no packet in the run has NaN for its delivery and losses.

    Attributes:
        delivery: (N,) the share of a node's packets that some gateway decoded.
        losses: for each cause in `CAUSES`, (N,) the share lost to it. With `delivery` they sum to
            1.
        n_packets: (N,) how many packets each node's shares are based on.
        airtime_s, energy_j: (N,) of one packet sent.
        worst_tenth: the mean delivery of the worst ceil(N / 10) nodes. They are chosen on one half
            of the run and measured on the other, both ways round. Using the same packets for both
            would bias the score downward.
        mean_delivery: the mean of `delivery` over the nodes.
        energy_per_sent_j, energy_per_delivered_j: all nodes' energy, over the packets sent and over
            those delivered.
        bits_per_joule: delivered payload bits over all nodes' energy.
        cost: the mean over nodes of (share of frames lost + energy_price * joules for each frame).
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
    cost: float = math.nan

    @classmethod
    def of(cls, network: PacketNetwork, counts: Ints, airtime_s: Floats, energy_j: Floats) -> Self:
        """Turn counts of packets into a result.

        `counts` is (2, N, 5): by half of the run, node, and stage from UNSENT to DELIVERED.
        `airtime_s` and `energy_j` are (N,), of one packet sent.
        """
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = counts.sum(0) / counts.sum((0, 2))[:, None]
            first, second = counts[..., DELIVERED] / counts.sum(2)  # the run's halves
            delivery = shares[:, DELIVERED]
            sent_per_s = network.sent_share(airtime_s) / network.period_s
            arriving_per_s = np.nan_to_num(delivery) / network.period_s
            drawn_w = sent_per_s @ energy_j
            price = network.scenario.energy_price * network.sent_share(airtime_s)
            return cls(
                delivery,
                dict(zip(CAUSES, shares.T, strict=False)),
                counts.sum((0, 2)),
                airtime_s,
                energy_j,
                worst_tenth_of(first, second),
                _mean(delivery),
                float(drawn_w / sent_per_s.sum()),
                float(drawn_w / arriving_per_s.sum()),
                float(8 * arriving_per_s @ network.payload_bytes / drawn_w),
                _mean(1 - delivery + price * energy_j),
            )

    @property
    def worst_nodes(self) -> Ints:
        """The positions of the tenth with the lowest delivery in the whole run."""
        return _lowest(self.delivery)


def worst_tenth_of(first: Floats, second: Floats) -> float:
    """Choose the worst tenth on one half of a run, measure it on the other, and average both ways.

    `first` and `second` are (N,): each node's delivery in the two halves.
    """
    return _mean(np.array([_mean(second[_lowest(first)]), _mean(first[_lowest(second)])]))


def a_tenth_of(n_nodes: int) -> int:
    """The size of the worst tenth."""
    return math.ceil(n_nodes / 10)


def _lowest(delivery: Floats) -> Ints:
    """The positions of the tenth with the lowest delivery. Ties go to the weaker node."""
    from_the_end = np.argsort(delivery[::-1], kind="stable")[: a_tenth_of(delivery.size)]
    return delivery.size - 1 - from_the_end


def _mean(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else math.nan
