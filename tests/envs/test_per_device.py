"""`per_device` under the wrappers and modes of Gymnasium and Stable-Baselines3."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from pytest import approx
from stable_baselines3.common.vec_env import VecMonitor

from noma_gym.agents import make_vec_env
from noma_gym.envs import per_device

ID = "NomaLpwaAdr-v0"
SMALL = {"n_nodes": 4, "n_frames": 30}
KEEP = np.zeros(4)


def test_a_time_limit_truncates_every_row():
    devices, whole = per_device(gym.make(ID, max_episode_steps=2, **SMALL)), gym.make(ID, **SMALL)
    devices.reset(seed=0)
    whole.reset(seed=0)
    for is_last in False, True:
        rows, _, terminated, truncated, info = devices.step(KEEP)
        observation, *_, figures = whole.step(np.zeros(16))
        assert not terminated.any() and (truncated == is_last).all()
    assert (info["final_obs"] == observation).all() and (rows != observation).any()
    assert info["final_info"]["cost"] == approx([figures["cost"]] * 4)


def test_a_wrapper_whose_rewards_would_be_lost_is_refused():
    single = gym.wrappers.NormalizeReward(gym.make(ID, **SMALL))
    batch = gym.make_vec(ID, 2, autoreset_mode="NextStep", **SMALL)
    for env in single, gym.wrappers.vector.NormalizeReward(batch):
        with pytest.raises(ValueError, match="cannot honour NormalizeReward"):
            per_device(env)


def test_stable_baselines_gets_each_networks_figures():
    devices = make_vec_env(ID, 2, per_device=True, **SMALL)
    monitor = VecMonitor(devices, info_keywords=("mean_delivery", "cost"))
    monitor.reset()
    for _ in range(3):
        infos = monitor.step(np.zeros(8))[3]
    for own in infos[:4], infos[4:]:
        mean_return = np.mean([x["episode"]["r"] for x in own])
        assert [x["episode"]["cost"] for x in own] == approx([-mean_return / 3] * 4, rel=1e-5)


@pytest.mark.parametrize("is_batch", [False, True])
def test_next_step_spends_a_step_on_the_reset_that_same_step_makes_at_once(is_batch):
    def make(mode):
        if is_batch:
            return per_device(gym.make_vec(ID, 1, autoreset_mode=mode, **SMALL))
        return per_device(gym.make(ID, **SMALL), mode)

    same, following, disabled = envs = [*map(make, ["SameStep", "NextStep", "Disabled"])]
    for env in envs:
        env.reset(seed=0)
    for _ in range(3):
        (first, *_, info), (last, _, ended, _, figures), _ = (env.step(KEEP) for env in envs)
    assert ended.all() and (last == info["final_obs"]).all()
    assert figures["cost"] == approx(info["final_info"]["cost"])
    rows, reward, ended, *_ = following.step(KEEP)
    assert (rows == first).all() and not reward.any() and not ended.any()
    assert following.step(KEEP)[1] == approx(same.step(KEEP)[1])
    with pytest.raises(ResetNeeded):
        disabled.step(KEEP)


def test_gymnasiums_vector_wrappers_take_it():
    vector = gym.wrappers.vector
    devices = per_device(gym.make(ID, **SMALL), gym.vector.AutoresetMode.NEXT_STEP)
    env = vector.NormalizeObservation(vector.RecordEpisodeStatistics(devices))
    env.reset(seed=0)
    steps = [env.step(KEEP) for _ in range(7)]
    assert steps[6][4]["episode"]["r"] == approx(sum(step[1] for step in steps[4:]))
