"""One node a step."""

from dataclasses import asdict

import gymnasium as gym
import numpy as np
import pytest
from helpers import cases, is_feasible, play, slow_rates
from hypothesis import given
from pytest import approx

from noma_gym import Network, Scenario
from noma_gym.agents import make_vec_env
from noma_gym.baselines import make_allocator
from noma_gym.envs.sequential import steps
from noma_gym.envs.sequential.steps import CHANNEL_ENTRIES, NODE_ENTRIES

ID = "NomaLpwaSequential-v0"


def started(network, env_id=ID, **keywords):
    env = gym.make(env_id, **asdict(network.scenario), **keywords)
    return env, env.reset(options={"network": network})[0]


@given(cases())
def test_without_shaping_the_return_is_the_assign_reward(case):
    network, allocation = case
    want, figures = play(started(network, "NomaLpwaAssign-v0")[0], allocation)
    env, _ = started(network, shaping=0)
    total, info = play(env, allocation)
    assert total == approx(want, 1e-12) and info == approx(figures, 1e-12)
    assert play(started(network)[0], allocation)[1] == info
    played = env.unwrapped.allocation
    assert (played.channel == allocation.channel).all() and is_feasible(network, played)
    rates = slow_rates(network.gain_db, played, network.scenario.sic_residual)
    assert info["min_rate_bps"] == approx(rates.min(), 1e-6)


@given(cases())
def test_observations_stay_in_their_space_and_shaping_is_a_weight(case):
    network, allocation = case
    env, observation = started(network)
    for left in range(network.n_nodes - 1, -1, -1):
        assert observation in env.observation_space and env.unwrapped.allocation is None
        observation, _, ended, _, _ = env.step(env.unwrapped.encode(allocation))
        assert ended == (left == 0)
    plain, once, thrice = (play(started(network, shaping=x)[0], allocation)[0] for x in (0, 1, 3))
    assert thrice - plain == approx(3 * (once - plain), abs=1e-9)


def test_the_spaces_do_not_grow_and_every_entry_is_described():
    small, large = (gym.make(ID, n_nodes=n, n_channels=3) for n in (2, 4000))
    assert small.observation_space == large.observation_space
    assert small.action_space == large.action_space == gym.spaces.Discrete(18)
    assert len(set(small.unwrapped.observation_names)) == small.observation_space.shape[0]
    for name in (*CHANNEL_ENTRIES, *NODE_ENTRIES):
        assert f"\n    {name.rstrip('0123456789')}" in steps.__doc__


def test_channels_are_ranked_by_interference_and_a_busier_one_costs():
    env, _ = started(Network.from_gain_db([10, 10.1, 10.2, 10.3], n_channels=2))
    observation, first, *_ = env.step(0)
    seen = dict(zip(env.unwrapped.observation_names, observation, strict=True))
    assert seen["channel0.lead"] == 0 < seen["channel1.lead"] and seen["progress"] == -0.5
    rewards = [env.step(action)[1] for action in (6, 0, 0)]
    assert rewards[0] < first <= 0
    assert env.unwrapped.allocation.channel.tolist() == [1, 1, 0, 0]  # strongest first


def test_masks_hide_the_sfs_that_a_node_cannot_reach():
    network = Network.from_gain_db([0, -34], n_channels=2)  # -14 dB at full power needs SF10
    env, _ = started(network)
    assert env.get_wrapper_attr("action_masks")().tolist() == 2 * ([False] * 3 + [True] * 3)
    env.step(0)
    assert env.unwrapped.action_masks().all()
    assert env.step(0)[4]["n_repaired"] == 1 and env.unwrapped.allocation.sf[1] == 10
    vector = make_vec_env(ID, 2, n_nodes=2, n_channels=2)
    vector.set_options([{}, {"network": network}])
    vector.reset()
    assert np.stack(vector.env_method("action_masks")).sum(1).tolist() == [12, 6]


@pytest.mark.parametrize("action", [-1, 48, 0.5, np.nan, [1, 2], "a"])
def test_bad_actions_are_refused(action):
    env = gym.make(ID).unwrapped
    env.reset()
    with pytest.raises(ValueError, match="action must"):
        env.step(action)


def test_an_episode_that_is_over_needs_a_reset():
    network = Scenario(n_nodes=3).sample(0)
    env, _ = started(network, render_mode="ansi")
    env.step(0)
    assert "2 more to place" in env.render()
    env.step(0), env.step(0)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)


@pytest.mark.parametrize("n_nodes", [100, 1000])
def test_the_target_is_near_what_search_reaches(n_nodes):
    network = Scenario(n_nodes=n_nodes).sample(1)
    env, observation = started(network)
    target = np.exp(10 * observation[env.unwrapped.observation_names.index("target")])
    reached = slow_rates(network.gain_db, make_allocator("search@0.05")(network)).min()
    assert 125e3 * np.log2(1 + target) == approx(reached, 0.06)


@pytest.mark.parametrize("settings", [{}, {"sic_residual": 0.01}, {"preset": "eu868"}])
def test_greedy_takes_the_action_that_has_no_regret_at_each_step(settings):
    env = gym.make("NomaLpwaSequential-v0", n_nodes=60, n_channels=3, **settings).unwrapped
    env.reset(seed=0)
    compiled = make_allocator("greedy")(env.network)
    rewards = [env.step(env.game.state.episodes.cost[0].argmin())[1] for _ in range(60)]
    assert not any(rewards[:-1])
    for name in "channel", "sf", "power_dbm":
        assert getattr(compiled, name).tolist() == getattr(env.allocation, name).tolist()


def test_the_dense_reward_ranks_search_below_greedy_as_the_manual_warns():
    network = Scenario(n_nodes=100).sample(0)
    (greedy, by_rule), (search, found) = (
        play(started(network)[0], make_allocator(name)(network))
        for name in ("greedy", "search@0.1")
    )
    assert found["min_rate_bps"] > by_rule["min_rate_bps"] and search < greedy
