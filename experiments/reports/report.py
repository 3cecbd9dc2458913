"""From a folder of results to the tables and figures of a paper."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from noma_gym.experiments.reports import notes, plots, tables
from noma_gym.experiments.reports.markup import Table, markdown_text
from noma_gym.experiments.reports.sources import load_results
from noma_gym.experiments.reports.statistics import (
    grouped,
    interquartile_mean,
    mean_over_networks,
    ratio,
    score,
)
from noma_gym.experiments.results import Row
from noma_gym.model.objectives import MIN_RATE, TITLES


def report_files(source: Path) -> dict[str, str | bytes]:
    """Render a report.

    Args:
        source: a results file, a sweep's folder, or a folder of results files and run folders.

    Returns:
        Contents by file name: report.md, each table as .tex, and each figure as .png and .pdf.
    """
    rows, runs = load_results(source)
    files: dict[str, str | bytes] = {}
    text = ["# Results\n"]
    studies = grouped(
        rows, lambda row: (row.study, row.env, row.split, row.reference, row.objective)
    )
    for (study, *_), own in studies.items():
        stem = re.sub(r"[^\w-]+", "-", study or "benchmark")
        while f"{stem}-ratio.tex" in files:
            stem += "-2"
        about = " ".join([notes.heading(own), *notes.caveats(own)])
        text.append(f"## {markdown_text(study or 'Benchmark')}\n\n{markdown_text(about.strip())}\n")
        for name, caption, table in _tables(own):
            files[f"{stem}-{name}.tex"] = table.latex()
            text += [caption + "\n", table.markdown()]
        for name, figure in () if tables.is_suite(own) else _figures(own):
            files |= figure_files(f"{stem}-{name}", figure)
            text.append(f"![{name}]({stem}-{name}.png)\n")
    if runs:
        files |= figure_files("learning-curves", plots.learning_curves(runs))
        text += ["## Learning curves\n", "![learning curves](learning-curves.png)\n"]
    return files | {"report.md": "\n".join(text)}


def figure_files(stem: str, figure: Figure) -> dict[str, bytes]:
    return {f"{stem}.{suffix}": plots.figure_bytes(figure, suffix) for suffix in ("png", "pdf")}


def _tables(rows: list[Row]) -> Iterator[tuple[str, str, Table]]:
    if tables.is_suite(rows):  # ratios to the paper reach the hundreds here
        yield "ratio", "Mean share of the best-known rate.", tables.shares(rows)
        return
    caption = "Mean ratio, with a 95% interval over networks."
    if all(row.reference_score > 0 for row in rows) or rows[0].objective == MIN_RATE:
        yield "ratio", caption, tables.comparison(rows, mean_over_networks)
    else:
        caption = "Mean score, with a 95% interval; the reference's is not always positive."
        yield "ratio", caption, tables.comparison(rows, partial(mean_over_networks, measure=score))
    by_policy = grouped(rows, lambda row: row.policy).values()
    if seeded := [row for own in by_policy if len({r.seed for r in own}) > 1 for row in own]:
        caption = "Interquartile mean ratio, with a 95% bootstrap interval over seeds and networks."
        yield "iqm", caption, tables.comparison(seeded, interquartile_mean)
    yield "details", "Rates and costs.", tables.details(rows)


def _figures(rows: list[Row]) -> Iterator[tuple[str, Figure]]:
    objective, has_ratios = rows[0].objective, all(row.reference_score > 0 for row in rows)
    title = TITLES.get(objective, objective)
    label = f"{title.partition(' (')[0]} over that of {rows[0].reference}" if has_ratios else title
    measure = ratio if has_ratios else score
    by_scenario = list(grouped(rows, lambda row: row.scenario).values())
    for index, own in enumerate(by_scenario):
        if len({row.n_nodes for row in own}) > 1:
            series = plots.series_of(own, lambda row: row.n_nodes, measure)
            figure = plots.lines(series, "nodes", label)
            figure.axes[0].set_title(own[0].scenario, fontsize=10, parse_math=False)
            yield f"ratio-against-nodes{f'-{index + 1}' if len(by_scenario) > 1 else ''}", figure
    if axis := _numeric_axis(rows):
        name, x = axis
        for n_nodes, own in grouped(rows, lambda row: row.n_nodes).items():
            series = plots.series_of(own, x, score)
            y_label = f"{title} at {n_nodes} nodes"
            yield f"rate-against-{name}-{n_nodes}", plots.lines(series, name, y_label, has_ratios)
    largest = max(row.n_nodes for row in by_scenario[0])
    if timed := [row for row in by_scenario[0] if row.n_nodes == largest and row.decision_s]:
        yield "quality-against-time", plots.quality_against_time(timed, label, measure)


def _numeric_axis(rows: list[Row]) -> tuple[str, Callable[[Row], float]] | None:
    """The scenario keyword that varies, if it is the only one and a number."""
    scenarios = {row.scenario: dict(re.findall(r"(\w+)=(\S*)", row.scenario)) for row in rows}
    names = {name for keywords in scenarios.values() for name in keywords}
    varying = [name for name in names if len({k.get(name) for k in scenarios.values()}) > 1]
    if len(varying) != 1:
        return None
    values = {label: keywords.get(varying[0], "") for label, keywords in scenarios.items()}
    if not all(re.fullmatch(r"-?[\d.]+(e[-+]?\d+)?", value) for value in values.values()):
        return None
    return varying[0], lambda row: float(values[row.scenario])
