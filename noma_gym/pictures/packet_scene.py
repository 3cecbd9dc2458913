"""What a picture of the packet model shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from noma_gym.model.allocation import Allocation
from noma_gym.model.lora import SFS
from noma_gym.packets import PacketNetwork, PacketResult


@dataclass(frozen=True)
class PacketScene:
    """A network of the packet model, and what an allocation achieved on it.

    Attributes:
        network: the nodes and gateways.
        allocation, result: an allocation and its simulated run; None before there is one.
        names: the nodes' names, by id. By default a node is called by its id.
        gateway_names: the gateways' names, if known.
        present: the run of the settings in use, to set the allocation against; or None.
    """

    network: PacketNetwork
    allocation: Allocation | None = None
    result: PacketResult | None = None
    names: list[str] | None = None
    gateway_names: list[str] | None = None
    present: PacketResult | None = None

    @property
    def title(self) -> str:
        n_nodes, n_gateways = self.network.n_nodes, self.network.n_gateways
        nodes = "nodes" if n_nodes > 1 else "node"
        gateways = "gateways" if n_gateways > 1 else "gateway"
        size = f"{n_nodes:,} {nodes} and {n_gateways} {gateways}"
        if self.result is None:
            return f"{size}, not allocated yet"
        now = f", against a predicted {self.present.worst_tenth:.1%} now" if self.present else ""
        return f"{size}: the worst tenth delivers {self.result.worst_tenth:.1%}{now}"

    def name(self, node: int) -> str:
        """What to call the node at this position in the network's order."""
        node_id = self.network.ids[node]
        return self.names[node_id] if self.names else f"node {node_id}"

    def losses(self) -> dict[str, dict[str, float]]:
        """The mean share of packets lost to each cause, for all nodes and for the worst tenth."""
        assert self.result is not None
        causes = {cause.replace("_", " "): x for cause, x in self.result.losses.items()}
        groups: dict[str, Any] = {"all nodes": slice(None), "worst tenth": self.result.worst_nodes}
        return {
            group: {cause: float(np.nanmean(x[nodes])) for cause, x in causes.items()}
            for group, nodes in groups.items()
        }

    def text(self) -> str:
        """The scene as a few lines for a terminal."""
        lines = [self.title]
        if self.allocation is not None and self.result is not None:
            lines.append(", ".join(f"SF{sf}: {np.sum(self.allocation.sf == sf)}" for sf in SFS))
            for group, losses in self.losses().items():
                causes = ", ".join(f"{share:.1%} to {cause}" for cause, share in losses.items())
                lines.append(f"lost by {group}: {causes}")
            worst = self.result.worst_nodes[:3]
            delivery = self.result.delivery
            named = ", ".join(f"{self.name(node)} ({delivery[node]:.0%})" for node in worst)
            lines.append(f"worst: {named}")
        return "\n".join(lines) + "\n"
