import json
import shutil

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import cases, is_feasible, min_rate
from hypothesis import given
from pytest import approx
from stable_baselines3 import A2C, DQN, PPO, SAC

from noma_gym import Network, Scenario, as_allocator, evaluate, repair
from noma_gym.agents import (
    SHIPPED,
    SHIPPED_FOLDER,
    NodePolicy,
    NodePPO,
    load_agent,
    make_vec_env,
    save_agent,
)
from noma_gym.agents.node.channels import Channels
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.benchmarks.run import benchmark
from noma_gym.experiments.reports.statistics import mean_over_networks

NODE_IDS = "NomaLpwa-v0", "NomaLpwaAssign-v0", "NomaLpwaDynamic-v0"


@given(cases())
def test_the_differentiable_sinr_equals_the_scorers(case):
    network, allocation = case
    channel, sf, received_db = (
        torch.tensor(x[None, ::-1].copy())
        for x in (allocation.channel, allocation.sf, network.gain_db + allocation.power_dbm)
    )
    channels = Channels(channel, sf - 7, sf > 0, network.scenario)
    sinr_db = channels.sinr_db(channels.by_channel(received_db.float()))
    want_db = 10 * np.log10(evaluate(network, allocation).sinr[::-1])
    assert channels.by_node(sinr_db)[0].numpy() == approx(want_db, abs=1e-3)


@pytest.mark.parametrize("env_id", NODE_IDS)
@pytest.mark.slow
def test_actions_keep_their_probability(env_id):
    env = make_vec_env(env_id, 3, n_nodes=11, n_channels=3)
    policy = NodePolicy(env.observation_space, env.action_space, lambda _: 0, env.batch.scenario)
    env.reset()
    env.action_space.seed(0)
    observation = env.step(np.stack([env.action_space.sample() for _ in range(3)]))[0]
    distribution = policy.get_distribution(torch.as_tensor(observation))
    choice = distribution.choose()
    want = distribution.node_log_prob(choice).sum((1, 2))
    _, log_prob, _ = policy.evaluate_actions(
        torch.as_tensor(observation), distribution.to_actions(choice)
    )
    assert log_prob.tolist() == approx(want.tolist(), abs=1e-2)
    many = distribution.node_log_prob(distribution.choose(2000)).sum(1)
    assert distribution.entropy().tolist() == approx((-many.mean(1)).tolist(), abs=0.4)


def test_groups_share_networks_and_the_vec_env_scores_them():
    env = make_vec_env("NomaLpwaAssign-v0", 6, seed=1, group_size=3, n_nodes=10)
    observation = env.reset()
    assert len(np.unique(observation, axis=0)) == 2 and (observation[0] == observation[2]).all()
    single = gym.make("NomaLpwaAssign-v0", n_nodes=10)
    single.reset(options={"network": env.batch.networks[4]})
    env.action_space.seed(0)
    actions = np.stack([env.action_space.sample() for _ in range(6)])
    after, rewards, dones, infos = env.step(actions)
    assert rewards[4] == approx(single.step(actions[4])[1]) == infos[4]["episode"]["r"]
    assert dones.all() and (infos[4]["terminal_observation"] == observation[4]).all()
    assert (after != observation).all()


@pytest.mark.parametrize("env_id", NODE_IDS)
@pytest.mark.parametrize("policy", [NodePolicy, "MlpPolicy"])
def test_a_saved_agent_plays_as_its_stock_ppo_model_did(tmp_path, env_id, policy):
    env = gym.make(env_id, n_nodes=12)
    model = PPO(policy, env, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(8)
    save_agent(model, tmp_path)
    agent, twin = load_agent(tmp_path), gym.make(env_id, n_nodes=12).unwrapped
    observation, _ = env.reset(seed=5)
    twin.reset(seed=5)
    for _ in range(3 if "Dynamic" in env_id else 1):
        observation, *_, want = env.step(model.predict(observation, deterministic=True)[0])
        assert twin.step(twin.encode(agent(twin.network)))[4] == approx(want, 1e-5)
    with pytest.raises(ValueError, match="already exists"):
        save_agent(model, tmp_path)
    if policy == "MlpPolicy" and "Dynamic" not in env_id:
        with pytest.raises(ValueError, match="cannot play n_nodes=100"):
            agent(Scenario().sample(0))


@pytest.mark.parametrize(
    ("algorithm", "env_id"),
    [(x, "NomaLpwaSequential-v0") for x in (PPO, A2C, DQN)]
    + [(SAC, "NomaLpwa-v0"), (SAC, "NomaLpwaDynamic-v0")],
)
def test_a_saved_agent_plays_as_any_stock_model_did(tmp_path, algorithm, env_id):
    env = gym.make(env_id, n_nodes=12)
    small = {"buffer_size": 9} if algorithm in (DQN, SAC) else {}
    model = algorithm("MlpPolicy", env, policy_kwargs={"net_arch": [9]}, seed=0, **small)
    save_agent(model, tmp_path)
    env.reset(seed=1)
    ours, theirs = (
        x(env.unwrapped.network) for x in (load_agent(tmp_path), as_allocator(model, env))
    )
    ours = repair(env.unwrapped.network, ours)
    assert (ours.channel == theirs.channel).all() and (ours.sf == theirs.sf).all()
    assert ours.power_dbm == approx(theirs.power_dbm, abs=1e-4) and len(set(ours.channel)) > 1
    if "Sequential" in env_id:
        assert load_agent(tmp_path)(Scenario(n_nodes=30).sample(0)).sf.size == 30
        with pytest.raises(ValueError, match="cannot play n_channels=3"):
            load_agent(tmp_path)(Scenario(n_channels=3).sample(0))


def test_node_ppo_refuses_an_env_without_groups():
    with pytest.raises(ValueError, match="group_size"):
        NodePPO(NodePolicy, make_vec_env("NomaLpwa-v0", 4))


@pytest.mark.parametrize(
    ("name", "least"),
    [("ppo-assign", (1.13, 1.23, 1.34, 1.34)), ("ppo", (1.13, 1.21, 1.32, 1.33))],
)
@pytest.mark.slow
def test_shipped_agents_meet_marks_that_a_fixed_pattern_misses(name, least):
    for n_nodes, mark in zip((24, 100, 1000, 4000), least, strict=True):
        rows = list(
            benchmark([name, "interleave"], [Problem(keywords={"n_nodes": n_nodes})], range(50))
        )
        assert mean_over_networks(rows[::2]).value >= mark > mean_over_networks(rows[1::2]).value


@pytest.mark.parametrize("name", ["ppo-dynamic", "ppo-paced"])
@pytest.mark.slow
def test_the_shipped_dynamic_agents_beat_the_tuned_rule(name):
    rows = benchmark([name], [Problem("NomaLpwaDynamic-v0")], range(6), reference="budget")
    assert mean_over_networks(rows).low > 1


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_agents_are_small(name):
    assert 0 < sum(path.stat().st_size for path in (SHIPPED_FOLDER / name).iterdir()) < 2e6


@pytest.mark.filterwarnings("ignore:.*was not trained for")
@pytest.mark.parametrize("name", ["ppo", "ppo-assign"])
def test_shipped_agents_play_any_network(name):
    agent = load_agent(name)
    networks = [
        Scenario(n_nodes=n, n_channels=k).sample(0)
        for n, k in ((1, 8), (3, 8), (9, 1), (40, 2), (90, 16))
    ]
    networks += [Network.from_gain_db([5] * 20), Network.from_gain_db([200, -40], n_channels=1)]
    networks += [
        Scenario.from_preset("eu868", sic_residual=0.1).sample(0),
        Scenario(max_power_dbm=0).sample(0),
    ]
    for network in networks:
        assert (
            is_feasible(network, repair(network, agent(network))) and min_rate(network, agent) > 0
        )


def test_sampling_is_seeded_and_leaves_global_state_alone():
    network, before = Scenario(n_nodes=500).sample(0), torch.get_rng_state()
    first, again, other = (
        load_agent("ppo", deterministic=False, seed=s)(network).power_dbm for s in (1, 1, 2)
    )
    assert (first == again).all() and (first != other).any()
    assert (torch.get_rng_state() == before).all()


def with_keys(**changes):
    return lambda data: json.dumps(json.loads(data) | changes).encode()


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("weights.safetensors", lambda data: data[:-9], "damaged"),
        ("weights.safetensors", lambda data: data[:-1] + bytes([data[-1] ^ 1]), "checksum"),
        ("weights.safetensors", lambda data: b"\x80\x04K\x01.", "damaged"),
        (
            "weights.safetensors",
            lambda data: data.replace(b'version\\": 1', b'version\\": 9'),
            "upgrade",
        ),
        ("agent.json", lambda data: data[:40], "damaged"),
        ("agent.json", lambda data: b"[]", "damaged"),
        ("agent.json", with_keys(version=99), "newer.*upgrade"),
        ("agent.json", with_keys(architecture={"width": 8}), "does not fit"),
        ("agent.json", with_keys(policy="os.system"), "unknown policy"),
    ],
)
def test_damaged_or_newer_files(tmp_path, file, damage, message):
    folder = shutil.copytree(SHIPPED_FOLDER / "ppo", tmp_path / "agent")
    (folder / file).write_bytes(damage((folder / file).read_bytes()))
    with pytest.raises(ValueError, match=message):
        load_agent(folder)
