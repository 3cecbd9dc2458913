import json
from pathlib import Path

import pytest
import torch
from helpers import csv_rows
from pytest import approx
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from noma_gym._util import checks
from noma_gym._util.files import sole_use
from noma_gym.agents.registry import kind_named
from noma_gym.agents.tensors import read_tensors
from noma_gym.agents.training.config import TrainConfig
from noma_gym.agents.training.phase import Phase
from noma_gym.agents.training.sections import SoftMinStart
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.benchmarks.run import benchmark
from noma_gym.experiments.reports.statistics import mean_over_networks

SMALL = "checkpoints = 2\narchitecture.width = 8\nvalidation.networks = 2\nppo.batch_nodes = 400\n"
TINY = "checkpoints = 2\nvalidation.networks = 2\nnodes = 5\n"
TURNS = TINY + 'env = "NomaLpwaSequential-v0"\nsteps = 300\n'
CONFIGS = {
    "warm starts": SMALL
    + "nodes = [9, 20]\nsteps = 200\nassign_start = {steps = 200, batch_nodes = 400}\n"
    "soft_min_start = {steps = 40, batch_nodes = 100}",
    "credit": SMALL + "nodes = [9, 20]\nsteps = 200\ncredit.copies = 2",
    "dynamic": SMALL + 'env = "NomaLpwaDynamic-v0"\nnodes = 9\nsteps = 400\nscenario.n_steps = 3\n'
    "soft_min_start = {steps = 40, batch_nodes = 30}",
    "mlp": SMALL + 'policy = "mlp"\nnodes = 4\nsteps = 4096\nscenario.action_mode = "discrete"',
    "general": TINY
    + 'policy = "general"\nsteps = 400\nppo.batch_nodes = 100\nranges.n_channels = [1, 2]',
    "selective": TINY + 'policy = "selective"\nsteps = 400\nppo.batch_nodes = 40',
    "paced": TINY + 'policy = "paced"\nsteps = 900\nscenario.n_steps = 3\nppo.batch_nodes = 99',
    "packets": TINY + 'env = "NomaLpwaPackets-v0"\nsteps = 40\nppo.batch_nodes = 10',
    "a2c on packets": TINY + 'env = "NomaLpwaPackets-v0"\nsteps = 20\nalgorithm = "a2c"',
    "a2c": TURNS + 'algorithm = "a2c"',
    "dqn": TURNS + 'algorithm = "dqn"\nstock = {n_envs = 2, target_update_interval = 70}',
    "dqn, full buffer": TURNS + 'algorithm = "dqn"\nstock = {buffer_size = 50, net_arch = [8]}',
    "sac": TINY + 'algorithm = "sac"\nsteps = 40\nstock = {learning_starts = 9, net_arch = [8]}',
}


def state(folder):
    tensors, facts = read_tensors(Path(folder, "checkpoint.safetensors"))
    return {name: tensor.tolist() for name, tensor in tensors.items()}, facts["steps"]


@pytest.mark.slow
def test_ppo_learns_and_the_folder_tells_how(cli):
    cli("train --env NomaLpwaAssign-v0 --nodes 60 --steps 40000 --seed 3 --out run")
    ratios = [float(row["ratio"]) for row in csv_rows(Path("run/progress.csv"))]
    assert ratios[0] < 1 and max(ratios) > 1.06
    kept = benchmark(["run"], [Problem(keywords={"n_nodes": 60}, split="validation")], range(32))
    assert mean_over_networks(kept).value == approx(max(ratios))
    logged = EventAccumulator("run/tensorboard").Reload().Scalars("validation/ratio_to_paper")
    assert [event.value for event in logged] == approx(ratios)
    record = json.loads(Path("run/run.json").read_text())
    assert record["config"]["seed"] == 3
    assert record["versions"]["torch"].split("+")[0] == torch.__version__.split("+")[0]
    assert record["commands"][0].startswith("noma-gym")


@pytest.mark.parametrize(
    "config",
    [
        "nodes = 40\nsteps = 8000\nppo.batch_nodes = 2500",
        "nodes = 40\nsteps = 1\nppo.learning_rate = 1e-9\n"
        "soft_min_start = {steps = 1500, batch_nodes = 600}",
        'env = "NomaLpwaDynamic-v0"\nnodes = 40\nsteps = 1\n'
        "scenario = {n_steps = 8, battery_j = 0.16}\n"
        "ppo = {learning_rate = 1e-9, batch_nodes = 1}\n"
        "soft_min_start = {steps = 1200, batch_nodes = 240}",
    ],
    ids=["ppo", "soft minimum", "soft minimum over steps"],
)
@pytest.mark.slow
def test_power_is_learned(cli, config):
    Path("c.toml").write_text(f"checkpoints = 2\nvalidation.networks = 8\n{config}")
    cli("train --config c.toml --out run")
    ratios = [float(row["ratio"]) for row in csv_rows(Path("run/progress.csv"))]
    assert ratios[-1] > 1.15 * ratios[0]


@pytest.mark.parametrize("name", CONFIGS)
@pytest.mark.slow
def test_a_run_interrupted_in_every_stretch_ends_as_an_unbroken_one(cli, monkeypatch, name):
    Path("c.toml").write_text(CONFIGS[name])
    cli("train --config c.toml --out whole")
    cli("train --config c.toml --seed 1 --out other")
    advance, seeds = Phase.advance, []

    def interrupted(phase, until, seed, on_step):
        advance(phase, until, seed, on_step)
        if seed not in seeds:
            seeds.append(seed)
            raise KeyboardInterrupt

    monkeypatch.setattr(Phase, "advance", interrupted)
    cli("train --config c.toml --out broken", fails_with="--resume broken")
    for _ in range(read_tensors(Path("whole/checkpoint.safetensors"))[1]["stretch"] - 1):
        cli("train --resume broken", fails_with="interrupted")
    cli("train --resume broken")
    assert state("broken") == state("whole") != state("other")
    assert (
        Path("broken/weights.safetensors").read_bytes()
        == Path("whole/weights.safetensors").read_bytes()
    )
    assert Path("whole/warm-start/agent.json").exists() == ("soft_min_start" in CONFIGS[name])


def test_training_on_a_measured_file_goes_on_without_it(cli):
    Path("c.toml").write_text(SMALL)
    Path("site.csv").write_text("node,rssi\na,-90\nb,-100\nc,-120\n")
    cli("train --config c.toml --network site.csv --channels 1 --steps 256 --out run")
    Path("site.csv").unlink()
    cli("train --resume run --steps 512")
    assert state("run")[1] == 512
    assert {row["n_nodes"] for row in csv_rows(Path("run/progress.csv"))} == {"3"}
    cli("train --out run", fails_with="--resume")
    with sole_use(Path("run")):
        cli("train --resume run", fails_with="another process")


@pytest.mark.parametrize(
    ("config", "arguments", "message"),
    [
        ("ppo.learning_rat = 1", "", "'learning_rat'; valid: learning_rate"),
        ('steps = "many"', "", "steps must be of type int"),
        ("steps = = 1", "", "not valid TOML"),
        ("scenario.channels = 2", "", "unknown keyword 'channels'"),
        ("architecture.width = 0", "", "width"),
        ("", "--nodes 0", "n_nodes"),
        ("", "--device cuda:99", "cannot use device 'cuda:99'"),
        ("", "--policy mlp --nodes 2 --nodes 3", "one number of nodes"),
        ("soft_min_start.steps = 9", "--preset eu868", "cannot honour power_step_db"),
        ("", "--algorithm dqn", "'dqn' needs Discrete actions, as NomaLpwaSequential-v0 has"),
        ("", "--algorithm sac --env NomaLpwaSequential-v0", "'sac' needs Box actions"),
        ("", "--policy node --env NomaLpwaSequential-v0", "cannot honour policy 'node'"),
        ("stock.tau = 0.1", "--algorithm ppo", "unknown key of ppo in [stock]: 'tau'"),
        ("stock.gamma = 2", "--algorithm a2c", "stock.gamma must be a number from 0 to 1"),
        ("stock.batch_size = 1", "--algorithm ppo", "ppo refuses the settings"),
        ("soft_min_start.steps = 9", "--objective sum_rate", "cannot honour an objective"),
        ("credit.copies = 2", "--env NomaLpwaAssign-v0", "cannot honour credit.copies"),
        ("credit.copies = 2", "--policy mlp", "cannot honour credit.copies"),
        ("credit.copies = 1", "", "copies must be a whole number from 2"),
        ("credit.copies = 1000", "", "with its copies, is over the limit"),
        ("", "--shaping 0", "unknown keyword 'shaping'"),
        ("", "--resume .", "--resume takes its settings"),
    ],
)
def test_mistakes_leave_no_folder(cli, config, arguments, message):
    Path("c.toml").write_text(config)
    cli(f"train --config c.toml --out run {arguments}", fails_with=message)
    assert not Path("run").exists()


@pytest.mark.parametrize("command", ["train --out run", "benchmark --policy ppo"])
def test_a_missing_extra_says_what_to_install(cli, monkeypatch, command):
    monkeypatch.setitem(checks.EXTRAS, "train", ("a_package_that_is_absent",))
    cli(command, fails_with='pip install ".[train]"')


@pytest.mark.parametrize(
    ("config", "key"),
    [
        ('policy = "mlp"\narchitecture.width = 8', "architecture.width"),
        ('env = "NomaLpwaAssign-v0"\narchitecture.power_rounds = 1', "architecture.power_rounds"),
        ("soft_min_start.learning_rate = 0.1", "soft_min_start.learning_rate"),
        ("credit.last_softness = 0.1", "credit.last_softness"),
        ("credit = {copies = 2, source = 'reward', last_softness = 1}", "credit.last_softness"),
        ("stock.gamma = 0.5", "stock.gamma"),
        ('policy = "mlp"\nlegacy = true', "legacy"),
        ('algorithm = "a2c"\nppo.epochs = 5', "ppo.epochs"),
    ],
)
@pytest.mark.slow
def test_a_key_with_no_effect_is_named(cli, config, key):
    Path("c.toml").write_text(f"validation.networks = 1\n{config}")
    errors = cli("train --config c.toml --nodes 4 --steps 1 --out run").stderr
    assert f"warning: this run ignores {key}" in errors


@pytest.mark.slow
def test_stock_ppo_learns_one_node_a_step_and_plays_other_sizes(cli):
    Path("c.toml").write_text(
        'env = "NomaLpwaSequential-v0"\nsteps = 40_000\ncheckpoints = 1\n'
        "validation = {nodes = [100, 300], networks = 4}\n"
        "stock = {n_envs = 32, n_steps = 32, batch_size = 256, n_epochs = 4, gamma = 0.5, "
        "learning_rate = 3e-3}"
    )
    assert "warning" not in cli("train --config c.toml --out run").stderr
    rows = csv_rows(Path("run/progress.csv"))
    assert {row["phase"] for row in rows} == {"ppo"} and len(rows) == 4
    ratios = [float(row["ratio"]) for row in rows]
    assert max(ratios[:2]) < 1 and min(ratios[2:]) > 1.1


@pytest.mark.slow
def test_training_follows_the_objective_and_the_gain_model(cli):
    Path("mine.py").write_text(
        "def thrift(result):\n    return -result.airtime_s.sum()\n"
        "def near(rng, n):\n    return rng.normal(30, 3, n)\n"
    )
    settings = "--objective mine.py:thrift --gain-model mine.py:near --env NomaLpwaAssign-v0"
    Path("c.toml").write_text(SMALL.replace("400", "320") + "ppo.learning_rate = 0.03")
    cli(f"train --config c.toml {settings} --nodes 10 --steps 1600 --out run")
    cli(f"benchmark {settings} --policy run --nodes 10 --networks 2 --out r.csv")
    for row in csv_rows(Path("r.csv")):  # ten packets at SF7
        assert float(row["score"]) == approx(-10 * 0.041216)


@pytest.mark.parametrize("legacy", [False, True])
def test_repeated_sizes_and_powers_at_a_limit_stall_only_legacy_runs(legacy):
    start = SoftMinStart(steps=1, batch_nodes=8)
    config = TrainConfig(nodes=[4, 4], soft_min_start=start, legacy=legacy)
    learner = kind_named("node").phases(config, None)[0].learner
    learner.seed(0)
    assert (learner.envs[0].reset() == learner.envs[1].reset()).all() == legacy
    bias = learner.policy.power_net.level[-1].bias
    bias.data -= 50  # every node is alone on its channel, at the lowest power
    for layer in learner.policy.power_net.rounds:
        layer[-1].bias.data[0] = -50
    learner.loss((learner.envs[0], 0.1), None).backward()
    assert bias.grad == 0 if legacy else bias.grad < 0


@pytest.mark.slow
def test_the_paced_policy_learns_from_scratch(cli):
    Path("c.toml").write_text(
        'policy = "paced"\nnodes = 24\nsteps = 120_000\ncheckpoints = 1\n'
        "validation.networks = 6\n"
        "scenario = {n_channels = 2, n_steps = 10, battery_j = 0.2}\n"
        "architecture.power_std_db = 2\n"
        "ppo = {group_size = 8, epochs = 1, batch_nodes = 500, entropy = 0.01}"
    )
    cli("train --config c.toml --out run")
    first, last = (float(row["ratio"]) for row in csv_rows(Path("run/progress.csv")))
    assert last > 1.15 * first


@pytest.mark.slow
def test_a_warm_start_on_another_id_is_not_warned_of(cli):
    steps = "--steps 1 --set assign_start.steps=1 --set soft_min_start.steps=1"
    sizes = "--nodes 16 --set validation.nodes=[16] --set validation.networks=2"
    assert "not trained for" not in cli(f"train --config quick {steps} {sizes} --out run").output
