"""A table as text: for a terminal, Markdown, HTML or LaTeX."""

import html
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pylatexenc.latexencode import unicode_to_latex

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_MIN_TITLE_WIDTH = 10  # characters; keeps "N = 100000" on one line
# An underscore inside a word is safe in Markdown.
_MARKDOWN = re.compile(r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])")
_INTERVAL = re.compile(r"[-\d,.%]+ \[[-\d,.% ]+\]( \([-\d,.% to]+\))?")


@dataclass(frozen=True)
class Table:
    """A table of text. The first column is aligned left, and the others right.

    Attributes:
        header: the columns' titles.
        body: the rows, each as long as the header.
        bold: the (row, column) of each cell of the body that HTML and LaTeX set in bold.
    """

    header: list[str]
    body: list[list[str]]
    bold: frozenset[tuple[int, int]] = frozenset()

    def transposed(self, corner: str) -> "Table":
        """Swap rows and columns. `corner` is the title of the new first column."""
        header, *body = map(list, zip([corner, *self.header[1:]], *self.body, strict=True))
        return Table(header, body, frozenset((j - 1, i + 1) for i, j in self.bold))

    def with_columns(self, kept: Sequence[int]) -> "Table":
        header, *body = ([line[j] for j in kept] for line in (self.header, *self.body))
        return Table(header, body, frozenset((i, kept.index(j)) for i, j in self.bold if j in kept))

    def plain(self, fold: bool = False) -> str:
        """Pad the columns, for a terminal.

        `fold` moves the last word of a title that is wider than its cells to a second line.
        """
        header, *body = self._escaped(str)
        head = [header]
        if fold:
            halves = (
                title.rpartition(" ")[::2] if len(title) > max(map(len, cells)) else ("", title)
                for title, *cells in zip(header, *body, strict=True)
            )
            head = [list(line) for line in zip(*halves, strict=True) if any(line)]
        widths = [max(map(len, column)) for column in zip(*head, *body, strict=True)]
        lines = [*head, ["-" * width for width in widths], *body]
        padded = (
            [line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])] for line in lines
        )
        return "".join("  ".join(cells).rstrip() + "\n" for cells in padded)

    def markdown(self) -> str:
        """The table in Markdown, with special characters escaped."""
        lines = self._escaped(markdown_text)
        lines.insert(1, ["---"] + ["---:"] * (len(self.header) - 1))
        return "".join(f"| {' | '.join(line)} |\n" for line in lines)

    def html(self) -> str:
        """The table in HTML, with special characters escaped."""
        lines = self._escaped(html.escape)
        for i, j in self.bold:
            lines[i + 1][j] = f"<b>{lines[i + 1][j]}</b>"

        def row(tag: str, cells: list[str]) -> str:
            styles = ["text-align: left", *["text-align: right"] * (len(cells) - 1)]
            tagged = (f'<{tag} style="{x}">{y}</{tag}>' for x, y in zip(styles, cells, strict=True))
            return f"<tr>{''.join(tagged)}</tr>\n"

        head, body = row("th", lines[0]), "".join(row("td", line) for line in lines[1:])
        return f"<table>\n<thead>\n{head}</thead>\n<tbody>\n{body}</tbody>\n</table>\n"

    def latex(self, caption: str, label: str) -> str:
        """A floating table for booktabs and graphicx, which shrinks if it is wider than the text.

        `caption` is plain text, and `label` is the key for references.
        """
        lines = self._escaped(_latex_text)
        lines[0] = [_latex_title(*column) for column in zip(self.header, *self.body, strict=True)]
        for i, j in self.bold:
            lines[i + 1][j] = rf"\textbf{{{lines[i + 1][j]}}}"
        # Rows start with {}, or the line break would swallow a [ or *.
        head, *body = (rf"{{}}{' & '.join(line)} \\" for line in lines)
        parts = [
            r"% Needs \usepackage{booktabs,graphicx}",
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{_latex_text(' '.join(caption.split()))}}}",
            rf"\label{{{label}}}",
            r"\smallskip",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}",
            *(r"\toprule", head, r"\midrule", *body, r"\bottomrule"),
            r"\end{tabular}}",
            r"\end{table}",
        ]
        return "\n".join(parts) + "\n"

    def _escaped(self, escape: Callable[[str], str]) -> list[list[str]]:
        return [[escape(" ".join(x.split())) for x in line] for line in (self.header, *self.body)]


def _latex_text(text: str) -> str:
    """Escape LaTeX's special characters, and spell out symbols that pdfLaTeX cannot read."""
    escaped = "".join(_LATEX.get(c, c) for c in text)
    return unicode_to_latex(escaped, non_ascii_only=True, unknown_char_warning=False)


def _latex_title(title: str, *cells: str) -> str:
    """Wrap a title to its column's width, so that it does not shrink the whole table."""
    width = max([_MIN_TITLE_WIDTH, *map(len, cells)])
    lines = textwrap.wrap(title, width, break_long_words=False, break_on_hyphens=False)
    stacked = r"\\{}".join(map(_latex_text, lines))
    return rf"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{stacked}\end{{tabular}}" if lines[1:] else stacked


def markdown_text(text: str) -> str:
    """Escape Markdown's special characters, except in a number with its [low, high] interval."""
    return text if _INTERVAL.fullmatch(text) else _MARKDOWN.sub(r"\\\g<0>", text)
