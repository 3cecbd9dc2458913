"""`node_rates=True`, on every id whose steps have rates."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import short_episode, slow_rates
from pytest import approx

from noma_gym.agents import make_vec_env

IDS = "NomaLpwa-v0", "NomaLpwaAssign-v0", "NomaLpwaSequential-v0", "NomaLpwaDynamic-v0"
each_id = pytest.mark.parametrize("env_id", IDS)


def small(env_id):
    return {"n_nodes": 7, "n_channels": 2, "node_rates": True} | short_episode(env_id, 3)


def play_to_the_end(env):
    env.reset(seed=0)
    env.action_space.seed(0)
    steps = [env.step(env.action_space.sample())]
    while not steps[-1][2]:
        steps.append(env.step(env.action_space.sample()))
    return steps


@pytest.mark.parametrize("env_id", IDS[:3])
@pytest.mark.parametrize("residual", [0, 0.01])
def test_they_are_the_rates_of_what_was_played_strongest_first(env_id, residual):
    env = gym.make(env_id, sic_residual=residual, **small(env_id)).unwrapped
    *before, last = (step[4]["rate_bps"] for step in play_to_the_end(env))
    assert last == approx(slow_rates(env.network.gain_db, env.allocation, residual), 1e-6)
    assert np.shape(before) in ((0,), (6, 7)) and not np.any(before)


def test_in_the_multi_step_environment_they_stay_with_their_rows():
    steps = play_to_the_end(gym.make(IDS[3], **small(IDS[3])))
    mean_bps = np.mean([step[4]["rate_bps"] for step in steps], axis=0)
    assert mean_bps / 125e3 == approx(steps[-1][0][:, 2], 1e-5) and mean_bps.std() > 0


@each_id
def test_nothing_else_changes(env_id):
    plain = play_to_the_end(gym.make(env_id, **small(env_id) | {"node_rates": False}))
    env = gym.make(env_id, **small(env_id))
    for (*ours, info), (*theirs, plain_info) in zip(play_to_the_end(env), plain, strict=True):
        assert info.pop("rate_bps").min() == plain_info["min_rate_bps"] and info == plain_info
        assert all(np.array_equal(a, b) for a, b in zip(ours, theirs, strict=True))
    check_env(env.unwrapped, skip_render_check=True)


@each_id
@pytest.mark.parametrize("mode", ["SameStep", "NextStep"])
def test_the_vector_environment_agrees_with_single_ones(env_id, mode):
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **small(env_id))
    sync = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **small(env_id))
    assert native.reset(seed=1)[1]["rate_bps"].shape == sync.reset(seed=1)[1]["rate_bps"].shape
    for _ in range(9):
        actions = native.action_space.sample()
        ours, theirs = (env.step(actions)[4] for env in (native, sync))
        ours, theirs = (info.get("final_info", info)["rate_bps"] for info in (ours, theirs))
        assert ours.shape == (3, 7) and ours == approx(theirs)


def test_stable_baselines3_gets_an_array_for_each_row():
    env = make_vec_env(IDS[0], 2, **small(IDS[0]))
    env.reset()
    env.action_space.seed(0)
    _, reward, _, infos = env.step(np.stack([env.action_space.sample() for _ in range(2)]))
    assert [info["rate_bps"].min() / 125e3 for info in infos] == approx(reward)


def test_it_is_refused_where_there_are_no_rates_and_must_be_a_flag():
    for env_id in "NomaLpwaPackets-v0", "NomaLpwaAdr-v0":
        with pytest.raises(TypeError, match="unknown keyword 'node_rates'"):
            gym.make(env_id, node_rates=True)
    with pytest.raises(ValueError, match="node_rates must be true or false"):
        gym.make(IDS[0], node_rates="no")
