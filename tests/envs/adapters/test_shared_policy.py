"""One policy for all of PettingZoo's agents, trained through SuperSuit."""

import numpy as np
import pytest
import supersuit
import torch
from pytest import approx
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from noma_gym import as_allocator
from noma_gym.agents import load_agent, save_agent
from noma_gym.envs.parallel import parallel_env
from noma_gym.experiments import compare
from noma_gym.model.sampling import stream

FORMS = [
    ("NomaLpwaDynamic-v0", {"n_steps": 4}),
    ("NomaLpwaDynamic-v0", {"n_steps": 4, "action_mode": "discrete"}),
    ("NomaLpwaAdr-v0", {"n_frames": 40}),
]


def vectorised(env, n_envs=2):
    rows = supersuit.pettingzoo_env_to_vec_env_v1(env)
    return supersuit.concat_vec_envs_v1(rows, n_envs, base_class="stable_baselines3")


def played_by_hand(env, act):
    """The score on the first test network, by PettingZoo's own loop."""
    env.env.np_random = stream("test", len(env.possible_agents), 0)
    seen, _ = env.reset()
    while env.agents:
        seen, *_, infos = env.step({name: act(row) for name, row in seen.items()})
    info = infos["node_0"]
    return -info["cost"] if "cost" in info else info["min_mean_rate_bps"]


def trained(env):
    torch.manual_seed(0)  # SuperSuit's environments take no seed from the model
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=40, n_epochs=1).learn(1)
    model.policy.action_net.weight.data *= 100  # so that rows get different actions
    return model


@pytest.mark.parametrize(("env_id", "keywords"), FORMS)
def test_it_scores_as_it_plays_at_any_size_and_can_be_saved(tmp_path, env_id, keywords):
    nodes = parallel_env(env_id, n_nodes=5, **keywords)
    env = VecMonitor(vectorised(nodes))
    model = trained(env)
    save_agent(model, tmp_path)
    policies = [as_allocator(model, env), as_allocator(model, nodes), load_agent(tmp_path)]
    scored = compare(dict(enumerate(policies)), 9, 1, like=nodes)
    larger = parallel_env(env_id, n_nodes=9, **keywords)
    want = played_by_hand(larger, lambda row: model.predict(row, deterministic=True)[0])
    assert [x["score"] for x in scored] == approx([want] * 3, rel=1e-4)


def test_it_plays_through_vec_normalize_and_other_wrappers_are_named(tmp_path):
    env_id, keywords = FORMS[0]
    nodes = parallel_env(env_id, n_nodes=5, **keywords)
    env = VecNormalize(vectorised(nodes))
    model = trained(env)
    (scored,) = compare(as_allocator(model, env), networks=1, like=env)
    want = played_by_hand(nodes, lambda x: model.predict(env.normalize_obs(x), None, None, True)[0])
    assert scored["score"] == approx(want, rel=1e-4)
    with pytest.raises(ValueError, match="cannot honour VecNormalize"):
        save_agent(model, tmp_path)
    with pytest.raises(ValueError, match="PettingZoo wrapper"):
        as_allocator(model, vectorised(supersuit.frame_stack_v1(nodes, 2)))


def test_the_last_steps_figures_survive_supersuits_reset():
    env = vectorised(parallel_env("NomaLpwaAdr-v0", n_nodes=3, n_frames=10), 1)
    env.reset()
    _, rewards, _, infos = env.step(np.zeros((3, 4), int))
    assert infos[0]["cost"] == approx(-rewards.mean())
