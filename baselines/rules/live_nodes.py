"""Playing the multi-step environment with an allocator of the one-step model."""

from dataclasses import dataclass

import numpy as np

from noma_gym.model.allocation import Allocation, Allocator
from noma_gym.model.network import Network
from noma_gym.model.snapshot import Snapshot


@dataclass(frozen=True)
class WithoutEmptyNodes:
    """Hides the nodes with empty batteries from an allocator that does not model batteries."""

    allocator: Allocator

    def __call__(self, network: Network) -> Allocation:
        if not isinstance(network, Snapshot) or not network.battery_left.any():
            return self.allocator(network)
        live = np.flatnonzero(network.battery_left)
        chosen = self.allocator(network.subset(live))
        # A node with an empty battery sends nothing, so any valid choice will do for it.
        nearest = np.searchsorted(live, np.arange(network.n_nodes)).clip(max=live.size - 1)
        return Allocation(chosen.channel[nearest], chosen.sf[nearest], chosen.power_dbm[nearest])
