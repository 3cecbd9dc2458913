"""What a picture shows, whichever way it is drawn."""

from dataclasses import dataclass

import numpy as np

from noma_gym._util.arrays import Bools, Floats
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Decoding, Network

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


@dataclass(frozen=True)
class Scene:
    """A network of the paper's model, and what an allocation achieved on it.

    Attributes:
        network: the nodes to show.
        allocation, rate_bps: an allocation and its (N,) rates; None before there is one.
        names: the nodes' names, by id. By default a node is called by its id.
        n_waiting: how many more nodes the sequential environment has yet to place.
    """

    network: Network
    allocation: Allocation | None = None
    rate_bps: Floats | None = None
    names: list[str] | None = None
    n_waiting: int = 0

    @property
    def title(self) -> str:
        size = f"{self.network.n_nodes:,} nodes on {self.network.n_channels} channels"
        size += f", {self.n_waiting:,} more to place" if self.n_waiting else ""
        if self.rate_bps is None:
            return f"{size}, not allocated yet"
        return f"{size}: minimum rate {self.rate_bps.min():,.0f} bit/s"

    @property
    def is_slowest(self) -> Bools:
        """(N,) the nodes that have the minimum rate, up to the rounding of float32 actions."""
        assert self.rate_bps is not None
        return self.rate_bps <= self.rate_bps.min() * (1 + 1e-6)

    @property
    def bottleneck(self) -> int:
        """The position of the node that limits the minimum rate.

        Max-min power gives many nodes that rate. The one with the highest transmit power sets it.
        """
        assert self.allocation is not None
        return int(np.where(self.is_slowest, self.allocation.power_dbm, -np.inf).argmax())

    @property
    def bottleneck_label(self) -> str:
        node = self.network.ids[self.bottleneck]
        label = f"bottleneck: {self.names[node] if self.names else f'node {node}'}"
        n_tied = np.count_nonzero(self.is_slowest)
        return f"{label} ({n_tied:,} nodes tie)" if n_tied > 1 else label

    @property
    def received_db(self) -> Floats:
        """Received power over the noise; at 0 dBm while nothing is allocated."""
        return self.gain_db + (self.allocation.power_dbm if self.allocation else 0.0)

    @property
    def decoding(self) -> Decoding:
        """By the gains on the chosen channels; by the mean gains while nothing is allocated."""
        if self.allocation is None:
            return Decoding(slice(None), self.network.gain_db)
        return self.network.decoding(self.allocation.channel)

    @property
    def gain_db(self) -> Floats:
        """(N,) the gains of `decoding`, in the network's order."""
        decoding = self.decoding
        return decoding.restored(decoding.gain_db)

    @property
    def position_m(self) -> Floats | None:
        """Where known. Nodes with only a distance get evenly spread bearings."""
        network = self.network
        if network.position_m is not None or network.distance_m is None:
            return network.position_m
        bearing = _GOLDEN_ANGLE * network.ids
        return network.distance_m[:, None] * np.column_stack([np.sin(bearing), np.cos(bearing)])
