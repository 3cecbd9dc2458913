"""From a folder of results to the tables and figures of a paper."""

import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from noma_gym.experiments.reports import notes, plots, tables
from noma_gym.experiments.reports.markup import Table, markdown_text
from noma_gym.experiments.reports.sources import load_results, missing_tasks
from noma_gym.experiments.reports.statistics import (
    can_be_capped,
    grouped,
    has_ratios,
    interquartile_mean,
    mean_over_networks,
    ratio,
    score,
)
from noma_gym.experiments.results import Row
from noma_gym.model.objectives import MIN_RATE, TITLES


def report_files(source: Path) -> dict[str, str | bytes]:
    """By file name: report.md, each table as .tex, and each figure as .png and .pdf.

    `source` is as for `load_results`.
    """
    rows, runs = load_results(source)
    files: dict[str, str | bytes] = {}
    text = ["# Results\n"]
    if rows:
        text.append(markdown_text(notes.scored_by(rows)) + "\n")
    missing = missing_tasks(source)
    unfinished = notes.unfinished(missing)
    if missing:
        text += ["## Missing\n", *unfinished, "", *(f"- {markdown_text(x)}" for x in missing), ""]
    versions = notes.versions(rows)
    if len(versions) > 1:
        message = f"the results mix {' and '.join(versions)}"
        warnings.warn(f"{message}; a release may have corrected a score", stacklevel=2)
    studies = grouped(
        rows, lambda row: (row.study, row.env, row.split, row.reference, row.objective)
    )
    for (study, *_), own in studies.items():
        stem = re.sub(r"[^\w-]+", "-", study or "benchmark")
        while f"{stem}-ratio.tex" in files:
            stem += "-2"
        text.append(f"## {markdown_text(study or 'Benchmark')}\n")
        for name, method, table in _tables(own):
            caption = " ".join([_caption(own, method), *unfinished])
            latex = table.latex(f"{caption} {notes.BOLD}", f"tab:{stem}-{name}")
            files[f"{stem}-{name}.tex"] = latex
            text += [markdown_text(caption) + "\n", table.markdown()]
        if tables.is_suite(own):
            continue
        for name, shown, figure in _figures(own):
            key = "95% intervals"
            if _seeded(shown):
                key += "; short strokes mark the seeds"
            above = [notes.heading(shown), f"Means with {key}.", *notes.caveats(own), *unfinished]
            plots.with_notes(figure, above)
            files |= figure_files(f"{stem}-{name}", figure)
            text.append(f"![{name}]({stem}-{name}.png)\n")
    if runs:
        curves = plots.with_notes(plots.learning_curves(runs), unfinished)
        files |= figure_files("learning-curves", curves)
        text += ["## Learning curves\n", "![learning curves](learning-curves.png)\n"]
    return files | {"report.md": "\n".join(text)}


def main_table(rows: list[Row]) -> tuple[Table, str]:
    """The first table of a report on one study, and its caption."""
    _, method, table = next(_tables(rows))
    return table, f"{_caption(rows, method)} {notes.BOLD}"


def _caption(rows: list[Row], method: str) -> str:
    return " ".join([notes.heading(rows), method, *notes.caveats(rows)])


def figure_files(stem: str, figure: Figure) -> dict[str, bytes]:
    return {f"{stem}.{suffix}": plots.figure_bytes(figure, suffix) for suffix in ("png", "pdf")}


def _seeded(rows: list[Row]) -> list[Row]:
    by_policy = grouped(rows, lambda row: row.policy).values()
    return [row for own in by_policy if len({x.seed for x in own}) > 1 for row in own]


def _tables(rows: list[Row]) -> Iterator[tuple[str, str, Table]]:
    """Each table's name, the method that its caption states, and the table."""
    seeded = _seeded(rows)
    reference = rows[0].reference
    seeds = " Seeds are given by their number, lowest and highest." if seeded else ""
    if tables.is_suite(rows):  # ratios to the paper reach the hundreds here
        method = f"Mean share of the best-known rate in the {rows[0].study} suite.{seeds}"
        yield "ratio", method, tables.shares(rows)
        return
    interval = "95% t interval over networks"
    if seeded:
        interval += ", added in quadrature to that over any seeds"
    interval += ", on a log scale where no value is negative"
    if can_be_capped(rows):
        interval += ", widened for rare networks where one weak node caps the rates"
    has_some_ratios = any(map(has_ratios, grouped(rows, tables.setting).values()))
    if has_ratios(rows) or (has_some_ratios and rows[0].objective == MIN_RATE):
        method = f"Mean ratio to {reference} on the same networks, with a {interval}.{seeds}"
        yield "ratio", method, tables.comparison(rows, mean_over_networks)
        if seeded:
            method = f"Interquartile mean ratio to {reference}, with a 95% t interval of the "
            method += f"winsorised ratios, over networks and any seeds.{seeds}"
            yield "iqm", method, tables.comparison(rows, interquartile_mean)
    else:
        method = f"Mean {TITLES.get(rows[0].objective, 'score')}, with a {interval}.{seeds}"
        yield "ratio", method, tables.comparison(rows, partial(mean_over_networks, measure=score))
    method = f"Mean scores and costs. Brackets hold a {interval}.{seeds}"
    yield "details", method, tables.details(rows)
    if downlinks := tables.downlinks(rows):
        yield "downlinks", "Means, in percent of the frames sent or of each allowance.", downlinks


def _figures(rows: list[Row]) -> Iterator[tuple[str, list[Row], Figure]]:
    """Each figure's name, the rows that it shows, and the figure."""
    title = label = TITLES.get(rows[0].objective, rows[0].objective)
    if is_relative := has_ratios(rows):
        label = f"{title.partition(' (')[0]} over that of {rows[0].reference}"
    measure = ratio if is_relative else score
    by_scenario = list(grouped(rows, lambda row: row.scenario).values())
    for number, own in enumerate(by_scenario, 1):
        suffix = f"-{number}" if len(by_scenario) > 1 else ""
        if len({row.n_nodes for row in own}) > 1:
            series = plots.series_of(own, lambda row: row.n_nodes, measure)
            yield f"ratio-against-nodes{suffix}", own, plots.lines(series, "nodes", label)
        else:
            yield f"by-policy{suffix}", own, plots.by_policy(tables.ranked(own), label, measure)
    if axis := _numeric_axis(rows):
        name, x = axis
        for n_nodes, own in grouped(rows, lambda row: row.n_nodes).items():
            series = plots.series_of(own, x, score)
            figure = plots.lines(series, name, f"{title} at {n_nodes} nodes", is_relative)
            yield f"rate-against-{name}-{n_nodes}", own, figure
    largest = max(row.n_nodes for row in by_scenario[0])
    if timed := [row for row in by_scenario[0] if row.n_nodes == largest and row.decision_s]:
        yield "quality-against-time", timed, plots.quality_against_time(timed, label, measure)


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
