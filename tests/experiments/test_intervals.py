"""A 95% interval holds the true value about 95 times in 100, in seeded simulations."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from test_reports import rows_of

from noma_gym.experiments.reports.report import main_table
from noma_gym.experiments.reports.statistics import interquartile_mean, mean_over_networks, rate_bps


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


@pytest.mark.parametrize("n_networks", [5, 20, 50])
@pytest.mark.parametrize(("usual", "share_capped"), [(1.26, 0.05), (1.37, 0.02), (0.3, 0.02)])
def test_the_mean_covers_where_a_few_networks_have_a_ratio_of_one(usual, share_capped, n_networks):
    """The first two are like `greedy` over the paper, at 100 and at 4000 nodes."""
    rng = np.random.default_rng(0)
    shape = 100, 1, n_networks
    tables = np.where(rng.random(shape) < share_capped, 1, rng.normal(usual, 0.01, shape))
    estimates = [mean_over_networks(rows_of(table, upper_bound_bps=4.0)) for table in tables]
    assert coverage(estimates, truth=usual + share_capped * (1 - usual)) >= 0.93


def test_only_the_side_that_faces_a_capped_network_is_widened():
    missed = stats.binomtest(0, 20, alternative="less").proportion_ci().high
    for ratio, want in (1.5, (1.5 - 0.5 * missed, 1.5)), (0.2, (0.2, 0.2 + 0.8 * missed)):
        rows = rows_of([[ratio] * 20], upper_bound_bps=4.0)
        assert mean_over_networks(rows)[1:3] == approx(want)
        assert mean_over_networks(rows, rate_bps)[1:3] == approx(
            [2 * ratio * (1 - missed), 2 * ratio]
        )
        assert "widened" in main_table(rows)[1]
    assert "widened" not in main_table(rows_of([[1.5] * 20]))[1]


def test_capped_networks_do_not_carry_an_interval_past_one():
    ratios = [[1.0, 1.04, 1.1, 1.15, 1.08]]
    assert mean_over_networks(rows_of(ratios)).low > 1
    assert mean_over_networks(rows_of(ratios, upper_bound_bps=4.0)).low == 1


@pytest.mark.parametrize(
    ("objective", "is_widened"),
    [("sum_rate", True), ("proportional_fair", True), ("worst_tenth", False)],
)
def test_a_weak_node_caps_other_scores_of_the_rates_too(objective, is_widened):
    rows = rows_of([[1] * 20], objective=objective, score=3.0, reference_score=2.0)
    assert mean_over_networks(rows).low == approx(1.5 - 0.5 * 0.139 * is_widened, abs=1e-3)
