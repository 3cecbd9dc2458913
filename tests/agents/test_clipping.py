"""What we call PPO takes several optimiser steps on a rollout, and what does not is named."""

import json
import re
from pathlib import Path

import pytest
import torch
from torch.overrides import TorchFunctionMode

from noma_gym.agents import NodePolicy, NodePPO
from noma_gym.agents.training.trainer import Trainer
from noma_gym.experiments.settings import CONFIGS, find_config, read_toml
from noma_gym.experiments.training.config import load_config

SHIPPED = sorted(x.stem for x in CONFIGS.glob("*.toml") if "steps" in read_toml(x))
# The phases that are plain policy gradients, as the manual says.
ONE_STEP = {
    "ppo": {"assign_start"},
    "quick": {"assign_start"},
    "ppo-assign": {"ppo"},
    "ppo-dynamic": {"ppo"},
}
SMALL = "--nodes 12 --set checkpoints=1 --set validation.networks=1"


def weights(model):
    return torch.cat([x.detach().ravel() for x in model.policy.parameters()]).tolist()


@pytest.mark.parametrize("name", SHIPPED)
def test_each_shipped_config_can_clip_or_says_that_it_cannot(name):
    config = load_config(find_config(name), {})
    unused = config.unused_keys()
    phases = {"ppo"} | ({"assign_start"} if config.assign_start.steps else set())
    idle = {x for x in phases if "policy gradient" in unused.get(f"{x}.clip_range", "")}
    assert idle == ONE_STEP.get(name, set())
    assert not idle or "policy gradient" in find_config(name).read_text()


@pytest.mark.parametrize(
    ("flags", "clips"),
    [("", True), ("--config alone-long", True), ("--set ppo.batches=1", False)],
)
@pytest.mark.slow
def test_the_default_training_clips(cli, flags, clips):
    printed = cli(f"train {flags} {SMALL} --set ppo.batch_nodes=96 --steps 4000 --out run").stdout
    assert (float(re.search(r"clip fraction (\S+),", printed)[1]) > 0) == clips


@pytest.mark.parametrize("env_id", ["NomaLpwa-v0", "NomaLpwaAssign-v0"])
@pytest.mark.filterwarnings("error")
def test_the_clip_range_changes_what_node_ppo_learns(env_id):
    tight, loose = (
        NodePPO(NodePolicy, env_id, batch_nodes=100, clip_range=x, seed=0).learn(100)
        for x in (1e-6, 100)
    )
    assert weights(tight) != weights(loose)
    logged = [x.logger.name_to_value["train/clip_fraction"] for x in (tight, loose)]
    assert logged[0] > 0 == logged[1]


@pytest.mark.parametrize("name", ["clip_range", "target_kl"])
def test_node_ppo_warns_of_a_clip_that_cannot_act(name):
    with pytest.warns(UserWarning, match=f"ignores {name}.*policy gradient"):
        NodePPO(NodePolicy, "NomaLpwa-v0", batch_nodes=100, n_batches=1, **{name: 0.1})


@pytest.mark.parametrize(
    ("flags", "key"),
    [
        ("--config ppo-assign --set ppo.clip_range=0.1", "ppo.clip_range"),
        ("--set ppo.batches=1 --set ppo.clip_range=0.2", "ppo.clip_range"),
        (
            "--algorithm ppo --set stock.target_kl=0.1 --set stock.n_epochs=1 "
            "--set stock.n_envs=2 --set stock.n_steps=2 --set stock.batch_size=4",
            "stock.target_kl",
        ),
    ],
)
def test_the_command_warns_of_a_clip_that_cannot_act(cli, flags, key):
    errors = cli(f"train {flags} {SMALL} --steps 1 --out run").stderr
    assert re.search(f"ignores {key}.*policy gradient", errors)


def test_defaults_are_not_warned_of(cli):
    assert "warning" not in cli(f"train --policy mlp {SMALL} --steps 1 --out run").stderr


def test_flags_override_a_file_which_overrides_its_recipe(cli):
    Path("c.toml").write_text('recipe = "alone"\nppo = {entropy = 0.5, group_size = 2}')
    cli(f"train --config c.toml --set ppo.entropy=0.25 {SMALL} --steps 1 --out run")
    ppo = json.loads(Path("run/run.json").read_text())["config"]["ppo"]
    assert (ppo["entropy"], ppo["group_size"], ppo["batches"]) == (0.25, 2, 2)
    Path("c.toml").write_text('recipe = "fast"')
    cli("train --config c.toml --out other", fails_with="recipe")


def test_running_out_of_memory_gives_advice(cli, monkeypatch):
    monkeypatch.setattr(Trainer, "advance", lambda *_: torch.empty(2**60, dtype=torch.uint8))
    cli(f"train {SMALL} --out run", fails_with="out of memory: a tensor did not fit; lower nodes")


class DoublesOnDevice(TorchFunctionMode):
    """Counts the float64 tensors that are made on a named device, which MPS would refuse."""

    count = 0

    def __torch_function__(self, function, types, args=(), keywords=None):
        result = function(*args, **(keywords or {}))
        if "device" in (keywords or {}) and getattr(result, "dtype", None) == torch.float64:
            self.count += 1
        return result


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--env NomaLpwaAssign-v0",
        "--policy general",
        "--policy paced --n-steps 2",
        "--env NomaLpwaPackets-v0",
        "--env NomaLpwaAdr-v1 --n-frames 20 --set ppo.group_size=2",
    ],
)
@pytest.mark.slow
def test_no_learner_moves_float64_to_the_device(cli, flags):
    with DoublesOnDevice() as seen:
        cli(f"train {flags} {SMALL} --set ppo.batch_nodes=24 --steps 1 --out run")
        assert seen.count == 0
        torch.as_tensor([0.0], dtype=torch.float64, device="cpu")
    assert seen.count == 1
