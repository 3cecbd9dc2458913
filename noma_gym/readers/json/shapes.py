"""The fields of a JSON record by role, whatever it is wrapped in.

Objects inside a record are flattened into it. A list whose members hold an RSSI is not: each of
them is an Item of its own.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from noma_gym.readers.fields.cells import Cells, Column, unit_of
from noma_gym.readers.fields.roles import LAST_RESORT, holds_receptions, path_roles, plain, squeezed
from noma_gym.readers.json.records import MAX_DEPTH, too_deep

MEASUREMENTS = ("rssi", "gain_db")
BARE = LAST_RESORT - 1  # "name" and "id" could be anything's
_MAX_CHILDREN, _MAX_SHAPES = 500, 50_000
_EMPTY = 50  # added to the rank of a value that says nothing
_BY_NODE = re.compile(r"(end)?(device|node|sensor)s")


class Shape:
    """One dotted path, and what has been seen under it. Looking a key up here is fast.

    Attributes:
        is_keyed: it holds like objects under their ids, as a list would hold them in a row.
    """

    def __init__(
        self, path: tuple[str, ...], mapping: Mapping[str, str], known: list["Shape"]
    ) -> None:
        self.path, self._mapping, self._known = path, mapping, known
        self.name, self.key = ".".join(path), squeezed(path[-1]) if path else ""
        self.children: dict[str, Shape] = {}
        self.has_receptions = bool(path) and holds_receptions(path[-1])
        self.is_keyed = False
        self.columns = tuple(
            Column(role, self.name, len(path), _unit(role, path[-1]), rank=rank)
            for role, rank in self._roles().items()
        )

    def child(self, key: str) -> "Shape":
        shape = Shape((*self.path, key), self._mapping, self._known)
        if len(self.children) < _MAX_CHILDREN and len(self._known) < _MAX_SHAPES:
            self.children[key] = shape
            self._known.append(shape)
        return shape

    def leaves(self) -> list["Shape"]:
        return [shape for shape in self._known if not shape.children]

    def _roles(self) -> dict[str, int]:
        mapping = self._mapping
        roles = {k: rank for k, rank in path_roles(self.path).items() if k not in mapping}
        if self.key == "name" and "node" in roles and roles.get("name"):
            roles["node"] = BARE
        if mapping.get("rssi"):  # only the SNR beside it can be trusted to go with it
            roles.pop("gain_db", None)
            if "snr" in roles and not _is_beside(self.path, mapping["rssi"]):
                del roles["snr"]
        return roles | {k: 0 for k, path in mapping.items() if path and _ends_with(self.name, path)}


@dataclass(slots=True)
class Item:
    """One record, or one member of a list in it.

    Attributes:
        lists: those whose members hold an RSSI, at any depth.
        rival: a second field that is as likely to be the RSSI.
    """

    source: dict[str, Any]
    cells: Cells = field(default_factory=dict)
    lists: list[tuple[Shape, list["Item"]]] = field(default_factory=list)
    n_bearing: int = 0
    has_receptions: bool = False
    rival: Column | None = None


class _Reshaped(Exception):
    """An object turned out to be keyed by ids, so the record must be walked again."""


def describe(record: dict[str, Any], root: Shape) -> Item:
    while True:
        try:
            return _item(record, root)
        except _Reshaped:
            continue


def _item(source: dict[str, Any], shape: Shape) -> Item:
    item = Item(source)
    walk = _keyed if shape.is_keyed and not shape.path else _walk
    walk(source, shape, item)
    return item


def _walk(source: dict[str, Any], shape: Shape, item: Item) -> None:
    children, cells, bearing = shape.children, item.cells, []
    for key, value in source.items():
        child, kind = children.get(key) or shape.child(key), type(value)
        if kind is str and value[:1] in "{[" and len(child.path) < MAX_DEPTH:
            value, kind = _unquoted(value)
        if kind is dict:
            before = item.n_bearing
            (_keyed if child.is_keyed else _walk)(value, child, item)
            if item.n_bearing > before:
                bearing.append(value)
        elif kind is list:
            before = item.n_bearing
            _walk_list(value, child, item)
            if item.n_bearing > before and not shape.is_keyed and _BY_NODE.fullmatch(shape.key):
                shape.is_keyed = True
                raise _Reshaped
        elif child.columns:
            for column in child.columns:
                if value and column.role not in cells:  # the usual case, without a call
                    cells[column.role] = column, value
                    item.n_bearing += column.role in MEASUREMENTS
                else:
                    _offer(item, column, value)
    if bearing and _are_members(bearing, shape, source):
        shape.is_keyed = True
        raise _Reshaped


def _offer(item: Item, column: Column, value: Any) -> None:
    role = column.role
    if value is None or value == "" or (value == 0 and role in ("lat", "lon")):
        if role not in ("lat", "lon", *MEASUREMENTS):
            return
        column, value = replace(column, rank=column.rank + _EMPTY), "" if value is None else value
    old = item.cells.get(role)
    if old is None or (column.rank, column.index) < (old[0].rank, old[0].index):
        item.cells[role] = column, value
    if role in MEASUREMENTS:
        item.n_bearing += 1
        if old and old[0].rank == column.rank < _EMPTY and old[1] != value:
            item.rival = column if item.cells[role] is old else old[0]


def _walk_list(values: list[Any], shape: Shape, item: Item) -> None:
    item.has_receptions |= shape.has_receptions
    if not values:
        return
    if shape.key == "coordinates" and len(values) > 1 and isinstance(values[0], int | float):
        return _walk({"lon": values[0], "lat": values[1]}, shape, item)  # as GeoJSON has them
    members = [_item(value, shape) for value in _objects(values)]
    if any(member.n_bearing for member in members):
        item.lists.append((shape, members))
        item.n_bearing += 1
    elif not shape.has_receptions and (len(members) == 1 or shape.key == "identifiers"):
        for member in members:
            for column, value in member.cells.values():
                _offer(item, column, value)


def _keyed(source: dict[str, Any], shape: Shape, item: Item) -> None:
    """A member's key is its id, where the name of the whole says whose."""
    inner = shape.children.get("*") or shape.children.setdefault("*", shape.child("*"))
    role = "gateway" if shape.has_receptions else "node" if _BY_NODE.fullmatch(shape.key) else None
    members = []
    for key, value in source.items():
        for member in (_item(one, inner) for one in _objects([value])):
            if role and (role not in member.cells or member.cells[role][0].rank >= BARE):
                member.cells[role] = Column(role, inner.name), key
            members.append(member)
    if any(member.n_bearing for member in members):
        item.lists.append((shape, members))
        item.n_bearing += 1


def _are_members(bearing: list[dict[str, Any]], shape: Shape, source: dict[str, Any]) -> bool:
    """Whether the objects that hold an RSSI are many of one kind, and not parts of one record."""
    if shape.is_keyed or not all(isinstance(value, dict) for value in source.values()):
        return False
    if (shape.has_receptions or _BY_NODE.fullmatch(shape.key)) and len(bearing) == len(source):
        return True
    return len(bearing) > 1 and 2 * len(bearing[0].keys() & bearing[1]) >= len(bearing[0])


def _objects(values: Iterable[Any]) -> Iterator[dict[str, Any]]:
    for value in values:
        if isinstance(value, dict):
            yield value
        elif isinstance(value, list):
            yield from _objects(value)


def _unquoted(text: str) -> tuple[Any, type]:
    """A message that a broker or a database kept as a string."""
    if "rssi" in text.lower():
        try:
            if not too_deep(value := json.loads(text)):
                return value, type(value)
        except (ValueError, RecursionError):
            pass
    return text, str


def _unit(role: str, key: str) -> str | None:
    return unit_of(role, key) if role in ("tx_power", "distance") else None


def _is_beside(snr: tuple[str, ...], rssi: str) -> bool:
    """In one object, and with no other label, as "snr_1" has against "rssi_2"."""
    parent, _, key = rssi.rpartition(".")
    own, theirs = (re.sub("(lora|l)?snr|rssi", "", squeezed(name)) for name in (snr[-1], key))
    is_alike = own == theirs or not (own or re.search(r"\d", theirs))
    return is_alike and _ends_with(".".join(snr), f"{parent}.{snr[-1]}")


def _ends_with(name: str, wanted: str) -> bool:
    """List indices, and case, do not count."""
    ours, theirs = (
        [part for part in re.split(r"\[[\d*]*\]|\.", plain(x)) if part and not part.isdecimal()]
        for x in (name, wanted)
    )
    return bool(theirs) and ours[-len(theirs) :] == theirs
