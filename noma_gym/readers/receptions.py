"""Receptions gathered from any format, in a few bytes each, and reduced to a median per node."""

import unicodedata
from array import array
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from noma_gym.arrays import Floats, Ints
from noma_gym.checks import InputError
from noma_gym.scenario import MAX_NODES

Place = tuple[float, float]
_MAX_GATEWAYS_LISTED = 12

# The values that a measurement can have. Anything else is a mistake in the file.
RANGES = {
    "gain_db": (-200, 200),
    "rssi": (-200, 20),
    "snr": (-50, 50),
    "tx_power": (-50, 50),
    "distance": (0, 2e7),
    "x": (-2e7, 2e7),
    "y": (-2e7, 2e7),
    "lat": (-90, 90),
    "lon": (-180, 180),
    "gateway_lat": (-90, 90),
    "gateway_lon": (-180, 180),
}


def in_range(quantity: str, value: float) -> float:
    low, high = RANGES[quantity]
    if not low <= value <= high:
        raise InputError(f"{quantity} must be from {low:g} to {high:g}, got {value!r}")
    return value


def clean_name(name: object) -> str:
    """One spelling for names that look the same."""
    return unicodedata.normalize("NFC", str(name).strip())


def signal_dbm(rssi_dbm: float, snr_db: float) -> float:
    """Below the noise floor, RSSI measures the noise, and the signal lies SNR under it."""
    return rssi_dbm + min(snr_db, 0)


@dataclass
class Gateway:
    name: str
    place: Place | None = None
    nodes: "array[int]" = field(default_factory=lambda: array("i"))
    values_db: "array[float]" = field(default_factory=lambda: array("d"))
    distance_m: dict[int, float] = field(default_factory=dict)

    def n_nodes(self) -> int:
        return np.unique(self.nodes).size

    def medians(self) -> tuple[Ints, Floats]:
        """The nodes heard, in the order first heard, and the median value of each."""
        values, order = np.asarray(self.values_db), np.lexsort((self.values_db, self.nodes))
        nodes, first, counts = np.unique(self.nodes, return_index=True, return_counts=True)
        starts, ranked = counts.cumsum() - counts, values[order]
        median = (ranked[starts + (counts - 1) // 2] + ranked[starts + counts // 2]) / 2
        return nodes[first.argsort()], median[first.argsort()]


@dataclass
class Receptions:
    """What a reader fills in. A value is signal less transmit power, or else a ready gain."""

    by_position: bool
    tx_power_dbm: float
    has_gains: bool = False
    places_in_degrees: bool = True
    keys: dict[Hashable, int] = field(default_factory=dict)
    places: dict[int, Place] = field(default_factory=dict)
    gateways: dict[str, Gateway] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    skipped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def node(self, name: Hashable, place: Place | None) -> int | None:
        """The node's number; None, and counted, where it should go by a place and has none."""
        if place == (0, 0) and self.places_in_degrees:  # what a receiver without a fix reports
            place = None
        if self.by_position and place is None:
            self.skipped["without a position"] += 1
            return None
        node = self.keys.setdefault(place if self.by_position else name, len(self.keys))
        if node >= MAX_NODES:
            raise InputError(f"more than {MAX_NODES:,} nodes")
        if place is not None and node not in self.places:
            self.places[node] = place
        return node

    def add(self, node: int, gateway_name: str, value_db: float) -> Gateway:
        key = gateway_name.casefold()
        gateway = self.gateways.get(key) or self.gateways.setdefault(key, Gateway(gateway_name))
        gateway.nodes.append(node)
        gateway.values_db.append(value_db)
        return gateway

    def pick(self, name: str | None) -> Gateway:
        """The named gateway, or the one that hears most nodes."""
        ranked = sorted(self.gateways.values(), key=lambda g: (-g.n_nodes(), -len(g.nodes), g.name))
        if name is None:
            return ranked[0]
        key = name.strip().casefold()
        if gateway := self.gateways.get(key) or self.gateways.get(self.aliases.get(key, "")):
            return gateway
        names = [gateway.name for gateway in ranked[:_MAX_GATEWAYS_LISTED] if gateway.name]
        more = ", ..." if len(ranked) > _MAX_GATEWAYS_LISTED else ""
        raise InputError(f"no gateway {name!r}; the file names {', '.join(names) or 'none'}{more}")
