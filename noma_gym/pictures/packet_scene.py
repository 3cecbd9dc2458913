"""What a picture of the packet model shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from noma_gym.model.allocation import Allocation
from noma_gym.model.lora import SFS
from noma_gym.packets import PacketNetwork, PacketResult


@dataclass(frozen=True)
class PacketScene:
    """A network, with a plan and its result once one is played. `names` are the nodes', by id."""

    network: PacketNetwork
    allocation: Allocation | None = None
    result: PacketResult | None = None
    names: list[str] | None = None
    gateway_names: list[str] | None = None

    @property
    def title(self) -> str:
        count = self.network.n_gateways
        size = f"{self.network.n_nodes:,} nodes and {count} gateway{'s' * (count > 1)}"
        if self.result is None:
            return f"{size}, not allocated yet"
        return f"{size}: the worst tenth delivers {self.result.worst_tenth:.1%}"

    def name(self, node: int) -> str:
        node_id = self.network.ids[node]
        return self.names[node_id] if self.names else f"node {node_id}"

    def losses(self) -> dict[str, dict[str, float]]:
        """The mean share lost to each cause, by all nodes and by the worst."""
        assert self.result is not None
        causes = {cause.replace("_", " "): x for cause, x in self.result.losses.items()}
        groups: dict[str, Any] = {"all nodes": slice(None), "worst tenth": self.result.worst_nodes}
        return {
            group: {cause: float(np.nanmean(x[nodes])) for cause, x in causes.items()}
            for group, nodes in groups.items()
        }

    def text(self) -> str:
        lines = [self.title]
        if self.allocation is not None and self.result is not None:
            lines.append(", ".join(f"SF{sf}: {np.sum(self.allocation.sf == sf)}" for sf in SFS))
            for group, losses in self.losses().items():
                causes = ", ".join(f"{share:.1%} to {cause}" for cause, share in losses.items())
                lines.append(f"lost by {group}: {causes}")
            worst, delivery = self.result.worst_nodes[:3], self.result.delivery
            named = ", ".join(f"{self.name(node)} ({delivery[node]:.0%})" for node in worst)
            lines.append(f"worst: {named}")
        return "\n".join(lines) + "\n"
