"""A benchmark's results as a notebook displays them."""

from collections.abc import Sequence
from html import escape

from noma_gym.experiments.reports import notes, tables
from noma_gym.experiments.results import Row


def summary_html(rows: Sequence[Row]) -> str:
    """`terminal.summary` as HTML, with no column left out."""
    table = tables.shares(rows) if tables.is_suite(rows) else tables.details(rows)
    downlinks = tables.downlinks(rows)
    html = table.html() + (downlinks.html() if downlinks else "")
    above = escape(f"{notes.heading(rows)} {notes.scored_by(rows)}")
    below = escape(" ".join([notes.BOLD, *notes.caveats(rows)]))
    # The classes stop Jupyter from reading dollar signs in a name as an equation.
    start = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{start}\n<p>{above}</p>\n{html}<p>{below}</p>\n</div>"
