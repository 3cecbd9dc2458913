"""What is too large is refused before any work."""

from pathlib import Path

import gymnasium as gym
import pytest

from noma_gym.agents import make_vec_env


@pytest.mark.parametrize(
    ("env_id", "n_envs", "settings"),
    [
        ("NomaLpwa-v0", 100_000, {"n_nodes": 4000}),
        ("NomaLpwaAssign-v0", 31, {"n_nodes": 1_000_000}),
        ("NomaLpwaSequential-v0", 100_000, {"n_nodes": 10, "n_channels": 1000}),
        ("NomaLpwaDynamic-v0", 1000, {"n_nodes": 4000, "delay_steps": 1000}),
        ("NomaLpwaPackets-v0", 1000, {"n_nodes": 4000, "n_gateways": 100}),
    ],
)
@pytest.mark.parametrize("make", [gym.make_vec, make_vec_env])
def test_a_batch_past_its_limit_is_refused(make, env_id, n_envs, settings):
    with pytest.raises(ValueError, match="limit of 30,000,000 nodes in a batch"):
        make(env_id, n_envs, **settings)


def test_the_number_of_environments_has_a_limit_and_real_use_is_far_below():
    with pytest.raises(ValueError, match=r"num_envs .* to 100,000"):
        gym.make_vec("NomaLpwa-v0", 10**7, n_nodes=1)
    assert gym.make_vec("NomaLpwaAssign-v0", 512, n_nodes=4000).num_envs == 512


@pytest.mark.parametrize(
    ("flags", "config", "message"),
    [
        ("--nodes 1000000", "", "at most 100,000 nodes"),
        ("--nodes 1000000 --env NomaLpwaSequential-v0", "", "at most 100,000 nodes"),
        ("", "validation.nodes = 500_000", "at most 100,000 nodes"),
        ("", 'policy = "general"\nranges.n_nodes = 200_000', "at most 100,000 nodes"),
        ("--nodes 4000", "ppo.group_size = 1000", "rollout of 4,000,000 nodes"),
        ("", "assign_start = {steps = 1, batch_nodes = 9e6}", "assign_start.batch_nodes"),
        ("--nodes 4000 --algorithm ppo", "stock.n_envs = 100", "buffer of 204,800 steps"),
        ("--nodes 9000 --algorithm sac", "", "buffer_size"),
    ],
)
def test_a_run_past_a_limit_is_refused_and_leaves_nothing(cli, flags, config, message):
    Path("c.toml").write_text(config)
    cli(f"train --config c.toml {flags} --out run", fails_with=message)
    assert not Path("run").exists()
