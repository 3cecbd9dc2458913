"""A 95% interval holds the true value about 95 times in 100, in seeded simulations."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from test_reports import rows_of

from noma_gym.experiments.reports.statistics import interquartile_mean


def coverage(estimates, truth):
    return np.mean([x.low <= truth <= x.high for x in estimates])


@pytest.mark.parametrize(
    ("n_seeds", "seed_spread", "network_spread"),
    [(2, 0.1, 0.02), (3, 0.1, 0.02), (3, 0.01, 0.1), (1, 0, 0.1)],
)
def test_the_interquartile_mean_covers(n_seeds, seed_spread, network_spread):
    rng = np.random.default_rng(0)
    seeds = rng.normal(0, seed_spread, (400, n_seeds, 1))
    networks = rng.normal(0, network_spread, (400, 1, 12))
    estimates = [interquartile_mean(rows_of(table)) for table in 1 + seeds + networks]
    assert 0.92 <= coverage(estimates, truth=1) <= 0.985  # symmetric about 1


def test_the_interquartile_mean_of_one_seed_has_tukey_and_mclaughlins_interval():
    ratios = np.random.default_rng(0).lognormal(size=20)
    centre = stats.trim_mean(ratios, 0.25)
    error = stats.mstats.trimmed_stde(ratios, (0.25, 0.25))
    half = stats.t.ppf(0.975, 10 - 1) * error
    want = centre, centre - half, centre + half
    assert interquartile_mean(rows_of([ratios]))[:3] == approx(want)


def test_mostly_zero_ratios_get_a_finite_interval_from_zero():
    table = np.zeros((2, 200))
    table[0, :101] = 1
    estimate = interquartile_mean(rows_of(table))
    assert estimate.low == 0 < estimate.value < estimate.high < 10


def test_the_interquartile_mean_pools_the_seeds():
    table = np.random.default_rng(0).lognormal(size=(3, 21))
    estimate = interquartile_mean(rows_of(table))
    assert estimate.value == approx(stats.trim_mean(table.ravel(), 0.25))
    assert estimate.seeds == approx(stats.trim_mean(table, 0.25, axis=1))
