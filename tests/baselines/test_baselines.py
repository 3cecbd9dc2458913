import math
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from helpers import THRESHOLD_DB, cases, is_feasible, min_rate
from hypothesis import given, settings
from pytest import approx
from scipy.optimize import brentq, linprog

from noma_gym import Network, Scenario, evaluate
from noma_gym.baselines import (
    make_allocator,
    oma_equal_min_rate_bps,
    oma_frequency_min_rate_bps,
    oma_min_rate_bps,
    upper_bound_bps,
)
from noma_gym.baselines.bound import weakest_alone_bps
from noma_gym.baselines.stages import CHANNEL_STAGES, SF_STAGES
from noma_gym.model.power import with_exact_power


@pytest.mark.parametrize(
    ("name", "want_bps"),
    [
        ("random+sf7+max", [34_000, 5_300, 1_500]),
        ("cluster+sf7+max", [62_000, 6_700, 1_700]),
        ("cluster+unfair+max", [91_000, 8_950, 2_260]),
        ("paper-fast", [207_000, 21_700, 5_510]),
    ],
)
@pytest.mark.slow
def test_mean_rates_match_independent_prototypes(name, want_bps):
    allocator = make_allocator(name)
    for n_nodes, want in zip((100, 1000, 4000), want_bps, strict=True):
        rates = [min_rate(Scenario(n_nodes=n_nodes).sample(seed), allocator) for seed in range(150)]
        assert np.mean(rates) == approx(want, 0.05)


@pytest.mark.parametrize(
    "stages", list(product(CHANNEL_STAGES, SF_STAGES, ["max", "exact"])), ids="+".join
)
def test_every_combination_is_feasible(stages):
    for n_nodes, preset in product((1, 5, 70), ("paper", "eu868")):
        network = Scenario.from_preset(preset, n_nodes=n_nodes).sample(1)
        assert is_feasible(network, make_allocator("+".join(stages))(network))


def test_distance_rings():
    network = Network.from_gain_db([6, 5, 4, 3, 2], distance_m=[0, 166, 167, 500, 1000])
    assert make_allocator("cluster+distance+max")(network).sf.tolist() == [7, 7, 8, 9, 12]
    for radius_m, want in (2000, [7, 7, 7, 8, 9]), (500, [7, 7, 8, 9, 12]):  # or the farthest node
        rings = make_allocator("cluster+distance+max")(network.with_settings(radius_m=radius_m))
        assert rings.sf.tolist() == want


def test_interleave_counts_from_the_weakest():
    sf = make_allocator("interleave")(Network.from_gain_db(range(10), n_channels=1)).sf
    assert sf[::-1].tolist() == [12, 7, 10, 12, 7, 9, 11, 8, 12, 7]


def test_adr_by_hand():
    # SNRs at full power are 60, 11, 5, -7, -7.1 and -15 dB. SF7 with its margin needs 2.5 dB.
    allocation = make_allocator("adr")(Network.from_gain_db([40, -9, -15, -27, -27.1, -35]))
    assert allocation.sf.tolist() == [7, 7, 7, 11, 12, 12]
    assert allocation.power_dbm.tolist() == [0, 14, 20, 20, 20, 20]


@pytest.mark.parametrize(("name", "margin_db"), [("adr", 10), ("adr@17.5", 17.5), ("adr@0", 0)])
def test_adr_ends_where_a_server_settles(name, margin_db):
    network = Network.from_gain_db(np.arange(-36, 30, 0.25), preset="eu868")
    allocation = make_allocator(name)(network)
    for node, gain_db in enumerate(network.gain_db):
        before, sf, power_dbm = None, 12, 16
        while before != (sf, power_dbm):
            before = sf, power_dbm
            for _ in range(int((gain_db + power_dbm - THRESHOLD_DB[sf] - margin_db) // 3)):
                sf, power_dbm = (sf - 1, power_dbm) if sf > 7 else (7, max(power_dbm - 2, 2))
        assert (allocation.sf[node], allocation.power_dbm[node]) == (sf, power_dbm)


@pytest.mark.parametrize(
    ("name", "effort", "message"),
    [("adr@wide", None, "as in adr@4"), ("adr@nan", None, "margin_db"), ("search@2", 3, "effort")],
)
def test_a_number_in_a_name_is_checked(name, effort, message):
    with pytest.raises(ValueError, match=message):
        make_allocator(name, effort=effort)


def test_oma_by_hand():
    assert oma_min_rate_bps(Network.from_gain_db([0, 9])) == approx(125e3 / 2 * math.log2(101))


@pytest.mark.parametrize(("n_nodes", "n_channels"), [(1, 8), (5, 8), (7, 1), (30, 4)])
def test_oma_on_equal_terms_has_the_best_time_shares(n_nodes, n_channels):
    """A linear program over the N shares and the least rate, in bit/s/Hz."""
    gain_db = np.sort(np.random.default_rng(n_nodes).uniform(-25, 40, n_nodes))[::-1]
    alone = np.log2(1 + 10 ** ((gain_db + 17) / 10))
    on_channel = np.arange(n_nodes) % n_channels == np.arange(n_channels)[:, None]
    rows = [[-np.diag(alone), np.ones((n_nodes, 1))], [on_channel, np.zeros((n_channels, 1))]]
    best = linprog([0] * n_nodes + [-1], np.block(rows), [0] * n_nodes + [1] * n_channels)
    network = Network.from_gain_db(gain_db, n_channels=n_channels, max_power_dbm=17)
    assert oma_equal_min_rate_bps(network) == approx(-125e3 * best.fun)


@pytest.mark.parametrize("gain_db", [[-40], [130, -40], [-40] * 5, [50, 31, 12, -3, -20, -39]])
def test_frequency_division_fills_its_fullest_channel(gain_db):
    rate = oma_frequency_min_rate_bps(Network.from_gain_db(gain_db, n_channels=2)) / 125e3
    shares = [
        brentq(lambda w, q=q: w * math.log2(1 + q / w) - rate, 1e-12, 2)
        for q in 10 ** (np.array(gain_db) / 10 + 2)
    ]
    assert max(sum(shares[::2]), sum(shares[1::2])) == approx(1, 1e-6)


def test_frequency_division_of_equal_nodes_reaches_the_capacity():
    network = Network.from_gain_db([0] * 4, n_channels=1)
    assert 4 * oma_frequency_min_rate_bps(network) == approx(125e3 * math.log2(1 + 4 * 100))


@settings(max_examples=25)
@given(cases(max_nodes=4, top_db=(10, 25)))
@pytest.mark.slow
def test_optimal_equals_trying_everything(case):
    network, size = case[0], case[0].n_nodes
    network = network.with_settings(n_channels=min(network.n_channels, 2 if size < 4 else 1))
    choices = product(
        product(range(network.n_channels), repeat=size), product(range(7, 13), repeat=size)
    )
    best = max(evaluate(network, with_exact_power(network, *one)).min_rate_bps for one in choices)
    assert min_rate(network, make_allocator("optimal")) == approx(best, 1e-8)


def test_optimal_where_the_weakest_node_sets_the_rate():
    network = Network.from_gain_db([*range(20, 31), -30], n_channels=2)
    assert min_rate(network, make_allocator("optimal")) == approx(125e3 * math.log2(1.1))


@given(cases(max_nodes=8, residuals=[0], steps=[0]))
def test_the_bound_lies_between_the_optimum_and_the_weakest_node(case):
    network = case[0]
    optimum = min_rate(network, make_allocator("optimal"))
    assert (
        optimum * (1 - 1e-9) <= upper_bound_bps(network) <= weakest_alone_bps(network) * (1 + 1e-9)
    )


def test_the_bound_is_far_tighter_than_the_weakest_node_in_a_crowd():
    network = Network.from_gain_db([10.0] * 400, n_channels=1)
    found = min_rate(network, make_allocator("search@0.02"))
    assert found < upper_bound_bps(network) < min(3 * found, weakest_alone_bps(network) / 50)


@given(cases(max_nodes=120))
def test_search_is_feasible_and_never_below_the_paper(case):
    network = case[0]
    allocation = make_allocator("search", effort=0.001)(network)
    assert is_feasible(network, allocation)
    rate = evaluate(network, allocation).min_rate_bps
    assert rate >= min_rate(network, make_allocator("paper-fast")) * (1 - 1e-9)


@pytest.mark.parametrize(
    ("keywords", "least"),
    [
        ({}, 1.25),
        ({"n_nodes": 1000}, 1.35),
        ({"power_order": "channel"}, 1.2),
        ({"sic_residual": 1e-3}, 1.2),
        ({"power_step_db": 2}, 1.2),
    ],
)
@pytest.mark.slow
def test_search_finds_real_gains(keywords, least):
    network = Scenario(**keywords).sample(2)
    found = min_rate(network, make_allocator("search@0.2"))
    assert found > least * min_rate(network, make_allocator("paper-fast"))


@pytest.mark.parametrize("name", ["random", "adr", "search@0.01"])
def test_seeds(name):
    network = Scenario().sample(0)
    first, again, other = (make_allocator(name, seed)(network).channel for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).any()


def test_the_budget_rule_keeps_batteries_that_the_paper_empties():
    def play(name):
        env, allocator = gym.make("NomaLpwaDynamic-v0").unwrapped, make_allocator(name)
        env.reset(seed=0)
        infos = [env.step(env.encode(allocator(env.network)))[4] for _ in range(50)]
        return infos[-4]["n_empty"], infos[-1]["min_mean_rate_bps"]

    (ours_empty, ours_bps), (paper_empty, paper_bps) = play("budget"), play("paper-fast")
    assert ours_empty == 0 and paper_empty > 50
    assert ours_bps > 5 * paper_bps


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("best", "valid: paper, paper-fast"),
        ("cluster+unfiar+max", "valid: unfair, fair"),
        ("search@much", "must be a number"),
        ("search@0", "effort"),
        ("cluster+distance+max", "needs distances"),
        ("optimal", "at most 12 nodes"),
        ("budget", "NomaLpwaDynamic-v0"),
    ],
)
def test_refusals(name, message):
    with pytest.raises(ValueError, match=message):
        make_allocator(name)(Network.from_gain_db(range(13)))


@given(cases(max_nodes=40))
def test_bands_is_feasible_and_lies_between_interleave_and_search(case):
    network = case[0]
    names = "interleave", "bands", "search@0.0001"
    low, middle, high = (min_rate(network, make_allocator(name)) for name in names)
    assert low * (1 - 1e-9) <= middle <= high * (1 + 1e-9)
    assert is_feasible(network, make_allocator("bands")(network))


def test_bands_keeps_like_gains_together():
    network = Network.from_gain_db([61, 60, 59, 1, 0, -1], n_channels=2, sic_residual=0.1)
    assert make_allocator("bands")(network).channel.tolist() == [0, 0, 0, 1, 1, 1]
