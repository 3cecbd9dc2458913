"""Assign roles to the fields of a JSON record, however deeply they are nested.

Nested objects are flattened into one `Item`. A list whose members hold a measurement (an RSSI or a
gain) is not flattened: each member becomes an `Item` of its own.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from noma_gym.readers.fields.cells import Cells, Column, unit_of
from noma_gym.readers.fields.lists import LISTED_ROLES, singular, split_receptions
from noma_gym.readers.fields.roles import ID_RANK, holds_receptions, name_key, normalise, path_roles
from noma_gym.readers.json.records import MAX_DEPTH, is_too_deep

MEASUREMENTS = ("rssi", "gain_db")
GENERIC_RANK = ID_RANK - 1  # from this rank on, a "name" or "id" need not be the device's
_MAX_CHILDREN = 500
_MAX_PATHS = 50_000
_EMPTY_PENALTY = 50  # added to the rank of a blank value, or of a coordinate of 0
_DEVICE_COLLECTION = re.compile(r"(end)?(device|node|sensor)s")


class Schema:
    """A node in the tree of the JSON paths read so far. It caches the roles of its path.

    `path` has no list indices, and `mapping` is the user's choice of dotted path by role. The tree
    shares `registry`, of all nodes below the root, so that its size can be limited.

    Attributes:
        columns: a `Column` for each role that a value at this path could have.
        has_receptions: the key is a usual name for a list of receptions, such as "rxInfo".
        has_devices: the key is a usual name for a collection of devices, such as "sensors".
        is_keyed: the object here maps ids to similar members, and is treated as a list.
    """

    def __init__(
        self, path: tuple[str, ...], mapping: Mapping[str, str], registry: list["Schema"]
    ) -> None:
        self.path = path
        self._mapping = mapping
        self._registry = registry
        self.name = ".".join(path)
        self.key = name_key(path[-1]) if path else ""
        self.children: dict[str, Schema] = {}
        self.has_receptions = bool(path) and holds_receptions(path[-1])
        self.has_devices = bool(_DEVICE_COLLECTION.fullmatch(self.key))
        self.is_keyed = False
        self.columns = tuple(
            Column(role, self.name, len(path), _unit(role, path[-1]), rank=rank)
            for role, rank in self._roles(path).items()
        )

    @cached_property
    def list_columns(self) -> list[Column]:
        """As `columns`, for a list of plain values such as "gateways": ["north", "south"]."""
        roles = self._roles((*self.path[:-1], singular(self.path[-1])))
        return [
            Column(role, self.name, len(self.path), _unit(role, self.path[-1]), ".", rank, True)
            for role, rank in roles.items()
            if role in LISTED_ROLES
        ]

    def child(self, key: str) -> "Schema":
        schema = Schema((*self.path, key), self._mapping, self._registry)
        if len(self.children) < _MAX_CHILDREN and len(self._registry) < _MAX_PATHS:
            self.children[key] = schema
            self._registry.append(schema)
        return schema

    def leaves(self) -> list["Schema"]:
        return [schema for schema in self._registry if not schema.children]

    def _roles(self, path: tuple[str, ...]) -> dict[str, int]:
        mapping = self._mapping
        found = path_roles(path, mapping.get("rssi", ""))
        roles = {role: rank for role, rank in found.items() if role not in mapping}
        if self.key == "name" and "node" in roles and roles.get("name"):
            roles["node"] = GENERIC_RANK
        if mapping.get("rssi"):  # keep only the SNR that is paired with the chosen RSSI
            roles.pop("gain_db", None)
            if "snr" in roles and not _is_paired(self.path, mapping["rssi"]):
                del roles["snr"]
        return roles | {k: 0 for k, x in mapping.items() if x and _ends_with(self.name, x)}


@dataclass(slots=True)
class Item:
    """One flattened record, or one member of a list in it.

    Attributes:
        source: the JSON object.
        cells: the best field for each role.
        lists: the lists, at any depth, whose members hold a measurement.
        n_measurements: the number of RSSI or gain fields, plus the number of `lists`.
        has_receptions: it has a list named like one of receptions, even if that is empty.
        second_rssi: a field that matches as well as the chosen one, but has another value.
        listed: the lists of plain values, each with a role that it could have.
    """

    source: dict[str, Any]
    cells: Cells = field(default_factory=dict)
    lists: list[tuple[Schema, list["Item"]]] = field(default_factory=list)
    n_measurements: int = 0
    has_receptions: bool = False
    second_rssi: Column | None = None
    listed: list[tuple[Column, list[Any]]] = field(default_factory=list)


class _SchemaChanged(Exception):
    """An object turned out to be keyed by ids, so the record must be walked again."""


def flatten_record(record: dict[str, Any], root: Schema) -> Item:
    """Flatten a record, and extend the schema under `root` with any new paths."""
    while True:
        try:
            return _item(record, root)
        except _SchemaChanged:
            continue


def _item(source: dict[str, Any], schema: Schema) -> Item:
    item = Item(source)
    walk = _walk_keyed if schema.is_keyed and not schema.path else _walk
    walk(source, schema, item)
    if item.listed and not item.n_measurements:
        _add_listed_receptions(item, schema)
    return item


def _add_listed_receptions(item: Item, schema: Schema) -> None:
    """Take a list of gateways and a list of RSSIs as one list of receptions."""
    best = Item({})
    for column, values in item.listed:
        _keep_best_field(best, column, values)
    if {"rssi", "gateway"} <= best.cells.keys():
        receptions = split_receptions(best.cells)
        item.lists.append((schema, [replace(best, cells=x) for x in receptions]))
        item.n_measurements += 1


def _walk(source: dict[str, Any], schema: Schema, item: Item) -> None:
    children = schema.children
    cells = item.cells
    measured = []
    for key, value in source.items():
        child = children.get(key) or schema.child(key)
        kind = type(value)
        if kind is str and value[:1] in "{[" and len(child.path) < MAX_DEPTH:
            value, kind = _parse_embedded_json(value)
        if kind is dict:
            before = item.n_measurements
            (_walk_keyed if child.is_keyed else _walk)(value, child, item)
            if item.n_measurements > before:
                measured.append(value)
        elif kind is list:
            before = item.n_measurements
            _walk_list(value, child, item)
            if item.n_measurements > before and not schema.is_keyed and schema.has_devices:
                schema.is_keyed = True
                raise _SchemaChanged
        elif child.columns:
            for column in child.columns:
                if value and column.role not in cells:  # fast path for the usual case
                    cells[column.role] = column, value
                    if column.role in MEASUREMENTS:
                        item.n_measurements += 1
                else:
                    _keep_best_field(item, column, value)
    if measured and _is_keyed_by_id(measured, schema, source):
        schema.is_keyed = True
        raise _SchemaChanged


def _keep_best_field(item: Item, column: Column, value: Any) -> None:
    """Keep this field if it beats the role's present one: by rank, and then by least depth."""
    role = column.role
    if value is None or value == "" or (value == 0 and role in ("lat", "lon")):
        if role not in ("lat", "lon", *MEASUREMENTS):
            return
        column = replace(column, rank=column.rank + _EMPTY_PENALTY)
        value = "" if value is None else value
    old = item.cells.get(role)
    if old is None or (column.rank, column.index) < (old[0].rank, old[0].index):
        item.cells[role] = column, value
    if role in MEASUREMENTS:
        item.n_measurements += 1
        if old and old[0].rank == column.rank < _EMPTY_PENALTY and old[1] != value:
            item.second_rssi = column if item.cells[role] is old else old[0]


def _walk_list(values: list[Any], schema: Schema, item: Item) -> None:
    item.has_receptions |= schema.has_receptions
    if not values:
        return
    if schema.key == "coordinates" and len(values) > 1 and isinstance(values[0], int | float):
        return _walk({"lon": values[0], "lat": values[1]}, schema, item)  # GeoJSON's order
    if schema.list_columns and not any(isinstance(value, dict | list) for value in values):
        item.listed += [(column, values) for column in schema.list_columns]
    members = [_item(value, schema) for value in _objects(values)]
    if any(member.n_measurements for member in members):
        item.lists.append((schema, members))
        item.n_measurements += 1
    elif not schema.has_receptions and (len(members) == 1 or schema.key == "identifiers"):
        for member in members:
            for column, value in member.cells.values():
                _keep_best_field(item, column, value)


def _walk_keyed(source: dict[str, Any], schema: Schema, item: Item) -> None:
    """Treat an object as a list. Under "gateways" or "devices", each key is its member's id."""
    inner = schema.children.get("*") or schema.children.setdefault("*", schema.child("*"))
    role = "gateway" if schema.has_receptions else "node" if schema.has_devices else None
    members = []
    for key, value in source.items():
        for member in (_item(one, inner) for one in _objects([value])):
            if role and (role not in member.cells or member.cells[role][0].rank >= GENERIC_RANK):
                member.cells[role] = Column(role, inner.name), key
            members.append(member)
    if any(member.n_measurements for member in members):
        item.lists.append((schema, members))
        item.n_measurements += 1


def _is_keyed_by_id(measured: list[dict[str, Any]], schema: Schema, source: dict[str, Any]) -> bool:
    """Whether the children with a measurement form a collection, and not parts of a record."""
    if schema.is_keyed or not all(isinstance(value, dict) for value in source.values()):
        return False
    if (schema.has_receptions or schema.has_devices) and len(measured) == len(source):
        return True
    return len(measured) > 1 and 2 * len(measured[0].keys() & measured[1]) >= len(measured[0])


def _objects(values: Iterable[Any]) -> Iterator[dict[str, Any]]:
    for value in values:
        if isinstance(value, dict):
            yield value
        elif isinstance(value, list):
            yield from _objects(value)


def _parse_embedded_json(text: str) -> tuple[Any, type]:
    """Decode a message that a broker or database stored as a string. Other text is unchanged."""
    if "rssi" in text.lower():
        try:
            value = json.loads(text)
            if not is_too_deep(value):
                return value, type(value)
        except (ValueError, RecursionError):
            pass
    return text, str


def _unit(role: str, key: str) -> str | None:
    return unit_of(role, key) if role in ("tx_power", "distance") else None


def _is_paired(snr: tuple[str, ...], rssi: str) -> bool:
    """Whether an SNR is in the RSSI's object and has its label: "snr_1" is not for "rssi_2"."""
    parent, _, key = rssi.rpartition(".")
    own, theirs = (re.sub("(lora|l)?snr|rssi", "", name_key(name)) for name in (snr[-1], key))
    is_alike = own == theirs or not (own or re.search(r"\d", theirs))
    return is_alike and _ends_with(".".join(snr), f"{parent}.{snr[-1]}")


def _ends_with(name: str, wanted: str) -> bool:
    """Whether a dotted path ends with `wanted`, ignoring list indices and case."""
    ours, theirs = (
        [part for part in re.split(r"\[[\d*]*\]|\.", normalise(x)) if part and not part.isdecimal()]
        for x in (name, wanted)
    )
    return bool(theirs) and ours[-len(theirs) :] == theirs
