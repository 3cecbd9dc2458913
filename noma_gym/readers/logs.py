"""Uplinks in the JSON of The Things Stack v3, ChirpStack v4, and the `EUI` and `gws` form."""

from collections import Counter
from typing import Any, NamedTuple

from noma_gym.checks import InputError
from noma_gym.readers.receptions import Place, Receptions, clean_name, in_range, signal_dbm
from noma_gym.readers.records import json_records
from noma_gym.readers.text import Text

_PLACE_KEYS = (
    ("latitude", "longitude"),
    ("lat", "lon"),
    ("lat", "lng"),
    ("device_Lat", "device_Lon"),
)


class _Uplink(NamedTuple):
    """`place_holders` are the objects that may give the device's position, best first."""

    source: str
    application: Any
    device: Any
    receptions: Any
    place_holders: list[Any]


def read_log(text: Text, into: Receptions) -> None:
    counts: Counter[str] = Counter()
    for line, record in json_records(text, into.warnings):
        if not isinstance(record, dict):
            raise InputError(f"line {line}: expected a JSON object, got {record!r:.40}")
        events = record.get("result", record)
        for event in events if isinstance(events, list) else [events]:
            try:
                if (uplink := _uplink(event)) is None:
                    into.skipped["that are not uplinks"] += 1
                else:
                    _add(uplink, into, counts)
            except InputError as error:
                raise InputError(f"line {line}: {error}") from None
    n_without_snr = counts.pop("", 0)
    if not counts:
        raise InputError(
            "no uplinks of The Things Stack v3 (uplink_message), ChirpStack v4 (rxInfo) or the "
            "EUI and gws form" + "".join(f"; {warning}" for warning in into.warnings)
        )
    into.notes += [f"read {count:,} uplinks ({source})" for source, count in counts.items()]
    into.notes.append(
        f"assumed a transmit power of {into.tx_power_dbm:g} dBm; logs do not record it"
    )
    if n_without_snr:
        into.notes.append(f"assumed an SNR of 0 dB in {n_without_snr:,} receptions without one")


def _uplink(event: Any) -> _Uplink | None:
    if not isinstance(event, dict):
        return None
    if "uplink_message" in event:
        ids, message = _object(event, "end_device_ids"), _object(event, "uplink_message")
        return _Uplink(
            "The Things Stack",
            _object(ids, "application_ids").get("application_id"),
            ids.get("device_id") or ids.get("dev_eui"),
            message.get("rx_metadata"),
            [message.get("decoded_payload"), *_object(message, "locations").values()],
        )
    if "rxInfo" in event and "deviceInfo" in event:
        device = _object(event, "deviceInfo").get("devEui")
        return _Uplink("ChirpStack", None, device, event["rxInfo"], [event.get("object")])
    if "gws" in event:
        return _Uplink("EUI and gws form", None, event.get("EUI"), event["gws"], [event])
    return None


def _add(uplink: _Uplink, into: Receptions, counts: Counter[str]) -> None:
    """Counts the uplink under its source, and receptions with no SNR under ""."""
    if not isinstance(uplink.device, str | int) or uplink.device == "":
        raise InputError("an uplink has no device id")
    receptions = uplink.receptions or []
    if not isinstance(receptions, list) or not all(isinstance(rx, dict) for rx in receptions):
        raise InputError("the gateways of an uplink must be a list of objects")
    counts[uplink.source] += 1
    heard = [(rx, rssi) for rx in receptions if (rssi := _rssi(rx)) is not None]
    if not heard:
        into.skipped["without an RSSI"] += 1
        return
    name = clean_name(uplink.device)
    key = (str(uplink.application), name) if uplink.application else name
    node = into.node(key, next(filter(None, map(_place, uplink.place_holders)), None))
    if node is None:
        return
    for reception, rssi in heard:
        if (snr := reception.get("snr")) is None:  # both servers leave out a zero
            counts[""], snr = counts[""] + 1, 0
        ids = _object(reception, "gateway_ids")
        names = (
            ids.get("gateway_id"),
            ids.get("eui"),
            reception.get("gatewayId"),
            reception.get("gweui"),
        )
        value_db = signal_dbm(_number("rssi", rssi), _number("snr", snr)) - into.tx_power_dbm
        gateway = into.add(node, clean_name(next(filter(None, names), "")), value_db)
        if gateway.place is None:
            gateway.place = _place(reception.get("location", reception))
        if ids.get("eui"):
            into.aliases[str(ids["eui"]).casefold()] = gateway.name.casefold()


def _rssi(reception: dict[str, Any]) -> Any:
    rssi = reception.get("rssi")
    return reception.get("channel_rssi") if rssi is None else rssi


def _object(parent: dict[str, Any], key: str) -> dict[str, Any]:
    child = parent.get(key) or {}
    if not isinstance(child, dict):
        raise InputError(f"{key} must be a JSON object, got {child!r:.40}")
    return child


def _number(quantity: str, value: Any) -> float:
    try:
        if not isinstance(value, bool):
            return in_range(quantity, float(value))
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{quantity} must be a number, got {value!r:.40}")


def _place(holder: Any) -> Place | None:
    """A position, if there is a usable one. Decoded payloads hold anything, so none is an error."""
    if isinstance(holder, dict):
        for north, east in _PLACE_KEYS:
            if north in holder and east in holder:
                try:
                    place = _number("lat", holder[north]), _number("lon", holder[east])
                except InputError:
                    return None
                return place if any(place) else None
    return None
