"""From a file to the gains of the nodes that one gateway hears."""

import re
import warnings
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from noma_gym.arrays import Floats, Ints
from noma_gym.checks import InputError, check_choice, check_keywords, check_number
from noma_gym.files import PathLike
from noma_gym.network import Network
from noma_gym.readers.columns import ROLES
from noma_gym.readers.logs import read_log
from noma_gym.readers.receptions import RANGES, Gateway, Receptions
from noma_gym.readers.tables import read_table
from noma_gym.readers.text import open_text
from noma_gym.scenario import Scenario, check_fit_for_measured

NODE_BY = ("device", "position")
_METRES_PER_DEGREE = 111_195.0
_JSON = re.compile(r'\{|\[\s*([\[\]{"]|$)')  # "[Survey 3]" is a table's title


class ReadWarning(UserWarning):
    """Something about a file that its reader worked around."""


@dataclass(frozen=True, eq=False)
class Deployment:
    """Measured nodes, in the order in which the file first has them.

    Attributes:
        position_m: (N, 2) east and north of the gateway; of the nodes' centre where the gateway's
            position is unknown.
        notes: what was read, skipped and assumed.
    """

    scenario: Scenario
    names: list[str]
    gain_db: Floats
    distance_m: Floats | None
    position_m: Floats | None
    notes: list[str]

    def network(self, skip_unreachable: bool = False) -> Network:
        """The nodes as a Network, whose `ids` index `names`."""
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
        places = (None if x is None else x[nodes] for x in (self.distance_m, self.position_m))
        network = Network.sorted(
            replace(scenario, n_nodes=nodes.size), self.gain_db[nodes], *places
        )
        return replace(network, ids=nodes[network.ids])


def read_deployment(
    path: PathLike,
    *,
    gateway: str | None = None,
    node_by: str = "device",
    tx_power_dbm: float = 14.0,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    **keywords: Any,
) -> Deployment:
    """Read a table or a network server's log; the content tells which.

    A node's gain is its median signal, RSSI + min(SNR, 0), less transmit power and noise.

    Args:
        gateway: whose receptions count; by default the one that hears most nodes.
        node_by: "device", or "position" to make each surveyed place a node.
        tx_power_dbm: used where the file does not say.
        columns: headers by role, such as {"rssi": "GW RSSI"}, where the usual names fail.
        encoding: for a file with no byte-order mark that is neither UTF-8 nor Windows-1252.
        keywords: Scenario's, or `preset`.
    """
    scenario = Scenario.from_preset(**keywords)
    check_fit_for_measured(keywords)
    check_keywords("column role", columns or {}, ROLES)
    found = Receptions(
        by_position=check_choice("node_by", node_by, NODE_BY) == "position",
        tx_power_dbm=check_number("tx_power_dbm", tx_power_dbm, *RANGES["tx_power"]),
    )
    with open_text(Path(path), encoding) as (text, start):
        if not _JSON.match(start):
            read_table(text, columns or {}, found)
        elif columns:
            raise InputError("--column maps a table's columns, and this is JSON")
        else:
            read_log(text, found)
        skipped = [f"skipped {count:,} records {why}" for why, count in found.skipped.items()]
        if not found.gateways:
            raise InputError("; ".join(["no usable measurements", *skipped, *found.warnings]))
        chosen = found.pick(gateway)
    nodes, gain_db = chosen.medians()
    if keywords.get("n_nodes", nodes.size) != nodes.size:
        raise InputError(f"n_nodes is {scenario.n_nodes}, but {path} has {nodes.size}")
    if not found.has_gains:
        gain_db = np.round(gain_db - scenario.noise_dbm, 3)  # radios report 0.1 dB at best
        found.notes.append(f"assumed a noise floor of {scenario.noise_dbm:.2f} dBm")
    if text.guessed_code_page:
        found.warnings.append(
            "not UTF-8, so read as Windows-1252; if names look wrong, give --encoding"
        )
    notes = [*found.notes, *skipped]
    if chosen.name:
        why = "" if gateway else f", which hears most nodes (gateways: {len(found.gateways)})"
        notes.append(f"used gateway {chosen.name}{why}")
    if n_unheard := len(found.keys) - nodes.size:
        notes.append(f"skipped {n_unheard:,} nodes that this gateway does not hear")
    for message in found.warnings:
        warnings.warn(f"{path}: {message}", ReadWarning, stacklevel=2)
    scenario = replace(scenario, n_nodes=nodes.size)
    return Deployment(
        scenario, _names(found, nodes), gain_db, *_places(found, chosen, nodes), notes
    )


def _names(found: Receptions, nodes: Ints) -> list[str]:
    if found.by_position:
        return [f"p{number:03d}" for number in range(nodes.size)]
    everyone: list[Hashable] = list(found.keys)
    # A device id is unique only within its application, which is shown where it matters.
    keys = [key if isinstance(key := everyone[node], tuple) else (key,) for node in nodes]
    uses = Counter(key[-1] for key in keys)
    return ["/".join(key) if uses[key[-1]] > 1 else key[-1] for key in keys]


def _places(
    found: Receptions, gateway: Gateway, nodes: Ints
) -> tuple[Floats | None, Floats | None]:
    """Distances and positions, each if every node has one."""
    distance_m = position_m = None
    if all(node in found.places for node in nodes.tolist()):
        position_m = np.array([found.places[node] for node in nodes.tolist()])
        if found.places_in_degrees:
            origin = np.array(gateway.place or np.median(position_m, axis=0))
            north, east = (((position_m - origin + 180) % 360 - 180) * _METRES_PER_DEGREE).T
            position_m = np.column_stack([east * np.cos(np.radians(origin[0])), north])
        if gateway.place or not found.places_in_degrees:
            distance_m = np.hypot(*position_m.T)
    if len(gateway.distance_m) == nodes.size:
        distance_m = np.array([gateway.distance_m[node] for node in nodes.tolist()])
    return distance_m, position_m
