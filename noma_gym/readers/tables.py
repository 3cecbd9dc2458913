"""Tables of gains or RSSI, with a row for each node or each packet."""

import csv
import re
from collections.abc import Iterator, Mapping
from itertools import chain

from noma_gym.checks import InputError
from noma_gym.files import unguarded
from noma_gym.readers.columns import (
    Column,
    find_columns,
    find_decimal_mark,
    looks_like_number,
    measurement_index,
)
from noma_gym.readers.receptions import Place, Receptions, clean_name, signal_dbm
from noma_gym.readers.text import Text

MAX_TITLE_LINES = 50
_DELIMITERS = "\t;,|"
_EXCEL_TEXT = re.compile(r'="(.*)"')  # how exports keep leading zeros


def read_table(text: Text, mapping: Mapping[str, str], into: Receptions) -> None:
    headers, delimiter, first_line = _find_header(text, mapping)
    columns = find_columns(
        headers, mapping, find_decimal_mark(_split(first_line, delimiter), delimiter)
    )
    into.has_gains = "gain_db" in columns
    into.places_in_degrees = not {"x", "y"} <= set(columns)
    if into.by_position and into.places_in_degrees and not {"lat", "lon"} <= set(columns):
        raise InputError("--node-by position needs lat and lon, or x and y; --column maps them")
    n_rows = n_blank = 0
    for cells, is_cut in _rows(chain([first_line], iter(text.line, "")), delimiter, text):
        if cells == headers:  # files joined end to end
            continue
        try:
            if any(cells[len(headers) :]):
                raise InputError(
                    f"{len(cells)} cells under {len(headers)} headers; "
                    "if numbers have decimal commas, separate the cells with semicolons"
                )
            if is_cut and len(cells) < len(headers):
                into.warnings.append(f"line {text.line_number}, the last, is cut off; skipped it")
                break
            cells += [""] * (len(headers) - len(cells))
            n_blank += _add_row(cells, columns, n_rows, into)
        except InputError as error:
            raise InputError(f"line {text.line_number}: {error}") from None
        n_rows += 1
    into.notes += _notes(columns, n_rows, n_blank, into)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _is_comment(line: str, delimiter: str) -> bool:
    return line.startswith("#") and delimiter not in line  # "#3" can be a node's name


def _find_header(text: Text, mapping: Mapping[str, str]) -> tuple[list[str], str, str]:
    """The headers, the delimiter, and the first line of data.

    A title may mention RSSI too, so a header counts only once a number stands under it.
    """
    headers: list[str] = []
    delimiter, column, top, bad_value = ",", 0, "", ""
    for _ in range(MAX_TITLE_LINES):
        if not (line := text.line()):
            break
        if not line.strip(_DELIMITERS + ' \n"'):
            continue
        if line.startswith('{"'):
            raise InputError(f"line {text.line_number} is JSON; remove the text above it")
        top = top or line.strip()
        if headers and not _is_comment(line, delimiter):
            cell = [*_split(line, delimiter), *[""] * len(headers)][column]
            if looks_like_number(cell):
                if bad_value:
                    break
                return headers, delimiter, line
            complaint = f"{headers[column]!r} must be a number, got {cell!r:.40}"
            bad_value = bad_value or f"line {text.line_number}: {complaint}"
        # The split into most cells wins. A tab comes first, so one column keeps decimal commas.
        splits = {d: _split(line.lstrip("# "), d) for d in _DELIMITERS}
        for d in sorted(splits, key=lambda d: -len(splits[d])):
            if (index := measurement_index(splits[d], mapping)) is not None:
                headers, delimiter, column, bad_value = splits[d], d, index, ""
                break
    if headers:
        raise InputError(bad_value or f"no rows under the header {delimiter.join(headers)!r:.200}")
    if not top:
        raise InputError("the file is empty")
    raise InputError(
        f"no header with a gain_db or RSSI column in the first {MAX_TITLE_LINES} lines, which "
        f"start with {top!r:.200}; name one with --column gain_db=NAME or --column rssi=NAME"
    )


def _rows(lines: Iterator[str], delimiter: str, text: Text) -> Iterator[tuple[list[str], bool]]:
    """Each row that is not empty, and whether it lacks its line ending."""
    last = ""

    def remembered() -> Iterator[str]:
        nonlocal last
        for last in lines:
            if not _is_comment(last, delimiter):
                yield last

    try:
        for row in csv.reader(remembered(), delimiter=delimiter, skipinitialspace=True):
            if any(cells := [cell.strip() for cell in row]):
                yield cells, not last.endswith("\n")
    except csv.Error as error:
        raise InputError(f"line {text.line_number}: {error}; is a quote left open?") from None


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
