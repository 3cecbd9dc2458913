"""A benchmark says when it scores another problem than a policy's own, and `like` matches it."""

import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import csv_rows
from stable_baselines3 import PPO

from noma_gym import Network, as_allocator
from noma_gym.agents import load_agent, make_vec_env, save_agent
from noma_gym.experiments import compare


def near(rng, n_nodes):
    return rng.normal(30, 3, n_nodes)


def warned(*arguments, **keywords):
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = compare(*arguments, networks=2, **keywords)
    return [row["score"] for row in table], " ".join(str(one.message) for one in caught)


def first_action(env):
    return as_allocator(lambda _: env.action_space.sample() * 0, env)


CASES = [
    ("NomaLpwaSequential-v0", {"sic_residual": 0.01}, "(--sic-residual 0.01)"),
    ("NomaLpwaSequential-v0", {"objective": "sum_rate"}, "--objective sum_rate"),
    ("NomaLpwaSequential-v0", {"preset": "eu868"}, "max_power_dbm=16.0"),
    ("NomaLpwaAssign-v0", {"gain_model": near}, "gain_model=near"),
    ("NomaLpwaAssign-v0", {"gain_model": near, "preset": "eu868"}, "power_step_db=2.0"),
    ("NomaLpwaDynamic-v0", {"n_steps": 2, "battery_j": 0.1}, "--battery-j 0.1"),
    ("NomaLpwaPackets-v0", {"fading": False, "period_s": 20}, "--no-fading"),
]


@pytest.mark.parametrize(("env_id", "keywords", "advice"), CASES)
@pytest.mark.slow
def test_each_setting_is_named_and_like_takes_them_all(env_id, keywords, advice):
    env = gym.make(env_id, n_nodes=12, **keywords)
    mine = {"mine": first_action(env)}
    elsewhere, message = warned(mine, 12, env=env_id)
    assert advice in message and message.count("mine was not trained") == 1
    matched = warned(mine, 12, env=env_id, **keywords)
    assert warned(mine, like=env) == matched == (matched[0], "") and matched[0] != elsewhere


def test_only_an_id_that_changes_the_score_is_named():
    exact, whole = (gym.make(x, n_nodes=9) for x in ("NomaLpwaSequential-v0", "NomaLpwa-v0"))
    assert warned([first_action(exact)], 20)[1] == ""
    assert "(--env NomaLpwa-v0)" in warned([first_action(whole)], 9, env="NomaLpwaAssign-v0")[1]


def test_like_takes_a_measured_network_and_a_vector_env_and_yields_to_keywords():
    network = Network.from_gain_db([3, 20, 9], n_channels=2)
    want = warned("interleave", network=network)
    assert warned("interleave", like=gym.make("NomaLpwa-v0", network=network)) == want
    envs = make_vec_env("NomaLpwa-v0", 2, n_nodes=7, preset="eu868", sic_residual=1)
    (row,) = compare("adr", networks=1, like=envs, sic_residual=0.5)
    assert (row["n_nodes"], row["scenario"]) == (7, "preset=eu868 sic_residual=0.5")


def test_an_agent_of_drawn_settings_warns_only_outside_their_ranges():
    assert warned("ppo-general", 9, sic_residual=0.3, n_channels=2)[1] == ""
    assert "n_channels=20, but for n_channels=1 to 16" in warned("ppo-general", 9, n_channels=20)[1]


@pytest.mark.slow
def test_a_run_folder_remembers_its_problem(cli):
    Path("own.py").write_text("def far(rng, n):\n    return rng.normal(0, 3, n)\n")
    flags = "--sic-residual 0.01 --objective sum_rate --gain-model own.py:far"
    Path("c.toml").write_text("validation.networks = 1\nppo.batch_nodes = 9")
    cli(f"train --config c.toml --nodes 7 --steps 1 {flags} --out run")
    for folder in "run", "run/untrained":
        errors = cli(f"benchmark --policy {folder} --networks 1").stderr
        assert f"({flags})" in errors
    assert "warning" not in cli("benchmark --policy run --like run --out a.csv").stderr
    cli(f"benchmark --policy run --nodes 7 {flags} --out b.csv")
    like, spelt = ([x | {"decision_s": 0} for x in csv_rows(Path(f"{n}.csv"))] for n in "ab")
    assert like == spelt
    Path("own.py").unlink()
    assert load_agent("run").trained_for.settings["gain_model"] == "own.py:far"


def test_a_saved_model_remembers_its_problem(tmp_path):
    env = gym.make("NomaLpwa-v0", n_nodes=5, objective="sum_rate", gain_model=near)
    save_agent(PPO("MlpPolicy", env), tmp_path)
    mine = {"mine": str(tmp_path)}
    assert "objective=sum_rate, gain_model=near" in warned(mine, 5)[1]
    with pytest.raises(ValueError, match="only the name of its gain_model"):
        compare(mine, like=tmp_path)
    assert warned(mine, like=tmp_path, gain_model=near) == warned(mine, like=env)


def test_several_seeds_of_one_method(cli):
    table = compare({"mine": ["interleave", "adr"]}, 9, 2)
    assert [(x["seed"], x["source"]) for x in table] == [(0, "interleave"), (1, "adr")] * 2
    cli("benchmark --policy mine=interleave --policy mine=adr --nodes 9 --networks 2 --out r.csv")
    got = [float(row["score"]) for row in csv_rows(Path("r.csv"))]
    assert np.allclose(got, [x["score"] for x in table])
    cli("benchmark --policy a=adr --policy a=random --against a", fails_with="several seeds")
