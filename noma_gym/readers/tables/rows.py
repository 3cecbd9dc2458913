"""Split delimited text into rows of cells."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from noma_gym._util.checks import InputError
from noma_gym.readers.io.text import Text


@dataclass
class Rows:
    """The rows of a table, as found by the module `headers`.

    Iterating yields each row padded to the header's width, and skips blank rows and comments.

    Attributes:
        text: the file, at the first row of data.
        headers: the name of each column.
        delimiter: the character between cells.
        decimal_mark: "." or ",", or None if unknown.
        cut_line: the number of a last line that was cut off and left out, or None.
    """

    text: Text
    headers: list[str]
    delimiter: str
    decimal_mark: str | None
    cut_line: int | None = None

    def __iter__(self) -> Iterator[list[str]]:
        return self._rows(iter(self.text.line, ""))

    def sample(self, count: int) -> list[list[str]]:
        """Look at the first `count` rows without consuming them."""
        taken: list[str] = []
        rows = list(islice(self._rows(recorded_lines(self.text, taken)), count))
        self.text.unread(taken)
        return rows

    def _rows(self, lines: Iterator[str]) -> Iterator[list[str]]:
        width = len(self.headers)
        last = ""

        def tracked_lines() -> Iterator[str]:
            nonlocal last
            for last in lines:  # noqa: UP028
                yield last

        try:
            for row in csv.reader(tracked_lines(), delimiter=self.delimiter, skipinitialspace=True):
                cells = [cell.strip() for cell in row]
                if not any(cells) or is_comment(cells) or self._is_header(cells):
                    continue
                if any(cells[width:]):
                    raise InputError(
                        f"line {self.text.line_number}: {len(cells)} cells under {width} headers; "
                        "if numbers have decimal commas, separate the cells with semicolons"
                    )
                is_prose = len(cells) == 1 and cells[0].count(" ") > 1
                if len(cells) < width and not last.endswith("\n") and not is_prose:
                    self.cut_line = self.text.line_number
                else:
                    yield cells[:width] + [""] * (width - len(cells))
        except csv.Error as error:
            line = self.text.line_number
            raise InputError(f"line {line}: {error}; is a quote left open?") from None

    def _is_header(self, cells: list[str]) -> bool:
        """Whether a row repeats the header, as it does where files were concatenated."""
        return cells[1:] == self.headers[1:] and cells[0].lstrip("# ") == self.headers[0]


def is_comment(cells: list[str]) -> bool:
    """Whether a row is a comment or a Markdown fence. Beside other cells, "#3" is a name."""
    return len(cells) == 1 and cells[0].startswith(("#", "```"))


def recorded_lines(text: Text, taken: list[str]) -> Iterator[str]:
    """Yield the next lines, and append each to `taken` for `Text.unread`."""
    for line in iter(text.line, ""):
        taken.append(line)
        yield line
    taken.append("")  # reading past the end counts as a line too
