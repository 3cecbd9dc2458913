"""A score is repeatable, and a warning says when it is not of the policy that was trained."""

# ruff: noqa: NPY002
import random
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO

from noma_gym import Allocation, as_allocator
from noma_gym.agents import NodePolicy, NodePPO
from noma_gym.experiments import compare

ID = "NomaLpwaSequential-v0"


def scores(policy, **keywords):
    return [x["score"] for x in compare({"mine": policy}, 12, 3, **keywords)]


def stochastic(name):
    env = gym.make(ID, n_nodes=12)
    if name == "ppo":
        return as_allocator(PPO("MlpPolicy", env, seed=0), env, deterministic=False)
    if name == "dqn":
        model = DQN("MlpPolicy", env, seed=0, buffer_size=9)
        model.exploration_rate = 0.5
        return as_allocator(model, env, deterministic=False)
    return lambda _: Allocation(
        np.random.randint(8, size=12), random.choices(range(7, 13), k=12), [20] * 12
    )


@pytest.mark.parametrize("name", ["ppo", "dqn", "function"])
def test_the_seed_fixes_a_policys_random_choices_and_spares_the_callers(name):
    policy = stochastic(name)
    first = scores(policy, env=ID, seed=1)
    assert first == scores(policy, env=ID, seed=1) != scores(policy, env=ID, seed=2)
    draws = []
    for is_scored in False, True:
        torch.manual_seed(5)
        np.random.seed(5)
        random.seed(5)
        if is_scored:
            scores(policy, env=ID)
        draws.append((torch.rand(1).item(), np.random.random(), random.random()))
    assert draws[0] == draws[1]


def test_a_function_is_warned_of_a_normaliser_without_statistics():
    env = gym.wrappers.NormalizeObservation(gym.make(ID, n_nodes=12))
    for _ in range(2):
        with pytest.warns(UserWarning, match="NormalizeObservation in env has no statistics"):
            as_allocator(lambda _: 0, env)
        env.reset(seed=0)
    with warnings.catch_warnings(action="error"):
        as_allocator(lambda _: 0, env)


def test_the_warning_of_other_settings_goes_by_the_models_own_environment():
    trained, other = gym.make(ID, n_nodes=12, sic_residual=0.1), gym.make(ID, n_nodes=12)
    mine = as_allocator(PPO("MlpPolicy", trained), other)
    with pytest.warns(UserWarning, match=r"for sic_residual=0\.0, but for sic_residual=0\.1"):
        scores(mine, env=ID)
    with warnings.catch_warnings(action="error"):
        scores(mine, env=ID, sic_residual=0.1)


def test_a_loaded_node_ppo_remembers_all_its_environments(tmp_path):
    envs = [gym.make("NomaLpwa-v0", n_nodes=12, radius_m=x) for x in (300, 500)]
    NodePPO(NodePolicy, envs, batch_nodes=1).learn(1).save(tmp_path / "model")
    mine = as_allocator(NodePPO.load(tmp_path / "model"), gym.make("NomaLpwa-v0", n_nodes=12))
    with pytest.warns(UserWarning, match=r"but for radius_m=300\.0 or 500\.0"):
        scores(mine)
    with warnings.catch_warnings(action="error"):
        scores(mine, radius_m=500)
