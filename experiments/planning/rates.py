"""A plan for a real deployment under the paper's model: each node's settings and rate."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from noma_gym._util.files import csv_text
from noma_gym.baselines.bound import reaches, weakest_alone_bps
from noma_gym.model.allocation import Allocation, Allocator
from noma_gym.model.constraints import repair
from noma_gym.model.network import PRESETS, Network
from noma_gym.model.rates import Result, evaluate
from noma_gym.pictures.scene import Scene
from noma_gym.readers import Deployment

_CAVEAT = (
    "this plan is for the paper's SIC receiver, and would harm a real network: use --model packets"
)


@dataclass(frozen=True)
class Plan:
    """An allocation for a deployment, and its rates.

    Attributes:
        deployment: all nodes, in the order of the input.
        network: the N nodes that can reach the gateway, strongest first.
        allocation, result: after repair, as (N,) arrays in the network's order.
    """

    deployment: Deployment
    network: Network
    allocation: Allocation
    result: Result

    @classmethod
    def make(cls, deployment: Deployment, allocator: Allocator) -> Self:
        """Allocate, repair and evaluate. Unreachable nodes are left out."""
        network = deployment.network(skip_unreachable=True)
        allocation = repair(network, allocator(network))
        return cls(deployment, network, allocation, evaluate(network, allocation))

    @property
    def scene(self) -> Scene:
        return Scene(self.network, self.allocation, self.result.rate_bps, self.deployment.names)

    def csv(self) -> str:
        """A row for each node, in the order of the input."""
        allocation = self.allocation
        result = self.result
        names = self.deployment.names
        ids = self.network.ids.tolist()

        def by_input(values: list[Any], unreachable: object = None) -> list[Any]:
            planned = dict(zip(ids, values, strict=True))
            return [planned.get(node, unreachable) for node in range(len(names))]

        columns = {
            "node": names,
            "gain_db": _rounded(self.deployment.gain_db, 9),
            "channel": by_input(allocation.channel.tolist()),
            "sf": by_input(allocation.sf.tolist()),
            # Fewer digits could put a node under its demodulation threshold.
            "power_dbm": by_input(_rounded(allocation.power_dbm, 9)),
            "rate_bps": by_input(_rounded(result.rate_bps, 3), 0.0),
            "status": by_input(["ok"] * self.network.n_nodes, "unreachable"),
            "airtime_ms": by_input(_rounded(1000 * result.airtime_s, 3)),
            "energy_mj": by_input(_rounded(1000 * result.energy_j, 3)),
        }
        return csv_text(list(columns), zip(*columns.values(), strict=True))

    def summary(self) -> list[str]:
        """Lines for the terminal: the minimum rate, what limits it, the energy, and warnings."""
        network = self.network
        result = self.result
        names = self.deployment.names
        full_power_mw = network.n_nodes * network.scenario.radio.max_power_mw
        lines = [
            f"nodes: {network.n_nodes:,} planned, {len(names) - network.n_nodes:,} unreachable",
            f"minimum rate: {result.min_rate_bps:,.0f} bit/s (Shannon, not LoRaWAN throughput)",
            self.scene.bottleneck_label,
            f"power saved against full power: {1 - result.total_power_mw / full_power_mw:z.1%}",
            f"one packet from every node: airtime {result.airtime_s.sum():,.2f} s, "
            f"energy {result.energy_j.sum():,.3f} J",
        ]
        if reaches(result.min_rate_bps, weakest_alone_bps(network)):
            lines.append(
                f"limited by the weakest node alone ({names[network.ids[-1]]}, at full power): "
                "no allocator can do better"
            )
        limit_dbm = PRESETS["eu868"]["max_power_dbm"]
        n_above = int((self.allocation.power_dbm > limit_dbm + 1e-6).sum())
        if n_above and getattr(self.deployment.survey, "region", None) in (None, "EU868"):
            lines.append(
                f"warning: power is above EU868's {limit_dbm:g} dBm at {n_above:,} of the nodes; "
                "--preset eu868 keeps within it"
            )
        return [*lines, _CAVEAT]


def _rounded(values: Any, digits: int) -> list[float]:
    return list((np.round(values, digits) + 0.0).tolist())  # adding 0.0 turns -0.0 into 0.0
