"""A step of the paper's task stays short to read and light to load."""

import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest
from helpers import ROOT

from noma_gym import Scenario
from noma_gym.baselines import make_allocator
from noma_gym.envs import ENV_IDS


def test_a_step_passes_through_five_files():
    env = gym.make("NomaLpwa-v0").unwrapped
    env.reset(seed=0)
    env.step(action := env.action_space.sample())  # compiles
    called = set()
    sys.setprofile(lambda frame, *_: called.add(Path(frame.f_code.co_filename)))
    try:
        env.step(action)
    finally:
        sys.setprofile(None)
    ours = {path.name for path in called if path.is_relative_to(ROOT / "noma_gym")}
    assert ours == {"single.py", "noma_lpwa.py", "actions.py", "batch.py", "rates.py"}


@pytest.mark.slow
def test_stepping_loads_no_reader_and_the_papers_task_no_other_model():
    code = f"""
import sys, gymnasium as gym, noma_gym
for env_id in {ENV_IDS}:
    env = gym.make(env_id, n_nodes=3)
    env.reset()
    env.step(env.action_space.sample())
    print(*sys.modules)
"""
    first, *_, last = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert "noma_gym.model.batch" in first and "noma_gym.packets" not in first
    assert "noma_gym.packets" in last and "noma_gym.readers" not in last


def test_each_entry_point_is_found_by_searching_for_it():
    source = (ROOT / "noma_gym/envs/__init__.py").read_text("utf-8")
    for spec in map(gym.spec, ENV_IDS):
        assert spec.entry_point in source and spec.vector_entry_point in source


def test_a_game_still_scores_an_episode_as_an_earlier_manual_said():
    env = gym.make("NomaLpwa-v0", n_nodes=5).unwrapped
    env.reset(seed=0)
    allocator = make_allocator("paper-fast")
    score = env.game.score_episode(allocator)["score"]
    info = env.step(env.encode(allocator(Scenario(n_nodes=5).sample(0))))[4]
    assert abs(score / info["min_rate_bps"] - 1) < 1e-5
