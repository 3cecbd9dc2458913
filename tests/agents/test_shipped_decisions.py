"""What each shipped agent decides is pinned: a change to its inputs or layers shows here."""

import json

import gymnasium as gym
import numpy as np
import pytest
from helpers import DATA
from pytest import approx

from noma_gym.agents import SHIPPED, load_agent
from noma_gym.packets.loop import AdrSettings

PINNED = json.loads((DATA / "shipped_decisions.json").read_text())


def decision(name, keywords, n_steps):
    """What an agent plays after it has played `n_steps` steps."""
    agent = load_agent(name)
    env = gym.make(agent.env_id, **keywords).unwrapped
    env.reset(seed=0)
    for _ in range(n_steps):
        env.step(env.encode(agent(env.network)))
    decided = agent(env.network)
    if isinstance(decided, AdrSettings):  # pinned in the network's order
        return AdrSettings(*np.array(decided)[:, env.device_order.argsort()])
    return decided


def test_every_shipped_agent_is_pinned():
    assert {case["agent"] for case in PINNED} == set(SHIPPED)


@pytest.mark.parametrize("case", PINNED, ids=lambda case: case["agent"])
def test_a_shipped_agent_decides_as_it_did(case):
    decided = decision(case["agent"], case["keywords"], case["after_steps"])
    for name in case.keys() - {"agent", "keywords", "after_steps"}:
        assert getattr(decided, name) == approx(case[name], abs=0.02), name
