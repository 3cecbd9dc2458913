"""Estimates with 95% intervals, from rows that are paired by network."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from operator import attrgetter
from statistics import fmean
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import special

from noma_gym._util.arrays import Floats
from noma_gym.experiments.results import Row
from noma_gym.model.objectives import COST

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)
MIN_NETWORKS = 5  # fewer say too little of their own spread for an interval
_RATE_TOTALS = "sum_rate", "proportional_fair"
_CAPPED_BPS = 1e-9  # not 0, which has no ratio


class Estimate(NamedTuple):
    """A value with its 95% confidence interval, which is NaN if there were too few samples.

    `seeds` has each seed's own value, if there are several.
    """

    value: float
    low: float = math.nan
    high: float = math.nan
    seeds: tuple[float, ...] = ()

    def text(self) -> str:
        """The value and its interval."""
        if math.isnan(self.value):
            return "-"
        interval = "" if math.isnan(self.low) else f" [{self.low:.3f}, {self.high:.3f}]"
        return f"{self.value:.3f}{interval}"

    def seed_range(self, spec: str = ".3f") -> str:
        """The lowest and the highest seed's value, in the format `spec`; blank for one seed."""
        if not self.seeds or math.isnan(self.value):
            return ""
        return f"{min(self.seeds):{spec}} to {max(self.seeds):{spec}}"


def grouped(rows: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return dict(groups)


def ratio(row: Row) -> float:
    """score / reference score. NaN unless the latter is positive, as the order would reverse."""
    return row.score / row.reference_score if has_ratios([row]) else math.nan


def has_ratios(rows: Iterable[Row]) -> bool:
    return all(sign(row) * row.reference_score > 0 for row in rows)


def sign(row: Row) -> int:
    """-1 for a cost, which is stored as a negative score and shown as a positive cost; else 1."""
    return -1 if row.objective == COST else 1


def score(row: Row) -> float:
    return sign(row) * row.score


def budget_ratio(row: Row) -> float:
    return rate_bps(row) / row.budget_rate_bps if row.budget_rate_bps else math.nan


def share_of_best(row: Row) -> float:
    return rate_bps(row) / row.best_known_bps if row.best_known_bps else math.nan


def rate_bps(row: Row) -> float:
    return math.nan if row.min_rate_bps is None else row.min_rate_bps


def mean(values: Sequence[float]) -> Estimate:
    """The mean of n values, +- t(0.975, n - 1) s / sqrt(n), with s their standard deviation."""
    centre = float(np.mean(values))
    if len(values) < 2:
        return Estimate(centre)
    half = _half_width(np.asarray(values))
    return Estimate(centre, centre - half, centre + half)


def on_shared_networks(rows: Iterable[Row]) -> list[Row]:
    """Of one policy's rows in one setting, those of the networks that every seed was scored on."""
    rows = list(rows)
    n_seeds = len({row.seed for row in rows})
    by_network = grouped(rows, attrgetter("network")).values()
    return [row for own in by_network if len({x.seed for x in own}) == n_seeds for row in own]


def mean_over_networks(rows: Iterable[Row], measure: Callable[[Row], float] = ratio) -> Estimate:
    """The mean of `measure`, with an interval that covers both networks and seeds.

    Seeds count alike, on the networks that they share. The half-width h is sqrt(a^2 + b^2), with a
    that of the t interval of the networks' means, and b that of the seeds' means. More networks do
    not shrink b: they say nothing of the next seed. Where a weak node can cap the score, the
    interval also allows for such networks, which the sample may have missed.
    """
    rows = on_shared_networks(rows)
    if not rows:
        return Estimate(math.nan)
    table = _by_seed_and_network(rows, measure)
    estimate = Estimate(float(table.mean()), seeds=_of_each_seed(table, np.mean))
    if table.shape[1] < MIN_NETWORKS:
        return estimate
    half = math.hypot(_half_width(table.mean(axis=0)), _half_width(table.mean(axis=1)))
    estimate = _with_interval(estimate, half, table)
    if not can_be_capped(rows):
        return estimate
    if_capped = fmean(measure(_capped(row)) for row in rows)
    return _widened_towards(estimate, if_capped, n_networks=table.shape[1])


def can_be_capped(rows: Sequence[Row]) -> bool:
    """Whether one very weak node can hold policies to the same low score.

    That is so for the minimum rate of one allocation, and only such rows have an upper bound. The
    baselines set powers to make rates equal, so it caps their sum and geometric mean too.
    """
    return rows[0].upper_bound_bps is not None or rows[0].objective in _RATE_TOTALS


def interquartile_mean(rows: Iterable[Row]) -> Estimate:
    """The mean of the middle half of the ratios, with an interval over networks and seeds.

    To first order it varies as the mean of w / f, where w is each ratio winsorised (clipped to the
    range of those kept) and f is the share kept. So h is that of `mean_over_networks` for w / f. As
    in Tukey and McLaughlin's interval, the networks that would be trimmed give no degrees of
    freedom. A bootstrap over two or three seeds would be far too narrow.
    """
    rows = on_shared_networks(rows)
    if not rows:
        return Estimate(math.nan)
    table = _by_seed_and_network(rows, ratio)
    estimate = Estimate(_trimmed_mean(table), seeds=_of_each_seed(table, _trimmed_mean))
    if table.shape[1] < MIN_NETWORKS:
        return estimate
    kept = _middle_half(table)
    winsorised = np.clip(table, kept[0], kept[-1]) * table.size / kept.size
    networks = winsorised.mean(axis=0)
    over_networks = _half_width(networks, n_free=_middle_half(networks).size - 1)
    half = math.hypot(over_networks, _half_width(winsorised.mean(axis=1)))
    # The mean's log scale would explode where most ratios are 0.
    floor = 0.0 if table.min() >= 0 else -math.inf
    return estimate._replace(low=max(floor, estimate.value - half), high=estimate.value + half)


def _by_seed_and_network(rows: list[Row], measure: Callable[[Row], float]) -> Floats:
    """(seeds, networks), each in rising order. Rows that repeat an entry are averaged."""
    cells = grouped(rows, attrgetter("seed", "network"))
    means = [fmean(map(measure, cells[key])) for key in sorted(cells)]
    return np.reshape(means, (len({row.seed for row in rows}), -1))


def _of_each_seed(table: Floats, statistic: Callable[[Floats], Any]) -> tuple[float, ...]:
    return tuple(float(statistic(own)) for own in table) if len(table) > 1 else ()


def _half_width(values: Floats, n_free: int | None = None) -> float:
    """t(0.975, n_free) s / sqrt(n), with n - 1 degrees of freedom by default; 0 for one value."""
    if values.size < 2:
        return 0.0
    quantile = special.stdtrit(n_free or values.size - 1, 0.975)
    return float(quantile * values.std(ddof=1) / math.sqrt(values.size))


def _with_interval(estimate: Estimate, half: float, table: Floats) -> Estimate:
    """m +- h, or m exp(+- h / m) where no value in the table is negative.

    Ratios, rates and costs cannot be negative, and m - h can. The second form is the interval of
    ln m, by the delta method.
    """
    centre = estimate.value
    if centre > 0 and table.min() >= 0:
        factor = math.exp(half / centre)
        return estimate._replace(low=centre / factor, high=centre * factor)
    return estimate._replace(low=centre - half, high=centre + half)


def _capped(row: Row) -> Row:
    """The row as it would be on a network where every rate is the same, and next to nothing."""
    return replace(
        row,
        score=_CAPPED_BPS,
        reference_score=_CAPPED_BPS,
        min_rate_bps=_CAPPED_BPS,
        reference_rate_bps=_CAPPED_BPS,
        upper_bound_bps=_CAPPED_BPS,
        best_known_bps=_CAPPED_BPS,
    )


def _widened_towards(estimate: Estimate, rare: float, n_networks: int) -> Estimate:
    """Allow for networks with the value `rare`, which the sample's own spread may not show.

    All n networks miss a kind whose share is p = 1 - 0.05^(1/n), or about 3 / n, one time in 20.
    That share would move the mean m by c = p |rare - m|. So c is added in quadrature to the side of
    the interval that faces `rare`, but does not carry it past `rare`.
    """
    centre, low, high, _ = estimate
    shift = (1 - 0.05 ** (1 / n_networks)) * abs(rare - centre)
    if rare < low:
        return estimate._replace(low=max(rare, centre - math.hypot(centre - low, shift)))
    if rare > high:
        return estimate._replace(high=min(rare, centre + math.hypot(high - centre, shift)))
    return estimate


def _trimmed_mean(values: Floats) -> float:
    return float(_middle_half(values).mean())


def _middle_half(values: Floats) -> Floats:
    """Sorted, without the lowest and the highest quarter, which is rounded down."""
    quarter = values.size // 4
    return np.sort(values, axis=None)[quarter : values.size - quarter]
