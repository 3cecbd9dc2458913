"""A plan for a real network under the packet model, compared with ADR and the present settings."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np

from noma_gym._util.arrays import Bools, Floats
from noma_gym._util.files import csv_text
from noma_gym.baselines import make_allocator
from noma_gym.baselines.packets.least_cost import LEAST_FRAMES, has_thin_evidence
from noma_gym.experiments.planning.certainty import (
    Certainty,
    check_evidence,
    is_statement,
    reading_warnings,
)
from noma_gym.experiments.planning.guard import guarded, kept, n_replayed, replay_remarks
from noma_gym.experiments.reports.markup import Table
from noma_gym.model.allocation import Allocation, Allocator, checked_copy, warn_if_milliwatts
from noma_gym.packets import PacketResult
from noma_gym.packets.result import a_tenth_of
from noma_gym.pictures.packet_scene import PacketScene
from noma_gym.readers.evidence import present_allocation, simulate_site
from noma_gym.readers.packet_site import Site
from noma_gym.readers.remarks import Remark
from noma_gym.readers.uplinks.notes import short_list

_NAMES_SHOWN = 20
_ASSUMED = "n_channels", "duty_cycle", "n_demodulators", "capture", "sic_residual"
_ADR = "ADR at rest"
_THIN = f"fewer than {LEAST_FRAMES} frames, heard or missed, so the evidence is thin"
_CAVEATS = (
    f"{_ADR} is where ADR's steps would settle with no repeated frames; no real server runs it",
    "collisions are simulated, not measured, and without other networks' traffic",
)


@dataclass(frozen=True)
class PacketPlan:
    """An allocation for a surveyed site, and its simulated results.

    Attributes:
        site: the survey, its region and the network of its N reachable nodes.
        allocation: (N,) arrays in the network's order, within the allowed SFs and power steps.
        results: on the same traffic, of "plan", "ADR at rest" and, if the log has SFs, "present".
        target_delivery: the delivery ratio that each node should reach, or None.
        remarks: the site's, and those on the plan.
        certainty: which nodes keep their settings, because the log may have been misread.
    """

    site: Site
    allocation: Allocation
    results: dict[str, PacketResult]
    target_delivery: float | None
    remarks: list[Remark]
    certainty: Certainty

    @classmethod
    def make(
        cls, site: Site, allocator: Allocator, seed: int, target_delivery: float | None
    ) -> Self:
        """Plan a site, and simulate the plan beside ADR and the present settings.

        `seed` draws the traffic, the fading and ADR's channels. Nodes below any `target_delivery`
        are reported. Whatever the allocator, the plan keeps to the network's `min_budget_db`, and
        changes no node whose evidence is doubtful.
        """
        certainty = check_evidence(site)
        network = certainty.network
        site = replace(site, network=network)
        chosen = checked_copy(network.scenario, allocator(network))
        warn_if_milliwatts(network.scenario, chosen.power_dbm)
        power_dbm = network.scenario.nearest_power_dbm(chosen.power_dbm)
        chosen = Allocation(chosen.channel, np.minimum(chosen.sf, network.max_sf), power_dbm)
        adr = make_allocator("adr", seed)(network)
        present = present_allocation(network, adr)
        planned = guarded(network, chosen)
        chosen, planned = (
            kept(x, present or adr, certainty.is_doubtful) for x in (chosen, planned)
        )
        plans = {"plan": planned, _ADR: adr, "present": present}
        results = {name: simulate_site(network, x, seed) for name, x in plans.items() if x}
        thin = set(network.ids[has_thin_evidence(network)].tolist())
        thin -= {remark.node for remark in certainty.remarks}
        remarks = certainty.remarks + site.remarks + [Remark(n, _THIN, _THIN) for n in thin]
        found = replay_remarks(site, chosen, planned, target_delivery is not None)
        return cls(site, planned, results, target_delivery, remarks + found, certainty)

    @property
    def scene(self) -> PacketScene:
        survey = self.site.survey
        results = self.results
        names = survey.names, survey.gateways
        return PacketScene(
            self.site.network, self.allocation, results["plan"], *names, results.get("present")
        )

    @property
    def is_kept(self) -> Bools:
        """(N,): which nodes keep their present SF and power."""
        network = self.site.network
        plan = self.allocation
        is_same = (plan.sf == network.present_sf) & (plan.power_dbm == network.present_power_dbm)
        return is_same | self.certainty.is_doubtful

    @property
    def is_below_target(self) -> Bools:
        """(N,): which nodes miss the target by more than two standard errors of the simulation."""
        result = self.results["plan"]
        target = self.target_delivery or 0.0
        is_below = result.delivery < target - 2 * np.sqrt(target * (1 - target) / result.n_packets)
        return is_below | (self._lacks_settings & (target > 0))

    @property
    def _lacks_settings(self) -> Bools:
        """(N,): which nodes keep settings that the log does not show, and so have no forecast."""
        return self.certainty.is_doubtful & np.isnan(self.site.network.present_budget_db)

    def csv(self) -> str:
        """A row for each node, in the order of the input."""
        survey = self.site.survey
        network = self.site.network
        region = self.site.region
        allocation = self.allocation
        result = self.results["plan"]

        def by_input(values: Any) -> Any:
            spread = np.full(len(survey.names), np.nan)
            spread[network.ids] = values
            return spread

        present = self.results.get("present")
        has_sf = ~np.isnan(survey.sf[network.ids])
        now = [present.delivery, 1000 * present.energy_j] if present else [np.nan] * 2
        now_delivery, now_mj = (by_input(np.where(has_sf, x, np.nan)) for x in now)
        best = self.site.best_link
        is_other = np.array(survey.other_rate) != ""
        best_link = np.arange(network.n_nodes), best[network.ids]
        gain_db = survey.link_gain_db[np.arange(best.size), best]
        gain_db[network.ids] = network.link_gain_db[best_link]
        spread_db = np.nan if network.link_spread_db is None else network.link_spread_db[best_link]
        n_frames = np.bincount(survey.frames.node) if survey.frames else by_input(np.nan)
        status = np.where(is_other, "other rate", "unreachable").astype(object)
        status[network.ids] = np.where(self.is_below_target, "below target", "ok")
        notes = [[f"it uses {x}, and keeps its settings"] if x else [] for x in survey.other_rate]
        for remark in self.remarks:
            notes[remark.node].append(remark.note)
        n_arrived, n_last = n_replayed(self.site, allocation)
        has_link = np.isfinite(gain_db)
        columns: dict[str, Any] = {
            "node": survey.names,
            "name": survey.device_names,
            "gateway": np.where(has_link, np.array(survey.gateways)[best], "").tolist(),
            "gain_db": _cells(np.where(has_link, gain_db, np.nan)),
            "present_sf": _cells(survey.sf),
            "present_power_dbm": _cells(_present_power_dbm(self.site)),
            "channel": _cells(by_input(allocation.channel)),
            "sf": _cells(by_input(allocation.sf)),
            "power_dbm": _cells(by_input(allocation.power_dbm)),
            "data_rate": _cells(by_input(region.data_rate(allocation.sf))),
            "tx_power_index": _cells(by_input(region.power_index(allocation.power_dbm))),
            "delivery": _cells(
                np.where(is_other, np.nan, np.nan_to_num(by_input(result.delivery)))
            ),
            "energy_mj": _cells(by_input(1000 * result.energy_j)),
            "measured_delivery": _cells(survey.delivery),
            "status": status,
            "frames": _cells(n_frames.astype(float)),
            "spread_db": _cells(np.where(has_link, by_input(spread_db), np.nan)),
            "present_delivery": _cells(now_delivery),
            "present_energy_mj": _cells(now_mj),
            "note": ["; ".join(own) for own in notes],
            "changed": np.where(by_input(~self.is_kept) == 1, "yes", "no"),
            "replayed_delivery": _cells(by_input(n_arrived / n_last)),
        }
        for names, is_unknown in self._unknown_cells().items():
            for name, node in product(names.split(), network.ids[is_unknown].tolist()):
                columns[name][node] = None
        if network.scenario.hopping:
            del columns["channel"]
        return csv_text(list(columns), zip(*columns.values(), strict=True))

    def _unknown_cells(self) -> dict[str, Bools]:
        """For some columns, the (N,) nodes whose figures there would rest on a doubtful reading."""
        of_power = "gain_db present_power_dbm power_dbm energy_mj present_energy_mj"
        return {
            "data_rate tx_power_index": self.certainty.is_doubtful,  # there is nothing to command
            "sf power_dbm delivery energy_mj replayed_delivery": self._lacks_settings,
            of_power: self.certainty.has_doubtful_power,
        }

    def summary(self) -> list[str]:
        """Lines for the terminal: the assumptions, a table of results, and nodes below target."""
        survey = self.site.survey
        network = self.site.network
        scenario = network.scenario
        n_unreachable = len(survey.names) - network.n_nodes
        n_unreachable -= sum(map(bool, survey.other_rate))
        body = []
        for name, x in self.results.items():
            mj = (f"{1000 * j:,.1f}" for j in (x.energy_per_sent_j, x.energy_per_delivered_j))
            body.append(
                [name, f"{x.worst_tenth:.3f}", f"{x.mean_delivery:.3f}", *mj, f"{x.cost:.3f}"]
            )
        measured = np.sort(survey.delivery[~np.isnan(survey.delivery)])
        if measured.size:
            worst = measured[: a_tenth_of(measured.size)].mean()
            name = f"measured, {measured.size:,} nodes"
            body.append([name, f"{worst:.3f}", f"{measured.mean():.3f}", "-", "-", "-"])
        header = [
            "delivery",
            "worst tenth",
            "mean",
            "mJ a packet sent",
            "mJ a packet delivered",
            "cost",
        ]
        lines = [
            f"nodes: {network.n_nodes:,} planned, {n_unreachable:,} unreachable",
            f"keep their settings: {self.is_kept.sum():,}",
            f"gateways: {network.n_gateways}",
            f"assumed {', '.join(f'{x}={getattr(scenario, x)}' for x in _ASSUMED)}",
            *Table(header, body).plain().splitlines(),
        ]
        if n_unknown := int(np.isnan(survey.sf[network.ids]).sum()):
            is_used = "present" in self.results or self.certainty.is_doubtful.any()
            way = "so ADR's stands in" if is_used else "so there is no row for it"
            lines.append(f"the log has no present SF for {n_unknown:,} nodes, {way}")
        if is_statement(survey):
            lines += reading_warnings(survey)
        is_over = self.allocation.power_dbm > scenario.max_power_dbm
        if n_over := int((is_over & ~self.certainty.has_doubtful_power).sum()):
            lines.append(f"warning: {n_over:,} nodes keep a power above --max-power-dbm")
        return [*lines, *self._evidence_lines(), *self._target_lines(), *_CAVEATS]

    def _evidence_lines(self) -> list[str]:
        survey = self.site.survey
        by_remark: dict[str, list[int]] = defaultdict(list)
        for node, rate in enumerate(survey.other_rate):
            if rate:
                by_remark[f"not 125 kHz LoRa at SF7 to SF12, so not planned ({rate})"].append(node)
        for remark in sorted(self.remarks):
            by_remark[remark.summary].append(remark.node)
        return [
            short_list([survey.names[x] for x in nodes], 5)
            + (f" ({len(nodes):,} nodes)" if len(nodes) > 1 else "")
            + f": {remark}"
            for remark, nodes in by_remark.items()
            if remark
        ]

    def _target_lines(self) -> list[str]:
        if self.target_delivery is None:
            return []
        is_met = np.array(self.site.survey.other_rate) != ""  # these are named apart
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
