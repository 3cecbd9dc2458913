"""Delimited text as a header and rows of cells, whatever the table is about."""

import csv
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain

from noma_gym.checks import InputError
from noma_gym.readers.columns import find_decimal_mark, looks_like_number
from noma_gym.readers.text import Text

MAX_TITLE_LINES = 50
_DELIMITERS = "\t;,|"


class NoHeaderError(InputError):
    """A table of another kind than the one looked for."""


class NoRowsError(InputError):
    """A header with nothing under it."""


class Rows:
    """Finds the header and the delimiter. Iterating gives each row, as wide as the header.

    Args:
        locate: the index of a numeric column that marks a row of cells as the header, or None.
        wanted, advice: that column in words, and what to say if no row has it.
    """

    def __init__(
        self, text: Text, locate: Callable[[list[str]], int | None], wanted: str, advice: str
    ) -> None:
        self._text = text
        self.headers, self._delimiter, self._first_line = _find_header(text, locate, wanted, advice)
        first_cells = _split(self._first_line, self._delimiter)
        self.decimal_mark = find_decimal_mark(first_cells, self._delimiter)
        self.cut_line: int | None = None  # a last line that stops short, which is left out

    def __iter__(self) -> Iterator[list[str]]:
        text, width = self._text, len(self.headers)
        lines = chain([self._first_line], iter(text.line, ""))
        for cells, is_cut in _rows(lines, self._delimiter, text):
            if any(cells[width:]):
                raise InputError(
                    f"line {text.line_number}: {len(cells)} cells under {width} headers; "
                    "if numbers have decimal commas, separate the cells with semicolons"
                )
            if is_cut and len(cells) < width:
                self.cut_line = text.line_number
            elif cells != self.headers:  # files joined end to end
                yield cells[:width] + [""] * (width - len(cells))


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _completed(line: str, delimiter: str, text: Text) -> str:
    """The line, with those that follow while a quoted cell is open."""
    lines = [line]

    def read_on() -> Iterator[str]:
        yield line
        while more := text.line():
            lines.append(more)
            yield more

    with suppress(csv.Error):
        next(csv.reader(read_on(), delimiter=delimiter, skipinitialspace=True))
    return "".join(lines)


def _is_comment(line: str, delimiter: str) -> bool:
    return line.startswith("#") and delimiter not in line  # "#3" can be a node's name


def _find_header(
    text: Text, locate: Callable[[list[str]], int | None], wanted: str, advice: str
) -> tuple[list[str], str, str]:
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
            line = _completed(line, delimiter, text)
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
            if (index := locate(splits[d])) is not None:
                headers, delimiter, column, bad_value = splits[d], d, index, ""
                break
    if bad_value:
        raise InputError(bad_value)
    if headers:
        raise NoRowsError(f"no rows under the header {delimiter.join(headers)!r:.200}")
    if not top:
        raise NoHeaderError("the file is empty")
    raise NoHeaderError(
        f"no header with {wanted} in the first {MAX_TITLE_LINES} lines, which start with "
        f"{top!r:.200}; {advice}"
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
