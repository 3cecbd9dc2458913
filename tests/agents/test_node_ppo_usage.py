"""`NodePPO`, as a user of Stable-Baselines3 would call it."""

import math
import re

import gymnasium as gym
import pytest
import torch
from gymnasium import wrappers
from stable_baselines3.common.callbacks import CheckpointCallback, EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecNormalize

from noma_gym.agents import NodePolicy, NodePPO

ID = "NomaLpwa-v0"
TINY = {"group_size": 2, "batch_nodes": 12, "credit": {"copies": 2}, "seed": 0}


def small(n_nodes=6):
    return gym.make(ID, n_nodes=n_nodes, n_channels=2)


def stock_batch(**keywords):
    return make_vec_env(ID, 1, env_kwargs={"n_nodes": 6, "n_channels": 2}, **keywords)


def weights(model):
    return torch.cat([x.detach().ravel() for x in model.policy.parameters()]).tolist()


@pytest.mark.parametrize(
    ("make", "plain"),
    [(lambda: Monitor(small()), small), (stock_batch, small), (lambda: ID, lambda: gym.make(ID))],
)
@pytest.mark.filterwarnings("error")
def test_it_learns_the_same_however_the_environment_is_given(make, plain):
    ours, theirs = (NodePPO(NodePolicy, x(), **TINY).learn(8) for x in (make, plain))
    assert weights(ours) == weights(theirs)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: VecNormalize(stock_batch()), "VecNormalize"),
        (lambda: stock_batch(wrapper_class=wrappers.NormalizeReward), "NormalizeReward"),
    ],
)
def test_wrappers_that_change_the_task_are_refused(make, name):
    with pytest.raises(ValueError, match=f"cannot honour {name}"):
        NodePPO(NodePolicy, make())


@pytest.mark.parametrize("sizes", [[6], [6, 3]])
@pytest.mark.filterwarnings("ignore:EvalCallback.eval_freq=[46]")
def test_the_frequency_that_a_warning_advises_fires_as_meant(tmp_path, sizes):
    def learn(callback):
        NodePPO(NodePolicy, [small(n) for n in sizes], **TINY).learn(72, [callback])

    with pytest.warns(UserWarning, match="eval_freq=24") as caught:
        learn(EvalCallback(Monitor(small()), eval_freq=24, verbose=0))
    with pytest.warns(UserWarning, match="save_freq=24"):
        learn(CheckpointCallback(24, tmp_path))
    advised = int(re.search(r"use eval_freq=(\d+)", str(caught[0].message))[1])
    evaluation = EvalCallback(Monitor(small()), None, None, 1, advised, tmp_path, verbose=0)
    learn(evaluation)
    assert evaluation.evaluations_timesteps == [24, 48, 72]


def test_another_optimiser_and_loading_with_the_same_layers(tmp_path):
    layers = {"optimizer_class": torch.optim.SGD, "width": 8}
    model = NodePPO(NodePolicy, small(), policy_kwargs=layers, **TINY).learn(8)
    model.save(tmp_path / "model")
    again = NodePPO.load(tmp_path / "model", small(), policy_kwargs=layers)
    assert type(again.policy.optimizer) is torch.optim.SGD
    assert weights(again) == weights(model) != weights(again.learn(8))
    with pytest.raises(ValueError, match="differ from those in training"):
        NodePPO.load(tmp_path / "model", policy_kwargs={"width": 16})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_epochs", 0),
        ("n_batches", 0),
        ("clip_range", -0.1),
        ("clip_range", math.nan),
        ("credit", 12),
        ("ent_coef", 2048),
    ],
)
def test_a_bad_setting_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=name):
        NodePPO(NodePolicy, small(), **{name: value})


def test_it_logs_the_stock_keys_shows_progress_and_restores_the_threads(capsys):
    before = torch.get_num_threads()
    model = NodePPO(NodePolicy, small(), threads=before + 1, **TINY)
    during = []
    model.learn(8, lambda *_: during.append(torch.get_num_threads()) or True, progress_bar=True)
    assert set(during) == {before + 1} and torch.get_num_threads() == before
    assert "100%" in capsys.readouterr().err
    stock = "approx_kl clip_fraction clip_range entropy_loss learning_rate loss n_updates std"
    keys = {f"train/{x}" for x in [*stock.split(), "policy_gradient_loss"]}
    assert keys <= set(model.logger.name_to_value)
