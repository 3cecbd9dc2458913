"""Tables of gains or RSSI, with a row for each node or each packet."""

import re
from collections.abc import Mapping

from noma_gym.checks import InputError
from noma_gym.files import unguarded
from noma_gym.readers.columns import (
    Column,
    find_columns,
    measurement_index,
)
from noma_gym.readers.receptions import Place, Receptions, clean_name, signal_dbm
from noma_gym.readers.rows import Rows
from noma_gym.readers.text import Text

_WANTED = "a gain_db or RSSI column", "name one with --column gain_db=NAME or --column rssi=NAME"
_EXCEL_TEXT = re.compile(r'="(.*)"')  # how exports keep leading zeros


def read_table(text: Text, mapping: Mapping[str, str], into: Receptions) -> None:
    rows = Rows(text, lambda cells: measurement_index(cells, mapping), *_WANTED)
    columns = find_columns(rows.headers, mapping, rows.decimal_mark)
    into.has_gains = "gain_db" in columns
    into.places_in_degrees = not {"x", "y"} <= set(columns)
    if into.by_position and into.places_in_degrees and not {"lat", "lon"} <= set(columns):
        raise InputError("--node-by position needs lat and lon, or x and y; --column maps them")
    n_rows = n_blank = 0
    for cells in rows:
        try:
            n_blank += _add_row(cells, columns, n_rows, into)
        except InputError as error:
            raise InputError(f"line {text.line_number}: {error}") from None
        n_rows += 1
    if rows.cut_line:
        into.warnings.append(f"line {rows.cut_line}, the last, is cut off; skipped it")
    into.notes += _notes(columns, n_rows, n_blank, into)


def _add_row(cells: list[str], columns: dict[str, Column], row: int, into: Receptions) -> int:
    """Return how many of its SNR and transmit power cells were blank."""
    names, numbers = {}, {}
    for role, column in columns.items():
        cell = cells[column.index]
        if role in ("node", "gateway"):
            text = match[1] if (match := _EXCEL_TEXT.fullmatch(cell)) else cell
            names[role] = clean_name(unguarded(text))
        elif cell or role in ("gain_db", "rssi"):
            numbers[role] = column.number(cell)
    if names.get("node") == "" and not into.by_position:
        raise InputError(f"{columns['node'].header!r} is empty")

    def place(first: str, second: str) -> Place | None:
        return (numbers[first], numbers[second]) if first in numbers and second in numbers else None

    where = place("lat", "lon") if into.places_in_degrees else place("x", "y")
    if (node := into.node(names.get("node", str(row)), where)) is None:
        return 0
    if into.has_gains:
        value_db = numbers["gain_db"]
    else:
        sent_dbm = numbers.get("tx_power", into.tx_power_dbm)
        value_db = signal_dbm(numbers["rssi"], numbers.get("snr", 0)) - sent_dbm
    gateway = into.add(node, names.get("gateway", ""), value_db)
    gateway.place = gateway.place or place("gateway_lat", "gateway_lon")
    if "distance" in numbers:
        gateway.distance_m.setdefault(node, numbers["distance"])
    return sum(role in columns and role not in numbers for role in ("snr", "tx_power"))


def _notes(columns: dict[str, Column], n_rows: int, n_blank: int, into: Receptions) -> list[str]:
    used = ", ".join(f"{role} from {column.header!r}" for role, column in columns.items())
    notes = [f"read {n_rows:,} rows: {used}"]
    if not into.has_gains and "tx_power" not in columns:
        notes.append(f"assumed a transmit power of {into.tx_power_dbm:g} dBm")
    if not into.has_gains and "snr" not in columns:
        notes.append("assumed that RSSI is signal power, as there is no SNR")
    if n_blank:
        notes.append(
            f"assumed 0 dB or {into.tx_power_dbm:g} dBm in {n_blank:,} blank SNR or power cells"
        )
    if into.by_position:
        return notes
    if "node" not in columns:
        notes.append("assumed that each row is a node; --column node=NAME groups rows")
    elif (
        "rssi" in columns
        and columns["node"].header.casefold() == "id"
        and len(into.keys) > 0.9 * n_rows
    ):
        into.warnings.append(
            "nearly every row has its own 'id', and each is taken as a node; if it counts "
            "packets, use --column node=NAME or --node-by position"
        )
    return notes
