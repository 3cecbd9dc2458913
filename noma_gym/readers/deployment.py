"""Turn measurement files into the channel gains of the nodes that one gateway hears."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from noma_gym._util.arrays import Floats
from noma_gym._util.checks import InputError, check_choice, check_keywords, check_number
from noma_gym._util.files import PathLike
from noma_gym.model.network import PRESETS, Network, Scenario, check_fit_for_measured
from noma_gym.readers.fields.cells import id_text
from noma_gym.readers.fields.roles import ROLES
from noma_gym.readers.fields.values import RANGES
from noma_gym.readers.io.text import named_errors
from noma_gym.readers.json.reader import JsonReader
from noma_gym.readers.load import load_files
from noma_gym.readers.uplinks import notes
from noma_gym.readers.uplinks.dates import DAY_FIRST, Orders, PendingDates
from noma_gym.readers.uplinks.receptions import UplinkLog
from noma_gym.readers.uplinks.repeats import merge_repeats, split_late_copies
from noma_gym.readers.uplinks.survey import Links, Survey, make_survey, ranked_links
from noma_gym.readers.uplinks.window import Window

NODE_BY = ("device", "position", "file")
WIDE = ("gateways", "nodes")
NOISE = ("assumed", "measured")
WHERE_KNOWN = "measured where known"  # like "measured", but accepts a table of gains
DEFAULT_TX_POWER_DBM = 14.0
_MAX_GATEWAYS_LISTED = 12


class ReadWarning(UserWarning):
    """A problem in a file that did not stop it from being read."""


@dataclass(frozen=True, eq=False)
class Deployment:
    """The N measured nodes that one gateway hears, in order of first appearance in the files.

    Attributes:
        scenario: the radio settings, with `n_nodes` equal to N.
        names: the id of each node.
        gain_db: (N,) the SNR that each node would have if it sent at 0 dBm.
        distance_m: (N,) to the gateway, or None unless known for every node.
        position_m: (N, 2) east and north of the gateway, or of the nodes' median position if the
            gateway's is unknown. None unless known for every node.
        notes: messages for the user on what was read, skipped and assumed.
        survey: the links to all gateways, and each node's traffic.
        site_notes: those of `notes` that still apply when all gateways are used.
    """

    scenario: Scenario
    names: list[str]
    gain_db: Floats
    distance_m: Floats | None
    position_m: Floats | None
    notes: list[str]
    survey: Survey | None = None
    site_notes: list[str] = field(default_factory=list)

    def network(self, skip_unreachable: bool = False) -> Network:
        """Build a `Network` of these nodes.

        Args:
            skip_unreachable: leave out nodes that are too weak for SF12 at full power. By default
                such a node raises an `InputError`.

        Returns:
            The network, strongest node first. Its `ids` index `names`.
        """
        scenario = self.scenario
        nodes = np.flatnonzero(self.gain_db >= scenario.min_gain_db)
        if nodes.size == 0 or (nodes.size < len(self.names) and not skip_unreachable):
            worst = self.gain_db.argmin()
            raise InputError(
                f"no SF can reach {len(self.names) - nodes.size} of {len(self.names)} nodes: "
                f"{self.names[worst]!r} has a gain of {self.gain_db[worst]:.2f} dB, and SF12 at "
                f"{scenario.max_power_dbm:g} dBm needs {scenario.min_gain_db:g} dB"
                + ("; --skip-unreachable leaves them out" if nodes.size else "")
            )
        positions = (None if x is None else x[nodes] for x in (self.distance_m, self.position_m))
        scenario = replace(scenario, n_nodes=nodes.size)
        network = Network.sorted(scenario, self.gain_db[nodes], *positions)
        return replace(network, ids=nodes[network.ids])


def read_deployment(
    path: PathLike | Sequence[PathLike],
    *,
    gateway: str | None = None,
    node_by: str = "device",
    tx_power_dbm: float | Mapping[str | None, float] | None = None,
    columns: Mapping[str, str | int] | None = None,
    encoding: str | None = None,
    wide: str | None = None,
    noise: str = "assumed",
    drop_copies: bool = False,
    since: str | date | None = None,
    until: str | date | None = None,
    **keywords: Any,
) -> Deployment:
    """Read tables or a network server's JSON logs. The format is detected from the content.

    A node's gain in dB is the median over its uplinks of

        RSSI + min(SNR, 0) - transmit power - noise floor.

    Args:
        path: a file, a folder or an archive, or a sequence of them.
        gateway: the name or EUI of the gateway to use; by default the one that hears most nodes.
        node_by: what counts as one node: a "device" (the default), a surveyed "position", or a
            "file".
        tx_power_dbm: the transmit power of records that state none; by default 14, or 16 radiated
            under the preset "eu868". A mapping gives it by the log's region, with the key None
            for any other region.
        columns: where to find a role whose name is not recognised: a header, a column's number
            from 1, a dotted path into JSON, or "" for none. For example {"rssi": "GW RSSI"}.
        encoding: for a file with no byte-order mark that is neither UTF-8 nor Windows-1252.
        wide: "gateways" or "nodes", for a table that has a column of RSSI for each.
        noise: the noise floor is "assumed" from the scenario (the default), or "measured" at each
            gateway from its receptions.
        drop_copies: count an uplink once even if a file repeats it over 100 records later. By
            default it counts twice, with a warning.
        since, until: keep only the records from `since` on, and before `until`. Each is an ISO 8601
            date or time, or a `date` or `datetime`, and is UTC unless it has a zone. A date means
            the start of that day. Records without a time are then left out.
        keywords: those of `Scenario`, or `preset`.

    Returns:
        The chosen gateway's nodes and gains, with notes on what was skipped and assumed.

    Raises:
        InputError: a file cannot be read, is ambiguous, or has too few usable measurements.
    """
    scenario = Scenario.from_preset(**keywords)
    is_eu868 = keywords.get("preset") == "eu868"
    check_fit_for_measured(keywords)
    check_keywords("column role", columns or {}, ROLES)
    by_region = tx_power_dbm if isinstance(tx_power_dbm, Mapping) else {}
    tx_power_dbm = by_region.get(None) if by_region else tx_power_dbm
    has_power = tx_power_dbm is not None and not by_region
    if tx_power_dbm is None:  # eu868 counts radiated power, so the log's default must too
        tx_power_dbm = PRESETS["eu868"]["max_power_dbm"] if is_eu868 else DEFAULT_TX_POWER_DBM
    check_choice("node_by", node_by, NODE_BY)
    power_dbm = check_number("tx_power_dbm", tx_power_dbm, *RANGES["tx_power"])
    check_choice("noise", noise, (*NOISE, WHERE_KNOWN))
    paths = [Path(x) for x in ([path] if isinstance(path, str | os.PathLike) else path)]
    where = str(paths[0]) if len(paths) == 1 else f"{len(paths)} files"
    mapping = {role: str(name) for role, name in (columns or {}).items()}
    wide = wide and check_choice("wide", wide, WIDE)

    def load(orders: Orders) -> tuple[UplinkLog, JsonReader]:
        window = None if since is None and until is None else Window(since, until)
        log = UplinkLog(node_by, power_dbm, mapping, wide, window, dates=PendingDates(orders))
        return log, load_files(paths, encoding, log)

    log, json_reader = load({})
    if log.window and any(order != DAY_FIRST for order in log.dates.orders.values()):
        # The window took dates such as 01/02/2024 as day first, and a file's end showed otherwise.
        if not all(x.is_file() or x.is_dir() for x in paths):
            raise InputError(
                "a pipe cannot honour --since or --until with these dates; save it as a file"
            )
        log, json_reader = load(log.dates.orders)
    with named_errors(where):
        notes.check_usable(log, json_reader.finish())
        log.assume_tx_power(by_region.get(log.region, log.tx_power_dbm))
        uplink = merge_repeats(log.records)
        counted = uplink if drop_copies else split_late_copies(uplink, log.records)
        links = ranked_links(log, counted)
        index = _gateway_index(log, links, gateway)
        gains_db, floors_dbm, noise_notes = _gains_db(log, links, index, scenario.noise_dbm, noise)
    chosen = links[index]
    n_uplinks = int((uplink == np.arange(uplink.size)).sum())
    if keywords.get("n_nodes", chosen.nodes.size) != chosen.nodes.size:
        raise InputError(f"n_nodes is {scenario.n_nodes}, but {where} has {chosen.nodes.size}")
    survey = make_survey(log, uplink, links, gains_db, floors_dbm, chosen)

    messages = notes.summary(log, n_uplinks, is_eu868 or bool(by_region))
    site_notes = messages + [note for note, is_site_wide in noise_notes.items() if is_site_wide]
    messages += noise_notes
    if chosen.gateway.name:
        why = "" if gateway else f", which hears most nodes (gateways: {len(links)})"
        messages.append(f"used gateway {chosen.gateway.name}{why}")
    if n_unheard := len(survey.names) - chosen.nodes.size:
        messages.append(f"skipped {n_unheard:,} nodes that this gateway does not hear")
    messages += notes.coverage_notes(survey, index, scenario.min_gain_db)
    if (counted != uplink).any():
        log.warnings += notes.copies_warning(chosen, uplink, counted)
    log.warnings += notes.unused_flags(log, has_power)
    if is_eu868 and survey.region not in (None, "EU868"):
        log.warnings.append(f"its frequencies are those of {survey.region}, not of the preset")
    for message in dict.fromkeys(log.doubts + log.warnings):
        warnings.warn(f"{where}: {message}", ReadWarning, stacklevel=2)
    names = [survey.names[node] for node in chosen.nodes.tolist()]
    scenario = replace(scenario, n_nodes=len(names))
    distance_m, xy_m = _distances_and_positions(survey, index, chosen)
    return Deployment(
        scenario, names, gains_db[index], distance_m, xy_m, messages, survey, site_notes
    )


def _gateway_index(log: UplinkLog, links: list[Links], name: str | None) -> int:
    if name is None:
        return 0
    key = id_text(name).casefold()
    gateways = [one.gateway for one in links]
    gateway = log.gateways.get(key) or log.by_eui.get(key)
    if gateway in gateways:
        return gateways.index(gateway)
    names = [gateway.name for gateway in gateways[:_MAX_GATEWAYS_LISTED] if gateway.name]
    more = ", ..." if len(gateways) > _MAX_GATEWAYS_LISTED else ""
    raise InputError(f"no gateway {name!r}; the file names {', '.join(names) or 'none'}{more}")


def _gains_db(
    log: UplinkLog, links: list[Links], chosen: int, assumed_dbm: float, noise: str
) -> tuple[list[Floats], Floats, dict[str, bool]]:
    """Subtract the noise floor from each gateway's links.

    Returns the gains at each gateway, the floors, and {note: whether it belongs in `site_notes`}.
    """
    if log.has_gains:
        if noise == "measured":
            raise InputError("a table of gains cannot honour --noise measured: it has no SNR")
        return [one.values_db for one in links], np.zeros(len(links)), {}
    measured_dbm = np.array([one.noise_dbm for one in links])
    is_used = (noise != "assumed") & ~np.isnan(measured_dbm)
    floors_dbm = np.where(is_used, measured_dbm, assumed_dbm)
    how = "measured" if is_used[chosen] else "assumed"
    messages = {f"{how} a noise floor of {floors_dbm[chosen]:.2f} dBm": not is_used[chosen]}
    if noise == "assumed":
        log.warnings += notes.noise_warning(measured_dbm[chosen], assumed_dbm)
    elif not is_used.all():
        message = (
            f"{(~is_used).sum():,} of {is_used.size:,} gateways keep the assumed noise floor, as "
            "they have too few receptions with an SNR low enough to show it"
        )
        if is_used[chosen]:
            messages[message] = True
        else:
            log.warnings.append(message)
    gains_db = [x.values_db - dbm for x, dbm in zip(links, floors_dbm, strict=True)]
    if noise != "assumed":  # no floor may put a node below the SNR that it was logged at
        gains_db = [
            np.fmax(gain_db, x.snr_gain_db) for gain_db, x in zip(gains_db, links, strict=True)
        ]
    return [np.round(x, 3) for x in gains_db], floors_dbm, messages  # radios report 0.1 dB at best


def _distances_and_positions(survey: Survey, index: int, chosen: Links) -> list[Floats | None]:
    """(N,) distances and (N, 2) positions in metres. Each is None unless every node has one."""
    position_m = survey.position_m[chosen.nodes]
    known = chosen.gateway.distance_m
    distance_m = np.hypot(*(position_m - survey.gateway_position_m[index]).T)
    if len(known) == chosen.nodes.size:
        distance_m = np.array([known[node] for node in chosen.nodes.tolist()])
    return [None if np.isnan(x).any() else x for x in (distance_m, position_m)]
