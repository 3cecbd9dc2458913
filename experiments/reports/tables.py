"""The tables of a benchmark's results."""

from collections.abc import Callable, Sequence
from operator import attrgetter

import numpy as np

from noma_gym.experiments.benchmarks.suites import SUITES, scenario_name
from noma_gym.experiments.reports import notes
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.statistics import (
    Estimate,
    budget_ratio,
    grouped,
    mean_over_networks,
    score,
    share_of_best,
)
from noma_gym.experiments.results import Row
from noma_gym.model.objectives import MIN_RATE, PACKET_TITLES, TITLES

_MOST_COLUMNS = 5


def setting(row: Row) -> str:
    return f"N = {row.n_nodes} {row.scenario}".strip()


def comparison(rows: Sequence[Row], estimate: Callable[[list[Row]], Estimate]) -> Table:
    """A row for each policy and a column for each setting; transposed if that is too wide."""
    cells = grouped(ranked(rows), lambda row: (row.policy, setting(row)))
    policies, settings = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    texts = {key: estimate(own).text() for key, own in cells.items()}
    body = [[policy, *(texts.get((policy, s), "-") for s in settings)] for policy in policies]
    if len({row.n_nodes for row in rows}) == 1 < len(settings):
        settings = [s.removeprefix(f"N = {rows[0].n_nodes}").strip() or "default" for s in settings]
    table = Table(["policy", *settings], body)
    is_wide = len(settings) > max(len(policies), _MOST_COLUMNS)
    return table.transposed("setting") if is_wide else table


def ranked(rows: Sequence[Row]) -> list[Row]:
    """The rows with the best policy's first; under the default objective, in the given order."""
    if rows[0].objective == MIN_RATE:
        return list(rows)
    by_policy = grouped(rows, lambda row: row.policy).values()
    best_first = sorted(by_policy, key=lambda own: -np.mean([*map(score, own)]))
    return [row for own in best_first for row in own]


def summary(rows: Sequence[Row]) -> str:
    """The text that `noma-gym benchmark` prints.

    Args:
        rows: at least one result, all with the same objective and reference.

    Returns:
        A plain table (for a suite, of shares of the best-known rate), and any caveat.
    """
    table = shares(rows) if is_suite(rows) else details(rows)
    return "\n".join([notes.heading(rows), *table.plain().splitlines(), *notes.caveats(rows), ""])


def is_suite(rows: Sequence[Row]) -> bool:
    return all(row.study in SUITES and row.best_known_bps and scenario_name(row) for row in rows)


def shares(rows: Sequence[Row]) -> Table:
    """Each policy's mean share of the best-known rate, by scenario, and then over all of them."""
    cells = grouped(rows, lambda row: (scenario_name(row), row.policy))
    names = [name for name in SUITES[rows[0].study] if any(name == key[0] for key in cells)]
    policies = list(dict.fromkeys(row.policy for row in rows))
    means = {key: mean_over_networks(own, share_of_best).value for key, own in cells.items()}
    table = np.array([[means.get((name, x), np.nan) for x in policies] for name in names])
    lines = zip([*names, "(mean)", "(worst)"], [*table, table.mean(0), table.min(0)], strict=True)
    body = [[name, *(Estimate(x).text() for x in values)] for name, values in lines]
    return Table(["share of the best-known rate", *policies], body)


def details(rows: Sequence[Row]) -> Table:
    """A line for each setting and policy, and one for each setting's upper bound."""
    objective, reference = rows[0].objective, rows[0].reference
    header = ["policy", "nodes", TITLES.get(objective, objective)]
    header += [f"ratio to {'paper' if reference in ('paper', 'paper-fast') else reference} [95%]"]
    header += ["ratio to budget [95%]", TITLES[MIN_RATE], *PACKET_TITLES.values(), "gap to best"]
    header += ["at bound", "energy (J)", "airtime (s)", "decision (ms)"]
    scenarios = len({row.scenario for row in rows}) > 1
    body = []
    for same in grouped(rows, setting).values():
        where = f"{same[0].n_nodes} {same[0].scenario if scenarios else ''}"
        for policy, own in grouped(ranked(same), lambda row: row.policy).items():
            line = [policy, where, *_scores(own, score)]
            line += ["-" if reference == "budget" else mean_over_networks(own, budget_ratio).text()]
            line += ["-" if objective == MIN_RATE else _figure(own, "min_rate_bps")]
            line += ["-" if name == objective else _figure(own, name) for name in PACKET_TITLES]
            body.append(line + _costs(own))
        if same[0].upper_bound_bps is not None:
            bounds = _scores(same, lambda row: row.upper_bound_bps or 0.0)
            body.append(["(upper bound)", where, *bounds, *["-"] * (len(header) - 4)])
    keep = [i for i in range(len(header)) if any(line[i] != "-" for line in body)]
    return Table([header[i] for i in keep], [[line[i] for i in keep] for line in body])


def _figure(rows: list[Row], name: str) -> str:
    return "-" if getattr(rows[0], name) is None else _amount(rows, attrgetter(name))


def _amount(rows: list[Row], measure: Callable[[Row], float]) -> str:
    value = mean_over_networks(rows, measure).value
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"


def _scores(rows: list[Row], measure: Callable[[Row], float]) -> list[str]:
    def relative(row: Row) -> float:
        return measure(row) / row.reference_score if row.reference_score > 0 else np.nan

    return [_amount(rows, measure), mean_over_networks(rows, relative).text()]


def _costs(rows: list[Row]) -> list[str]:
    def average(values: list[float | None], spec: str, scale: float = 1.0) -> str:
        known = [value for value in values if value is not None]
        return f"{scale * np.mean(known):z{spec}}" if known else "-"

    gaps = [1 - share_of_best(row) if row.best_known_bps else None for row in rows]
    n_at_bound = sum(row.at_bound or 0 for row in rows)
    return [
        average(gaps, ".1%"),
        "-" if rows[0].at_bound is None else f"{n_at_bound}/{len(rows)}",
        average([row.energy_j for row in rows], ",.2f"),
        average([row.airtime_s for row in rows], ",.1f"),
        average([row.decision_s for row in rows], ",.2f", 1000),
    ]
