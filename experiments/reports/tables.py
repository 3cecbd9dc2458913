"""The tables of a benchmark's results."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from noma_gym.experiments.benchmarks.suites import SUITES, scenario_name
from noma_gym.experiments.reports import notes
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.notes import is_suite as is_suite
from noma_gym.experiments.reports.statistics import (
    Estimate,
    budget_ratio,
    grouped,
    has_ratios,
    mean_over_networks,
    on_shared_networks,
    score,
    share_of_best,
    sign,
)
from noma_gym.experiments.results import Row
from noma_gym.model.objectives import MIN_RATE, PACKET_TITLES, TITLES

COSTS = ("gap to best", "at bound", "energy (J)", "airtime (s)", "decision (ms)")
_MOST_COLUMNS = 5
_FIGURES = PACKET_TITLES | {"mj_per_frame": "mJ a frame", "commands_per_frame": "commands a frame"}
_DOWNLINK_FIGURES = {
    "lost_too_weak": "frames too weak",
    "lost_collided": "frames collided",
    "lost_gateway_sending": "frames under downlinks",
    "downlinks_wanted": "downlinks wanted",
    "downlinks_sent": "sent",
    "downlinks_received": "received",
    "used_rx1_three": "RX1 used (3 ch.)",
    "used_rx1_five": "RX1 used (5 ch.)",
    "used_rx2": "RX2 used",
}


def setting(row: Row) -> str:
    return f"N = {row.n_nodes} {row.scenario}".strip()


def comparison(rows: Sequence[Row], estimate: Callable[[list[Row]], Estimate]) -> Table:
    """A row for each policy and its seeds, and a column for each setting; transposed if wide."""
    cells = grouped(ranked(rows), lambda row: (row.policy, setting(row)))
    policies, settings = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    found = {key: estimate(own) for key, own in cells.items()}
    by_setting = [{x: found.get((x, s), Estimate(np.nan)) for x in policies} for s in settings]
    best = [_best_legal(column, rows) for column in by_setting]
    body: list[list[str]] = []
    bold: set[tuple[int, int]] = set()
    for policy in policies:
        bold |= {(len(body), j) for j, names in enumerate(best, 1) if policy in names}
        body.append([policy, *(column[policy].text() for column in by_setting)])
        if any(column[policy].seeds for column in by_setting):
            body.append([f"({policy} by seed)", *(_seeds(column[policy]) for column in by_setting)])
        if rows[0].objective == "bits_per_joule":
            own = (cells.get((policy, s)) for s in settings)
            tenths = (_figure(same, "worst_tenth") if same else "-" for same in own)
            body.append([f"({policy}'s worst tenth)", *tenths])
    if len({row.n_nodes for row in rows}) == 1 < len(settings):
        scenarios = (s.removeprefix(f"N = {rows[0].n_nodes}").strip() for s in settings)
        settings = [s or "default" for s in scenarios]
        size = f", N = {rows[0].n_nodes}"
    else:
        size = ""
    table = Table([f"policy{size}", *settings], body, frozenset(bold))
    is_wide = len(settings) > max(len(body), _MOST_COLUMNS)
    return table.transposed(f"setting{size}") if is_wide else table


def ranked(rows: Sequence[Row]) -> list[Row]:
    """The rows with the best policy's first; under the default objective, in the given order."""
    if rows[0].objective == MIN_RATE:
        return list(rows)
    by_policy = grouped(rows, lambda row: row.policy).values()
    best_first = sorted(by_policy, key=_mean_score, reverse=True)
    return [row for own in best_first for row in own]


def _mean_score(rows: list[Row]) -> float:
    """Of one policy, over the rows that its means are taken from."""
    by_setting = grouped(rows, setting).values()
    scores = [row.score for own in by_setting for row in on_shared_networks(own)]
    return float(np.mean(scores)) if scores else -np.inf


def shares(rows: Sequence[Row]) -> Table:
    """Each policy's mean share of the best-known rate, by scenario, and then over all of them."""
    cells = grouped(rows, lambda row: (scenario_name(row), row.policy))
    names = [name for name in SUITES[rows[0].study] if any(name == key[0] for key in cells)]
    policies = list(dict.fromkeys(row.policy for row in rows))
    means = {key: mean_over_networks(own, share_of_best) for key, own in cells.items()}
    lines = {name: {x: means.get((name, x), Estimate(np.nan)) for x in policies} for name in names}
    by_policy = {x: [line[x] for line in lines.values()] for x in policies}
    lines["(mean)"] = {x: _over_scenarios(own, np.mean) for x, own in by_policy.items()}
    lines["(worst)"] = {x: _over_scenarios(own, np.min) for x, own in by_policy.items()}
    body: list[list[str]] = []
    bold: set[tuple[int, int]] = set()
    for name, line in lines.items():
        bold |= {(len(body), 1 + policies.index(x)) for x in _best_legal(line, rows)}
        body.append([name, *map(_share, line.values())])
    return Table(["share of the best-known rate", *policies], body, frozenset(bold))


def details(rows: Sequence[Row]) -> Table:
    """A line for each setting and policy, and one for each setting's upper bound."""
    objective = rows[0].objective
    reference = rows[0].reference
    header = ["policy", "nodes", TITLES.get(objective, objective)]
    header += [f"ratio to {'paper' if reference in ('paper', 'paper-fast') else reference} [95%]"]
    header += ["by seed", "ratio to budget [95%]", TITLES[MIN_RATE], *_FIGURES.values()]
    header += COSTS
    body: list[list[str]] = []
    bold = set()
    for where, same in _settings(rows):
        by_policy = grouped(ranked(same), lambda row: row.policy)
        scores = {policy: mean_over_networks(own, score) for policy, own in by_policy.items()}
        best = _best_legal(scores, rows)
        for policy, own in by_policy.items():
            if policy in best:
                bold.add((len(body), 2))
            if has_ratios(same):
                line = [policy, where, *_scores(own, score), _seeds(mean_over_networks(own))]
            else:  # the score carries the interval
                line = [policy, where, scores[policy].text(), "-", _seeds(scores[policy])]
            line += ["-" if reference == "budget" else mean_over_networks(own, budget_ratio).text()]
            line += ["-" if objective == MIN_RATE else _figure(own, "min_rate_bps")]
            line += ["-" if name == objective else _figure(own, name) for name in _FIGURES]
            body.append(line + _costs(own))
        if same[0].upper_bound_bps is not None:
            seedless = [replace(row, seed=0) for row in same]
            bounds = _scores(seedless, lambda row: row.upper_bound_bps or 0.0)
            body.append(["(upper bound)", where, *bounds, *["-"] * (len(header) - 4)])
    filled = [i for i in range(len(header)) if any(line[i] != "-" for line in body)]
    return Table(header, body, frozenset(bold)).with_columns(filled)


def downlinks(rows: Sequence[Row]) -> Table | None:
    """Losses by cause, downlinks and allowances, for each setting and policy; None if unknown."""
    if rows[0].downlinks_sent is None:
        return None
    body = []
    for where, same in _settings(rows):
        for policy, own in grouped(ranked(same), lambda row: row.policy).items():
            means = (mean_over_networks(own, attrgetter(name)).value for name in _DOWNLINK_FIGURES)
            body.append([policy, where, *("-" if np.isnan(x) else f"{100 * x:.1f}" for x in means)])
    return Table(["in percent", "nodes", *_DOWNLINK_FIGURES.values()], body)


def _settings(rows: Sequence[Row]) -> Iterator[tuple[str, list[Row]]]:
    """Each setting's short name, and its rows. What all scenarios share is in the heading."""
    shared = notes.shared_settings(rows)
    for same in grouped(rows, setting).values():
        own = [x for x in same[0].scenario.split() if x not in shared]
        yield " ".join([str(same[0].n_nodes), *own]), same


def _best_legal(estimates: dict[str, Estimate], rows: Sequence[Row]) -> list[str]:
    illegal = notes.illegal(rows)
    legal = {k: sign(rows[0]) * x.value for k, x in estimates.items() if k not in illegal}
    legal = {name: value for name, value in legal.items() if not np.isnan(value)}
    return [name for name, value in legal.items() if np.isclose(value, max(legal.values()), atol=0)]


def _seeds(estimate: Estimate) -> str:
    extremes = estimate.seed_range()
    return f"{len(estimate.seeds)} seeds: {extremes}" if extremes else "-"


def _share(estimate: Estimate) -> str:
    value = Estimate(estimate.value).text()
    return f"{value} ({_seeds(estimate)})" if estimate.seed_range() else value


def _over_scenarios(estimates: list[Estimate], reduce: Callable[..., Any]) -> Estimate:
    """With several seeds, each is reduced by itself, and the value is the mean of those."""
    is_complete = len({len(x.seeds) for x in estimates}) == 1
    seeds = reduce([x.seeds for x in estimates], axis=0) if is_complete else ()
    value = np.mean(seeds) if len(seeds) else reduce([x.value for x in estimates])
    return Estimate(float(value), seeds=tuple(seeds))


def _figure(rows: list[Row], name: str) -> str:
    return "-" if getattr(rows[0], name) is None else _amount(rows, attrgetter(name))


def _amount(rows: list[Row], measure: Callable[[Row], float]) -> str:
    value = mean_over_networks(rows, measure).value
    if np.isnan(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"


def _scores(rows: list[Row], measure: Callable[[Row], float]) -> list[str]:
    def relative(row: Row) -> float:
        return measure(row) / abs(row.reference_score) if has_ratios([row]) else np.nan

    return [_amount(rows, measure), mean_over_networks(rows, relative).text()]


def _costs(rows: list[Row]) -> list[str]:
    def average(values: list[float | None], spec: str, scale: float = 1.0) -> str:
        known = [value for value in values if value is not None]
        return f"{scale * np.mean(known):z{spec}}" if known else "-"

    rows = on_shared_networks(rows)
    gaps = [1 - share_of_best(row) if row.best_known_bps else None for row in rows]
    n_at_bound = sum(row.at_bound or 0 for row in rows)
    return [
        average(gaps, ".1%"),
        "-" if not rows or rows[0].at_bound is None else f"{n_at_bound}/{len(rows)}",
        average([row.energy_j for row in rows], ",.2f"),
        average([row.airtime_s for row in rows], ",.1f"),
        average([row.decision_s for row in rows], ",.2f", 1000),
    ]
