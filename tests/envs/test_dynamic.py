import math

import gymnasium as gym
import numpy as np
import pytest
from helpers import slow_rates
from pettingzoo.test import parallel_api_test, parallel_seed_test
from pytest import approx

from noma_gym import Allocation, Network, repair
from noma_gym.agents.paced.learner import try_next_step
from noma_gym.baselines import make_allocator
from noma_gym.baselines.search.hindsight import _future_gains_db
from noma_gym.envs.parallel import parallel_env

ID = "NomaLpwaDynamic-v0"


@pytest.mark.parametrize("keywords", [{}, {"preset": "eu868", "power_order": "channel"}])
def test_one_step_without_delay_or_batteries_is_the_static_env(keywords):
    dynamic = gym.make(ID, n_steps=1, delay_steps=0, battery_j=math.inf, **keywords)
    static = gym.make("NomaLpwa-v0", **keywords)
    static.action_space.seed(0)
    for seed in (0, None, None):
        assert (dynamic.reset(seed=seed)[0][:, 0] == static.reset(seed=seed)[0]).all()
        action = static.action_space.sample()
        (_, reward, *ends, info) = dynamic.step(action)
        (_, want, *want_ends, want_info) = static.step(action)
        assert reward == approx(want, 1e-12) and ends == want_ends
        assert {name: info[name] for name in want_info} == approx(want_info, 1e-12)


def test_fading_is_rayleigh_with_the_set_correlation():
    flat = Network.from_gain_db(np.zeros(20_000))
    env = gym.make(ID, network=flat, fading_correlation=0.8, battery_j=math.inf)
    observations = [env.reset(seed=0)[0]] + [env.step(np.zeros((20_000, 3)))[0] for _ in range(12)]
    power = 10.0 ** np.array(observations)[..., 0]
    assert power.mean(axis=1) == approx(1, abs=0.03)
    assert (power[-1] > 2).mean() == approx(math.exp(-2), abs=0.01)
    assert np.corrcoef(power)[-1, -4:-1] == approx([0.8**6, 0.8**4, 0.8**2], abs=0.03)


@pytest.mark.parametrize("delay", [1, 3])
def test_repair_sees_late_gains_and_rates_use_true_ones(delay):
    keywords = {"n_nodes": 20, "n_channels": 2, "path_gain_db": -35, "sic_residual": 0.01}
    env = gym.make(ID, delay_steps=delay, battery_j=math.inf, n_steps=9, **keywords).unwrapped
    env.reset(seed=0)
    allocator, played, seen_db, n_outages = make_allocator("random"), [], [], 0
    for _ in range(9):
        network, allocation = env.network, allocator(env.network)
        fixed, rows = repair(network, allocation), network.ids.argsort()
        observation, _, _, _, info = env.step(env.encode(allocation))
        played.append(
            (Allocation(fixed.channel[rows], fixed.sf[rows], fixed.power_dbm[rows]), info)
        )
        seen_db.append(10 * observation[:, 0].astype(float))
    # What the agent sees `delay` steps on is the truth about this step.
    for (allocation, info), gain_db in zip(played, seen_db[delay - 1 : -1], strict=False):
        rates = slow_rates(gain_db, allocation, 0.01)
        assert info["sum_rate_bps"] == approx(rates.sum(), 1e-5)
        assert info["n_outage"] == (rates == 0).sum()
        n_outages += info["n_outage"]
    assert n_outages > 0


def test_energy_balance_and_silence():
    # SF12 at 20 dBm costs 0.371712 J, so the third packet is lost; SF7 at 0 dBm costs 2.72 mJ.
    env = gym.make(ID, n_nodes=2, n_channels=1, n_steps=5, fading_correlation=1)
    env.reset(seed=0, options={"network": Network.from_gain_db([20, 10], n_channels=1)})
    steps = [env.step(np.array([[0, -1, -1], [0, 1, 1]])) for _ in range(5)]
    battery = np.array([observation[:, 1] for observation, *_ in steps])
    assert battery[:, 0] == approx(1 - 0.041216 * 3 * 0.022 * np.arange(1, 6))
    assert battery[:, 1] == approx([0.628288, 0.256576, 0, 0, 0])
    assert sum(info["energy_j"] for *_, info in steps) == approx(2 - battery[-1].sum())
    assert [info["n_empty"] for *_, info in steps] == [0, 0, 1, 1, 1]
    shared, alone = math.log2(1 + 100 / 1001), math.log2(101)
    assert steps[-1][0][:, 2] == approx([(2 * shared + 3 * alone) / 5, 2 * math.log2(1001) / 5])


def test_the_return_is_the_least_mean_rate():
    env = gym.make(ID, n_nodes=30)
    env.reset(seed=0)
    env.action_space.seed(0)
    steps = [env.step(env.action_space.sample()) for _ in range(50)]
    assert [step[2] for step in steps] == [False] * 49 + [True]
    total = sum(step[1] for step in steps)
    assert total == approx(steps[-1][0][:, 2].min()) and total > 0
    assert total * 125e3 == approx(steps[-1][4]["min_mean_rate_bps"])
    with pytest.raises(gym.error.ResetNeeded):
        env.step(env.action_space.sample())


@pytest.mark.parametrize(
    "keywords",
    [
        {"n_steps": 0},
        {"fading_correlation": 1.1},
        {"delay_steps": -1},
        {"battery_j": 0},
        {"max_power_dbm": 23},
    ],
)
def test_bad_settings_are_named(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        gym.make(ID, **keywords)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", ["continuous", "discrete"])
def test_pettingzoo_form(mode):
    keywords = {"n_nodes": 5, "n_steps": 6, "action_mode": mode}
    parallel_api_test(parallel_env(**keywords))
    parallel_seed_test(lambda: parallel_env(**keywords))
    parallel, single = parallel_env(**keywords), gym.make(ID, **keywords)
    parallel.reset(seed=1)
    single.reset(seed=1)
    action = single.action_space.sample()
    observations, rewards, *_ = parallel.step(
        dict(zip(parallel.agents, action.reshape(5, 3), strict=True))
    )
    observation, reward, *_ = single.step(action)
    assert (observations["node_3"] == observation[3]).all() and rewards["node_0"] == reward


def test_hindsight_foresees_the_gains_and_beats_the_rule_within_its_batteries():
    env = gym.make("NomaLpwaDynamic-v0", n_nodes=12, n_channels=2, n_steps=8, battery_j=0.16)
    rates = {}
    for name in "budget", "hindsight":
        env.reset(seed=0)
        game, policy = env.unwrapped.game, make_allocator(name)
        first = env.unwrapped.network
        for reported_db, actual_db in zip(*_future_gains_db(first.fork(), first), strict=True):
            assert (game.state.actual_gain_db[0] == actual_db).all()
            assert (game.state.reported_db[0] == reported_db).all()
            info = env.step(env.unwrapped.encode(policy(env.unwrapped.network)))[4]
        rates[name] = info["min_mean_rate_bps"]
    assert rates["hindsight"] > 1.15 * rates["budget"] and info["n_empty"] == 0
    planned_bps = policy._plan.rate.mean(axis=0).min() * 125e3 / np.log(2)
    assert rates["hindsight"] == approx(planned_bps, 1e-4)


def test_hindsight_is_marked(cli):
    small = "--env NomaLpwaDynamic-v0 --nodes 3 --n-steps 2 --networks 1"
    assert "which no real policy can" in cli(f"benchmark --policy hindsight {small}").stdout
    cli("benchmark --policy hindsight", fails_with="NomaLpwaDynamic-v0")


def test_a_preview_is_the_step_and_the_mean_gain_is_that_of_the_reports():
    env = gym.make(ID, n_nodes=7, n_channels=2, battery_j=0.3).unwrapped
    reports, rng = [env.reset(seed=0)[0][:, 0]], np.random.default_rng(0)
    for _ in range(4):
        tries = (
            rng.integers(2, size=(3, 7)),
            rng.integers(7, 13, (3, 7)),
            rng.uniform(0, 20, (3, 7)),
        )
        rate_bps, energy_j = try_next_step(env.game, *tries)
        observation, *_, info = env.step(
            env.game.actions.encode(Allocation(*(x[2] for x in tries)))
        )
        assert (rate_bps[2].sum(), energy_j[2].sum()) == approx(
            (info["sum_rate_bps"], info["energy_j"]), 1e-5
        )
        reports.append(observation[:, 0])
    mean_db = 10 * np.log10(np.mean(10 ** np.array(reports), axis=0))
    assert env.network.mean_gain_db == approx(mean_db[env.network.ids], abs=1e-4)
