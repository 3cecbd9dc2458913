"""What each format version stored still opens, whole. Never edit the samples; add new ones."""

import json
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import DATA, csv_rows
from pytest import approx

from noma_gym import RateModel, Scenario, evaluate, with_exact_power
from noma_gym.agents import load_agent
from noma_gym.experiments.results import read_results
from noma_gym.experiments.sweeps.folder import SweepFolder

V1, V2, V3, V4, V5 = (DATA / f"v{version}" for version in (1, 2, 3, 4, 5))
# What each agent played when it was saved: its environment, and the figures of its second step.
PLAYED = {
    f"{folder.name}/{name}": played
    for folder in (V1, V2)
    for name, played in json.loads((folder / "played.json").read_text()).items()
}


@pytest.mark.parametrize("name", PLAYED)
def test_agents_decide_as_they_did(name):
    agent, want = load_agent(DATA / name), PLAYED[name]
    env = gym.make(agent.env_id, n_nodes=want["n_nodes"], n_channels=2).unwrapped
    env.reset(seed=0)
    for _ in range(2):
        allocation = agent(env.network)
        env.step(env.encode(allocation))
    assert (allocation.channel.tolist(), allocation.sf.tolist()) == (want["channel"], want["sf"])
    assert allocation.power_dbm == approx(want["power_dbm"], abs=1e-2)


def test_a_run_folder_resumes(cli):
    shutil.copytree(V1 / "run", "run")
    before = csv_rows(Path("run/progress.csv"))
    cli("train --resume run --steps 2100")
    assert json.loads(Path("run/run.json").read_text())["config"]["legacy"]
    after = csv_rows(Path("run/progress.csv"))
    assert after[: len(before)] == before and int(after[-1]["steps"]) > int(before[-1]["steps"])


def test_results_and_a_sweep_folder(cli):
    rows = read_results(V1 / "sweep" / "results.csv")
    for row, cells in zip(rows, csv_rows(V1 / "sweep" / "results.csv"), strict=True):
        del cells["format_version"]
        assert {x: "" if vars(row)[x] is None else str(vars(row)[x]) for x in cells} == cells
        assert (row.objective, row.score) == ("min_rate", row.min_rate_bps)
    assert SweepFolder(V1 / "sweep").rows() == rows and len(rows) == 4
    shutil.copytree(V1 / "sweep", "sweep")
    Path("c.toml").write_text(json.loads(Path("sweep/sweep.json").read_text())["config"])
    assert "0 of them now" in cli("sweep c.toml --out sweep").stdout


def test_format_2_of_runs_and_results(cli):
    shutil.copytree(V2 / "run", "run")
    cli("train --resume run --steps 24")
    assert [row["steps"] for row in csv_rows(Path("run/progress.csv"))] == ["0", "12", "24"]
    rows = read_results(V2 / "results.csv")
    for row, cells in zip(rows, csv_rows(V2 / "results.csv"), strict=True):
        del cells["format_version"]
        assert row.source == row.policy
        assert {x: "" if vars(row)[x] is None else str(vars(row)[x]) for x in cells} == cells
    assert [row.objective for row in rows] == ["sum_rate", "worst_tenth", "min_rate"]


def commanded(agent):
    """The settings of 12 devices, strongest first, after an agent has played three steps."""
    env = gym.make("NomaLpwaAdr-v0", n_nodes=12).unwrapped
    env.reset(seed=0)
    for _ in range(3):
        env.step(env.encode(agent(env.network)))
    return [x[env.device_order.argsort()].tolist() for x in env.network.settings]


@pytest.mark.filterwarnings("ignore:.*was not trained for")
def test_format_3_of_agents():
    want = json.loads((V3 / "played.json").read_text())
    for name in "run", "dqn":
        assert commanded(load_agent(V3 / name)) == want[name]
    agent = load_agent(V3 / "module", module=f"{V3 / 'tiny.py'}:Net")
    allocation = agent(Scenario(n_nodes=12).sample(0))
    assert [allocation.channel.tolist(), allocation.sf.tolist()] == want["module"]


def test_format_3_of_runs_and_results(cli):
    shutil.copytree(V3 / "run", "run")  # the agent that it started from is gone
    before = csv_rows(Path("run/progress.csv"))
    cli("train --resume run --steps 320")
    *kept, last = csv_rows(Path("run/progress.csv"))
    assert kept == before and last["steps"] == "320"
    rows = read_results(V3 / "results.csv")
    for row, cells in zip(rows, csv_rows(V3 / "results.csv"), strict=True):
        del cells["format_version"]
        assert {x: "" if vars(row)[x] is None else str(vars(row)[x]) for x in cells} == cells
    assert [(x.source, x.noma_gym_version) for x in rows] == [("run", "0.2.0"), ("tts", "0.2.0")]


def test_format_4_of_runs(cli):
    shutil.copytree(V4 / "run", "run")
    before = csv_rows(Path("run/progress.csv"))
    cli("train --resume run --steps 16")
    *kept, last = csv_rows(Path("run/progress.csv"))
    assert kept == before and last["steps"] == "16"
    assert json.loads(Path("run/run.json").read_text())["config"]["credit"]["copies"] == 2


def test_format_4_of_agents():
    env = gym.make("NomaLpwaDynamic-v0", n_nodes=12, n_steps=3).unwrapped
    env.reset(seed=0)
    for name, want in json.loads((V4 / "played.json").read_text()).items():
        module = f"{V4 / 'tiny.py'}:net" if name == "module" else None
        allocation = load_agent(V4 / name, module=module)(env.network)
        assert [allocation.channel.tolist(), allocation.sf.tolist()] == want


def test_format_4_of_results():
    (row,), (cells,) = read_results(V4 / "results.csv"), csv_rows(V4 / "results.csv")
    assert {x: "" if vars(row)[x] is None else str(vars(row)[x]) for x in cells} == cells
    assert row.lost_gateway_sending > 0 and row.used_rx2 > 0


def test_a_scenario_as_release_0_4_pickled_it_in_a_saved_model():
    old = pickle.loads((V4 / "scenario.pickle").read_bytes())
    networks = old.sample(0), Scenario(n_nodes=12, sic_residual=0.01).sample(0)
    rates = [evaluate(x, with_exact_power(x, [0] * 12, [7, 12] * 6)).rate_bps for x in networks]
    assert old == networks[1].scenario and rates[0].tolist() == rates[1].tolist()


def test_format_5_of_runs_and_agents(cli):
    agent = load_agent(V5 / "run")
    assert agent.scenario.rate_model == RateModel(np.eye(6), [1, 1, 1, 2, 2, 2])
    allocation = agent(agent.scenario.sample(0))
    want = json.loads((V5 / "played.json").read_text())["run"]
    assert [allocation.channel.tolist(), allocation.sf.tolist()] == want
    shutil.copytree(V5 / "run", "run")
    before = csv_rows(Path("run/progress.csv"))
    cli("train --resume run --steps 32")
    *kept, last = csv_rows(Path("run/progress.csv"))
    assert kept == before and last["steps"] == "32"
    assert json.loads(Path("run/run.json").read_text())["config"]["ppo"]["batches"] == 2
