"""The agent for a gain on each channel: its choices, its advantages and its training."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import OTHER_MODELS, csv_rows, min_rate, selective_cases, slow_selective_rates
from hypothesis import given, settings
from pytest import approx

from noma_gym import Scenario, SelectiveScenario, with_exact_power
from noma_gym.agents import load_agent
from noma_gym.agents.selective import learner
from noma_gym.agents.selective.estimate import coupling_table, estimated_sinr, tolerated
from noma_gym.agents.selective.policy import SelectivePolicy, sf_decisions
from noma_gym.agents.selective.spreading_factors import Outcome, by_channel, choose_sfs
from noma_gym.agents.training.learner import Progress
from noma_gym.agents.training.ppo import PpoObjective
from noma_gym.baselines import make_allocator
from noma_gym.experiments.training.config import load_config
from noma_gym.model.power import new_work

ID = "NomaLpwaSelective-v0"
SMALL = "--set validation.networks=2 --set checkpoints=2 --set ppo.batch_nodes=100"


def z(values):
    mean = sum(values) / len(values)
    spread = math.sqrt(sum((x - mean) ** 2 for x in values) / len(values) + 0.003**2)
    return [(x - mean) / spread for x in values]


def test_the_channels_advantage():
    sinrs = [[1.0, 1.05], [1.1, 0.9, 3.0], [1.02, 1.02]]
    soft = [-0.02 * math.log(sum(math.log1p(x) ** -50 for x in one)) for one in sinrs]
    got = learner.channel_advantages([np.array(one) for one in sinrs], n_nodes=25)
    assert got == approx([2 * x for x in z(soft)])


def slow_dense(rise, log_load, p):
    episodes, nodes = range(len(rise)), range(len(rise[0]))
    level = [[sum(rise[e][:j]) for j in nodes] for e in episodes]
    mean_level = [np.mean([level[e][j] for e in episodes]) for j in nodes]
    u = [
        [math.exp(log_load[e][j] - level[e][j] + mean_level[j]) ** p for j in nodes]
        for e in episodes
    ]
    u = np.array(u) / np.mean([sum(one) for one in u])
    cost = np.array(
        [[u[e, j] / p + rise[e][j] * u[:, j + 1 :].mean(0).sum() for j in nodes] for e in episodes]
    )
    discount = 1 - 1 / max(4, 0.5 / np.median(rise))
    to_go = [
        [
            sum(discount ** (m - j) * (cost[:, m].mean() - cost[e, m]) for m in nodes[j:])
            for j in nodes
        ]
        for e in episodes
    ]
    return np.array(to_go) / math.hypot(np.std(to_go), 0.003)


def test_the_sfs_advantage():
    rng = np.random.default_rng(0)
    rise = rng.random((3, 8)) * ([1] * 3 + [0.1] * 5)  # so that the two horizons differ
    log_load, sinr = -rng.random((3, 8)), rng.random((3, 2))
    outcomes = [Outcome(None, *one) for one in zip(rise, log_load, sinr, strict=True)]
    got = learner.sf_advantages(outcomes, np.array([0, 3, 8]), power=3)
    for k, nodes in enumerate([slice(0, 3), slice(3, 8)]):
        of_rate = np.array(z([math.log(math.log1p(x)) for x in sinr[:, k]]))[:, None]
        dense = slow_dense(rise[:, nodes], log_load[:, nodes], 3)
        assert got[:, nodes] == approx(0.3 * math.sqrt(12 / dense.shape[1]) * of_rate + dense)


def test_the_estimate_by_hand():
    table = coupling_table(Scenario(rate_model="shannon"))
    assert table == approx(1)
    # The second place needs s (1 + s), and with a floor of 11 on the first, s (1 + 11).
    assert estimated_sinr(table, np.array([100.0, 6]), np.zeros(2)) == approx(2, 1e-3)
    assert estimated_sinr(table, np.array([100.0, 6]), np.array([11.0, 0])) == approx(0.5, 1e-3)
    assert tolerated(np.array([5.0, 5.5, 6, 9]), 1.0).tolist() == [4, 5, 6, 9]


def sharp_policy():
    torch.manual_seed(0)
    policy = SelectivePolicy(8)
    for net in policy.nets.values():
        torch.nn.init.normal_(net[-1].weight, std=0.5)
    return policy


def test_what_a_pass_of_sfs_reports_is_what_the_scorer_gives():
    network = SelectiveScenario(n_nodes=30, n_channels=2).sample(0)
    channel = np.arange(30) % 2
    channels = by_channel(network, channel)
    radio = network.scenario.radio

    def play(targets):
        uniforms = np.random.default_rng(0).random(30)
        weights = SelectivePolicy(8).weights("sf")._replace(third=np.zeros((9, 1), np.float32))
        return choose_sfs(
            radio, channels, targets, weights, uniforms, sf_decisions(), new_work(radio, 30)
        )

    outcome = play(play(np.ones(2)).sinr)
    exact = with_exact_power(network, channel, outcome.sf[channels.nodes.argsort()])
    rate_bps = slow_selective_rates(network, exact)
    for k, loads in enumerate(np.split(outcome.log_load, 2)):
        assert 125e3 * math.log2(1 + outcome.sinr[k]) == approx(rate_bps[channel == k].min())
        assert loads.max() == approx(0, abs=1e-6)  # at its own rate, some node is at full power


def test_compiled_choices_have_pytorchs_probabilities_and_the_loss_is_ppos():
    ranges = {"n_channels": [2, 5], "nodes_per_channel": 4}
    config = load_config(None, {"env": ID, "ranges": ranges, "ppo": {"batch_nodes": 700}})
    trainee = learner.SelectiveLearner(sharp_policy(), config)
    trainee.seed(0)
    for batch in trainee.collect(Progress(0, 1)).batches:
        log_probs = trainee.policy.log_probs(batch.part, batch.inputs, batch.is_offered).detach()
        chosen = log_probs.gather(1, batch.choice[:, None])[:, 0]
        assert chosen.numpy() == approx(batch.old_log_prob.numpy(), abs=1e-4)
        entropy = -(log_probs.exp() * log_probs).sum(1)
        assert entropy.mean() > 0.3 and abs((entropy + chosen).mean()) < 0.12  # so it samples
        want = -(batch.advantage + 0.5 * batch.entropy_weight * entropy).mean()
        assert trainee.loss(batch, PpoObjective(0.2, 0.5)).item() == approx(want.item(), abs=1e-4)


@settings(max_examples=60)
@given(selective_cases(max_nodes=40, models=("paper", *OTHER_MODELS)))
def test_it_plays_any_network(case):
    network, _ = case
    for rng in None, np.random.default_rng(0):
        assert slow_selective_rates(network, sharp_policy().allocate(network, rng)).min() > 0


@pytest.mark.parametrize("keywords", [{}, {"rate_model": "shannon"}, {"path_gain_db": -31}])
@pytest.mark.filterwarnings("error")
def test_the_shipped_agent_is_near_matching_and_needs_its_observation(keywords):
    agent = load_agent("ppo-selective")
    networks = [SelectiveScenario(**keywords).sample(seed) for seed in range(10)]

    def shuffled(network):
        gain_db = np.random.default_rng(0).permuted(network.channel_gain_db, axis=1)
        chosen = agent(replace(network, channel_gain_db=gain_db))
        return with_exact_power(network, chosen.channel, chosen.sf)

    own, blind, rule = (
        np.array([min_rate(x, allocator) for x in networks])
        for allocator in (agent, shuffled, make_allocator("matching"))
    )
    assert (own / rule).mean() > 0.92 and (blind / rule).mean() < 0.85


@pytest.mark.slow
def test_it_learns_by_ppo_that_clips_and_is_tuned_and_resumed(cli):
    train = f"train --env {ID} --rate-model spread --nodes 24 {SMALL} --steps 16000"
    printed = cli(f"{train} --out whole").stdout
    assert float(printed.split("clip fraction ")[1].split(",")[0]) > 0
    first, *_, last = (float(row["ratio"]) for row in csv_rows(Path("whole/progress.csv")))
    assert last > 0.8 > first
    cli(f"train --from whole {SMALL} --steps 400 --out tuned")
    cli("train --resume tuned --steps 1500")
    assert load_agent("tuned").scenario.rate_model == "spread"
    assert "tuned" in cli("benchmark --policy tuned --like tuned --networks 1").stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "--algorithm a2c",
        "--algorithm a2c --action-mode discrete",
        "--algorithm a2c --action-mode continuous",
    ],
)
def test_stock_algorithms_train_and_load(cli, flags):
    cli(f"train --env {ID} {flags} --nodes 3 --steps 10 --set validation.networks=1 --out run")
    printed = cli("benchmark --policy run --like run --networks 1 --out r.csv")
    assert float(csv_rows(Path("r.csv"))[0]["min_rate_bps"]) > 0 and "warning" not in printed.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--action-mode continuous", "cannot honour action_mode='continuous'"),
        ("--objective sum_rate", "for the objective min_rate"),
        ("--policy node", "cannot honour policy 'node'"),
    ],
)
def test_refusals(cli, flags, message):
    cli(f"train --env {ID} {flags} --out run", fails_with=message)


def test_one_gain_for_each_node_is_refused():
    with pytest.raises(ValueError, match=ID):
        sharp_policy().allocate(Scenario().sample(0))
