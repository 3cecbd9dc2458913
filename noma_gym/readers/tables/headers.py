"""Finding where a table starts, its delimiter, and its header if it has one."""

import csv
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from noma_gym._util.checks import InputError
from noma_gym.readers.fields.cells import find_decimal_mark, is_missing, looks_like_number
from noma_gym.readers.fields.lists import is_rssi_list
from noma_gym.readers.io.text import NotDataError, Text
from noma_gym.readers.tables.rows import Rows, is_comment, recorded_lines

MAX_TITLE_LINES = 50
_MAX_BLANK_ROWS = 1000  # after this many missing values, a header is accepted without a number
_MAX_LINES_IN_A_ROW = 100
_DELIMITERS = "\t;,|"
Locate = Callable[[list[str]], int | None]


class NoHeaderError(NotDataError):
    """No row has the header that was looked for."""


class NoRowsError(NotDataError):
    """A header with nothing under it."""


class _Line(NamedTuple):
    """The text of a row, and the number of lines before it."""

    text: str
    offset: int


def find_by_header(text: Text, locate: Locate, wanted: str, advice: str) -> Rows:
    """Find a table by its header, skipping any title lines.

    `locate` gives the index of the numeric column that marks a row as the header, or None. A title
    may mention RSSI too, so the row counts only if a number is under it. If none does, the error
    describes that column as `wanted`, and ends with `advice`.
    """
    taken: list[str] = []
    headers: list[str] = []
    delimiter = ","
    column = 0
    first_row = 0
    n_blank = 0
    top = ""
    bad_value = ""
    for number, (line, _) in enumerate(_lines(text, taken)):
        if number - n_blank >= MAX_TITLE_LINES or n_blank >= _MAX_BLANK_ROWS:
            break
        if not line.strip(_DELIMITERS + ' \n"'):
            continue
        top = top or line.strip()
        cells = _split(line, delimiter)
        if headers and not is_comment(cells):
            cell = cells[column] if column < len(cells) else ""
            if looks_like_number(cell) or is_rssi_list(cell):
                if bad_value:
                    break
                text.unread(taken[first_row:])
                return Rows(text, headers, delimiter, find_decimal_mark(cells, delimiter))
            if not is_missing(cell):
                complaint = f"{headers[column]!r} must be a number, got {cell!r:.40}"
                bad_value = bad_value or f"line {text.line_number}: {complaint}"
            elif column < len(cells):
                n_blank += 1
                continue
        # Prefer the delimiter that gives most cells. A tab wins ties, keeping decimal commas.
        splits = {d: _split(line.lstrip("# "), d) for d in _DELIMITERS}
        for d in sorted(splits, key=lambda d: -len(splits[d])):
            if (index := locate(splits[d])) is not None:
                headers = splits[d]
                delimiter = d
                column = index
                first_row = len(taken)
                n_blank = 0
                bad_value = ""
                break
    if bad_value:
        raise InputError(bad_value)
    text.unread(taken[first_row:])
    if n_blank:
        return Rows(text, headers, delimiter, find_decimal_mark([], delimiter))
    if headers:
        raise NoRowsError(f"no rows under the header {delimiter.join(headers)!r:.200}")
    if not top:
        raise NoHeaderError("the file is empty")
    raise NoHeaderError(
        f"no header with {wanted} in the first {MAX_TITLE_LINES} lines, which start with "
        f"{top!r:.200}; {advice}"
    )


def find_by_names(text: Text, judge: Callable[[list[str]], bool | None]) -> Rows | None:
    """Find a table by its header alone; or return None with the file back at its start.

    `judge` says of a row True if it is the header, False to give up, or None to go on.
    """
    taken: list[str] = []
    for line, _ in islice(_lines(text, taken), MAX_TITLE_LINES):
        splits = {d: _split(line.lstrip("# "), d) for d in _DELIMITERS}
        delimiter = max(splits, key=lambda d: len(splits[d]))
        if verdict := judge(splits[delimiter]):
            return Rows(text, splits[delimiter], delimiter, find_decimal_mark([], delimiter))
        if verdict is not None:
            break
    text.unread(taken)
    return None


def find_by_values(text: Text, locate: Locate, is_value: Callable[[str], bool]) -> Rows | None:
    """Find a table by its first row of data. Without a header, its columns are named "1", "2", ...

    `locate` gives the index of a measurement in a row, or None. `is_value` says whether a cell
    above that measurement is data, and not a header. The result is None if no line has one.
    """
    taken: list[str] = []
    lines = [line for line in islice(_lines(text, taken), _MAX_BLANK_ROWS) if line.text.strip()]
    for number, line in enumerate(lines):
        splits = {d: _split(line.text, d) for d in "\t;|, "}
        for delimiter in sorted(splits, key=lambda d: len(splits[d]) == 1):
            cells = splits[delimiter]
            below = lines[number + 1 : number + 2]
            if _counts_up(cells):
                break
            # A title can hold a number too, but is narrower than the rows.
            is_alike = all(0 < len(_split(x.text, delimiter)) <= len(cells) for x in below)
            is_alike &= all(delimiter in x.text for x in below) or len(lines) < 3 or len(cells) == 1
            column = locate(cells) if is_alike else None
            if column is not None:
                headers, first = _header_above(lines[: number + 1], delimiter, column, is_value)
                text.unread(taken[first:])
                return Rows(text, headers, delimiter, find_decimal_mark(cells, delimiter))
    text.unread(taken)
    return None


def _header_above(
    lines: list[_Line], delimiter: str, column: int, is_value: Callable[[str], bool]
) -> tuple[list[str], int]:
    """The header above the last of these lines, and the offset of the first row of data."""
    width = len(_split(lines[-1].text, delimiter))
    first = lines[-1].offset
    for line in reversed(lines[:-1]):
        row = _split(line.text.lstrip("# "), delimiter)
        if len(row) < width:
            continue
        if _counts_up(row) or not (is_missing(row[column]) or is_value(row[column])):
            return row, first
        first = line.offset
    return [str(index + 1) for index in range(width)], first


def _counts_up(cells: list[str]) -> bool:
    """A header of numbers, as in "0,1,2" or "node,1,2"."""
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 9]
    has_others = any(looks_like_number(cell) for cell in cells if not cell.isdecimal())
    is_run = len(numbers) > 1 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    return is_run and not has_others and numbers[0] <= 1 and (len(cells) > 2 or not numbers[0])


def _lines(text: Text, taken: list[str]) -> Iterator[_Line]:
    """Yield lines, joining those of a quoted cell. A quote that never closes joins nothing."""
    lines = recorded_lines(text, taken)
    for line in lines:
        offset = len(taken) - 1
        whole = line
        if _has_open_quote(line):
            more: list[str] = []
            for rest in islice(recorded_lines(text, more), _MAX_LINES_IN_A_ROW):
                whole += rest
                if not _has_open_quote(whole):
                    taken += more
                    break
            else:
                text.unread(more)
                whole = line
        yield _Line(whole, offset)


def _has_open_quote(line: str) -> bool:
    """Whether the line ends inside a quoted cell, under some delimiter."""
    last_cells = ("".join(_raw_split(line, d)[-1:]) for d in _DELIMITERS)
    is_unpaired = line.count('"') % 2 == 1 and line.endswith("\n")
    return is_unpaired and any(cell.endswith("\n") for cell in last_cells)


def _raw_split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _split(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in _raw_split(line, delimiter)]
