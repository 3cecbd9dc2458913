"""`as_allocator` and `compare`."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from helpers import csv_rows, short_episode, true_gain_db
from pytest import approx
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from noma_gym import Scenario, as_allocator
from noma_gym.agents import make_vec_env
from noma_gym.baselines import make_allocator
from noma_gym.envs import ENV_IDS
from noma_gym.experiments import compare
from noma_gym.model.sampling import stream


def small(env_id):
    return {"n_nodes": 6, "n_channels": 2} | short_episode(env_id, 4)


def wild_model(env):
    """Untrained, but its actions depend on what it sees."""
    model = A2C("MlpPolicy", env, seed=0)
    model.policy.action_net.weight.data *= 100
    return model


def scores(allocator, env_id):
    return [row["score"] for row in compare(allocator, networks=3, env=env_id, **small(env_id))]


def last_score(info):
    if "commands_per_frame" in info:
        return -info["cost"]
    return info.get("min_mean_rate_bps", info.get("min_rate_bps", info.get("worst_tenth")))


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.slow
def test_a_model_scores_as_it_plays_through_gymnasiums_wrappers(env_id):
    env = normalizer = wrappers.NormalizeObservation(gym.make(env_id, **small(env_id)))
    env = wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2))
    if isinstance(env.action_space, gym.spaces.Box):
        env = wrappers.RescaleAction(env, np.float32(0), np.float32(2))
    model = wild_model(env).learn(20)
    count, network = normalizer.obs_rms.count, env.unwrapped.network
    got = scores(as_allocator(model, env), env_id)
    assert normalizer.obs_rms.count == count and normalizer.update_running_mean
    assert (true_gain_db(env.unwrapped.network) == true_gain_db(network)).all()

    normalizer.update_running_mean = False
    for index, score in enumerate(got):
        env.unwrapped.np_random = stream("test", 6, index)
        (observation, _), ended = env.reset(), False
        while not ended:
            action = model.predict(observation, None, None, True)[0]
            observation, _, terminated, truncated, info = env.step(action)
            ended = terminated or truncated
        assert score == approx(last_score(info), 1e-5)


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("native", [False, True])
@pytest.mark.slow
def test_a_model_scores_as_it_plays_through_vec_normalize(env_id, native):
    def dummy(count):
        return DummyVecEnv([lambda: gym.make(env_id, **small(env_id))] * count)

    base = make_vec_env(env_id, 2, **small(env_id)) if native else dummy(2)
    normalizer, twin = VecNormalize(base), VecNormalize(dummy(1), training=False)
    model = wild_model(VecFrameStack(normalizer, 2)).learn(20)
    twin.obs_rms, count = normalizer.obs_rms, normalizer.obs_rms.count
    got = scores(as_allocator(model, model.get_env()), env_id)
    assert normalizer.obs_rms.count == count and normalizer.training

    env = VecFrameStack(twin, 2)
    for index, score in enumerate(got):
        twin.venv.envs[0].unwrapped.np_random = stream("test", 6, index)
        observation, ended = env.reset(), [False]
        while not ended[0]:
            observation, _, ended, infos = env.step(model.predict(observation, None, None, True)[0])
        assert score == approx(last_score(infos[0]), 1e-5)


def test_a_function_plays_any_size_one_node_a_step_and_else_one_size():
    turns = as_allocator(lambda observation: 5, gym.make("NomaLpwaSequential-v0"))
    allocation = turns(Scenario(n_nodes=16).sample(0))
    assert set(allocation.sf) == {12} and set(allocation.channel) == set(range(8))
    with pytest.raises(ValueError, match=r"tied to n_channels=8 .* cannot play n_channels=2"):
        turns(Scenario(n_channels=2).sample(0))
    whole = as_allocator(lambda observation: np.ones((100, 3)), gym.make("NomaLpwa-v0"))
    with pytest.raises(ValueError, match=r"'whole' at 24 nodes: .* tied to n_nodes=100"):
        compare({"whole": whole}, nodes=[100, 24], networks=1)


def test_compare_is_the_benchmark_command(cli):
    cli("benchmark --policy interleave --policy adr --nodes 24 --networks 3 --out cli.csv")
    table = compare({"interleave": make_allocator("interleave"), "adr": "adr"}, [24], 3)
    table.to_csv("python.csv")
    ours, theirs = (csv_rows(Path(name)) for name in ("python.csv", "cli.csv"))
    for one, other, record in zip(ours, theirs, table, strict=True):
        assert one | {"decision_s": 0, "source": ""} == other | {"decision_s": 0, "source": ""}
        assert list(record) == list(one) and record["min_rate_bps"] == float(one["min_rate_bps"])
    assert "gap to" in str(table) and len(table) == 6
    with pytest.raises(ValueError, match="already exists"):
        compare("adr", out="python.csv")
    with pytest.raises(ValueError, match="as_allocator"):
        compare({"model": wild_model(gym.make("NomaLpwa-v0", n_nodes=2))})


def test_the_multi_step_table_has_the_ratio_to_budget():
    settings = {"nodes": 12, "networks": 1, "env": "NomaLpwaDynamic-v0", "n_steps": 5}
    table, (rule,) = compare("random", **settings), compare("budget", **settings)
    assert table[0]["budget_rate_bps"] == rule["min_rate_bps"]
    assert "ratio to budget" in str(table)
    assert f"{table[0]['min_rate_bps'] / rule['min_rate_bps']:.3f}" in str(table)


@pytest.mark.parametrize("keywords", [{"action_mode": "discrete"}, {"site": "roof"}])
def test_compare_names_a_keyword_that_changes_no_score(keywords):
    with pytest.warns(UserWarning, match=f"ignores {next(iter(keywords))}"):
        table = compare("adr", 6, 1, **keywords)
    assert table[0]["score"] == compare("adr", 6, 1)[0]["score"]


def test_a_policy_that_cannot_be_told_to_sample_is_warned_of():
    with pytest.warns(UserWarning, match="ignores deterministic=False"):
        as_allocator(lambda observation: 0, gym.make("NomaLpwaSequential-v0"), deterministic=False)
