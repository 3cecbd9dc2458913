"""Slips that would give a wrong table without a word."""

import shutil
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import DATA, csv_rows
from made_up_logs import levels, write_log
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.vec_env import VecNormalize

from noma_gym import Allocation, Network, SelectiveNetwork, as_allocator
from noma_gym._util.checks import SettingWarning
from noma_gym.agents import NodePolicy, load_agent, make_vec_env
from noma_gym.experiments import compare
from noma_gym.experiments.settings import CONFIGS, find_config
from noma_gym.packets import PacketNetwork


@pytest.mark.parametrize("name", ["ppo", "greedy", "oma"])
def test_a_name_that_is_also_a_folder(cli, name):
    shutil.copytree(DATA / "v5/run", name)
    flags = "--nodes 6 --networks 1 --overwrite --out r.csv --policy"
    scores = []
    for policy in name, f"./{name}", DATA / "v5/run":
        printed = cli(f"benchmark {flags} {policy}").stderr
        assert printed.count(f"for that, write ./{name}") == (policy == name)
        scores.append(csv_rows(Path("r.csv"))[0]["score"])
    assert scores[0] != scores[1] == scores[2]


def test_the_same_wherever_an_agent_or_a_config_is_named(cli):
    shutil.copytree(DATA / "v5/run", "ppo")
    for call in lambda: load_agent("ppo"), lambda: compare("adr", 5, 1, like="ppo"):
        with pytest.warns(SettingWarning, match=r"shipped agent.*write \./ppo"):
            call()
    assert load_agent("./ppo").scenario.n_channels == 2
    Path("alone").write_text("steps = 1")
    with pytest.warns(SettingWarning, match=f"not as our config; that is {CONFIGS}"):
        assert find_config("alone") == Path("alone")
    with warnings.catch_warnings(action="error"):
        assert find_config("./alone") == Path("alone")


@pytest.mark.slow
def test_a_sweep_scores_the_folder_that_it_is_given(cli):
    shutil.copytree(DATA / "v5/run", "ppo")
    Path("s.toml").write_text('[[benchmark]]\nname = "b"\npolicies = ["./ppo"]\nnetworks = 1')
    cli("sweep s.toml --out s --workers 1")
    cli("benchmark --policy ./ppo --networks 1 --out r.csv")
    assert csv_rows(Path("s/results.csv"))[0]["score"] == csv_rows(Path("r.csv"))[0]["score"]


def test_wrappers_that_the_baselines_escape_are_named():
    env = gym.make("NomaLpwa-v0", n_nodes=5)
    harmless = gym.wrappers.NormalizeObservation(gym.wrappers.TransformReward(env, abs))
    with warnings.catch_warnings(action="error"):
        assert "do not play through" not in str(compare("adr", networks=1, like=harmless))
    noisy = gym.wrappers.TransformObservation(
        harmless, lambda x: x + np.random.default_rng().normal(), None
    )
    sentence = "baselines do not play through TransformObservation:"
    with pytest.warns(SettingWarning, match=f"{sentence}.*delay_steps"):
        table = compare("adr", networks=1, like=noisy)
    assert all(sentence in x for x in (str(table), table.to_latex(), table._repr_html_()))


def test_an_untrained_model_and_stale_statistics_are_warned_of():
    def normalised():
        return VecNormalize(make_vec_env("NomaLpwa-v0", 4, n_nodes=3))

    env = normalised()
    model = A2C("MlpPolicy", env, seed=0, n_steps=25)
    early, late = as_allocator(model, env), as_allocator(model, env)
    with pytest.warns(SettingWarning, match=r"no training steps.*model = A2C\.load") as caught:
        compare(early, networks=2, like=env)
    assert len(caught) == 1
    model.learn(100)
    with warnings.catch_warnings(action="error"):
        compare({"made before": late, "made after": as_allocator(model, env)}, networks=1, like=env)
    fresh = normalised()
    fresh.reset()
    with pytest.warns(
        SettingWarning, match="VecNormalize in env has seen 4 steps, and the model 100"
    ):
        as_allocator(model, fresh)


@pytest.mark.slow
def test_a_run_that_got_worse_says_so_and_warns_of_no_default(cli):
    printed = cli("train --policy mlp --nodes 5 --steps 100 --set validation.networks=4 --out run")
    first, *_, last = (float(row["ratio"]) for row in csv_rows(Path("run/progress.csv")))
    assert last < first and f"{last:.3f} after training" in printed.stdout
    assert "no checkpoint beat the untrained agent" in printed.stdout
    assert "ignores" not in printed.stderr


@pytest.mark.slow
def test_a_resume_notices_an_edited_log(cli):
    write_log(Path("log.csv"), {("a", "g"): levels((60, 0))})
    small = "--nodes 4 --n-frames 20 --set validation.networks=1 --set checkpoints=1"
    small += " --algorithm a2c --set stock.n_steps=2"
    cli(f"train --env NomaLpwaAdr-v0 {small} --link-traces log.csv --steps 8 --out run")
    cli("train --resume run --steps 100")
    write_log(Path("log.csv"), {("a", "g"): levels((60, 0), seed=1)})
    cli("train --resume run --steps 200", fails_with="link_traces has changed")


def test_a_width_beside_a_module_is_warned_of_under_stock_ppo():
    env = gym.make("NomaLpwaAssign-v0", n_nodes=4)
    module = {"module": f"{DATA / 'v3/tiny.py'}:Net"}
    with pytest.warns(SettingWarning, match="module of NodePolicy ignores width"):
        PPO(NodePolicy, env, policy_kwargs=module | {"width": 8})
    with warnings.catch_warnings(action="error"):
        PPO(NodePolicy, env, policy_kwargs=module)


@pytest.mark.parametrize("name", ["", "Dynamic", "Packets"])
def test_milliwatts_given_as_dbm_are_warned_of(name):
    def rule(network, in_mw=True):
        power_dbm = np.linspace(2, 16, network.n_nodes)
        return Allocation([0] * 10, [12] * 10, 10 ** (power_dbm / 10) if in_mw else power_dbm)

    problem = {"nodes": 10, "networks": 1, "env": f"NomaLpwa{name}-v0"}
    with pytest.warns(SettingWarning, match="is the policy giving milliwatts"):
        compare(rule, **problem)
    with warnings.catch_warnings(action="error"):
        compare(lambda network: rule(network, in_mw=False), **problem)
        compare(rule, 10, 1, env="NomaLpwaAssign-v0")  # where its powers do not count


@pytest.mark.parametrize(
    ("name", "kind", "shape"),
    [
        ("", Network, (5,)),
        ("Selective", SelectiveNetwork, (5, 8)),
        ("Packets", PacketNetwork, (5, 1)),
    ],
)
def test_linear_gains_are_warned_of(name, kind, shape):
    def path_gain(rng, n_nodes):
        return 1e-11 * rng.standard_exponential(shape)

    with pytest.warns(SettingWarning, match=r"gain_model path_gain.* are they linear"):
        gym.make(f"NomaLpwa{name}-v0", n_nodes=5, gain_model=path_gain).reset(seed=0)
    with pytest.warns(SettingWarning, match="are they linear"):
        kind.from_gain_db(path_gain(np.random.default_rng(0), 5))
    with warnings.catch_warnings(action="error"):
        kind.from_gain_db(np.zeros(shape))
