"""`ppo-general`, its training on ranges, and the suite that judges it."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ROOT, cases, csv_rows, is_feasible
from hypothesis import given
from pytest import approx

from noma_gym import Scenario
from noma_gym.agents import SHIPPED_FOLDER, load_agent
from noma_gym.agents.general.policy import INPUTS, GeneralPolicy
from noma_gym.agents.general.rollout import Decisions, play
from noma_gym.agents.tensors import read_tensors, write_tensors
from noma_gym.agents.training.ranges import draw, is_held_out
from noma_gym.experiments import compare
from noma_gym.experiments.benchmarks.suites import SETTINGS
from noma_gym.experiments.settings import find_config
from noma_gym.experiments.training.config import load_config
from noma_gym.model.sinr_target import estimate_target

GENERAL = load_agent("ppo-general")


def test_the_compiled_policy_samples_as_its_pytorch_twin_says():
    torch.manual_seed(0)
    policy, rng = GeneralPolicy(8), np.random.default_rng(0)
    for layer in policy.sf_net[-1], policy.gate[-1]:
        torch.nn.init.normal_(layer.weight, std=0.1)
    network = Scenario(n_nodes=300, n_channels=5, sic_residual=1e-3).sample(0)
    radio, gain, uniforms = network.scenario.radio, network.gain[::-1].copy(), rng.random((300, 2))
    trace = Decisions.empty(300, 5)
    play(radio, gain, estimate_target(radio, gain, True), policy.weights(), uniforms, trace, 0)
    twins = policy.log_probs(
        torch.from_numpy(trace.channel_inputs), torch.from_numpy(trace.sf_inputs)
    )
    for log_prob, drawn, chosen in zip(
        twins, uniforms.T, (trace.channel, trace.sf_index), strict=True
    ):
        below = log_prob.detach().exp().cumsum(1).numpy() <= drawn[:, None]
        assert (below.sum(1) == chosen).all() and len(set(chosen)) >= 5


@given(cases())
def test_it_plays_any_network(case):
    assert is_feasible(case[0], GENERAL(case[0]))


@pytest.mark.slow
def test_its_marks_on_the_suite():
    table = compare(["ppo-general", "bands"], suite="settings")
    shares = {
        name: [x["min_rate_bps"] / x["best_known_bps"] for x in table if x["policy"] == name]
        for name in ("ppo-general", "bands")
    }
    lines = {line.split()[0]: line.split()[1:] for line in str(table).splitlines()[3:]}
    assert list(lines) == [*SETTINGS, "(mean)", "(worst)"]
    assert [float(x) for x in lines["(mean)"]] == approx([*map(np.mean, shares.values())], abs=1e-3)
    assert float(lines["(worst)"][0]) >= 0.9
    assert np.mean(shares["ppo-general"]) >= 0.95 > np.mean(shares["bands"])


@pytest.mark.parametrize("n_nodes", [100, 1000])
@pytest.mark.slow
def test_it_is_no_worse_than_ppo_assign_at_the_default(n_nodes):
    table = compare("ppo-general", n_nodes, against="ppo-assign")
    assert np.mean([x["score"] / x["reference_score"] for x in table]) >= 1


@pytest.mark.slow
def test_the_suite_is_frozen_and_its_best_known_rates_regenerate(cli):
    cli("benchmark --suite settings --policy adr --networks 1 --out r.csv")
    cli("report r.csv")
    assert "| no-sic |" in Path("report/report.md").read_text()
    known = json.loads((ROOT / "experiments/benchmarks/best_known.json").read_text())["suite"]
    _, split, _, bps, policy, seed = next(x for x in known if x.startswith("tiny")).split()
    (row,) = compare(policy, networks=1, split=split, seed=int(seed), **SETTINGS["tiny"])
    assert row["min_rate_bps"] == approx(float(bps), 1e-3) == row["best_known_bps"]
    for flag in "--nodes 5", "--sic-residual 1", "--env NomaLpwaAssign-v0":
        cli(f"benchmark --suite settings {flag}", fails_with="a suite cannot honour")
    cli("benchmark --suite settings --networks 9", fails_with="from 1 to 8")


def test_an_agent_from_before_an_input_was_added_gives_it_no_weight(tmp_path):
    folder = shutil.copytree(SHIPPED_FOLDER / "ppo-general", tmp_path / "old")
    description = json.loads((folder / "agent.json").read_text())
    description["architecture"]["inputs"]["node"].pop(2)
    (folder / "agent.json").write_text(json.dumps(description))
    weights, facts = read_tensors(folder / "weights.safetensors")
    for key in "sf_net.0.weight", "gate.0.weight":
        weights[key] = torch.cat([weights[key][:, :2], weights[key][:, 3:]], 1)
    write_tensors(folder / "weights.safetensors", weights, facts)
    assert INPUTS["node"][2] == "channel_order"
    for order, is_same in ("cluster", True), ("channel", False):
        network = Scenario(power_order=order).sample(0)
        assert (load_agent(folder)(network).sf == GENERAL(network).sf).all() == is_same


def test_ranges_are_drawn_as_written():
    ranges = {
        "n_channels": {"low": 1, "high": 4},
        "nodes_per_channel": 3,
        "sic_residual": [0, {"low": 1e-4, "high": 1, "log": True}],
    }
    rng = np.random.default_rng(0)
    drawn = [draw(ranges, [{"n_channels": 2, "sic_residual": 0}], {}, rng) for _ in range(3500)]
    channels, residual = np.array([[x["n_channels"], x["sic_residual"]] for x in drawn]).T
    assert np.bincount(channels.astype(int)) == approx([0, 1000, 500, 1000, 1000], abs=70)
    assert not ((channels == 2) & (residual == 0)).any()
    assert np.median(np.log10(residual[residual > 0])) == approx(-2, abs=0.15)
    assert all(x["n_nodes"] == 3 * x["n_channels"] for x in drawn)


def test_the_shipped_config_holds_two_of_the_suites_scenarios_out():
    config = load_config(find_config("ppo-general"), {})
    held = [name for name, x in SETTINGS.items() if is_held_out(config.hold_out, Scenario(**x))]
    assert held == ["stepped-residual", "ordered-centre"]
    record = json.loads((SHIPPED_FOLDER / "ppo-general/run.json").read_text())["config"]
    assert (record["ranges"], record["hold_out"]) == (config.ranges, config.hold_out)


@pytest.mark.slow
def test_it_learns_from_scratch_and_a_flag_overrides_a_range(cli):
    Path("c.toml").write_text(
        'policy = "general"\nsteps = 200_000\ncheckpoints = 1\nvalidation.networks = 20\n'
        "ppo = {batch_nodes = 4000, group_size = 8, learning_rate = 5e-3}\n"
        "ranges = {n_nodes = {low = 20, high = 60}, n_channels = 9, sic_residual = [0, 0.01]}"
    )
    cli("train --config c.toml --channels 4 --out run")
    first, last = (float(row["ratio"]) for row in csv_rows(Path("run/progress.csv")))
    assert first < 0.6 and last > 1.4
    config = json.loads(Path("run/run.json").read_text())["config"]
    assert config["scenario"] == {"n_channels": 4} and "n_channels" not in config["ranges"]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("ranges.channels = 2", "unknown key in ranges: 'channels'"),
        ("ranges.radius_m = {low = 9, high = 1}", "ranges.radius_m needs low up to high"),
        ("ranges.sic_residual = {low = 0, high = 2}", "sic_residual must be a number from 0 to 1"),
        ("ranges.power_step_db = [0, 3]", "power_step_db (3) must be 0"),
        ("ranges.radius_m = 9\nscenario.radius_m = 9", "in both scenario and ranges"),
        ("hold_out = {n_channels = 8}", "hold_out leaves nothing"),
        ('scenario.objective = "sum_rate"', "the objective min_rate"),
    ],
)
def test_mistakes(cli, config, message):
    Path("c.toml").write_text(f'policy = "general"\n{config}')
    cli("train --config c.toml --out run", fails_with=message)
    assert not Path("run").exists()


@pytest.mark.parametrize(
    ("name", "settings", "word"),
    [
        ("ppo", {"sic_residual": 0.01}, "sic_residual=0.01"),
        ("ppo-assign", {"power_order": "channel"}, "power_order=channel"),
        ("ppo-dynamic", {"env": "NomaLpwaDynamic-v0", "n_steps": 2}, "n_steps=2"),
        ("ppo-assign", {"payload_bytes": 20}, None),
        ("ppo-general", {"sic_residual": 0.01}, None),
    ],
)
@pytest.mark.slow
def test_a_released_agent_warns_once_outside_its_scenario(name, settings, word):
    with warnings.catch_warnings(record=True, action="always") as caught:
        compare(name, [9, 12], 2, **settings)
    assert [word in str(one.message) for one in caught] == [True] * bool(word)
