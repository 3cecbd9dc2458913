"""Bringing a PyTorch module, fine-tuning, and what must not be lost on the way."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import pytest
import torch
from helpers import ROOT, csv_rows
from pytest import approx
from stable_baselines3 import DQN, PPO

from noma_gym import Scenario
from noma_gym.agents import (
    SHIPPED_FOLDER,
    NodePolicy,
    NodePPO,
    load_agent,
    make_vec_env,
    save_agent,
)
from noma_gym.agents.tensors import read_tensors

NETS = """
from pathlib import Path
from torch import nn

Path("imported").touch()


class Net(nn.Module):
    def __init__(self, n_inputs, n_outputs):
        super().__init__()
        self.first, self.last = nn.LazyLinear(16), nn.Linear(16, n_outputs)
        self.mix = self.tied = nn.TransformerEncoderLayer(16, 2, 16, dropout=0, batch_first=True)

    def forward(self, nodes):
        return self.last(self.mix(self.first(nodes)))


def wide(n_inputs, n_outputs):
    return nn.Linear(n_inputs, n_outputs + 1)


def one_size(n_inputs, n_outputs):
    return nn.Sequential(nn.LayerNorm((5, n_inputs)), nn.Linear(n_inputs, n_outputs))


def noisy(n_inputs, n_outputs):
    return nn.Sequential(nn.Dropout(), nn.Linear(n_inputs, n_outputs))


class Neighbours(nn.Module):
    def __init__(self, n_inputs, n_outputs, width=4, count=12):
        super().__init__()
        self.first, self.last = nn.Linear(n_inputs, width), nn.Linear(width, n_outputs)
        self.count = count

    def forward(self, nodes):
        hidden = self.first(nodes)
        return self.last(hidden + hidden.topk(self.count, dim=1).values.mean(1, keepdim=True))
"""
SMALL = "checkpoints = 2\nvalidation.networks = 3\nppo.batch_nodes = 400\nnodes = 24\n"


def ratios(folder):
    return [float(row["ratio"]) for row in csv_rows(Path(folder, "progress.csv"))]


@pytest.mark.slow
def test_a_module_trains_resumes_and_plays_any_size_once_it_is_named(cli):
    Path("nets.py").write_text(NETS)
    Path("c.toml").write_text(SMALL + 'env = "NomaLpwaAssign-v0"\nscenario.n_channels = 2')
    cli("train --config c.toml --module nets.py:Net --steps 800 --out run")
    cli("train --resume run --steps 2400")
    assert max(ratios("run")) > 1.1 * ratios("run")[0]
    Path("imported").unlink()
    Path("nets.py").write_text(NETS + "\n")
    cli("benchmark --policy run --like run", fails_with="--module nets.py:Net")
    cli("train --from run --out tuned", fails_with="--module nets.py:Net")
    assert not Path("imported").exists()
    flags = "--like run --split validation --networks 3 --module nets.py:Net"
    cli(f"benchmark --policy run {flags} --nodes 24 --nodes 300 --out r.csv")
    scored = [float(x["score"]) / float(x["reference_score"]) for x in csv_rows(Path("r.csv"))]
    assert sum(scored[:3]) / 3 == approx(max(ratios("run"))) and len(scored) == 6
    assert "ignores a module" in cli(f"benchmark --policy adr {flags}").stderr


def test_an_edit_that_changes_what_a_module_computes_is_noticed(cli):
    Path("nets.py").write_text(NETS)
    Path("c.toml").write_text(SMALL + 'env = "NomaLpwaAssign-v0"')
    cli("train --config c.toml --module nets.py:Net --steps 1 --out run")
    command = "benchmark --policy run --like run --networks 1 --module nets.py:Net"
    Path("nets.py").write_text(NETS + "# a comment")
    assert "warning" not in cli(command).stderr
    Path("nets.py").write_text(NETS.replace("self.first(nodes)", "self.first(nodes).tanh()"))
    assert "does not compute what nets.py:Net did" in cli(command).stderr
    Path("nets.py").write_text(NETS.replace("16", "8"))
    cli(command, fails_with="was nets.py:Net edited since training?")
    Path("nets.py").write_text(NETS.replace("self.first(nodes)", "self.last(nodes)"))
    cli(command, fails_with="nets.py, line 15)")


@pytest.mark.slow
def test_a_module_sweeps(cli):
    Path("nets.py").write_text(NETS)
    Path("s.toml").write_text(
        '[[train]]\nname = "mine"\n'
        'set = {module = "nets.py:Net", nodes = 9, steps = 1, validation.networks = 1}\n'
        '[[benchmark]]\nname = "b"\npolicies = ["Ours=runs/mine"]\nnetworks = 2'
    )
    cli("sweep s.toml --out out --workers 1")
    rows = csv_rows(Path("out/results.csv"))
    assert [(x["policy"], x["source"]) for x in rows] == [("Ours", "runs/mine")] * 2
    Path("nets.py").write_text(NETS + "\n")
    cli("sweep s.toml --out out --workers 1", fails_with="has changed")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--module nets.py:wide", "must return (networks, nodes, n_outputs) = (2, 4000, 10)"),
        ("--module nets.py:one_size", "module nets.py:one_size raised RuntimeError"),
        ("--module nets.py:Absent", "cannot load module"),
        ("--module nets.py:Net --policy general", "cannot honour module"),
        ("--from nowhere", "no agent 'nowhere'"),
        ("--from ppo-assign --env NomaLpwa-v0", "do not fit"),
    ],
)
def test_mistakes_leave_no_folder(cli, flags, message):
    Path("nets.py").write_text(NETS)
    cli(f"train {flags} --out run", fails_with=message)
    assert not Path("run").exists()


@pytest.mark.slow
def test_a_module_gets_its_keywords_and_only_sizes_that_it_is_trained_on(cli):
    Path("nets.py").write_text(NETS)
    Path("c.toml").write_text(SMALL + "steps = 1")
    module = "--module nets.py:Neighbours"
    result = cli(f"train --config c.toml {module} --set architecture.width=8 --out first")
    assert "ignores architecture.width" in result.stderr
    cli(f"train --config c.toml {module} --set module_keywords.width=7 --out run")
    assert "warning" not in cli(f"train --from run {module} --out tuned").stderr
    policy = load_agent("tuned", module="nets.py:Neighbours").policy
    assert policy.assign_net.layers.net.first.out_features == 7
    cli(f"train {module} --set module_keywords.depth=2 --out no", fails_with="'depth'")
    cli("train --set module_keywords.width=7 --out no", fails_with="needs a module")


@pytest.mark.slow
def test_dropout_is_named(cli):
    Path("nets.py").write_text(NETS)
    errors = cli("train --module nets.py:noisy --nodes 4 --steps 1 --out run").stderr
    assert "ignores Dropout" in errors


def test_a_module_in_a_script_is_saved_and_loaded(tmp_path):
    env = make_vec_env("NomaLpwaAssign-v0", 8, group_size=4, n_nodes=30)
    model = NodePPO(NodePolicy, env, policy_kwargs={"module": torch.nn.Linear}).learn(8)
    save_agent(model, tmp_path)
    observation = env.reset()[:1]
    allocation = load_agent(tmp_path, module=torch.nn.Linear)(env.batch.networks[0])
    assert (allocation.sf - 7 == model.predict(observation, deterministic=True)[0][0, 1::2]).all()


def test_the_setting_that_cannot_be_saved_is_named(tmp_path):
    env = gym.make("NomaLpwa-v0", n_nodes=3)
    model = PPO("MlpPolicy", env, policy_kwargs={"activation_fn": torch.nn.ReLU})
    with pytest.raises(ValueError, match=r"activation_fn=ReLU cannot be saved.* load with Tanh"):
        save_agent(model, tmp_path)


class Sharper(NodePolicy):
    def distribution(self, observation, scenario):
        return super().distribution(2 * observation, scenario)


def other_activation(policy):
    policy.assign_net.layers[1] = torch.nn.Tanh()


def other_method(policy):
    policy.distribution = lambda *_: None


def hooked(policy):
    policy.assign_net.register_forward_hook(lambda *_: None)


@pytest.mark.parametrize("change", [None, other_activation, other_method, hooked])
def test_a_policy_that_would_load_as_another_is_refused(tmp_path, change):
    model = PPO(NodePolicy if change else Sharper, gym.make("NomaLpwa-v0", n_nodes=3))
    if change:
        change(model.policy)
    with pytest.raises(ValueError, match="would load as another policy"):
        save_agent(model, tmp_path)
    assert not list(tmp_path.iterdir())


def test_resuming_without_a_checkpoint_keeps_the_weights(cli):
    shutil.copytree(SHIPPED_FOLDER / "ppo-general", "copy")
    before = {path.name: path.read_bytes() for path in Path("copy").iterdir()}
    cli("train --resume copy --steps 100", fails_with="--from copy")
    assert {path.name: path.read_bytes() for path in Path("copy").iterdir()} == before


def test_the_best_of_a_ruinous_run_is_its_start(cli):
    Path("c.toml").write_text(SMALL + "ppo.learning_rate = 1\nsteps = 2000")
    cli("train --config c.toml --from ppo-general --out run")
    first, *later = ratios("run")
    assert first > 1.1 and max(later) < first
    network = Scenario().sample(0)
    assert (load_agent("run")(network).sf == load_agent("ppo-general")(network).sf).all()


@pytest.mark.parametrize("name", ["ppo", "ppo-general", "ppo-paced", "ppo-packets"])
@pytest.mark.slow
def test_fine_tuning_takes_its_config_from_the_agent(cli, name):
    result = cli(f"train --from {name} --nodes 16 --n-channels 2 --steps 1 --out run")
    assert "warning" not in result.stderr and "at the start" in result.stdout
    own, theirs = (
        json.loads(Path(x, "run.json").read_text())["config"]
        for x in ("run", SHIPPED_FOLDER / name)
    )
    assert (own["env"], own["ranges"], own["assign_start"]["steps"]) == (theirs["env"], {}, 0)
    assert own["ppo"]["learning_rate"] == theirs["ppo"]["learning_rate"] / 4
    start, shipped = (
        read_tensors(Path(x, "weights.safetensors"))[0]
        for x in ("run/untrained", SHIPPED_FOLDER / name)
    )
    assert all(torch.equal(start[key], shipped[key]) for key in shipped)


@pytest.mark.slow
def test_fine_tuning_a_saved_stock_model_goes_on_without_it(cli):
    env = gym.make("NomaLpwaSequential-v0", n_nodes=6, n_channels=2)
    save_agent(DQN("MlpPolicy", env, policy_kwargs={"net_arch": [8]}, buffer_size=9), "saved")
    cli("train --from saved --steps 10 --out run")
    shutil.rmtree("saved")
    cli("train --resume run --steps 20")
    config = json.loads(Path("run/run.json").read_text())["config"]
    assert (config["algorithm"], config["scenario"]) == ("dqn", {"n_channels": 2})


def test_the_manual_shows_the_attention_that_was_measured():
    assert (ROOT / "docs/attention.py").read_text() in (ROOT / "docs/training.md").read_text(
        "utf-8"
    )
