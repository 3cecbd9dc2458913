"""Answers from an independent implementation."""

import json

import pytest
from helpers import DATA, min_rate
from pytest import approx

from noma_gym import Allocation, Network, evaluate, repair
from noma_gym.baselines import make_allocator, no_sic_min_rate_bps, upper_bound_bps
from noma_gym.baselines.paper.power import bisect_power_dbm
from noma_gym.model.power import with_exact_power

CASES = json.loads((DATA / "cases.json").read_text())
SOLVED = [case for case in CASES if "global_optimum_min_rate_bps" in case]


def each(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case["name"])


def network_of(case, **keywords):
    return Network.from_gain_db(case["gain_db"], n_channels=case["n_channels"], **keywords)


@each(CASES)
@pytest.mark.parametrize("rule", ["unfair", "fair"])
@pytest.mark.slow
def test_stages(case, rule):
    network, want = network_of(case), case[rule]
    full_power = make_allocator(f"cluster+{rule}+max")(network)
    assert full_power.channel.tolist() == case["cluster"]
    assert full_power.sf.tolist() == want["sf"]
    assert evaluate(network, full_power).min_rate_bps == approx(
        want["max_power_min_rate_bps"], 1e-9
    )
    no_sic = evaluate(network_of(case, sic_residual=1), full_power)
    assert no_sic.min_rate_bps == approx(want["max_power_no_sic_min_rate_bps"], 1e-9)
    for power in ("exact", "cvxpy"):
        rate = min_rate(network, make_allocator(f"cluster+{rule}+{power}"))
        assert rate == approx(want["optimal_power_min_rate_bps"], 1e-6)


@each(CASES)
@pytest.mark.slow
def test_arbitrary_allocation(case):
    network, want = network_of(case), case["arbitrary"]
    allocation = Allocation(want["channel"], want["sf"], want["power_dbm"])
    assert evaluate(network, allocation).rate_bps == approx(want["rate_bps"], 1e-9)
    fixed = repair(network, allocation)
    assert fixed.sf.tolist() == want["repaired_sf"]
    assert fixed.power_dbm == approx(want["repaired_power_dbm"], abs=1e-9)
    assert evaluate(network, fixed).rate_bps == approx(want["repaired_rate_bps"], 1e-9)
    solved = Allocation(fixed.channel, fixed.sf, bisect_power_dbm(network, fixed.channel, fixed.sf))
    for best in solved, with_exact_power(network, allocation.channel, allocation.sf):
        assert evaluate(network, best).min_rate_bps == approx(
            want["optimal_power_min_rate_bps"], 1e-6
        )


@each(CASES)
def test_no_sic_reference(case):
    want = case["unfair"]["max_power_no_sic_min_rate_bps"]
    assert no_sic_min_rate_bps(network_of(case)) == approx(want, 1e-9)


@each(SOLVED)
def test_global_optimum(case):
    network, want = network_of(case), case["global_optimum_min_rate_bps"]
    assert min_rate(network, make_allocator("optimal")) == approx(want, 1e-6)
    assert upper_bound_bps(network) >= want
