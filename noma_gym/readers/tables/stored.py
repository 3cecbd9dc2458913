"""Read back the tables that this package writes, even after a spreadsheet has saved them again."""

import math
import re
import typing
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from noma_gym._util.checks import InputError
from noma_gym._util.files import check_version, unguarded
from noma_gym.readers.fields.cells import DASHES
from noma_gym.readers.io.text import open_text
from noma_gym.readers.tables.headers import NoRowsError, find_by_header

VERSION_COLUMN = "format_version"
_GROUPS = {
    ".": re.compile(r"-?[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"-?[1-9]\d{0,2}([.' ]\d{3})+(,\d*)?"),
}


def read_stored(
    path: Path, types: Mapping[str, Any], marker: str, newest: int = 1
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield each row's line number, and its values in those columns of `types` that the file has.

    A type is str, int or float, with `| None` where a cell may be blank. The header is recognised
    by the integer column `marker`. `newest` is the highest format version that the caller reads.
    The file may be gzipped.
    """

    def locate(cells: list[str]) -> int | None:
        return next((i for i, cell in enumerate(cells) if _name(cell) == marker), None)

    with open_text(path) as text:
        try:
            rows = find_by_header(text, locate, f"a {marker} column", "this is not a results file")
        except NoRowsError:
            return
        names = [_name(header) for header in rows.headers]
        if twice := [name for name in types if names.count(name) > 1]:
            raise InputError(f"there are two columns {twice[0]}")
        lines = [(text.line_number, dict(zip(names, cells, strict=True))) for cells in rows]
        if rows.cut_line:
            raise InputError(f"line {rows.cut_line}: damaged (it is cut off)")
        if text.guessed_code_page:
            warnings.warn(f"{path} is not UTF-8, so read as Windows-1252", stacklevel=2)
    numeric = [name for name, kind in types.items() if kind is not str and name in names]
    mark = _decimal_mark(cells[name] for _, cells in lines for name in numeric)
    for line, cells in lines:
        version = cells.get(VERSION_COLUMN, "")
        if version.isdecimal():
            check_version(path, int(version), newest)
        values = {}
        for name in (name for name in types if name in cells):
            try:
                values[name] = _value(cells[name], types[name], mark)
            except ValueError as error:
                reason = f"{name} must be {error}, got {cells[name]!r:.40}"
                raise InputError(f"{path}, line {line}: damaged ({reason})") from None
        yield line, values


def _name(header: str) -> str:
    return "_".join(header.casefold().replace("-", " ").split())


def _decimal_mark(cells: Iterator[str]) -> str:
    """The mark of the first number in which it cannot be a thousands separator; by default "."."""
    for cell in cells:
        for mark, other in ".,", ",.":
            if cell.rfind(mark) > cell.rfind(other) and not _GROUPS[other].fullmatch(cell):
                return mark
    return "."


def _value(cell: str, hint: Any, mark: str) -> Any:
    kind, *optional = typing.get_args(hint) or (hint,)
    if kind is str:
        return unguarded(cell)
    if optional and not cell:
        return None
    digits = " ".join(cell.translate(DASHES).removeprefix("'").split())
    if group := _GROUPS[mark].fullmatch(digits):
        digits = digits.replace(group[1][0], "")
    if kind is int and digits.isdecimal():
        return int(digits)  # a large seed would not survive as a float
    try:
        number = float(digits.replace(mark, ".")) if "_" not in digits else math.nan
    except ValueError:
        number = math.nan
    if not math.isfinite(number) or (kind is int and not number.is_integer()):
        raise ValueError("a whole number" if kind is int else "a finite number")
    return kind(number)
