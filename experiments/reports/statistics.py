"""Estimates with 95% intervals, from rows that are paired by network."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from operator import attrgetter
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import special

from noma_gym._util.arrays import Floats
from noma_gym.experiments.results import Row
from noma_gym.model.objectives import COST

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)
MIN_NETWORKS = 5  # fewer say too little of their own spread for an interval
_RESAMPLES = 2000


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
    count = len(values)
    if count < 2:
        return Estimate(centre)
    half = special.stdtrit(count - 1, 0.975) * float(np.std(values, ddof=1)) / math.sqrt(count)
    return Estimate(centre, centre - half, centre + half)


def mean_over_networks(rows: Iterable[Row], measure: Callable[[Row], float] = ratio) -> Estimate:
    """The mean of `measure`, with an interval that covers both networks and seeds.

    Its half-width h is sqrt(a^2 + b^2), with a that of the t interval of the networks' means, and b
    that of the seeds' means. More networks do not shrink b: they say nothing of the next seed.

    Ratios, rates and costs cannot be negative, and mean +- h can. So where no value is negative the
    interval is that of the mean's logarithm, by the delta method: mean * exp(+- h / mean).
    """
    rows = list(rows)  # They are read twice, and `benchmark` yields them.
    networks, seeds = (
        [float(np.mean([*map(measure, same)])) for _, same in sorted(grouped(rows, key).items())]
        for key in (attrgetter("network"), attrgetter("seed"))
    )
    centre = float(np.mean(networks))
    by_seed = tuple(seeds) if len(seeds) > 1 else ()
    if len(networks) < MIN_NETWORKS:
        return Estimate(centre, seeds=by_seed)
    half = math.hypot(_half_width(networks), _half_width(seeds) if by_seed else 0.0)
    if centre > 0 and min(map(measure, rows)) >= 0:
        factor = math.exp(half / centre)
        return Estimate(centre, centre / factor, centre * factor, by_seed)
    return Estimate(centre, centre - half, centre + half, by_seed)


def _half_width(values: Sequence[float]) -> float:
    estimate = mean(values)
    return estimate.high - estimate.value


def interquartile_mean(rows: Iterable[Row]) -> Estimate:
    """The mean of the middle half of the ratios, with a bootstrap over both seeds and networks."""
    by_seed = [
        {r.network: ratio(r) for r in same} for same in grouped(rows, lambda r: r.seed).values()
    ]
    networks = sorted(set.intersection(*map(set, by_seed)))
    if not networks:
        return Estimate(math.nan)
    table = np.array([[ratios[network] for network in networks] for ratios in by_seed])
    seeds = tuple(map(_trimmed_mean, table)) if len(table) > 1 else ()
    if len(networks) < MIN_NETWORKS:
        return Estimate(_trimmed_mean(table), seeds=seeds)
    rng = np.random.default_rng(0)
    resampled = [
        _trimmed_mean(table[np.ix_(*(rng.integers(size, size=size) for size in table.shape))])
        for _ in range(_RESAMPLES)
    ]
    low, high = np.percentile(resampled, [2.5, 97.5]).tolist()
    return Estimate(_trimmed_mean(table), low, high, seeds)


def _trimmed_mean(values: Floats) -> float:
    quarter = values.size // 4
    return float(np.sort(values, axis=None)[quarter : values.size - quarter].mean())
