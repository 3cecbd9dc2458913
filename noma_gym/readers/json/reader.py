"""Find the uplinks in JSON records of any layout that have a device id and an RSSI."""

from collections.abc import Hashable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from noma_gym._util.checks import InputError
from noma_gym.readers.fields import hints, parsers
from noma_gym.readers.fields.cells import Cells
from noma_gym.readers.fields.frames import with_frame_header
from noma_gym.readers.fields.values import identifier
from noma_gym.readers.io.text import Text
from noma_gym.readers.json.records import json_records
from noma_gym.readers.json.schema import GENERIC_RANK, MEASUREMENTS, Item, Schema, flatten_record
from noma_gym.readers.uplinks.notes import short_list
from noma_gym.readers.uplinks.receptions import NO_VALUE, NOT_UPLINKS, UplinkLog

_PATHS_SHOWN = 60
_ADVICE = "an uplink needs a device id and an RSSI; give --column node=PATH --column rssi=PATH"
_POSITION_ROLES = frozenset(["lat", "lon", "x", "y", "distance", "gateway_lat", "gateway_lon"])
_GATEWAY_ROLES = ("gateway", "gateway_eui", "gateway_lat", "gateway_lon")


class JsonReader:
    """Reads the JSON files of one deployment into a log, with one `Schema` for all of them."""

    def __init__(self, log: UplinkLog) -> None:
        self._log = log
        self._root = Schema((), log.mapping, [])
        self._stem = ""
        # Of receptions, by whether they name a gateway.
        self._samples: dict[bool, list[hints.Sample]] = {False: [], True: []}
        self._node_fields: set[str] = set()
        self._applications: dict[str, str] = {}  # by device id, the first that had it
        self._without_application: set[str] = set()
        self._group: object = None  # identifies the current list of one device's receptions

    def read(self, text: Text, stem: str) -> None:
        """Add the uplinks of one file to the log.

        `stem`, the file's name without extensions, is the node's id if `node_by` is "file".
        """
        self._stem = stem
        for line, record in json_records(text, self._log.warnings, self._log.skipped):
            try:
                if not isinstance(record, dict):
                    raise InputError(f"expected a JSON object, got {record!r:.40}")
                self._add_item(flatten_record(record, self._root), {})
            except InputError as error:
                raise InputError(f"line {line}: {error}") from None

    def finish(self) -> str:
        """After the last file, check that the user's paths exist, and warn of doubtful ids.

        Returns advice that lists the paths found, for the error if the log proves unusable; or ""
        if no JSON was read.
        """
        if not (leaves := self._root.leaves()):
            return ""
        paths = ", ".join(dict.fromkeys(schema.name for schema in leaves[:_PATHS_SHOWN]))
        more = ", ..." if len(leaves) > _PATHS_SHOWN else ""
        paths = f"the paths seen are {paths:.3000}{more}"
        roles_read = {column.role for schema in leaves for column in schema.columns}
        for role, path in self._log.mapping.items():
            if path and role not in roles_read and role not in self._log.used:
                raise InputError(f"--column {role}={path}: no field has that path; {paths}")
        self._qualify_shared_ids()
        is_ours = self._log.node_by == "device" and "node" not in self._log.mapping
        node_header = min(self._log.used.get("node", ()), default=None) if is_ours else None
        for has_gateway, sample in self._samples.items():
            self._log.doubts += hints.other_node_warning(sample, node_header)
            if not (has_gateway or self._log.doubts):
                self._log.warnings += hints.gateway_column_warning(sample)
        if len(self._node_fields) > 1 and self._log.node_by == "device":
            self._log.warnings.append(
                f"devices go by {' and by '.join(sorted(self._node_fields))}, so one may count "
                "twice; name an id that all records have with --column node=PATH"
            )
        return f"{_ADVICE}; {paths}"

    def _add_item(self, item: Item, outer: Cells) -> None:
        """Add the uplinks in an item, which inherits the cells `outer` of the objects around it."""
        cells = _inherit(outer, item)
        lists = _measurement_lists(item)
        self._group = self._group if outer else None
        if len(lists) < len(item.lists):
            chosen = [schema for schema, _ in lists]
            for schema, members in (one for one in item.lists if one[0] not in chosen):
                self._log.dropped[f"in {schema.name!r:.80}, which names no gateway"] += len(members)
        if not lists:
            if item.n_measurements:
                self._add_uplink(cells, [(cells, item)])
            elif item.has_receptions:
                self._log.skip(NO_VALUE, {})
            else:
                self._log.skipped[NOT_UPLINKS] += 1
            return
        signals = ("snr", *MEASUREMENTS)
        cells = {role: x for role, x in _specific(cells).items() if role not in signals}
        heard: list[Item] = []
        for schema, members in lists:
            self._group = object() if "node" in cells else None
            if _are_one_uplink(schema, members):
                heard += members
            else:
                for member in members:
                    self._add_item(member, cells)
        if heard:
            # A gateway's clock may be off, so the uplink's own time comes first.
            first = {role: cells[role] for role in ("time", "node") if role in cells}
            self._add_uplink(cells, [(_inherit(cells, x) | first, x) for x in heard])

    def _add_uplink(self, cells: Cells, receptions: list[tuple[Cells, Item]]) -> None:
        log = self._log
        first = receptions[0][0]
        for own, one in receptions:
            if one.second_rssi:
                both = f"{own[one.second_rssi.role][0].header!r} and {one.second_rssi.header!r}"
                raise InputError(
                    f"{both} could both be the RSSI; choose one with --column rssi=PATH"
                )
            _drop_bad_positions(own)
        _drop_bad_positions(cells)
        if (device := self._device(cells)) is None:
            cells = with_frame_header(cells, self._log.mapping)
            receptions = [(with_frame_header(own, self._log.mapping), x) for own, x in receptions]
            device = self._device(cells)
        device = self._stem if log.node_by == "file" else device
        event = (identifier(cells, "event"), _event_name(cells))
        kind = (*event, first.get("rssi", (None,))[0]) if any(event) else None
        n_before = len(log.records.node)
        log.add(device, cells, [own for own, _ in receptions], kind)
        is_sampled = n_before < hints.SAMPLE_SIZE or n_before % 100 == 0
        if is_sampled and n_before < len(log.records.node):
            self._sample_uplink(device, receptions, n_before)

    def _device(self, cells: Cells) -> Hashable:
        """The device's key: its id, (application, id) if another application had it first, or None.

        A generic "id" or "name" counts only at the same depth as the measurement.
        """
        if (name := identifier(cells, "node")) is None:
            return None
        column = cells["node"][0]
        depths = (cells[x][0].index for x in MEASUREMENTS if x in cells)
        if column.rank >= GENERIC_RANK and column.index not in depths:
            return None
        if parsers.address_number(name) != parsers.address(cells):  # those are joined later
            self._node_fields.add(column.header.rpartition(".")[2].replace("_", "").lower())
        if column.rank >= 0:  # an EUI or an address is unique without its application
            return name
        if not (application := identifier(cells, "application")):
            self._without_application.add(name)
            return name
        is_first = self._applications.setdefault(name, application) == application
        return name if is_first else (application, name)

    def _qualify_shared_ids(self) -> None:
        """Add its application to the key of an id's first device, if there is a second."""
        log = self._log
        shared = {key[1] for key in log.keys if isinstance(key, tuple)} & self._applications.keys()
        full: dict[Hashable, Hashable] = {x: (self._applications[x], x) for x in shared}
        if full:
            log.keys = {full.get(key, key): node for key, node in log.keys.items()}
        if doubtful := sorted(shared & self._without_application):
            log.warnings.append(
                f"several applications have a device {short_list(doubtful)}; records that name "
                "no application were taken as the first one's"
            )

    def _sample_uplink(
        self, device: Hashable, receptions: list[tuple[Cells, Item]], index: int
    ) -> None:
        """Note which fields were used, and keep receptions whose ids may be wrong for `hints`."""
        for cells, item in receptions:
            for role, (column, _) in cells.items():
                self._log.used.setdefault(role, {})[column.header] = None
            sample = self._samples["gateway" in cells]
            is_flat = "node" in item.cells  # so a better id of the device would be in the item too
            is_wanted = "rssi" in cells and (is_flat or "gateway" not in cells)
            if is_wanted and len(sample) < hints.SAMPLE_SIZE:
                column, value = cells["rssi"]
                taken = {x.header.rpartition(".")[2] for x, _ in _specific(cells).values()}
                fields = islice(_scalars(item.source), 100)
                others = {k: x for k, x in fields if k.rpartition(".")[2] not in taken}
                stamp = tuple(cells[x][1] for x in ("counter", "time") if x in cells)
                packet = index if len(receptions) > 1 else stamp or self._group
                with suppress(InputError):
                    rssi = column.number(value) or 0
                    sample.append(hints.Sample(device, packet, rssi, others))


def _specific(cells: Cells) -> Cells:
    """The cells without those of a generic name, such as "id"."""
    return {role: cell for role, cell in cells.items() if cell[0].rank < GENERIC_RANK}


def _inherit(outer: Cells, item: Item) -> Cells:
    """Merge an item's cells with those of the objects around it. Its own take priority."""
    own = item.cells
    if not outer:
        return own
    cells = outer | own
    if "gateway" in own and "gateway" in outer:
        for role in _GATEWAY_ROLES:
            if role not in own:
                cells.pop(role, None)
    if "node" in outer and cells["node"][0].rank >= GENERIC_RANK:
        cells["node"] = outer["node"]
    return cells


def _measurement_lists(item: Item) -> list[tuple[Schema, list[Item]]]:
    """Choose the lists of gateway receptions, and not other RSSIs such as a Wi-Fi scan's."""
    if len(item.lists) == 1 and "rssi" not in item.cells:
        return item.lists
    named = any(schema.has_receptions for schema, _ in item.lists)
    by_gateway = [
        (schema, members)
        for schema, members in item.lists
        if schema.has_receptions
        or any("gateway" in x.cells or (x.lists and not named) for x in members)
    ]
    return by_gateway or ([] if "rssi" in item.cells else item.lists)


def _are_one_uplink(schema: Schema, members: list[Item]) -> bool:
    """Whether a list holds the receptions of one uplink, as opposed to separate uplinks."""
    if any(x.lists or "counter" in x.cells or "node" in _specific(x.cells) for x in members):
        return False
    if schema.has_receptions:
        return True
    gateways = {identifier(member.cells, "gateway") for member in members} - {None}
    return len(gateways) == len(members) and not any("time" in x.cells for x in members)


def _event_name(cells: Cells) -> str | None:
    """The "name" field if it is an event type, such as "as.up.data.forward"."""
    name = cells["name"][1] if "name" in cells else None
    return name if isinstance(name, str) and name.count(".") > 1 else None


def _drop_bad_positions(cells: Cells) -> None:
    """Delete coordinates that are not numbers. A decoded payload may hold anything."""
    for role in _POSITION_ROLES.intersection(cells):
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
