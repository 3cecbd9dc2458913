"""A plan for a real network under the packet model, compared with ADR and the present settings."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from noma_gym._util.arrays import Bools, Floats
from noma_gym._util.files import csv_text
from noma_gym.baselines import make_allocator
from noma_gym.experiments.reports.markup import Table
from noma_gym.model.allocation import Allocation, Allocator, checked_copy
from noma_gym.packets import PacketResult, simulate
from noma_gym.packets.result import a_tenth_of
from noma_gym.pictures.packet_scene import PacketScene
from noma_gym.readers.packet_site import Site

_RECEPTIONS, _PACKETS_PER_NODE = 2e7, (200, 2000)
_NAMES_SHOWN = 20
_ASSUMED = "n_channels", "duty_cycle", "n_demodulators", "fading", "capture", "sic_residual"
_CAVEAT = (
    "gains come from packets that arrived, which flatters weak links; collisions are simulated, "
    "not measured, and without other networks' traffic"
)


@dataclass(frozen=True)
class PacketPlan:
    """An allocation for a surveyed site, and its simulated results.

    Attributes:
        site: the survey, its region and the network of its N reachable nodes.
        allocation: (N,) arrays in the network's order, within the allowed SFs and power steps.
        results: on the same traffic, of "plan", "ADR" and, if the log has SFs, "present".
        target_delivery: the delivery ratio that each node should reach, or None.
    """

    site: Site
    allocation: Allocation
    results: dict[str, PacketResult]
    target_delivery: float | None

    @classmethod
    def make(
        cls, site: Site, allocator: Allocator, seed: int, target_delivery: float | None
    ) -> Self:
        """Plan a site, and simulate 200 to 2,000 packets a node (fewer for larger sites).

        Args:
            site: as read from a log or a table.
            allocator: chooses the SFs and powers.
            seed: of the traffic, the fading and ADR's channels.
            target_delivery: nodes below it are reported; None reports none.

        Returns:
            The plan.
        """
        network, survey = site.network, site.survey
        chosen = checked_copy(network.scenario, allocator(network))
        power_dbm = network.scenario.nearest_power_dbm(chosen.power_dbm)
        planned = Allocation(chosen.channel, np.minimum(chosen.sf, network.max_sf), power_dbm)
        adr = make_allocator("adr", seed)(network)
        plans = {"plan": (network, planned), "ADR": (network, adr)}
        if not np.isnan(sf := survey.sf[network.ids]).all():
            sent_dbm = _present_power_dbm(site)[network.ids]
            any_power = network.with_settings(min_power_dbm=-50, max_power_dbm=50, power_step_db=0)
            present = Allocation(adr.channel, np.where(np.isnan(sf), adr.sf, sf), sent_dbm)
            plans["present"] = any_power, present
        count = int(np.clip(_RECEPTIONS / network.link_gain_db.size, *_PACKETS_PER_NODE))
        results = {name: simulate(*plan, count, seed) for name, plan in plans.items()}
        return cls(site, planned, results, target_delivery)

    @property
    def scene(self) -> PacketScene:
        survey = self.site.survey
        return PacketScene(
            self.site.network, self.allocation, self.results["plan"], survey.names, survey.gateways
        )

    @property
    def is_below_target(self) -> Bools:
        """(N,): which nodes miss the target by more than two standard errors of the simulation."""
        result, target = self.results["plan"], self.target_delivery or 0.0
        return result.delivery < target - 2 * np.sqrt(target * (1 - target) / result.n_packets)

    def csv(self) -> str:
        """A row for each node, in the order of the input."""
        survey, network, region = self.site.survey, self.site.network, self.site.region
        allocation, result = self.allocation, self.results["plan"]

        def by_input(values: Any) -> Any:
            spread = np.full(len(survey.names), np.nan)
            spread[network.ids] = values
            return spread

        best = survey.link_gain_db.argmax(axis=1)
        status = np.full(len(survey.names), "unreachable", object)
        status[network.ids] = np.where(self.is_below_target, "below target", "ok")
        columns: dict[str, Any] = {
            "node": survey.names,
            "name": survey.device_names,
            "gateway": [survey.gateways[index] for index in best],
            "gain_db": _cells(survey.link_gain_db.max(axis=1)),
            "present_sf": _cells(survey.sf),
            "present_power_dbm": _cells(_present_power_dbm(self.site)),
            "channel": _cells(by_input(allocation.channel)),
            "sf": _cells(by_input(allocation.sf)),
            "power_dbm": _cells(by_input(allocation.power_dbm)),
            "data_rate": _cells(by_input(region.data_rate(allocation.sf))),
            "tx_power_index": _cells(by_input(region.power_index(allocation.power_dbm))),
            "delivery": _cells(np.nan_to_num(by_input(result.delivery))),
            "energy_mj": _cells(by_input(1000 * result.energy_j)),
            "measured_delivery": _cells(survey.delivery),
            "status": status,
        }
        if network.scenario.hopping:
            del columns["channel"]
        return csv_text(list(columns), zip(*columns.values(), strict=True))

    def summary(self) -> list[str]:
        """Lines for the terminal: the assumptions, a table of results, and nodes below target."""
        survey, network = self.site.survey, self.site.network
        scenario, n_unreachable = network.scenario, len(survey.names) - network.n_nodes
        body = []
        for name, x in self.results.items():
            mj = (f"{1000 * j:,.1f}" for j in (x.energy_per_sent_j, x.energy_per_delivered_j))
            body.append([name, f"{x.worst_tenth:.3f}", f"{x.mean_delivery:.3f}", *mj])
        if (measured := np.sort(survey.delivery[~np.isnan(survey.delivery)])).size:
            worst = measured[: a_tenth_of(measured.size)].mean()
            name = f"measured, {measured.size:,} nodes"
            body.append([name, f"{worst:.3f}", f"{measured.mean():.3f}", "-", "-"])
        header = ["delivery", "worst tenth", "mean", "mJ a packet sent", "mJ a packet delivered"]
        lines = [
            f"nodes: {network.n_nodes:,} planned, {n_unreachable:,} unreachable",
            f"gateways: {network.n_gateways}",
            f"assumed {', '.join(f'{x}={getattr(scenario, x)}' for x in _ASSUMED)}",
            *Table(header, body).plain().splitlines(),
        ]
        if n_unknown := int(np.isnan(survey.sf[network.ids]).sum()):
            way = "so ADR's stands in" if "present" in self.results else "so there is no row for it"
            lines.append(f"the log has no present SF for {n_unknown:,} nodes, {way}")
        return [*lines, *self._target_lines(), _CAVEAT]

    def _target_lines(self) -> list[str]:
        if self.target_delivery is None:
            return []
        is_met = np.zeros(len(self.site.survey.names), bool)
        is_met[self.site.network.ids] = ~self.is_below_target
        names = [self.site.survey.names[node] for node in np.flatnonzero(~is_met)]
        if not names:
            return [f"every node meets a delivery of {self.target_delivery:g}"]
        more = ", ... (see the status column)" if len(names) > _NAMES_SHOWN else ""
        shown = ", ".join(names[:_NAMES_SHOWN]) + more
        return [f"{len(names):,} nodes cannot meet a delivery of {self.target_delivery:g}: {shown}"]


def _present_power_dbm(site: Site) -> Floats:
    return np.nan_to_num(site.survey.tx_power_dbm, nan=site.survey.assumed_tx_power_dbm)


def _cells(values: Any) -> list[float | None]:
    rounded = np.round(values, 4).tolist()
    return [None if np.isnan(x) else int(x) if x.is_integer() else x for x in rounded]
