"""`NomaLpwaSelective-v0` and its networks."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from helpers import DATA, OTHER_MODELS, random_allocation, selective_cases, slow_selective_rates
from hypothesis import given, settings
from pytest import approx
from scipy import stats

from noma_gym import (
    Allocation,
    Network,
    Scenario,
    SelectiveNetwork,
    SelectiveScenario,
    as_allocator,
    evaluate,
    repair,
    with_exact_power,
)
from noma_gym.baselines import make_allocator, upper_bound_bps
from noma_gym.envs import check_every_id
from noma_gym.experiments import compare

ID = "NomaLpwaSelective-v0"
CASES = json.loads((DATA / "selective.json").read_text())


@pytest.mark.parametrize("model", ["paper", "shannon", "spread"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: str(len(case["power_dbm"])))
def test_the_reference_values(case, model):
    network = SelectiveNetwork.from_gain_db(case["channel_gain_db"], rate_model=model)
    want = case[model]
    repaired = repair(network, Allocation(**case["asked"], power_dbm=case["power_dbm"]))
    assert {"channel": repaired.channel.tolist(), "sf": repaired.sf.tolist()} == case["repaired"]
    as_it_stands = Allocation(**case["repaired"], power_dbm=case["power_dbm"])
    assert evaluate(network, as_it_stands).rate_bps == approx(want["rate_bps"], 1e-9)
    exact = with_exact_power(network, **case["asked"])
    assert evaluate(network, exact).min_rate_bps == approx(want["best_min_rate_bps"], 1e-6)
    paper = make_allocator("paper-fast")(network)
    assert evaluate(network, paper).min_rate_bps == approx(want["paper_min_rate_bps"], 1e-6)
    if model == "shannon":
        assert upper_bound_bps(network) == approx(case["shannon_bound_bps"], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["paper", "spread"])
def test_the_papers_own_bisection_reaches_them(model):
    network = SelectiveNetwork.from_gain_db(CASES[2]["channel_gain_db"], rate_model=model)
    rate_bps = evaluate(network, make_allocator("paper")(network)).min_rate_bps
    assert rate_bps == approx(CASES[2][model]["paper_min_rate_bps"], 1e-6)


@settings(max_examples=80)
@given(selective_cases(models=("paper", *OTHER_MODELS)))
def test_every_action_mode_pays_the_independent_scorers_rates(case):
    network, allocation = case
    keywords = network.scenario.keywords | {"node_rates": True}
    assert evaluate(network, allocation).rate_bps == approx(
        slow_selective_rates(network, allocation)
    )
    for mode in "assign", "continuous", "discrete":
        env = gym.make(ID, action_mode=mode, **keywords).unwrapped
        observation, _ = env.reset(options={"network": network})
        assert observation == approx(network.channel_gain_db / 10, abs=1e-5)
        action = env.encode(allocation)
        _, reward, _, _, info = env.step(action)
        asked = Allocation(*(x[0] for x in env.game.actions.decode(action[None])))
        want = repair(network, asked)
        if mode == "assign":
            want = with_exact_power(network, asked.channel, asked.sf)
        rate_bps = slow_selective_rates(network, want)
        assert info["rate_bps"] == approx(rate_bps, 1e-6) and rate_bps.min() > 0
        assert reward == approx(rate_bps.min() / 125e3, 1e-6)
        assert env.allocation.channel.tolist() == want.channel.tolist()
        changed = (want.channel != asked.channel) | (want.sf != asked.sf)
        changed |= (want.power_dbm > asked.power_dbm + 1e-4) & (mode != "assign")
        assert info["n_repaired"] == changed.sum()


def test_a_channel_decodes_by_its_own_gains():
    network = SelectiveNetwork.from_gain_db([[10, 0], [0, 30], [-50, -39]], rate_model="shannon")
    assert network.ids.tolist() == [1, 0, 2]
    assert network.gain_db == approx(10 * np.log10([500.5, 5.5, (1e-5 + 10**-3.9) / 2]))
    allocation = Allocation([0, 0, 0], [12] * 3, [0, 0, 20])
    assert evaluate(network, allocation).sinr == approx([1 / 1.001, 10 / 2.001, 0.001])
    assert repair(network, allocation).channel.tolist() == [0, 0, 1]


def test_fading_is_exponential_and_independent_between_channels():
    network = SelectiveScenario(n_nodes=3000, n_channels=3, path_gain_db=10).sample(0)
    path_db = 10 - 35 * np.log10(network.distance_m) - network.scenario.noise_dbm
    fading = 10 ** ((network.channel_gain_db - path_db[:, None]) / 10)
    assert stats.kstest(fading.ravel(), "expon").pvalue > 0.01
    assert stats.kstest((network.distance_m / 1000) ** 2, "uniform").pvalue > 0.01
    assert np.corrcoef(fading.T) == approx(np.eye(3), abs=0.06)
    assert network.gain_db == approx(10 * np.log10((10 ** (network.channel_gain_db / 10)).mean(1)))


def test_shadowing_is_the_nodes_and_weak_nodes_are_drawn_again():
    network = SelectiveScenario(n_nodes=2000, shadowing_db=12, path_gain_db=10).sample(0)
    path_db = 10 - 35 * np.log10(network.distance_m) - network.scenario.noise_dbm
    assert (network.gain_db - path_db).std() == approx(12, 0.08)
    assert network.channel_gain_db.var(axis=1, ddof=1).mean() == approx(5.57**2, 0.1)
    far = SelectiveScenario(n_nodes=500, path_gain_db=-58).sample(0)
    assert far.channel_gain_db.max(axis=1).min() >= -40 > far.gain_db.min()


def test_a_batch_plays_as_single_environments_and_a_scenario_draws_their_networks():
    keywords = {"n_nodes": 30, "path_gain_db": -50}
    envs = gym.make_vec(ID, 3, **keywords)
    observations, _ = envs.reset(seed=5)
    envs.action_space.seed(0)
    actions = envs.action_space.sample()
    rewards = envs.step(actions)[1]
    for row in range(3):
        env = gym.make(ID, **keywords)
        assert (env.reset(seed=5 + row)[0] == observations[row]).all()
        drawn = SelectiveScenario(**keywords).sample(5 + row)
        assert (env.unwrapped.network.channel_gain_db == drawn.channel_gain_db).all()
        assert env.step(actions[row])[1] == rewards[row]
    mixed, _ = envs.reset(seed=5, options={"network": [None, drawn, None]})
    assert (mixed == observations[[0, 2, 2]]).all() and envs.networks[1] is drawn
    assert (
        pickle.loads(pickle.dumps(drawn)).channel_gain_db.tolist() == drawn.channel_gain_db.tolist()
    )


def test_a_gain_model_gives_a_matrix_or_one_gain_for_all_channels():
    gain_db = np.array([[0.0, -60.0], [20.0, 10.0], [5.0, 7.0]])
    sizes = {"n_nodes": 3, "n_channels": 2}
    env = gym.make(ID, gain_model=lambda rng, n: gain_db, **sizes)
    assert env.reset(seed=0)[0] == approx(gain_db[[1, 2, 0]] / 10)
    assert env.unwrapped.network.ids.tolist() == [1, 2, 0]
    env = gym.make(ID, gain_model=lambda rng, n: gain_db[:, 0], **sizes)
    assert env.reset(seed=0)[0].tolist() == [[2, 2], [0.5, 0.5], [0, 0]]
    for wrong, message in (gain_db.T, r"shape \(3, 2\)"), (gain_db * np.nan, "NaN"):
        with pytest.raises(ValueError, match=message):
            gym.make(ID, gain_model=lambda rng, n, x=wrong: x, **sizes).reset(seed=0)


def test_a_measured_network_gets_new_fading_on_each_channel():
    matrix = SelectiveNetwork.from_gain_db([[0, 10], [30, 20]])
    flat = Network.from_gain_db([5, 25], n_channels=2)
    for measured, mean_db in (matrix, [[0, 10], [30, 20]]), (flat, [[5, 5], [25, 25]]):
        envs = gym.make_vec(ID, 2000, network=measured)
        envs.reset(seed=0)
        gain = np.array([10 ** (x.channel_gain_db[x.ids.argsort()] / 10) for x in envs.networks])
        assert gain.mean(0) == approx(10 ** (np.array(mean_db) / 10), 0.1)
    (row,) = compare("matching", env=ID, network=matrix)
    assert row["min_rate_bps"] == approx(125e3 * np.log2(1 + 1000))


@pytest.mark.parametrize(
    ("gain_db", "keywords", "message"),
    [
        ([1, 2], {}, r"shape \(nodes, channels\)"),
        ([[1, np.nan]], {}, r"NaN or infinity at \[0, 1\]"),
        ([[1, 2], [3]], {}, "array of numbers"),
        ([[1, 2]], {"n_channels": 8}, r"shape \(1, 2\), but \(n_nodes, n_channels\) is \(1, 8\)"),
        ([[0, 0], [-41, -50]], {}, "no SF can reach node 1"),
        ([[1e6, 0]], {}, "is it a linear value"),
    ],
)
def test_a_bad_matrix_is_refused(gain_db, keywords, message):
    with pytest.raises(ValueError, match=message):
        SelectiveNetwork.from_gain_db(gain_db, **keywords)


@pytest.mark.parametrize("name", ["", "Assign", "Sequential", "Dynamic", "Packets"])
def test_other_ids_refuse_a_gain_for_each_channel_and_name_this_one(name):
    env_id = f"NomaLpwa{name}-v0"
    network = SelectiveScenario(n_nodes=4).sample(0)
    with pytest.raises(ValueError, match=ID):
        gym.make(env_id, n_nodes=4).reset(options={"network": network})
    with pytest.raises(ValueError, match=ID):
        gym.make(env_id, network=network)
    if name != "Packets":  # whose matrices are by gateway
        with pytest.raises(ValueError, match=ID):
            gym.make(env_id, n_nodes=4, gain_model=lambda rng, n: np.zeros((n, 8))).reset(seed=0)


def test_more_refusals():
    with pytest.raises(ValueError, match=r"SelectiveNetwork\.from_gain_db"):
        Network.from_gain_db(np.zeros((4, 8)))
    with pytest.raises(ValueError, match="needs a gain for each channel"):
        gym.make(ID).reset(options={"network": Scenario().sample(0)})
    with pytest.raises(ValueError, match="limit of 10,000,000 gains"):
        gym.make(ID, n_nodes=1_000_000, n_channels=11)
    with pytest.raises(NotImplementedError, match=f"{ID} .* needs an entry in TABLE"):
        check_every_id("TABLE", ["NomaLpwa-v0", "NomaLpwaAssign-v0"])


def test_a_scenario_can_be_assigned():
    env = gym.make(ID, n_nodes=5)
    env.set_wrapper_attr("scenario", Scenario(n_nodes=5, rate_model="spread"))
    env.reset(seed=0)
    assert env.unwrapped.network.scenario == SelectiveScenario(n_nodes=5, rate_model="spread")


def test_a_policy_is_scored_as_it_plays_and_a_blind_one_gets_true_powers():
    def strongest(observation):
        return env.unwrapped.to_actions(observation.argmax(1), 9)

    env = gym.make(ID, n_nodes=12)
    network = env.unwrapped.scenario.sample(3)
    reward = env.step(strongest(env.reset(seed=3)[0]))[1]
    assert evaluate(network, as_allocator(strongest, env)(network)).min_rate_bps == approx(
        125e3 * reward
    )

    flat = gym.make("NomaLpwaAssign-v0", n_nodes=12)
    blind = as_allocator(lambda x: flat.unwrapped.to_actions(np.arange(12) % 2, 12), flat)
    exact = with_exact_power(network, np.arange(12) % 2, np.full(12, 12))
    assert blind(network).power_dbm == approx(exact.power_dbm)


def test_a_benchmark_keeps_a_policys_own_powers_only_where_the_action_has_them():
    def loud(network):
        return random_allocation(network, np.random.default_rng(0))

    exact, own = (compare(loud, 10, 1, env=ID, action_mode=x)[0] for x in ("assign", "continuous"))
    assert exact["min_rate_bps"] > 1.1 * own["min_rate_bps"] and own["reference"] == "matching"


def test_a_table_names_the_settings_that_a_network_brings():
    gain_db = np.random.default_rng(0).normal(10, 8, (12, 4))
    network = SelectiveNetwork.from_gain_db(gain_db, rate_model="shannon", sic_residual=0.01)
    (row,) = compare("matching", env=ID, network=network)
    settings = [x for x in row["scenario"].split() if not x.startswith("network=")]
    assert settings == ["n_channels=4", "rate_model=shannon", "sic_residual=0.01"]
    (row,) = compare("matching", env=ID, network=network, rate_model="spread")
    assert "rate_model=spread" in row["scenario"].split()


@pytest.mark.parametrize(
    ("env", "keywords", "is_solved"),
    [
        (ID, {}, True),
        (ID, {"action_mode": "continuous"}, False),
        ("NomaLpwaAssign-v0", {}, True),
        ("NomaLpwa-v0", {}, False),
    ],
)
def test_a_table_says_where_a_solver_sets_the_powers(env, keywords, is_solved):
    table = compare("paper-fast", 12, 5, env=env, **keywords)
    for text in repr(table), table.to_latex():
        assert ("A solver sets every policy's powers" in text) == is_solved
        assert "rare networks" in " ".join(text.split())
