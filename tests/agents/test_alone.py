"""PPO alone on NomaLpwa-v0, from the command line and from `gym.make`."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from helpers import DATA, csv_rows
from pytest import approx
from stable_baselines3.common.monitor import Monitor

from noma_gym import Network, Scenario, as_allocator
from noma_gym.agents import NodePolicy, NodePPO, load_agent, make_vec_env, save_agent
from noma_gym.agents.training.sections import ALONE_CREDIT, ALONE_PPO
from noma_gym.envs.noma_lpwa import NomaLpwaEnv
from noma_gym.experiments import compare
from noma_gym.experiments.settings import find_config
from noma_gym.experiments.sweeps.grid import plan
from noma_gym.experiments.training.config import load_config

TINY = {"group_size": 2, "batch_nodes": 12, "credit": {"copies": 2}}
SHORT = (
    "nodes = 24\nsteps = 20_000\ncheckpoints = 1\nvalidation.networks = 8\ncredit.copies = 8\n"
    "scenario.n_channels = 2\narchitecture.width = 16\n"
    "ppo = {learning_rate = 1e-2, entropy = 0.04, epochs = 1, group_size = 8, batch_nodes = 800}\n"
)


def small(env_id="NomaLpwa-v0", **keywords):
    return gym.make(env_id, **{"n_nodes": 6, "n_channels": 2} | keywords)


def weights(model):
    return torch.cat([x.detach().ravel() for x in model.policy.parameters()]).tolist()


def stored_config(folder):
    return json.loads(Path(folder, "run.json").read_text())["config"]


def test_it_is_the_default_on_the_papers_task_and_nowhere_else(tmp_path):
    alone = load_config(find_config("alone"), {})
    assert load_config(None, {}) == load_config(None, {"env": "NomaLpwa-v0"}) == alone
    assert (alone.ppo, alone.credit) == (ALONE_PPO, ALONE_CREDIT)
    assert not (alone.assign_start.steps or alone.soft_min_start.steps) and len({*alone.nodes}) > 3
    assert not load_config(None, {"env": "NomaLpwaAssign-v0"}).credit.copies
    assert not load_config(find_config("default"), {}).credit.copies
    # The name that this task had in the last release, so that a stored sweep does not run it again.
    (tmp_path / "sweep.toml").write_text('[[train]]\nname = "a"')
    assert plan(tmp_path / "sweep.toml")[0].output == "runs/a-seed0-267ae717a8e0"


@pytest.mark.parametrize(
    ("flags", "factor"),
    [("", 1.3), ("--sic-residual 0.001", 1.3), ("--power-step-db 2", 1.2)],
)
@pytest.mark.slow
def test_it_learns(cli, flags, factor):
    Path("c.toml").write_text(SHORT)
    assert "warning" not in cli(f"train --config c.toml {flags} --out run").stderr
    first, last = (float(row["ratio"]) for row in csv_rows(Path("run/progress.csv")))
    assert last > factor * first


@pytest.mark.slow
def test_another_objective_is_learned_from_the_reward_and_says_so(cli):
    Path("c.toml").write_text(SHORT.replace("20_000", "8000"))
    errors = cli("train --config c.toml --objective sum_rate --out run").stderr
    assert errors.count("learns from the scalar reward") == 1
    first, last = (float(row["ratio"]) for row in csv_rows(Path("run/progress.csv")))
    assert last > 1.05 * first


@pytest.mark.slow
def test_with_a_measured_network_and_a_module_and_then_further(cli):
    shutil.copy(DATA / "v3/tiny.py", "own_layers.py")
    Path("site.csv").write_text("node,rssi\na,-90\nb,-100\nc,-120\nd,-95\n")
    module = "--module own_layers.py:Net"
    Path("c.toml").write_text(SHORT.replace("20_000", "100"))
    cli(f"train --config c.toml --network site.csv {module} --out run")
    network = Scenario(n_nodes=9, n_channels=2).sample(0)
    agents = [load_agent(x, module="own_layers.py:Net") for x in ("run/untrained", "run")]
    assert (agents[0](network).power_dbm != agents[1](network).power_dbm).any()
    cli(f"train --from run {module} --out further")
    assert stored_config("further")["credit"]["copies"] == 8


def test_a_stored_run_keeps_its_learner(cli):
    shutil.copytree(DATA / "v1/run", "run")
    cli("train --resume run --steps 2100")
    assert stored_config("run")["env"] == "NomaLpwa-v0"
    assert stored_config("run")["credit"]["copies"] == 0


@pytest.mark.slow
def test_node_ppo_learns_from_a_gymnasium_environment():
    env = small(n_nodes=24)
    model = NodePPO(NodePolicy, env, batch_nodes=600, policy_kwargs={"width": 16}, seed=0)

    def mean_rate():
        rows = compare([as_allocator(model, env)], like=env, networks=8, split="validation")
        return np.mean([row["min_rate_bps"] for row in rows])

    before = mean_rate()
    model.learn(32_000)
    assert mean_rate() > 1.3 * before
    assert model.policy.optimizer.param_groups[0]["lr"] == approx(0.02 * 3e-3)


@pytest.mark.filterwarnings("error")
def test_its_batches_have_each_environments_settings():
    site = Network.from_gain_db([3, 20, 11], n_channels=2)
    envs = [
        small(n_nodes=4, gain_model=lambda rng, n: np.arange(n) * 10.0),
        small(preset="eu868"),
        gym.make("NomaLpwa-v0", network=site),
    ]
    envs[1].unwrapped.sic_residual = 0.1
    model = NodePPO(NodePolicy, envs, **TINY).learn(20)
    assert [x.batch.scenario for x in model.envs] == [x.unwrapped.scenario for x in envs]
    assert model.envs[0].reset().tolist() == [[3, 2, 1, 0]] * 4
    assert model.envs[2].batch.game.source.sampler.measured.gain_db.tolist() == [20, 11, 3]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", ["NomaLpwa-v0", "NomaLpwaAssign-v0", "NomaLpwaDynamic-v0"])
@pytest.mark.slow
def test_a_seed_fixes_the_run_and_without_one_networks_differ(env_id):
    def new(seed):
        return NodePPO(NodePolicy, small(env_id), group_size=2, batch_nodes=12, seed=seed)

    assert weights(new(1).learn(4)) == weights(new(1).learn(4)) != weights(new(2).learn(4))
    assert (new(None).env.reset() != new(None).env.reset()).any()


class Mine(NomaLpwaEnv):
    pass


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wrappers.NormalizeObservation(small()), "honour NormalizeObservation:"),
        (lambda: wrappers.TransformReward(small(), abs), "honour TransformReward:"),
        (lambda: [small(), Monitor(wrappers.ClipReward(small(), 0, 1))], "honour ClipReward:"),
        (lambda: small("NomaLpwaDynamic-v0", max_episode_steps=3), "honour TimeLimit:"),
        (Mine, "honour the subclass Mine:"),
        (lambda: small(action_mode="discrete"), "honour action_mode='discrete'"),
        (lambda: small("NomaLpwaSequential-v0"), "use stock PPO"),
        (lambda: gym.make("CartPole-v1"), "not CartPoleEnv"),
        (lambda: [small(), small("NomaLpwaAssign-v0")], "one id"),
        (lambda: [small(), make_vec_env("NomaLpwa-v0", 2, group_size=2)], "not some of each"),
        (lambda: small(n_nodes=400_000), "over the limit"),
    ],
)
@pytest.mark.slow
def test_what_it_cannot_honour_is_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        NodePPO(NodePolicy, make())


def test_its_own_settings_are_honoured_or_named():
    assert NodePPO(NodePolicy, small(max_episode_steps=1), **TINY).n_envs == 4
    with pytest.raises(TypeError, match="'copy'; valid: copies"):
        NodePPO(NodePolicy, small(), credit={"copy": 2})
    with pytest.warns(UserWarning, match=r"ignores credit\.copies"):
        NodePPO(NodePolicy, small("NomaLpwaAssign-v0"), **TINY)
    with pytest.warns(UserWarning, match="ignores group_size"):
        NodePPO(NodePolicy, make_vec_env("NomaLpwa-v0", 2, group_size=2), group_size=4)
    with pytest.warns(UserWarning, match="learns from the scalar reward"):
        NodePPO(NodePolicy, small(objective="sum_rate"), **TINY).learn(1)


@pytest.mark.filterwarnings("error")
def test_it_is_saved_loaded_and_trained_further(tmp_path):
    model = NodePPO(NodePolicy, small(), seed=0, **TINY).learn(8)
    model.save(tmp_path / "model")
    again = NodePPO.load(tmp_path / "model", small(n_nodes=3))
    assert weights(again) == weights(model) != weights(again.learn(8))
    assert again.num_timesteps == 24 and again.env.batch.node_rates


@pytest.mark.parametrize("env_id", ["NomaLpwa-v0", "NomaLpwaAssign-v0", "NomaLpwaDynamic-v0"])
@pytest.mark.filterwarnings("ignore:.*was not trained for")
@pytest.mark.slow
def test_as_allocator_plays_any_size_as_the_saved_agent_does(tmp_path, env_id):
    env = small(env_id)
    model = NodePPO(NodePolicy, env, group_size=2, batch_nodes=12, learning_rate=0.1, seed=0)
    save_agent(model.learn(8), tmp_path)
    policies = {"saved": load_agent(tmp_path), "model": as_allocator(model, env)}
    policies["policy"] = as_allocator(model.policy, model.get_env())
    rows = compare(policies, [5, 40], 1, env=env_id, n_channels=3, sic_residual=0.01)
    scores = np.reshape([row["score"] for row in rows], (2, 3))
    assert scores == approx(scores[:, :1].repeat(3, 1), 1e-5) and scores.all()
    assert model.policy.observation_space == env.observation_space
    with pytest.raises(ValueError, match="tied to n_nodes=6"):
        wrapped = wrappers.TransformObservation(env, lambda x: x, env.observation_space)
        compare([as_allocator(model, wrapped)], 5, 1, env=env_id, n_channels=2)
