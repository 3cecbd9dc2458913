"""Delimited text as rows of cells, whatever the table is about."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from noma_gym._util.checks import InputError
from noma_gym.readers.io.text import Text


@dataclass
class Rows:
    """Iterating gives each row that is not empty, as wide as the header. `headers` makes one.

    Attributes:
        cut_line: a last line that stops short, which is left out.
    """

    text: Text
    headers: list[str]
    delimiter: str
    decimal_mark: str | None
    cut_line: int | None = None

    def __iter__(self) -> Iterator[list[str]]:
        return self._rows(iter(self.text.line, ""))

    def sample(self, count: int) -> list[list[str]]:
        """The first rows, which iterating will give again."""
        taken: list[str] = []
        rows = list(islice(self._rows(recorded_lines(self.text, taken)), count))
        self.text.unread(taken)
        return rows

    def _rows(self, lines: Iterator[str]) -> Iterator[list[str]]:
        width, last = len(self.headers), ""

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
        """Files may be joined end to end."""
        return cells[1:] == self.headers[1:] and cells[0].lstrip("# ") == self.headers[0]


def is_comment(cells: list[str]) -> bool:
    """Or a Markdown fence. Beside other cells, "#3" is a name."""
    return len(cells) == 1 and cells[0].startswith(("#", "```"))


def recorded_lines(text: Text, taken: list[str]) -> Iterator[str]:
    """The next lines, each added to `taken` so that it can be put back."""
    for line in iter(text.line, ""):
        taken.append(line)
        yield line
    taken.append("")  # reading past the end counts as a line too
