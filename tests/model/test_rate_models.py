"""The scorer and exact power under each rate model, and under random ones."""

import json
import math
import pickle
from dataclasses import asdict
from itertools import product

import numpy as np
import pytest
from helpers import OTHER_MODELS, cases, is_feasible, slow_rates
from hypothesis import given, settings
from pytest import approx

from noma_gym import Allocation, Network, RateModel, Scenario, evaluate, repair, with_exact_power
from noma_gym.baselines.paper.power import bisect_power_dbm


def slow(network, allocation):
    scenario = network.scenario
    return slow_rates(network.gain_db, allocation, scenario.sic_residual, scenario.rate_model)


@settings(max_examples=100)
@given(cases(models=OTHER_MODELS))
def test_rates_equal_the_independent_scorers(case):
    network, allocation = case
    assert evaluate(network, allocation).rate_bps == approx(slow(network, allocation), 1e-9)


def test_a_coupling_has_the_victims_sf_in_its_row():
    coupling = np.zeros((6, 6))
    coupling[0, 5] = 0.5  # SF7 hears SF12
    model = RateModel(coupling, [4, 1, 1, 1, 1, 1])
    network = Network.from_gain_db([20, 10], n_channels=1, rate_model=model)
    result = evaluate(network, Allocation([0, 0], [7, 12], [0, 0]))
    assert result.sinr == approx([100 / 6, 10])
    assert result.rate_bps == approx([125e3 / 4 * math.log2(1 + 400 / 6), 125e3 * math.log2(11)])
    assert evaluate(network, Allocation([0, 0], [12, 7], [0, 0])).sinr == approx([100, 10])


@settings(max_examples=150)
@given(cases(models=("shannon", "spread")))
def test_rates_never_sum_past_the_capacity(case):
    network, allocation = case
    allocation = repair(network, allocation)
    rate_bps = evaluate(network, allocation).rate_bps
    q = 10 ** ((network.gain_db + allocation.power_dbm) / 10)
    for k in set(allocation.channel):
        members = allocation.channel == k
        capacity_bps = 125e3 * math.log2(1 + q[members].sum())
        assert rate_bps[members].sum() <= capacity_bps * (1 + 1e-9)
        if network.scenario.rate_model == "shannon" and not network.scenario.sic_residual:
            assert rate_bps[members].sum() == approx(capacity_bps, 1e-9)


@settings(max_examples=24)
@given(cases(max_nodes=12, steps=[0], top_db=(10, 40), models=OTHER_MODELS))
@pytest.mark.slow
def test_exact_power_agrees_with_cvxpy(case):
    network, allocation = case
    exact = with_exact_power(network, allocation.channel, allocation.sf)
    solved = Allocation(exact.channel, exact.sf, bisect_power_dbm(network, exact.channel, exact.sf))
    ours, theirs = slow(network, exact), slow(network, solved)
    for k in set(exact.channel):
        assert ours[exact.channel == k].min() == approx(theirs[exact.channel == k].min(), 2e-6)


@settings(max_examples=30)
@given(cases(max_nodes=3, steps=[5], top_db=(10, 25), models=OTHER_MODELS))
def test_exact_power_on_a_grid_equals_trying_every_power(case):
    network, allocation = case
    exact = with_exact_power(network, np.zeros(network.n_nodes), allocation.sf)
    grid = product(range(0, 21, 5), repeat=network.n_nodes)
    every = (Allocation(exact.channel, exact.sf, powers) for powers in grid)
    best = max(slow(network, one).min() for one in every if is_feasible(network, one))
    assert evaluate(network, exact).min_rate_bps == approx(best, 1e-8)


@settings(max_examples=200)
@given(cases(max_nodes=60, models=OTHER_MODELS))
def test_exact_power_is_feasible_and_no_worse_than_other_powers(case):
    network, allocation = case
    exact = with_exact_power(network, allocation.channel, allocation.sf)
    full = Allocation(exact.channel, exact.sf, np.full(network.n_nodes, 20))
    others = (evaluate(network, repair(network, x)).min_rate_bps for x in (full, allocation))
    assert is_feasible(network, exact)
    assert evaluate(network, exact).min_rate_bps >= max(others) * (1 - 1e-9)


@pytest.mark.parametrize(
    ("coupling", "spreading", "message"),
    [
        (np.eye(5), np.ones(6), r"coupling must have shape \(6, 6\)"),
        (np.eye(6), np.ones((6, 1)), r"spreading must have shape \(6,\)"),
        (-np.eye(6), np.ones(6), "coupling must be from 0"),
        (np.full((6, 6), np.nan), np.ones(6), "coupling must be finite"),
        (np.eye(6), np.full(6, np.inf), "spreading must be finite"),
        (np.eye(6), np.full(6, 0.5), "spreading must be from 1"),
        ("orthogonal", np.ones(6), "coupling must be an array of numbers"),
    ],
)
def test_a_bad_table_is_refused(coupling, spreading, message):
    with pytest.raises(ValueError, match=message):
        RateModel(coupling, spreading)


@pytest.mark.parametrize("given", ["Shannon", None, np.eye(6), "RateModel(1)", {"coupling": 1}])
def test_an_unknown_model_is_refused(given):
    with pytest.raises(ValueError, match=r"unknown rate_model.*valid: paper, shannon, spread"):
        Scenario(rate_model=given)


def test_a_users_model_survives_text_json_and_pickle():
    rng = np.random.default_rng(0)
    model = RateModel(rng.random((6, 6)) * 1e-7, [1, 10, 10.05, 100, 1e5, 2 / 3 + 1])
    for form in (
        str(model),
        json.loads(json.dumps(asdict(model))),
        pickle.loads(pickle.dumps(model)),
    ):
        assert Scenario(rate_model=form) == Scenario(rate_model=model)


def test_a_result_carries_its_allocation():
    network = Scenario(n_nodes=3).sample(0)
    scored = evaluate(network, Allocation([0, 1, 0], [7, 9, 12], [3, 20, 5.5])).allocation
    assert [x.tolist() for x in vars(scored).values()] == [[0, 1, 0], [7, 9, 12], [3, 20, 5.5]]
