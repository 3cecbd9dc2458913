"""The sheets of an xlsx workbook, as tab-separated text."""

import csv
import io
import warnings
from collections.abc import Iterator
from datetime import datetime
from typing import Any
from zipfile import ZipFile

from noma_gym._util.checks import InputError
from noma_gym.readers.io.text import Text

MAX_HELD_BYTES = 10**8  # sheets are streamed, but their strings and styles are not


def is_workbook(archive: ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


def sheets(raw: Any, archive: ZipFile) -> Iterator[tuple[str, Text, bool]]:
    """Yield each sheet's title, its text, and whether it is the workbook's only sheet."""
    import openpyxl  # slow to load, and seldom needed

    streamed = ("xl/worksheets/", "xl/media/")
    held = (x.file_size for x in archive.infolist() if not x.filename.startswith(streamed))
    if sum(held) > MAX_HELD_BYTES:
        raise InputError(
            f"its strings and styles are over {MAX_HELD_BYTES:,} bytes; save it as CSV"
        )
    try:
        with warnings.catch_warnings(action="ignore"):  # about unsupported styles and extensions
            book = openpyxl.load_workbook(raw, read_only=True, data_only=True, keep_links=False)
    except Exception as error:  # openpyxl has no error of its own for damage
        raise InputError(f"the workbook is damaged: {error!r:.200}") from None
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs write a wrong size
        lines = _Lines(sheet.iter_rows(values_only=True))
        yield sheet.title, Text(lines), len(book.worksheets) == 1


class _Lines:
    """Presents a sheet's rows as tab-separated lines."""

    def __init__(self, rows: Iterator[tuple[Any, ...]]) -> None:
        self._rows = rows

    def readline(self, _: int) -> str:
        try:
            with warnings.catch_warnings(action="ignore"):
                row = next(self._rows, None)
        except Exception as error:
            raise InputError(f"the sheet is damaged: {error!r:.200}") from None
        line = io.StringIO()
        if row is not None:
            cells = (x.isoformat() if isinstance(x, datetime) else x for x in row)
            csv.writer(line, delimiter="\t", lineterminator="\n").writerow(cells)
        return line.getvalue()
