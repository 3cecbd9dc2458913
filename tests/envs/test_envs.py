import subprocess
import sys
import warnings

import gymnasium as gym
import numba
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import min_rate, slow_rates
from pytest import approx
from stable_baselines3 import PPO
from stable_baselines3.common import env_checker, env_util, vec_env

from noma_gym import Allocation, Network, Scenario, repair
from noma_gym.baselines import make_allocator

VARIANTS = [
    ("NomaLpwa-v0", {}),
    ("NomaLpwa-v0", {"action_mode": "discrete"}),
    ("NomaLpwa-v0", {"preset": "eu868", "sic_residual": 0.01}),
    ("NomaLpwaAssign-v0", {}),
    ("NomaLpwaDynamic-v0", {"n_steps": 3, "battery_j": 0.2}),
    ("NomaLpwaPackets-v0", {"n_gateways": 2, "packets_per_node": 20}),
    ("NomaLpwaPackets-v0", {"action_mode": "discrete", "packets_per_node": 20}),
    ("NomaLpwaSequential-v0", {"sic_residual": 0.01}),
]
each_variant = pytest.mark.parametrize(("env_id", "keywords"), VARIANTS)


@each_variant
@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_both_checkers_pass_without_warnings(env_id, keywords):
    env = gym.make(env_id, n_nodes=12, **keywords).unwrapped
    check_env(env, skip_render_check=bool(keywords))
    if len(env.observation_space.shape) > 1:  # Stable-Baselines3 advises against any table of rows
        warnings.filterwarnings("ignore", ".*unconventional shape")
    env_checker.check_env(env)


def test_observation():
    env = gym.make("NomaLpwa-v0")
    observation, _ = env.reset(seed=3)
    assert observation.dtype == np.float32 and env.observation_space.is_bounded()
    assert observation == approx(Scenario().sample(3).gain_db / 10, 1e-6)
    assert (env.unwrapped.network.gain_db == Scenario().sample(3).gain_db).all()
    assert (env.reset(seed=4)[0] != observation).all()


def test_a_step_by_hand():
    network = Network.from_gain_db([30, 0, -30], n_channels=2)
    env = gym.make("NomaLpwa-v0", n_nodes=3, n_channels=2)
    env.reset(options={"network": network})
    _, reward, terminated, truncated, info = env.step([[-0.01, 9, -7], [0, -0.6, 0.5], [1, -1, -1]])
    # The last node is lifted from SF7 to SF8, and raised to its threshold.
    want = slow_rates(network.gain_db, Allocation([0, 1, 1], [12, 8, 8], [0, 15, 20]))
    assert (terminated, truncated, info["n_repaired"], info["bottleneck"]) == (True, False, 1, 2)
    assert reward * 125e3 == approx(info["min_rate_bps"]) == want.min()
    assert info["sum_rate_bps"] == approx(want.sum())


@pytest.mark.parametrize(
    ("env_id", "keywords", "name"),
    [
        ("NomaLpwa-v0", {}, "paper-fast"),
        ("NomaLpwa-v0", {"power_order": "channel"}, "random"),
        ("NomaLpwa-v0", {"preset": "eu868", "action_mode": "discrete"}, "paper-fast"),
        ("NomaLpwa-v0", {"action_mode": "discrete"}, "adr"),
        ("NomaLpwaAssign-v0", {"sic_residual": 1e-3}, "interleave"),
    ],
)
def test_an_allocator_scores_the_same_through_the_environment(env_id, keywords, name):
    env = gym.make(env_id, **keywords)
    env.reset(seed=2)
    network = env.unwrapped.network
    action = env.unwrapped.encode(make_allocator(name)(network))
    info = env.step(action)[4]
    assert action in env.action_space
    assert info["min_rate_bps"] == approx(min_rate(network, make_allocator(name)), 1e-6)
    assert (info["n_repaired"] > 0) == (name in ("random", "adr"))


def test_repaired_nodes_are_counted():
    env = gym.make("NomaLpwa-v0", preset="eu868").unwrapped
    env.reset(seed=0)
    asked = make_allocator("random")(env.network)
    fixed = repair(env.network, asked)
    assert (
        env.step(env.encode(asked))[4]["n_repaired"]
        == (fixed.power_dbm != asked.power_dbm).sum()
        > 0
    )


@each_variant
@pytest.mark.slow
def test_the_native_vector_env_equals_single_envs(env_id, keywords):
    native = gym.make_vec(env_id, 4, n_nodes=30, **keywords)
    same_step = {"autoreset_mode": gym.vector.AutoresetMode.SAME_STEP}
    sync = gym.make_vec(env_id, 4, "sync", same_step, n_nodes=30, **keywords)
    assert not isinstance(native, gym.vector.SyncVectorEnv)
    assert native.metadata["autoreset_mode"] == gym.vector.AutoresetMode.SAME_STEP
    assert (native.reset(seed=5)[0] == sync.reset(seed=5)[0]).all()
    native.action_space.seed(0)
    for _ in range(30):
        actions = native.action_space.sample()
        *ours, our_info = native.step(actions)
        *theirs, their_info = sync.step(actions)
        assert all((a == b).all() for a, b in zip(ours, theirs, strict=True))
        for name, values in their_info.get("final_info", their_info).items():
            assert our_info.get("final_info", our_info)[name] == approx(values, 1e-12)
    assert (our_info["final_obs"] == np.stack(their_info["final_obs"])).all()


@pytest.mark.parametrize("env_id", ["NomaLpwa-v0", "NomaLpwaAssign-v0"])
def test_threads_change_nothing(env_id, monkeypatch):
    envs, rewards = gym.make_vec(env_id, 41, n_nodes=4000), []
    actions = envs.action_space.sample()
    for n_threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", n_threads)
        envs.reset(seed=0)
        rewards.append(envs.step(actions)[1])
    assert (rewards[0] == rewards[1]).all() and rewards[0].all()


def test_a_measured_network_gets_fresh_fading(tmp_path):
    (tmp_path / "gains.csv").write_text("node,gain_db\na,-38\nb,30\n")
    env = gym.make("NomaLpwa-v0", network=tmp_path / "gains.csv", n_channels=2)
    env.reset(seed=0)
    weak_db, strong_db = 10 * np.array([env.reset()[0][::-1] for _ in range(3000)]).T
    fading = 10 ** ((strong_db - 30) / 10)
    assert (fading.mean(), fading.std()) == approx((1, 1), abs=0.07)
    assert weak_db.min() >= -40 and env.unwrapped.network.ids.tolist() == [1, 0]


@pytest.mark.parametrize("mode", ["continuous", "discrete"])
@pytest.mark.slow
def test_stock_ppo_runs_in_subprocesses(mode):
    keywords = {"n_nodes": 6, "action_mode": mode}
    envs = env_util.make_vec_env(
        "noma_gym:NomaLpwa-v0", 2, env_kwargs=keywords, vec_env_cls=vec_env.SubprocVecEnv
    )
    model = PPO("MlpPolicy", envs, n_steps=16, batch_size=32, seed=0).learn(32)
    envs.close()
    assert [episode["r"] > 0 for episode in model.ep_info_buffer] == [True] * 32


@pytest.mark.slow
def test_stepping_loads_no_heavy_library():
    code = """
import sys, gymnasium as gym, noma_gym, noma_gym.baselines
for name in noma_gym.envs.ENV_IDS:
    env = gym.make(name); env.reset(); env.step(env.action_space.sample())
print({"torch", "cvxpy", "matplotlib"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("env_id", "action", "message"),
    [
        ("NomaLpwa-v0", np.zeros((3, 2)), r"shape \(2, 3\)"),
        ("NomaLpwa-v0", np.full((2, 3), np.nan), "NaN"),
        ("NomaLpwa-v0", Allocation([0, 0], [7, 7], [0, 0]), "encode"),
        ("NomaLpwaAssign-v0", [0, 7, 0, 0], "SF action must be a whole number from 0 to 5"),
        ("NomaLpwaAssign-v0", [-1, 0, 0, 0], "channel"),
        ("NomaLpwaAssign-v0", [0.5, 0, 0, 0], "whole number"),
    ],
)
def test_bad_actions(env_id, action, message):
    env = gym.make(env_id, n_nodes=2).unwrapped
    env.reset()
    with pytest.raises(ValueError, match=message):
        env.step(action)


def test_bad_keywords_and_options():
    with pytest.raises(TypeError, match=r"valid: n_nodes.*action_mode"):
        gym.make("NomaLpwa-v0", nodes=3)
    with pytest.raises(ValueError, match="valid: continuous, discrete"):
        gym.make("NomaLpwa-v0", action_mode="box")
    with pytest.raises(ValueError, match=r"sic_residual=0.0 and the environment 0.5"):
        gym.make("NomaLpwa-v0", sic_residual=0.5).reset(options={"network": Scenario().sample(0)})
    with pytest.raises(ValueError, match="cannot honour placement"):
        gym.make("NomaLpwa-v0", network=Scenario().sample(0), placement="radius")
    with pytest.raises(ValueError, match="valid: network"):
        gym.make("NomaLpwa-v0").reset(options={"net": 1})
