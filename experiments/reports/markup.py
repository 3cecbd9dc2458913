"""A table as text: for a terminal, Markdown or LaTeX."""

import re
from collections.abc import Callable
from dataclasses import dataclass

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# An underscore inside a word is safe in Markdown.
_MARKDOWN = re.compile(r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])")
_INTERVAL = re.compile(r"[-\d,.%]+ \[[-\d,.% ]+\]( \([-\d,.% to]+\))?")


@dataclass(frozen=True)
class Table:
    """A table of text. The first column is aligned left, and the others right.

    Attributes:
        header: the columns' titles.
        body: the rows, each as long as the header.
    """

    header: list[str]
    body: list[list[str]]

    def transposed(self, corner: str) -> "Table":
        """Swap rows and columns.

        Args:
            corner: the title of the new first column.

        Returns:
            A new table.
        """
        header, *body = map(list, zip([corner, *self.header[1:]], *self.body, strict=True))
        return Table(header, body)

    def plain(self) -> str:
        """The table in padded columns, for a terminal."""
        lines = self._escaped(str)
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        padded = (
            [line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])] for line in lines
        )
        return "".join("  ".join(cells) + "\n" for cells in padded)

    def markdown(self) -> str:
        """The table in Markdown, with special characters escaped."""
        lines = self._escaped(markdown_text)
        lines.insert(1, ["---"] + ["---:"] * (len(self.header) - 1))
        return "".join(f"| {' | '.join(line)} |\n" for line in lines)

    def latex(self) -> str:
        """The table for booktabs. Rows start with {}, or the line break would swallow a [ or *."""
        head, *body = (
            f"{{}}{' & '.join(line)} \\\\\n"
            for line in self._escaped(lambda cell: "".join(_LATEX.get(c, c) for c in cell))
        )
        columns = "l" + "r" * (len(self.header) - 1)
        top = f"\\begin{{tabular}}{{{columns}}}\n\\toprule\n{head}\\midrule\n"
        return f"{top}{''.join(body)}\\bottomrule\n\\end{{tabular}}\n"

    def _escaped(self, escape: Callable[[str], str]) -> list[list[str]]:
        return [[escape(" ".join(x.split())) for x in line] for line in (self.header, *self.body)]


def markdown_text(text: str) -> str:
    """Escape Markdown's special characters, except in a number with its [low, high] interval."""
    return text if _INTERVAL.fullmatch(text) else _MARKDOWN.sub(r"\\\g<0>", text)
