"""`rate_model` is a setting like any other: in environments, baselines, benchmarks and training."""

import json
import warnings
from itertools import product
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import (
    OTHER_MODELS,
    cases,
    csv_rows,
    min_rate,
    play,
    random_allocation,
    random_rate_model,
    slow_rates,
)
from hypothesis import given, settings
from pytest import approx

from noma_gym import RateModel, Scenario, evaluate, repair, with_exact_power
from noma_gym._util.checks import SettingWarning
from noma_gym.agents import load_agent
from noma_gym.agents.node.channels import Channels
from noma_gym.baselines import make_allocator, upper_bound_bps
from noma_gym.experiments import compare
from noma_gym.experiments.training.config import load_config

OWN = random_rate_model(np.random.default_rng(1))
MODELS = ["shannon", "spread", OWN]
each_model = pytest.mark.parametrize("model", MODELS, ids=["shannon", "spread", "own"])


@each_model
@pytest.mark.parametrize("residual", [0, 0.01])
@pytest.mark.parametrize("env_id", ["NomaLpwa-v0", "NomaLpwaAssign-v0", "NomaLpwaSequential-v0"])
def test_one_allocation_is_paid_by_the_chosen_model(env_id, model, residual):
    keywords = {"shaping": 0} if "Sequential" in env_id else {}
    env = gym.make(env_id, n_nodes=20, rate_model=model, sic_residual=residual, **keywords)
    env.reset(seed=0)
    network = env.unwrapped.network
    reward, _ = play(env, random_allocation(network, np.random.default_rng(0)))
    rate_bps = slow_rates(network.gain_db, env.unwrapped.allocation, residual, model)
    assert reward == approx(rate_bps.min() / 125e3, 1e-6)


@each_model
def test_a_batch_and_the_multi_step_id_are_paid_by_it(model):
    envs = gym.make_vec("NomaLpwa-v0", 3, n_nodes=10, rate_model=model, node_rates=True)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    networks = envs.networks
    info = envs.step(envs.action_space.sample())[4]
    for network, played, rate_bps in zip(networks, envs.allocations, info["rate_bps"], strict=True):
        assert rate_bps == approx(slow_rates(network.gain_db, played, 0, model), 1e-6)

    steady = {"n_steps": 1, "delay_steps": 0, "fading_correlation": 1}
    env = gym.make("NomaLpwaDynamic-v0", n_nodes=10, rate_model=model, **steady).unwrapped
    env.reset(seed=0)
    network = env.network
    allocation = make_allocator("paper-fast")(network)
    reward = env.step(env.encode(allocation))[1]
    assert reward == approx(slow_rates(network.gain_db, allocation, 0, model).min() / 125e3, 1e-4)


@pytest.mark.parametrize("env_id", ["NomaLpwaPackets-v0", "NomaLpwaAdr-v0", "NomaLpwaAdr-v1"])
def test_ids_without_rates_refuse_it(env_id, cli):
    with pytest.raises(ValueError, match="rate_model"):
        gym.make(env_id, rate_model="shannon")
    cli(f"benchmark --env {env_id} --rate-model shannon", fails_with="rate_model")


def test_a_network_of_another_model_is_refused():
    with pytest.raises(ValueError, match="rate_model='spread' and the environment 'paper'"):
        gym.make("NomaLpwa-v0").reset(options={"network": Scenario(rate_model="spread").sample(0)})


@settings(max_examples=12)
@given(cases(max_nodes=3, top_db=(10, 40), models=OTHER_MODELS))
@pytest.mark.slow
def test_optimal_equals_trying_everything_and_keeps_under_the_bound(case):
    network, _ = case
    channels = product(range(network.n_channels), repeat=network.n_nodes)
    every = product(channels, product(range(7, 13), repeat=network.n_nodes))
    every = (x for x in every if x[0][0] == 0)  # channels are alike
    best = max(evaluate(network, with_exact_power(network, *x)).min_rate_bps for x in every)
    assert min_rate(network, make_allocator("optimal")) == approx(best, 1e-6)
    assert best <= upper_bound_bps(network) * (1 + 1e-9)


@pytest.mark.parametrize("keywords", [{}, {"sic_residual": 1e-3}, {"power_step_db": 2}])
def test_search_finds_that_sf7_pays_under_spread(keywords):
    network = Scenario(n_nodes=40, rate_model="spread", **keywords).sample(0)
    names = "search@0.002", "cluster+sf7+exact", "paper-fast"
    searched, sf7, paper = (min_rate(network, make_allocator(x)) for x in names)
    assert upper_bound_bps(network) >= searched >= sf7 > 3 * paper


@each_model
def test_the_policys_differentiable_rates_are_the_scorers(model):
    network = Scenario(n_nodes=30, rate_model=model, sic_residual=0.01).sample(0)
    played = repair(network, random_allocation(network, np.random.default_rng(0)))
    channel, sf_index, received_db = (
        torch.tensor(x[None, ::-1].copy())
        for x in (played.channel, played.sf - 7, network.gain_db + played.power_dbm)
    )
    channels = Channels(channel, sf_index, torch.ones(1, 30, dtype=bool), network.scenario)
    nats = channels.by_node(channels.nats_per_hz(channels.by_channel(received_db.float())))
    want = slow_rates(network.gain_db, played, 0.01, model)
    assert nats[0].flip(0).numpy() * 125e3 / np.log(2) == approx(want, 1e-3)


@pytest.mark.parametrize("name", ["greedy", "interleave", "ppo-general", "ppo"])
def test_what_plans_by_the_papers_model_warns_once(name):
    with pytest.warns(SettingWarning, match="rate_model=shannon") as caught:
        table = compare(name, nodes=[10, 20], networks=2, rate_model="shannon")
    assert len(caught) == 1 and len(table) == 4
    allocator = load_agent(name) if "ppo" in name else make_allocator(name)
    with pytest.warns(SettingWarning, match="rate_model=spread") as caught:
        for seed in range(2):
            allocator(Scenario(rate_model="spread").sample(seed))
    assert len(caught) == 1


def test_the_dense_reward_warns_and_what_optimises_the_model_does_not():
    with pytest.warns(SettingWarning, match="dense reward.*shaping=0"):
        gym.make("NomaLpwaSequential-v0", rate_model="spread")
    with warnings.catch_warnings(action="error"):
        gym.make("NomaLpwaSequential-v0", rate_model="spread", shaping=0)
        compare(["paper-fast", "search@0.001"], nodes=10, networks=1, rate_model="spread")


def test_best_known_rates_are_shown_for_the_papers_model_only():
    rows = (compare("paper-fast", 24, 1, rate_model=x)[0] for x in ("paper", "shannon"))
    assert [row["best_known_bps"] is None for row in rows] == [False, True]


def test_an_objective_reads_sfs_and_powers():
    def thrift(result):
        return -result.allocation.sf.sum() - result.allocation.power_dbm.sum()

    env = gym.make("NomaLpwa-v0", n_nodes=5, objective=thrift)
    env.reset(seed=0)
    reward = env.step(env.unwrapped.to_actions(range(5), 12, 20))[1]
    assert reward == approx(-5 * 12 - 5 * 20)


@pytest.mark.slow
def test_a_users_model_is_stored_by_its_numbers(cli):
    model = RateModel(np.eye(6), [1, 1, 1, 2, 2, 2.5])
    tables = f"coupling = {np.eye(6).tolist()}, spreading = {list(model.spreading)}"
    Path("s.toml").write_text(
        f"""[[train]]
name = "mine"
config = "alone"
set = {{ nodes = 8, steps = 200, checkpoints = 1, ppo.batch_nodes = 64, validation = \
{{ nodes = [8], networks = 2 }}, scenario.rate_model = {{ {tables} }} }}

[[benchmark]]
name = "models"
policies = ["paper-fast"]
nodes = 8
networks = 1
scenario = {{ rate_model = ["spread", {{ {tables} }}] }}
"""
    )
    cli("sweep s.toml --out s --workers 1")
    swept = {x["scenario"]: x["min_rate_bps"] for x in csv_rows(Path("s/results.csv"))}
    assert set(swept) == {"rate_model=spread", f"rate_model={model}"}
    (run,) = Path("s/runs").iterdir()
    assert load_agent(run).scenario.rate_model == model
    assert json.loads((run / "agent.json").read_text())["settings"]["rate_model"] == str(model)
    with warnings.catch_warnings(action="error"):
        table = compare([str(run), "paper-fast"], like=run, networks=1)
    assert str(table[1]["min_rate_bps"]) == swept[table[1]["scenario"]]
    env = gym.make("NomaLpwa-v0", n_nodes=8, rate_model=model)
    assert compare("paper-fast", like=env, networks=1)[0]["scenario"] == table[1]["scenario"]
    cli(f"benchmark --policy paper-fast --nodes 8 --networks 1 --rate-model '{model}' --out r.csv")
    assert csv_rows(Path("r.csv"))[0]["min_rate_bps"] == swept[f"rate_model={model}"]
    cli("report s")


def test_training_on_the_papers_estimates_warns():
    with pytest.warns(SettingWarning, match="estimates under the paper's rate model"):
        load_config(None, {"policy": "paced", "scenario": {"rate_model": "shannon"}})
