"""Uplinks in any JSON whose records hold a device id and receptions with an RSSI."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

from noma_gym._util.checks import InputError
from noma_gym.readers.fields import hints
from noma_gym.readers.fields.cells import Cells
from noma_gym.readers.fields.values import identifier
from noma_gym.readers.io.text import Text
from noma_gym.readers.json.records import json_records
from noma_gym.readers.json.shapes import BARE, MEASUREMENTS, Item, Shape, describe
from noma_gym.readers.uplinks.receptions import NO_VALUE, NOT_UPLINKS, Receptions

_PATHS_SHOWN = 60
_ADVICE = "an uplink needs a device id and an RSSI; name them with --column node=PATH or rssi=PATH"
_PLACES = frozenset(["lat", "lon", "x", "y", "distance", "gateway_lat", "gateway_lon"])
_OF_ONE_GATEWAY = ("gateway", "gateway_eui", "gateway_lat", "gateway_lon")


class LogReader:
    """Reads the JSON files of one deployment, and remembers their shapes."""

    def __init__(self, mapping: Mapping[str, str], into: Receptions) -> None:
        self._mapping, self._into = mapping, into
        self._root, self._stem = Shape((), mapping, []), ""
        self._sample: list[hints.Sample] = []  # of receptions that name no gateway
        self._node_fields: set[str] = set()
        self._group: object = None  # the list of one device's receptions that is being read

    def read(self, text: Text, stem: str) -> None:
        """`stem` names the file's node, where nodes go by file."""
        self._stem = stem
        for line, record in json_records(text, self._into.warnings):
            try:
                if not isinstance(record, dict):
                    raise InputError(f"expected a JSON object, got {record!r:.40}")
                self._add_item(describe(record, self._root), {})
            except InputError as error:
                raise InputError(f"line {line}: {error}") from None

    def finish(self) -> str:
        """Warn of doubts. Return what to tell a user whose log is refused."""
        if not (leaves := self._root.leaves()):
            return ""
        paths = ", ".join(dict.fromkeys(shape.name for shape in leaves[:_PATHS_SHOWN]))
        paths = f"the paths seen are {paths:.3000}{', ...' * (len(leaves) > _PATHS_SHOWN)}"
        seen = {column.role for shape in leaves for column in shape.columns}
        for role, path in self._mapping.items():
            if path and role not in seen and role not in self._into.used:
                raise InputError(f"--column {role}={path}: no field has that path; {paths}")
        self._into.warnings += hints.likely_gateway(self._sample)
        if len(self._node_fields) > 1 and self._into.node_by == "device":
            self._into.warnings.append(
                f"devices go by {' and by '.join(sorted(self._node_fields))}, so one may count "
                "twice; choose with --column node=PATH"
            )
        return f"{_ADVICE}; {paths}"

    def _add_item(self, item: Item, outer: Cells) -> None:
        cells, lists = _inside(outer, item), _lists_of(item)
        self._group = self._group if outer else None
        if not lists:
            if item.n_bearing:
                self._add_uplink(cells, [(cells, item)])
            elif item.has_receptions:
                self._into.skip(NO_VALUE, {})
            else:
                self._into.skipped[NOT_UPLINKS] += 1
            return
        signals = ("snr", *MEASUREMENTS)
        cells = {role: x for role, x in cells.items() if role not in signals and x[0].rank < BARE}
        for shape, members in lists:
            self._group = object() if "node" in cells else None
            if _are_one_uplink(shape, members):
                # A gateway's clock may be off, so the uplink's own time comes first.
                first = {role: cells[role] for role in ("time", "node") if role in cells}
                self._add_uplink(cells, [(_inside(cells, x) | first, x) for x in members])
            else:
                for member in members:
                    self._add_item(member, cells)

    def _add_uplink(self, cells: Cells, receptions: list[tuple[Cells, Item]]) -> None:
        into, first = self._into, receptions[0][0]
        for own, one in receptions:
            if one.rival:
                both = f"{own[one.rival.role][0].header!r} and {one.rival.header!r}"
                raise InputError(
                    f"{both} could both be the RSSI; choose one with --column rssi=PATH"
                )
            _drop_odd_places(own)
        _drop_odd_places(cells)
        device = self._stem if into.node_by == "file" else self._device(cells)
        event = (identifier(cells, "event"), _event_name(cells))
        kind = (*event, first.get("rssi", (None,))[0]) if any(event) else None
        n_before = len(into.records.node)
        into.add(device, cells, [own for own, _ in receptions], kind)
        is_sampled = n_before < hints.SAMPLE_SIZE or n_before % 100 == 0
        if is_sampled and n_before < len(into.records.node):
            self._remember(device, receptions, n_before)

    def _device(self, cells: Cells) -> Hashable:
        if (name := identifier(cells, "node")) is None:
            return None
        column = cells["node"][0]
        depths = (cells[x][0].index for x in MEASUREMENTS if x in cells)
        if column.rank >= BARE and column.index not in depths:
            return None
        self._node_fields.add(column.header.rpartition(".")[2].replace("_", "").lower())
        application = identifier(cells, "application") if column.rank < 0 else None
        return (application, name) if application else name

    def _remember(self, device: Hashable, receptions: list[tuple[Cells, Item]], index: int) -> None:
        for cells, item in receptions:
            for role, (column, _) in cells.items():
                self._into.used.setdefault(role, {})[column.header] = None
            if "gateway" not in cells and "rssi" in cells and len(self._sample) < hints.SAMPLE_SIZE:
                column, value = cells["rssi"]
                taken = {x[0].header.rpartition(".")[2] for x in cells.values() if x[0].rank < BARE}
                fields = islice(_scalars(item.source), 100)
                others = {k: x for k, x in fields if k.rpartition(".")[2] not in taken}
                stamp = tuple(cells[x][1] for x in ("counter", "time") if x in cells)
                packet = index if len(receptions) > 1 else stamp or self._group
                with suppress(InputError):
                    rssi = column.number(value) or 0
                    self._sample.append(hints.Sample(device, packet, rssi, others))


def _inside(outer: Cells, item: Item) -> Cells:
    """An item's own cells, over those that it inherits."""
    own = item.cells
    if not outer:
        return own
    cells = outer | own
    if "gateway" in own and "gateway" in outer:
        for role in _OF_ONE_GATEWAY:
            if role not in own:
                cells.pop(role, None)
    if "node" in outer and cells["node"][0].rank >= BARE:
        cells["node"] = outer["node"]
    return cells


def _lists_of(item: Item) -> list[tuple[Shape, list[Item]]]:
    """Beside the gateways' RSSI, a record may hold others, such as those of a Wi-Fi scan."""
    if len(item.lists) == 1 and "rssi" not in item.cells:
        return item.lists
    named = [one for one in item.lists if one[0].has_receptions]
    by_gateway = [one for one in item.lists if any("gateway" in x.cells or x.lists for x in one[1])]
    return named or by_gateway or ([] if "rssi" in item.cells else item.lists)


def _are_one_uplink(shape: Shape, members: list[Item]) -> bool:
    for member in members:
        names_device = "node" in member.cells and member.cells["node"][0].rank < BARE
        if member.lists or names_device or "counter" in member.cells:
            return False
    if shape.has_receptions:
        return True
    gateways = {identifier(member.cells, "gateway") for member in members} - {None}
    return len(gateways) == len(members) and not any("time" in x.cells for x in members)


def _event_name(cells: Cells) -> str | None:
    name = cells["name"][1] if "name" in cells else None
    return name if isinstance(name, str) and name.count(".") > 1 else None


def _drop_odd_places(cells: Cells) -> None:
    """A decoded payload holds anything, so a word there is no error."""
    for role in _PLACES.intersection(cells):
        if type(cells[role][1]) not in (int, float):
            try:
                cells[role][0].number(cells[role][1])
            except InputError:
                del cells[role]


def _scalars(source: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in source.items():
        if isinstance(value, dict):
            yield from _scalars(value, f"{prefix}{key}.")
        elif not isinstance(value, list) and value is not None:
            yield prefix + key, str(value)
