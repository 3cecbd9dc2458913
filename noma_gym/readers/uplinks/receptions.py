"""Validate the records of any format, and collect them in compact arrays."""

import math
from array import array
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from noma_gym._util.checks import InputError
from noma_gym.model.network import MAX_NODES
from noma_gym.readers.fields import parsers
from noma_gym.readers.fields.cells import Cells
from noma_gym.readers.fields.roles import is_signal_power
from noma_gym.readers.fields.values import (
    NO_SIGNAL_DBM,
    RANGES,
    Position,
    device_name,
    identifier,
    optional_number,
    position_in,
)
from noma_gym.readers.uplinks.bands import find_region
from noma_gym.readers.uplinks.dates import PendingDates
from noma_gym.readers.uplinks.repeats import Records
from noma_gym.readers.uplinks.window import Window

SATURATED_SNR_DB = 5.0  # from here on, radios report less than the true SNR
NOT_UPLINKS = "that are not uplinks"
NO_ID = "without a device id"
NO_VALUE = "without an RSSI or gain"
NOT_HEARD = "with an RSSI of 0 or -200, which means not heard"
NO_POSITION = "without a position"
_PLACEHOLDER = "with an RSSI such as 100 or -999, which means not heard"
_ABSENT: tuple[Any, Any] = None, None


class _Signal(NamedTuple):
    """The parsed signal of one reception. `value_db` is as in `Reception`, and unknown is NaN."""

    value_db: float
    tx_power_dbm: float = math.nan
    snr_db: float = math.nan


class Reception(NamedTuple):
    """One reception, as compared in the search for repeated records.

    `value_db` is signal power minus transmit power, or the gain itself in a table of gains.
    """

    gateway: "Gateway"
    value_db: float
    antenna: Any


@dataclass(eq=False)
class Gateway:
    """A gateway and its receptions. Each array has an entry for each reception.

    Attributes:
        name, eui: its ids, or "" if unknown.
        position: latitude and longitude in degrees, or None.
        records: indices into `UplinkLog.records`.
        values_db: as in `Reception`.
        snr_db: as reported, or NaN.
        distance_m: the distances that the file states, by node number.
    """

    name: str
    eui: str = ""
    position: Position | None = None
    records: "array[int]" = field(default_factory=lambda: array("i"))
    values_db: "array[float]" = field(default_factory=lambda: array("d"))
    snr_db: "array[float]" = field(default_factory=lambda: array("f"))
    distance_m: dict[int, float] = field(default_factory=dict)


@dataclass
class UplinkLog:
    """Everything read so far. The table and JSON readers add to it.

    Attributes:
        node_by: what counts as one node: "device", "position" or "file".
        tx_power_dbm: assumed for records that state none.
        mapping, wide: the user's `columns` and `wide`, as in `read_deployment`.
        window: the times of the records to keep, or None for all.
        has_gains: the files hold gains and not RSSI; None until that is known.
        in_degrees: positions are (latitude, longitude), and not (x, y) in metres.
        keys: node numbers from 0, by device id, position or file name.
        devices: device numbers by id, used only if nodes are positions.
        labels, positions: each node's display name and position, by node number.
        gateways, by_eui: the gateways by lower-case name, and by EUI.
        records: the usable records.
        dates: those of the present file whose order of day and month is not yet settled.
        regions, frequencies: the number of records that name each region, and at each MHz.
        skipped: the number of records left out, by reason.
        unusable: those of `skipped` that should have been measurements.
        dropped: the number of receptions left out of usable records, by reason.
        used: by role, the headers that it was read from, as an ordered set.
        n_rows, n_files: the numbers of table rows and of files read.
        warnings, doubts: messages for the user; the latter, that nodes may not be the devices.
        example: describes the first value that was out of range, or is "".
        _by_cell: a cache of gateways by the raw value of their id.
    """

    node_by: str
    tx_power_dbm: float
    mapping: Mapping[str, str]
    wide: str | None
    window: Window | None = None
    has_gains: bool | None = None
    in_degrees: bool = True
    keys: dict[Hashable, int] = field(default_factory=dict)
    devices: dict[Hashable, int] = field(default_factory=dict)
    labels: dict[int, str] = field(default_factory=dict)
    positions: dict[int, Position] = field(default_factory=dict)
    gateways: dict[str, Gateway] = field(default_factory=dict)
    by_eui: dict[str, Gateway] = field(default_factory=dict)
    records: Records = field(default_factory=Records)
    dates: PendingDates = field(default_factory=PendingDates)
    regions: Counter[str | None] = field(default_factory=Counter)
    frequencies: Counter[float] = field(default_factory=Counter)
    skipped: Counter[str] = field(default_factory=Counter)
    unusable: Counter[str] = field(default_factory=Counter)
    dropped: Counter[str] = field(default_factory=Counter)
    used: dict[str, dict[str, None]] = field(default_factory=dict)
    n_rows: int = 0
    n_files: int = 0
    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    example: str = ""
    _by_cell: dict[Any, Gateway] = field(default_factory=dict)

    def add(
        self, device: Hashable, cells: Cells, receptions: list[Cells], kind: Any = None
    ) -> None:
        """Store one record, or count it as skipped.

        `device` is None if it has no id. `cells` are the values that its receptions share, and each
        of `receptions` includes them. `kind` is a hashable key for the server's event type.
        """
        outside = self.window.exclusion(self._time_s(receptions)) if self.window else None
        if outside or parsers.is_join(cells):
            self.skipped[outside or NOT_UPLINKS] += 1
            return
        measured = [(one, self._parse_signal(one)) for one in receptions]
        reasons = [x for _, x in measured if isinstance(x, str)]
        usable = [(one, x) for one, x in measured if not isinstance(x, str)]
        if not usable:
            why = reasons[0] if reasons else NO_VALUE
            self.skip(why, cells, is_unusable=why not in (NO_VALUE, NOT_HEARD, _PLACEHOLDER))
        elif device is None and self.node_by != "position":
            self.skip(NO_ID, cells)
        elif (node := self._node(device, cells)) is not None:
            if reasons:
                self.dropped.update(reasons)
            self._record(node, device, kind, usable)

    def skip(self, why: str, cells: Cells, is_unusable: bool = True) -> None:
        """Count a record that is left out. `why` is worded to follow "skipped 3 records".

        Other events, such as joins, do not count as unusable. `is_unusable` is False for a frame
        that was not heard, which is a result and not a fault.
        """
        if why in (NO_VALUE, NO_ID) and parsers.is_other_event(cells):
            why = NOT_UPLINKS
        elif is_unusable:
            self.unusable[why] += 1
        self.skipped[why] += 1

    @property
    def named_regions(self) -> list[str]:
        """The regions that the records name, most common first."""
        return [name for name, _ in self.regions.most_common() if name]

    @property
    def region(self) -> str | None:
        """The region that the records name or their frequencies suggest, or None."""
        return find_region(self.named_regions, self.frequencies)

    def assume_tx_power(self, tx_power_dbm: float) -> None:
        """Change the power of records that state none, and correct the receptions stored so far."""
        more_db = tx_power_dbm - self.tx_power_dbm
        if more_db and not self.has_gains:
            is_assumed = np.isnan(self.records.tx_power_dbm)
            for gateway in self.gateways.values():
                np.asarray(gateway.values_db)[is_assumed[gateway.records]] -= more_db
        self.tx_power_dbm = tx_power_dbm

    def expect_gains(self, has_gains: bool) -> None:
        """Set whether the log holds gains or RSSI, and raise an `InputError` on a mixture."""
        if self.has_gains not in (None, has_gains):
            raise InputError("gains and RSSI cannot be mixed; read these files one kind at a time")
        self.has_gains = has_gains

    def _time_s(self, receptions: list[Cells]) -> float:
        """The first time that any of a record's receptions has, or NaN."""
        for cells in receptions:
            time_s = parsers.time_s(cells)
            if math.isnan(time_s):
                time_s = self.dates.presumed_s(cells, self.n_files)
            if not math.isnan(time_s):
                return time_s
        return math.nan

    def _parse_signal(self, cells: Cells) -> str | _Signal:
        """A reception's signal, or the reason why it has no usable one."""
        if why := parsers.rejection_reason(cells):
            return why
        values = {}
        for role in ("gain_db",) if "gain_db" in cells else ("rssi", "snr", "tx_power"):
            column, value = cells.get(role, _ABSENT)
            if column and not (type(value) is int and column.unit is None):
                value = column.number(value)
            if value is None:
                if role in ("rssi", "gain_db"):
                    return NO_VALUE
            elif role == "rssi" and value in NO_SIGNAL_DBM:
                return NOT_HEARD if value in (0, -200) else _PLACEHOLDER
            elif RANGES[role][0] <= value <= RANGES[role][1]:
                values[role] = value
            else:
                low, high = RANGES[role]
                example = f"{role} must be from {low:g} to {high:g}, got {value!s:.20}"
                self.example = self.example or example
                return "with an impossible value"
        self.expect_gains("gain_db" in values)
        if self.has_gains:
            return _Signal(values["gain_db"])
        rssi, snr = values["rssi"], values.get("snr")
        source = cells["rssi"][0]
        if snr and snr < 0 and is_signal_power(source.header, source.is_list):
            rssi -= snr  # the channel's RSSI
        # Below the noise floor, RSSI measures the noise, and the signal lies SNR under it.
        value_db = rssi + min(snr or 0, 0) - values.get("tx_power", self.tx_power_dbm)
        return _Signal(value_db, *(values.get(x, math.nan) for x in ("tx_power", "snr")))

    def _node(self, device: Hashable, cells: Cells) -> int | None:
        """The node's number. If nodes are positions and the record has none, skip it: None."""
        by_position = self.node_by == "position"
        if not by_position and self.keys.get(device) in self.positions:
            return self.keys[device]
        position = position_in(cells, *(("lat", "lon") if self.in_degrees else ("x", "y")))
        if by_position and position is None:
            self.skipped[NO_POSITION] += 1
            return None
        node = self.keys.setdefault(position if by_position else device, len(self.keys))
        if node >= MAX_NODES:
            raise InputError(f"more than {MAX_NODES:,} nodes")
        if position is not None:
            self.positions[node] = position
        return node

    def _reception(self, node: int, cells: Cells, value_db: float) -> Reception:
        is_plain = "gateway_eui" not in cells and "forwarder" not in cells
        key = cells.get("gateway", _ABSENT)[1]
        gateway = self._by_cell.get(key) if is_plain else None
        if gateway is None:
            gateway = self._gateway(cells)
            if is_plain:
                self._by_cell[key] = gateway
        # A mesh relay's reception has the position of its border gateway.
        is_relay = "forwarder" in cells and cells["forwarder"][0].rank < 0
        if gateway.position is None and "gateway_lat" in cells and not is_relay:
            gateway.position = position_in(cells, "gateway_lat", "gateway_lon")
        distance_m = optional_number(cells, "distance") if "distance" in cells else None
        if distance_m is not None:
            gateway.distance_m.setdefault(node, distance_m)
        return Reception(gateway, value_db, cells["antenna"][1] if "antenna" in cells else 0)

    def _gateway(self, cells: Cells) -> Gateway:
        """Find or create a reception's gateway.

        A reception from Packet Broker or a mesh belongs to the gateway that forwarded it. Its name
        is unique only within its own network, so its EUI is tried first.
        """
        is_forwarded = "forwarder" in cells
        role = "forwarder" if is_forwarded else "gateway"
        name = identifier(cells, role) or ""
        eui = (identifier(cells, f"{role}_eui") or "").casefold()
        if is_forwarded and eui in self.by_eui:
            return self.by_eui[eui]
        gateway = self.gateways.get(name.casefold())
        if gateway and is_forwarded and eui and gateway.eui:
            name = f"{name}@{eui}"
            gateway = None
        if gateway is None:
            gateway = self.gateways[name.casefold()] = Gateway(name)
        if eui:
            gateway.eui = eui
            self.by_eui[eui] = gateway
        return gateway

    def _record(
        self, node: int, device: Hashable, kind: Any, usable: list[tuple[Cells, _Signal]]
    ) -> None:
        records = self.records
        index = len(self.records.node)
        heard = [self._reception(node, one, signal.value_db) for one, signal in usable]
        cells = usable[0][0]
        tx_power_dbm = usable[-1][1].tx_power_dbm
        sender = node
        if self.node_by == "position":
            sender = self.devices.setdefault(device, len(self.devices))
        counter = parsers.counter(cells)
        time_s = parsers.time_s(cells)
        if math.isnan(time_s):
            unsettled_s = self.dates.add(index, cells)
            if math.isnan(counter):  # a counter matches repeats even if the date stays unknown
                time_s = unsettled_s
        records.node.append(node)
        records.device.append(sender)
        records.uplink.append(records.find_uplink(sender, counter, time_s, kind, heard))
        records.source.append(hash((self.n_files, kind, heard[0].antenna)))
        records.address.append(parsers.address(cells))
        records.counter.append(counter)
        records.time_s.append(time_s)
        records.sf_code.append(parsers.sf_code(cells))
        records.tx_power_dbm.append(tx_power_dbm)
        records.payload_bytes.append(parsers.payload_bytes(cells))
        self.regions[parsers.region(cells)] += 1
        if mhz := parsers.frequency_mhz(cells):
            self.frequencies[mhz] += 1
        records.frequency_mhz.append(mhz or math.nan)
        if node not in self.labels and (label := device_name(cells)):
            self.labels[node] = label
        for (gateway, _, _), (_, signal) in zip(heard, usable, strict=True):
            gateway.records.append(index)
            gateway.values_db.append(signal.value_db)
            gateway.snr_db.append(signal.snr_db)
