"""A benchmark's results as they are printed, fitted to a terminal."""

import textwrap
from collections.abc import Sequence

from noma_gym.experiments.reports import notes, tables
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.results import Row

_WIDTH = 100
_GAP, _AT_BOUND, _ENERGY, _AIRTIME, _DECISION = tables.COSTS
_LEFT_OUT_FIRST = (_AIRTIME, _AT_BOUND, _ENERGY, _GAP, _DECISION)


def summary(rows: Sequence[Row]) -> str:
    """What `noma-gym benchmark` prints: what was scored, a table, and any caveats.

    There is at least one row, and all have the same objective and reference. A suite's table has
    shares of the best-known rate.
    """
    below = notes.caveats(rows)
    if tables.is_suite(rows):
        text = _in_blocks(tables.shares(rows))
    else:
        table = tables.details(rows)
        left_out = []
        for title in _LEFT_OUT_FIRST:
            if title in table.header and not _fits(_plain(table)):
                table = table.with_columns([i for i, x in enumerate(table.header) if x != title])
                left_out.append(title)
        text = _plain(table)
        if downlinks := tables.downlinks(rows):
            text += f"\n{_in_blocks(downlinks, n_repeated=2)}"
        below = notes.legend(table) + notes.widening(rows) + below
        if left_out:
            below.append(f"Left out for width, but kept in a results file: {', '.join(left_out)}.")
    heading = f"{notes.heading(rows)} {notes.scored_by(rows)}"
    return _wrapped(heading) + text + "".join(map(_wrapped, below))


def _in_blocks(table: Table, n_repeated: int = 1) -> str:
    """The columns that fit, and the others below them. Each block repeats the first columns."""
    blocks = [[*range(n_repeated + 1)]]
    for column in range(n_repeated + 1, len(table.header)):
        if _fits(_plain(table.with_columns([*blocks[-1], column]))):
            blocks[-1].append(column)
        else:
            blocks.append([*range(n_repeated), column])
    return "\n".join(_plain(table.with_columns(block)) for block in blocks)


def _plain(table: Table) -> str:
    return table.plain(fold=not _fits(table.plain()))


def _fits(text: str) -> bool:
    return max(map(len, text.splitlines())) <= _WIDTH


def _wrapped(note: str) -> str:
    return textwrap.fill(note, _WIDTH, break_on_hyphens=False) + "\n"
