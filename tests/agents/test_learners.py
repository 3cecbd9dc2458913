"""The trainer, and each learner's advantage and loss, against calculations by hand."""

import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from helpers import csv_rows
from pytest import approx
from stable_baselines3.common.logger import Logger
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from noma_gym.agents.closed_loop import learner as adr
from noma_gym.agents.closed_loop.policy import AdrPolicy
from noma_gym.agents.general import learner as general
from noma_gym.agents.node.learner import group_advantages
from noma_gym.agents.paced import learner as paced
from noma_gym.agents.packets import learner as packets
from noma_gym.agents.registry import kind_named
from noma_gym.agents.training.config import TrainConfig
from noma_gym.agents.training.learner import Learner, Progress, Rollout
from noma_gym.agents.training.ppo import PpoObjective
from noma_gym.agents.training.sections import Ppo
from noma_gym.agents.training.trainer import Trainer

OWN_PPO = "node", "general", "paced", "packets", "selective"


def test_the_clipped_surrogate_and_its_gradient():
    log_prob = torch.tensor([1.5, 1.5, 0.5, 0.5, 1.1]).log().requires_grad_()
    ppo = PpoObjective(clip_range=0.2, entropy_coef=0)
    surrogate = ppo.surrogate(log_prob, torch.zeros(5), torch.tensor([2.0, -2, 2, -2, 2]))
    assert surrogate.tolist() == approx([2.4, -3, 1, -1.6, 2.2])
    surrogate.sum().backward()
    assert log_prob.grad.tolist() == approx([0, -3, 1, 0, 2.2])
    kl = np.mean([r - 1 - math.log(r) for r in (1.5, 1.5, 0.5, 0.5, 1.1)])
    assert ppo.figures == approx(
        {"approx_kl": kl, "clip_fraction": 0.8, "policy_gradient_loss": -0.2}
    )


def test_the_node_policys_advantage():
    returns = np.array([[1.0, 3.0], [10.0, 10.0]])
    want = 1 / math.sqrt(1 + 2**2 / 16)
    assert group_advantages(returns, 16) == approx(np.array([[-want, want], [0, 0]]))
    assert group_advantages(returns, 16, normalize=False)[0].tolist() == [-1, 1]


def test_the_general_policys_advantages():
    # Two episodes on two channels. Three nodes share both, and the fourth has channel 1 alone.
    target = SimpleNamespace(width=np.array([2, 2, 2, 1]), channel=np.array([0, 0, 0, 1]))
    got = general.advantages(np.array([[0.0, 0.5], [0.008, 0.1]]), target)
    overall, own, scale = -0.004 / 0.005, 0.2 / math.hypot(0.2, 0.003), math.sqrt(100 / 4)
    first = scale * np.array([[overall, overall]] * 3 + [[overall, 0.7 * own + 0.3 * overall]])
    assert got == approx(np.array([first, -first]))


def test_the_cost_to_go_follows_a_nodes_own_channel():
    got = general._cost_to_go(np.array([[1.0, 2, 4, 8]]), np.array([[0, 1, 0, 0]]), 2, 0.5)
    assert got.tolist() == [[1 + 4 / 2 + 8 / 4, 2, 4 + 8 / 2, 8]]


def test_the_paced_policys_advantage():
    pacing = SimpleNamespace(weight=np.array([2.0, 1, 1]), temperature=0.5, price_per_j=10.0)
    rate, energy_j = np.array([[1.0, 1, 1], [0.5, 1, 1]]), np.array([[0, 0.1, 0], [0, 0, 0.02]])
    # Nodes 0 and 2 share a channel. The second sample halves node 0's rate.
    shared = (2 * 0.5 * (math.e - 1) + 10 * 0.02) / 2
    first = np.array([shared, -10 * 0.1 / 2, shared])
    assert paced.advantages(pacing, rate, energy_j, 2) == approx(np.array([first, -first]))


def test_the_packet_policys_advantage():
    utility = torch.tensor([[0.0, 4, 8], [3, 2, 900]])
    log_probs = torch.tensor([[0.5, 0.25, 0.25], [0.5, 0.5, 0]]).log()
    # The means are 3 and 2.5, and the median distances from them 3 and 0.5.
    first, second = math.sqrt(3 * 1.75), math.sqrt(0.5 * 1.75)
    want = [[-3 / first, 1 / first, 5 / first], [0.5 / second, -0.5 / second, 10]]
    assert packets.advantages(utility, log_probs).numpy() == approx(np.array(want))


def new_learner(name):
    torch.manual_seed(0)
    kind = kind_named(name)
    scenario = {"n_channels": 2} | ({"n_steps": 3} if name == "paced" else {})
    ppo = Ppo(batch_nodes=200, group_size=4)
    config = TrainConfig(kind.env_ids[0], name, [12], scenario=scenario, ppo=ppo)
    learner = kind.phases(config, Logger(None, []))[-1].learner
    learner.seed(0)
    return learner


@pytest.mark.parametrize(("name", "n_choices"), [*zip(OWN_PPO, (1, 2, 2, 1, 2), strict=True)])
@pytest.mark.parametrize(
    ("ratio", "advantage", "want"), [(2, 1, 1.2), (2, -1, -2), (0.5, -1, -0.8)]
)
@pytest.mark.slow
def test_each_loss_is_minus_the_clipped_surrogate(name, n_choices, ratio, advantage, want):
    learner, loss = new_learner(name), 0
    for batch in learner.collect(Progress(0, 1000)).batches:
        changed = batch._replace(
            old_log_prob=batch.old_log_prob - math.log(ratio),
            advantage=torch.full_like(batch.advantage, advantage),
        )
        loss += learner.loss(changed, PpoObjective(0.2, 0)).item()
    assert loss == approx(-want * n_choices, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "bonus"),
    [
        ("node", math.log(6) / math.sqrt(12)),
        ("general", math.log(6) * 100 / 12),
        ("paced", math.log(6)),
        ("packets", -math.log(48)),
    ],
)
def test_each_bonus_for_a_policy_that_is_still_uniform(name, bonus):
    learner = new_learner(name)
    batches = learner.collect(Progress(0, 1000)).batches
    losses = [sum(learner.loss(x, PpoObjective(0.2, c)).item() for x in batches) for c in (0, 1)]
    assert losses[0] - losses[1] == approx(bonus, rel=0.01)


def test_the_adr_policys_reward_and_advantage():
    reward = adr.device_rewards(np.array([0.5, 1.0]), np.array([1.0, 3.0]), n_congested=2)
    assert reward == approx([-0.5 - 1.3 * 2 / 4, -1 - 1.3 * 2 * 3 / 4])
    rewards, values = torch.tensor([[1.0], [2.0]]), torch.tensor([[3.0], [4.0], [8.0]])
    assert adr.advantages(rewards, values, 0.5, 0.2).ravel().tolist() == approx([0.1 * 2, 2])


@pytest.mark.slow
def test_the_adr_policys_loss_counts_a_command_only_where_it_is_sent():
    learner = new_learner("adr")
    (batch,) = learner.collect(Progress(0, 1000)).batches
    sent = batch.action[:, -1].float()
    assert batch.old_log_prob.numpy() == approx(-math.log(2) - sent.numpy() * math.log(144), 0.02)

    def loss(advantage, entropy_coef):
        changed = batch._replace(
            old_log_prob=batch.old_log_prob - math.log(2),
            advantage=torch.where(batch.can_act, advantage, 99.0),
        )
        return learner.loss(changed, PpoObjective(0.2, entropy_coef)).item()

    assert [loss(x, 0) - loss(0.0, 0) for x in (1.0, -1.0)] == approx([-1.2, 2], rel=1e-4)
    bonus = math.log(2) + 5 * sent[batch.can_act].mean().item() * math.log(144)
    assert loss(0.0, 0) - loss(0.0, 1) == approx(bonus, rel=0.01)


def test_a_stored_adr_policy_loads_after_an_input_is_added():
    class Wider(AdrPolicy):
        inputs = ("new", *AdrPolicy.inputs)

    old, new, rows = AdrPolicy(), Wider(), torch.randn(5, 24)
    new.load_named(old.state_dict(), old.inputs)
    assert torch.allclose(new.net(rows[:, :17]), old.net(rows[:, 1:17]), atol=1e-6)
    assert torch.allclose(new.critic(rows), old.critic(rows[:, 1:]), atol=1e-6)


def test_the_trainer_keeps_its_schedules_and_clips_the_gradient():
    class Recorder(Learner):
        policy, calls = torch.nn.Linear(1, 1, bias=False), []

        def collect(self, progress):
            return Rollout(25, [None])

        def loss(self, batch, ppo):
            self.calls.append(
                (trainer.optimizers["optimizer"].param_groups[0]["lr"], ppo.entropy_coef)
            )
            return 7 * self.policy.weight.sum()

    learner, ppo = Recorder(), Ppo(learning_rate=0.1, entropy=2, epochs=2)
    trainer = Trainer("ppo", "NomaLpwa-v0", 100, learner, ppo, Logger(None, []))
    before = learner.policy.weight.item()
    trainer.advance(100, 0, lambda: None)
    want = np.repeat([[0.1, 2], [0.1, 1.5], [0.1, 1], [0.052, 0.5]], 2, axis=0)
    assert np.array(learner.calls) == approx(want)
    assert learner.policy.weight.grad.item() == approx(0.5)
    assert before - learner.policy.weight.item() == approx(want[:, 0].sum(), rel=1e-5)  # Adam


@pytest.mark.slow
def test_the_packet_policy_learns_from_scratch(cli):
    Path("c.toml").write_text(
        'policy = "packets"\nnodes = 300\nsteps = 18_000\ncheckpoints = 1\n'
        "validation.networks = 3\nppo = {batch_nodes = 300, learning_rate = 5e-3, entropy = 0.01}"
    )
    cli("train --config c.toml --out run")
    first, last = (float(row["ratio"]) for row in csv_rows(Path("run/progress.csv")))
    assert first < 0.3 and last > 0.9


@pytest.mark.parametrize("name", [*OWN_PPO, "adr"])
@pytest.mark.slow
def test_every_kind_logs_its_kl_and_clip_fraction(cli, name):
    Path("c.toml").write_text(
        f'policy = "{name}"\nnodes = 12\nsteps = 1\nvalidation.networks = 1\n'
        "scenario.n_channels = 2\nppo = {batch_nodes = 99, epochs = 4, learning_rate = 0.3}"
    )
    cli("train --config c.toml --out run")
    log = EventAccumulator("run/tensorboard").Reload()
    assert log.Scalars("train/approx_kl")[0].value > 0
    assert 0 < log.Scalars("train/clip_fraction")[0].value <= 1
