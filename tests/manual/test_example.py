"""The one-file example, and the public names that it needs."""

import ast
import runpy
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import ROOT, slow_rates
from pytest import approx

import noma_gym
from noma_gym import Scenario, as_allocator, evaluate, with_exact_power
from noma_gym.envs import ENV_IDS
from noma_gym.experiments import compare

EXAMPLE = ROOT / "docs/examples/ppo.py"


def test_it_is_short_and_imports_only_public_names():
    text = EXAMPLE.read_text("utf-8")
    imports = [x for x in ast.walk(ast.parse(text)) if isinstance(x, ast.ImportFrom)]
    ours = {x.module: {y.name for y in x.names} for x in imports if "noma_gym" in x.module}
    assert ours.keys() == {"noma_gym", "noma_gym.experiments"}
    assert ours["noma_gym"] <= set(noma_gym.__all__) and len(text.splitlines()) <= 200


@pytest.mark.slow
def test_it_clips_and_prints_its_table(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["ppo.py", "--iterations", "30", "--split", "validation"])
    threads = torch.get_num_threads()
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    torch.set_num_threads(threads)
    first, *table = capsys.readouterr().out.splitlines()
    assert float(first.split("clip fraction")[1]) > 0
    (mine,) = (line.split() for line in table if line.startswith("mine"))
    assert float(mine[3]) > 0.75  # of the paper's rate; it starts at about 0.64


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_rows_of_a_group_play_the_same_networks(env_id):
    envs = gym.make_vec(env_id, 4, group_size=2, n_nodes=5)
    seen = [envs.reset(seed=0)[0].copy()]
    for _ in range(2):
        seen.append(envs.step(np.repeat([envs.single_action_space.sample()], 4, 0))[0].copy())
    a, b, c, d = np.stack(seen, axis=1).tolist()
    assert a == b != c == d
    with pytest.raises(ValueError, match="multiple of group_size"):
        gym.make_vec(env_id, 3, group_size=2, n_nodes=5)


@pytest.mark.parametrize("mode", ["continuous", "discrete"])
def test_arrays_become_the_actions_that_play_them(mode):
    env = gym.make("NomaLpwa-v0", n_nodes=3, n_channels=2, action_mode=mode).unwrapped
    network = noma_gym.Network.from_gain_db([30, 20, 10], n_channels=2)
    env.reset(options={"network": network})
    channel, sf, power_dbm = [1, 0, 1], [7, 12, 9], [20, 14, 8]
    actions = env.to_actions(channel, [sf, sf], power_dbm)
    assert len(actions) == 2 and actions[0] in env.action_space
    info = env.step(actions[1])[-1]
    assert info["min_rate_bps"] == approx(min(slow_rates(network.gain_db, env.allocation)))
    played = env.allocation
    assert (played.channel.tolist(), played.sf.tolist()) == (channel, sf)
    assert played.power_dbm == approx(power_dbm, abs=1e-4)
    for wrong, name in ((2, 7, 0), "channel"), ((0, 6, 0), "sf"), ((0, 7), "power_dbm"):
        with pytest.raises(ValueError, match=name):
            env.to_actions(*([x] for x in wrong))


def test_a_function_of_any_size_is_scored_at_several():
    env = gym.make("NomaLpwaAssign-v0", n_nodes=4, n_channels=2)

    def play(observation):
        return env.unwrapped.to_actions(np.arange(len(observation)) % 2, 12)

    with pytest.raises(ValueError, match="any_size"):
        compare([as_allocator(play, env)], 6, 1, like=env)
    network = Scenario(n_nodes=6, n_channels=2).sample(0)
    got = as_allocator(play, env, any_size=True)(network)
    want = with_exact_power(network, np.arange(6) % 2, np.full(6, 12))
    assert evaluate(network, got).min_rate_bps == approx(evaluate(network, want).min_rate_bps)


def test_a_comparison_as_latex():
    table = compare({"my_rule": "greedy"}, nodes=8, networks=3)
    mean = np.mean([x["score"] / x["reference_score"] for x in table if x["policy"] == "my_rule"])
    latex = table.to_latex("50% better", "tab:mine")
    assert r"my\_rule" in latex and f"{mean:.3f}" in latex
    assert r"50\% better" in latex and r"\label{tab:mine}" in latex
