from itertools import product

import cvxpy
import numpy as np
import pytest
from helpers import cases, is_feasible, slow_rates
from hypothesis import given, settings
from pytest import approx

from noma_gym import Allocation, Scenario, evaluate
from noma_gym._util.checks import SolverError
from noma_gym.baselines import make_allocator
from noma_gym.baselines.paper.power import bisect_power_dbm
from noma_gym.model.power import with_exact_power


@settings(max_examples=40)
@given(cases(steps=[0], top_db=(10, 40, 70)))
@pytest.mark.slow
def test_exact_agrees_with_cvxpy_on_every_channel(case):
    network, allocation = case
    exact = with_exact_power(network, allocation.channel, allocation.sf)
    solved = Allocation(exact.channel, exact.sf, bisect_power_dbm(network, exact.channel, exact.sf))
    ours, theirs = evaluate(network, exact).rate_bps, evaluate(network, solved).rate_bps
    for k in set(exact.channel):
        assert ours[exact.channel == k].min() == approx(theirs[exact.channel == k].min(), 1e-6)
    if not network.scenario.sic_residual:  # with one, powers are steep in the last digits of rate
        assert exact.power_dbm == approx(solved.power_dbm, abs=1e-3)


@settings(max_examples=300)
@given(cases(max_nodes=60))
def test_exact_is_feasible_and_no_worse_than_full_power(case):
    network, allocation = case
    exact = with_exact_power(network, allocation.channel, allocation.sf)
    full = Allocation(exact.channel, exact.sf, np.full(network.n_nodes, 20))
    assert is_feasible(network, exact)
    assert evaluate(network, exact).min_rate_bps >= evaluate(network, full).min_rate_bps * (
        1 - 1e-9
    )


@given(cases(max_nodes=4, steps=[5], top_db=(10, 25)))
@pytest.mark.slow
def test_exact_on_a_grid_equals_trying_every_power(case):
    network, allocation = case
    exact = with_exact_power(network, np.zeros(network.n_nodes), allocation.sf)
    grid = product(range(0, 21, 5), repeat=network.n_nodes)
    every = (Allocation(exact.channel, exact.sf, powers) for powers in grid)
    residual = network.scenario.sic_residual
    best = max(
        slow_rates(network.gain_db, one, residual).min()
        for one in every
        if is_feasible(network, one)
    )
    assert evaluate(network, exact).min_rate_bps == approx(best, 1e-8)


@pytest.mark.parametrize("settings", [{}, {"power_order": "channel", "placement": "radius"}])
@pytest.mark.slow
def test_cvxpy_in_blocks_gives_the_exact_powers(settings):
    network = Scenario(n_nodes=300, n_channels=1, **settings).sample(0)
    solved, exact = (make_allocator(f"cluster+random+{x}")(network) for x in ("cvxpy", "exact"))
    assert solved.power_dbm == approx(exact.power_dbm, abs=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("settings", [{"n_nodes": 50_000}, {"n_nodes": 4000, "sic_residual": 0.1}])
def test_a_long_solve_is_announced_before_it_starts(settings):
    with pytest.raises(UserWarning, match=r"minutes.*'paper-fast'"):
        make_allocator("paper")(Scenario(**settings).sample(0))


def test_cvxpy_refuses_a_grid_by_name():
    with pytest.raises(ValueError, match="cannot honour power_step_db"):
        make_allocator("paper")(Scenario.from_preset("eu868").sample(0))


@pytest.mark.parametrize("fault", ["raises", "wrong powers", "always infeasible"])
def test_a_solver_failure_is_never_an_answer(monkeypatch, fault):
    solve = cvxpy.Problem.solve

    def faulty(problem, **options):
        if fault == "raises":
            raise cvxpy.SolverError("broken")
        if fault == "always infeasible":
            for parameter in problem.parameters():
                parameter.value = np.full(parameter.shape, 1e19)
        solve(problem, **options)
        if fault == "wrong powers":
            for variable in problem.variables():
                variable.save_value(np.ones(variable.size))

    monkeypatch.setattr(cvxpy.Problem, "solve", faulty)
    with pytest.raises(SolverError):
        make_allocator("paper")(Scenario(n_nodes=12, n_channels=1).sample(0))
