"""The bound, `matching` and the other baselines for a gain on each channel; and `constant`."""

from itertools import product

import numpy as np
import pytest
from helpers import OTHER_MODELS, csv_rows, min_rate, selective_cases, slow_selective_rates
from hypothesis import given, settings
from pytest import approx
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from noma_gym import (
    Scenario,
    SelectiveNetwork,
    SelectiveScenario,
    evaluate,
    repair,
    with_exact_power,
)
from noma_gym._util.checks import SettingWarning
from noma_gym.agents import load_agent
from noma_gym.baselines import make_allocator, upper_bound_bps
from noma_gym.baselines.places import _can_place_all
from noma_gym.baselines.selective.matching import largest_product
from noma_gym.baselines.selective.spreading_factors import with_best_sfs
from noma_gym.experiments import compare
from noma_gym.model.sampling import stream

ID = "NomaLpwaSelective-v0"


def validation(count, **keywords):
    scenario = SelectiveScenario(**keywords)
    return [scenario.sample(stream("validation", scenario.n_nodes, i)) for i in range(count)]


def rates(name, networks):
    return np.array([min_rate(network, make_allocator(name)) for network in networks])


def best_of(network, channels, sfs):
    every = (with_exact_power(network, *choice) for choice in product(channels, sfs))
    return max(evaluate(network, one).min_rate_bps for one in every)


def test_places_are_matched_exactly_when_scipy_finds_a_full_matching():
    rng = np.random.default_rng(0)
    answers = []
    for _ in range(300):
        n_nodes, n_channels = rng.integers(1, 25), rng.integers(1, 5)
        needs = rng.random((n_channels, n_nodes)).cumsum(axis=1)
        snr = rng.uniform(0, 1 + 0.6 * n_nodes / n_channels, (n_nodes, n_channels))
        can_take = csr_array((snr[:, :, None] >= needs).reshape(n_nodes, -1))
        answers.append((maximum_bipartite_matching(can_take, "column") >= 0).all())
        assert _can_place_all(snr, needs) == answers[-1]
    assert 0.2 < np.mean(answers) < 0.8


@pytest.mark.parametrize("path_gain_db", [20, 0, -31])
def test_under_shannon_the_bound_is_just_above_the_best_of_all_assignments(path_gain_db):
    networks = validation(
        6, n_nodes=5, n_channels=2, rate_model="shannon", path_gain_db=path_gain_db
    )
    every = list(product(range(2), repeat=5))
    best = np.array([best_of(network, every, [[12] * 5]) for network in networks])
    share = best / [upper_bound_bps(network) for network in networks]
    assert share.max() <= 1 + 1e-8 and share.mean() > 0.99
    assert (rates("matching", networks) / best).mean() > 0.995


@settings(max_examples=15)
@given(selective_cases(max_nodes=3, top_db=(10, 40), models=("paper", *OTHER_MODELS)))
@pytest.mark.slow
def test_no_allocation_passes_the_bound_under_any_model(case):
    network, _ = case
    channels = product(range(network.n_channels), repeat=network.n_nodes)
    sfs = product([7, 9, 12], repeat=network.n_nodes)
    assert best_of(network, channels, sfs) <= upper_bound_bps(network) * (1 + 1e-8)


@settings(max_examples=40)
@given(selective_cases(models=("paper", *OTHER_MODELS)))
def test_rules_are_feasible_and_in_order_on_any_network(case):
    network, _ = case
    found = []
    for name in "best-channel", "matching", "search@0.0005":
        allocation = make_allocator(name)(network)
        repaired = repair(network, allocation)
        assert (repaired.sf == allocation.sf).all() and (
            repaired.channel == allocation.channel
        ).all()
        assert repaired.power_dbm == approx(allocation.power_dbm, abs=1e-6)
        found.append(slow_selective_rates(network, allocation).min())
    assert 0.97 * found[0] <= found[1] <= found[2] * (1 + 1e-9)
    assert found[2] <= upper_bound_bps(network) * (1 + 1e-8)


def test_a_wide_beam_finds_the_best_sfs():
    for network in validation(3, n_nodes=4, n_channels=1):
        best = best_of(network, [[0] * 4], product(range(7, 13), repeat=4))
        found = evaluate(network, with_best_sfs(network, np.zeros(4, int), 216)).min_rate_bps
        assert found == approx(best, 1.5e-3)


def test_each_group_of_nodes_shares_out_the_channels():
    network = SelectiveNetwork.from_gain_db([[50, 40], [30, 20], [25, 0], [9, 5], [0, -2]])
    assert largest_product(network).tolist() == [0, 1, 0, 0, 1]


@pytest.mark.parametrize("path_gain_db", [0, -31])
@pytest.mark.parametrize(("n_nodes", "count"), [(100, 10), (1000, 3)])
def test_under_shannon_matching_is_within_half_a_percent_of_the_bound(n_nodes, count, path_gain_db):
    networks = validation(count, n_nodes=n_nodes, rate_model="shannon", path_gain_db=path_gain_db)
    assert (rates("matching", networks) / [*map(upper_bound_bps, networks)]).mean() > 0.995


@pytest.mark.parametrize(("n_nodes", "count", "least"), [(100, 15, 1.5), (4000, 1, 1.66)])
def test_matching_is_far_ahead_of_the_paper(n_nodes, count, least):
    networks = validation(count, n_nodes=n_nodes)
    assert np.median(rates("matching", networks) / rates("paper-fast", networks)) > least


def test_where_noise_rules_matching_is_no_worse_than_the_simple_rules():
    networks = validation(10, path_gain_db=-31)
    by_groups = [
        evaluate(x, with_best_sfs(x, largest_product(x), 16)).min_rate_bps for x in networks
    ]
    assert (
        rates("matching", networks) >= np.maximum(by_groups, rates("best-channel", networks))
    ).all()


def test_search_improves_on_matching():
    networks = validation(2, n_nodes=200, sic_residual=1e-3)
    assert (rates("search@0.02", networks) > 1.005 * rates("matching", networks)).all()


@pytest.mark.parametrize("scenario", [Scenario(n_nodes=40), SelectiveScenario(n_nodes=40)])
def test_constant_never_looks_and_beats_the_paper(scenario):
    networks = [scenario.sample(seed) for seed in range(20)]
    first, *others = map(make_allocator("constant"), networks)
    for other in others:  # but for the rare node that repair moves
        assert (other.channel == first.channel).mean() > 0.9 and (other.sf == first.sf).mean() > 0.9
    assert np.median(rates("constant", networks) / rates("paper-fast", networks)) > 1.03


def test_constant_warns_that_it_does_not_know_a_gain_model():
    with pytest.warns(SettingWarning, match="'constant' ignores a gain model"):
        compare("constant", 3, 1, gain_model=lambda rng, n: rng.normal(20, 5, n))


@pytest.mark.parametrize("name", ["optimal", "oma", "oma-equal", "oma-frequency"])
def test_what_would_use_the_mean_gains_refuses(name):
    with pytest.raises(ValueError, match=f"'{name}' takes one gain for each node"):
        compare(name, 5, 1, env=ID)


@pytest.mark.parametrize("name", ["matching", "best-channel"])
def test_what_needs_the_channels_gains_refuses_one_gain(name):
    with pytest.raises(ValueError, match=ID):
        compare(name, 5, 1)


@pytest.mark.filterwarnings("ignore:.*was not trained for")
@pytest.mark.parametrize("name", ["greedy", "bands", "interleave", "ppo-general", "ppo-assign"])
def test_a_blind_allocator_gets_its_powers_from_the_true_gains(name):
    (network,) = validation(1, n_nodes=30, path_gain_db=-55)
    assert network.gain_db.min() < network.scenario.min_gain_db
    chosen = (load_agent if "ppo" in name else make_allocator)(name)(network)
    assert chosen.power_dbm == approx(
        with_exact_power(network, chosen.channel, chosen.sf).power_dbm
    )
    assert slow_selective_rates(network, chosen).min() > 0


@pytest.mark.slow
def test_the_command_prints_the_baselines_and_a_report_follows(cli, tmp_path):
    printed = cli(f"benchmark --env {ID} --nodes 100 --networks 2 --rate-model shannon --out r.csv")
    rows = csv_rows(tmp_path / "r.csv")
    names = ["paper-fast", "constant", "best-channel", "matching", "search@0.03"]
    assert [row["policy"] for row in rows[::2]] == names
    assert all(name in printed.stdout for name in names)
    for row in rows:
        rate, best, bound = (
            float(row[f"{x}_bps"]) for x in ("min_rate", "best_known", "upper_bound")
        )
        assert rate <= best * (1 + 1e-6) and best <= bound * (1 + 1e-6)
    cli("report r.csv --out report")
    assert "matching" in (tmp_path / "report/report.md").read_text()


def test_in_blocks_no_node_is_left_in_a_fade_too_deep_for_its_place():
    network = SelectiveScenario(n_nodes=4000, rate_model="shannon").sample(
        stream("validation", 4000, 8)
    )
    assert min_rate(network, make_allocator("matching")) > 0.98 * upper_bound_bps(network)
