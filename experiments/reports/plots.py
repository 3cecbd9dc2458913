"""Figures of results, fit for print: each series has its own colour, marker and dashes."""

import io
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from noma_gym.experiments.reports.statistics import Estimate, grouped, mean_over_networks, ratio
from noma_gym.experiments.results import Row
from noma_gym.pictures.figure import COLOURS

_COLOURS = [*COLOURS[[0, 4, 2, 3, 5, 1]], "black", "grey"]
_MARKERS = "os^Dv<>PX*h"
_DASHES = ("-", "--", "-.")
Series = Mapping[str, Mapping[float, Estimate]]


def figure_bytes(figure: Figure, suffix: str, metadata: dict[str, str] | None = None) -> bytes:
    """A file's contents. `suffix` is "png", "pdf" or "svg", and `metadata` is as for `savefig`."""
    buffer = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # publishers reject Type 3 fonts
        dpi = 200 if figure.get_figwidth() < 8 else 130
        figure.savefig(buffer, format=suffix, dpi=dpi, metadata=metadata)
    return buffer.getvalue()


def series_of(
    rows: Sequence[Row], x: Callable[[Row], float], measure: Callable[[Row], float] = ratio
) -> Series:
    """By policy and then by `x`: the mean of `measure` over networks, with its interval."""
    return {
        policy: {
            at: mean_over_networks(same, measure) for at, same in sorted(grouped(own, x).items())
        }
        for policy, own in grouped(rows, lambda row: row.policy).items()
    }


def lines(series: Series, x_label: str, y_label: str, log_y: bool = False) -> Figure:
    """Means with their intervals, on a logarithmic x axis that also has room for zero."""
    figure, panel = _canvas(x_label, y_label)
    for index, points in enumerate(series.values()):
        value, low, high = np.array([point[:3] for point in points.values()]).T
        panel.plot(list(points), value, **_style(index))
        low = np.maximum(low, value / 100) if log_y else low
        panel.fill_between(list(points), low, high, color=_style(index)["color"], alpha=0.12, lw=0)
        for x, point in points.items():
            _mark_seeds(panel, [x] * len(point.seeds), point.seeds, index, "_")
    ticks = sorted({x for points in series.values() for x in points})
    if ticks[0] > 0:
        panel.set_xscale("log")
    else:
        panel.set_xscale("symlog", linthresh=min(abs(x) for x in ticks if x), linscale=0.9)
    panel.set_xticks(ticks, [f"{x:g}" for x in ticks])
    panel.xaxis.set_minor_locator(NullLocator())
    if log_y:
        panel.set_yscale("log")
        bottom, top = panel.get_ylim()
        if 5 * bottom < top < 300 * bottom:  # powers of ten alone would give too few labels
            panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            panel.yaxis.set_major_formatter("{x:,.10g}")
            panel.yaxis.set_minor_locator(NullLocator())
    names = [_name(name, points.values()) for name, points in series.items()]
    return _with_legend(figure, panel.get_lines(), names)


def quality_against_time(
    rows: Sequence[Row], y_label: str, measure: Callable[[Row], float] = ratio
) -> Figure:
    """One point for each policy, from rows of one size."""
    figure, panel = _canvas(f"time per decision at {rows[0].n_nodes} nodes (s)", y_label)
    handles = []
    names = []
    for index, (policy, own) in enumerate(grouped(rows, lambda row: row.policy).items()):
        value, low, high, seeds = estimate = mean_over_networks(own, measure)
        seconds = mean_over_networks(own, lambda row: row.decision_s or 0.0).value
        style: dict[str, Any] = _style(index) | {"linestyle": "", "markersize": 7}
        handles.append(panel.errorbar(seconds, value, [[value - low], [high - value]], **style))
        _mark_seeds(panel, [seconds] * len(seeds), seeds, index, "_")
        names.append(_name(policy, [estimate]))
    panel.set_xscale("log")
    return _with_legend(figure, handles, names)


def by_policy(rows: Sequence[Row], x_label: str, measure: Callable[[Row], float] = ratio) -> Figure:
    """A line for each policy with its mean, interval and seeds, from rows of one setting."""
    groups = grouped(rows, lambda row: row.policy)
    names = []
    figure = Figure((6.0, 0.9 + 0.32 * len(groups)), layout="constrained")
    panel = figure.subplots()
    for index, (policy, own) in enumerate(groups.items()):
        value, low, high, seeds = estimate = mean_over_networks(own, measure)
        panel.errorbar(value, index, xerr=[[value - low], [high - value]], **_style(index))
        _mark_seeds(panel, seeds, [index] * len(seeds), index, "|")
        names.append(_name(policy, [estimate]))
    if measure is ratio:
        panel.axvline(1, color="grey", lw=0.8, zorder=0)
    panel.set_yticks(range(len(names)), names, fontsize=9, parse_math=False)
    panel.set_ylim(len(names) - 0.5, -0.5)
    panel.set_xlabel(textwrap.fill(f"{x_label} at {rows[0].n_nodes} nodes", 48), parse_math=False)
    panel.grid(alpha=0.25, axis="x")
    return figure


def with_notes(figure: Figure, notes: Iterable[str]) -> Figure:
    """Add sentences above a figure, so that they stay with it when it is copied."""
    text = [line for note in notes for line in textwrap.wrap(note, 96, break_on_hyphens=False)]
    if not text:
        return figure
    figure.suptitle("\n".join(text), fontsize=8, parse_math=False)
    figure.set_figheight(figure.get_figheight() + 0.14 * len(text))
    return figure


def learning_curves(runs: Mapping[str, list[list[dict[str, Any]]]]) -> Figure:
    """A panel for each name, a line for each seed, and a colour for each phase."""
    n_columns = min(len(runs), 3)
    n_rows = -(-len(runs) // n_columns)
    figure = Figure((0.6 + 3.2 * n_columns, 0.6 + 2.5 * n_rows), layout="constrained")
    handles: dict[str, Any] = {}
    for index, (name, seeds) in enumerate(runs.items()):
        panel = figure.add_subplot(n_rows, n_columns, index + 1)
        panel.set_title(name, fontsize=10, parse_math=False)
        panel.grid(alpha=0.25)
        panel.xaxis.set_major_locator(MaxNLocator(4))
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        for history in seeds:
            for phase, entries in grouped(history, lambda entry: entry["phase"]).items():
                by_steps = grouped(entries, lambda entry: entry["steps"])
                ratios = [np.mean([entry["ratio"] for entry in same]) for same in by_steps.values()]
                colour = _COLOURS[[*handles, phase].index(phase)]
                (handles[phase],) = panel.plot([*by_steps], ratios, ".-", color=colour, lw=1, ms=3)
    figure.supxlabel("training steps; a line for each seed", fontsize=10)
    figure.supylabel("validation ratio to the reference", fontsize=10)
    labels = [f"phase: {phase}" for phase in handles]
    figure.legend(handles.values(), labels, loc="outside upper center", ncols=3, frameon=False)
    return figure


def _mark_seeds(panel: Axes, x: ArrayLike, y: ArrayLike, index: int, marker: str) -> None:
    if np.size(x):
        panel.scatter(x, y, s=110, marker=marker, color=_style(index)["color"], linewidths=1.2)


def _name(policy: str, estimates: Iterable[Estimate]) -> str:
    n_seeds = max(len(estimate.seeds) for estimate in estimates)
    return f"{policy} ({n_seeds} seeds)" if n_seeds else policy


def _canvas(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure((6.0, 4.4), layout="constrained")
    panel = figure.subplots()
    panel.set_xlabel(x_label)
    panel.set_ylabel(y_label, parse_math=False)
    panel.grid(alpha=0.25)
    return figure, panel


def _style(index: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markersize": 5,
        "linewidth": 1.3,
    }


def _with_legend(figure: Figure, handles: Sequence[Any], names: list[str]) -> Figure:
    """Add a legend that shows names literally, even with dollar signs or a leading underscore."""
    n_columns = max(1, min(4, 76 // (max(map(len, names)) + 7)))
    figure.set_figheight(3.8 + 0.22 * -(-len(names) // n_columns))
    blank = [" "] * len(names)
    legend = figure.legend(
        handles, blank, loc="outside lower center", ncols=n_columns, frameon=False, fontsize=9
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
    return figure
