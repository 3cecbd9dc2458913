"""What the manual says is hidden reaches no observation, no rule and no shipped agent."""

import copy
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from pytest import approx
from scipy.stats import spearmanr

from noma_gym.agents import load_agent, make_vec_env
from noma_gym.baselines import make_allocator
from noma_gym.baselines.closed_loop.plugin import requests
from noma_gym.envs import per_device
from noma_gym.envs.parallel import parallel_env
from noma_gym.experiments import compare
from noma_gym.packets import PacketNetwork
from noma_gym.packets.loop.server import OBSERVATION_NAMES

ADR = "NomaLpwaAdr-v0"
N = 400
GAIN_DB = np.random.default_rng(0).uniform(-30, -8, N)  # below where the SNR saturates
STEADY = {"network": PacketNetwork.from_gain_db(GAIN_DB, period_s=1e6), "fading": False}
SNR = OBSERVATION_NAMES.index("full_power_snr")

pytestmark = pytest.mark.filterwarnings("ignore:.*was not trained for")


def whole():
    env = gym.make(ADR, **STEADY)
    env.reset(seed=0)
    return 10 * env.step(np.zeros(4 * N))[0][:, SNR], env.unwrapped.device_order


def batch():
    env = gym.make_vec(ADR, 2, **STEADY)
    env.reset(seed=0)
    return 10 * env.step(np.zeros((2, 4 * N)))[0][1, :, SNR], env.device_order[1]


def devices():
    env = per_device(gym.make(ADR, **STEADY))
    env.reset(seed=0)
    return 10 * env.step(np.zeros(N))[0][:, SNR], env.device_order


def stable_baselines():
    env = make_vec_env(ADR, per_device=True, **STEADY)
    env.reset()
    return 10 * env.step(np.zeros(N))[0][:, SNR], env.get_attr("device_order")[0][0]


def zoo():
    env = parallel_env(ADR, **STEADY)
    env.reset(seed=0)
    seen = env.step({name: [0] * 4 for name in env.agents})[0]
    return [10 * seen[f"node_{row}"][SNR] for row in range(N)], env.device_order


def plugin():
    env = gym.make(ADR, **STEADY).unwrapped
    env.reset(seed=0)
    env.step(np.zeros(4 * N))
    asked = sorted(requests(env.network, np.arange(N)), key=lambda one: one["devEui"])
    return [one["uplinkHistory"][0]["maxSnr"] for one in asked], env.device_order


@pytest.mark.parametrize("form", [whole, batch, devices, stable_baselines, zoo, plugin])
def test_a_rows_number_says_nothing_of_its_gain_and_the_user_can_map_it(form):
    snr_db, order = form()
    assert abs(spearmanr(np.arange(N), snr_db).statistic) < 0.2
    assert snr_db == approx(GAIN_DB[STEADY["network"].ids[order]] + 16, abs=1e-4)


def test_a_command_and_its_reward_stay_with_their_row():
    env = per_device(gym.make(ADR, energy_price=0, command_price=0, **STEADY))
    env.reset(seed=1)
    env.step(np.zeros(N))
    is_told = np.arange(N) % 2 == 0
    reward = env.step(np.where(is_told, 1, 0))[1]  # SF7 at full power needs a gain of -23.5 dB
    is_weak = STEADY["network"].gain_db[env.device_order] < -23.5
    assert ((reward < -0.5) == (is_told & is_weak)).all()


def test_the_order_follows_the_seed():
    env, orders = gym.make(ADR, n_nodes=30).unwrapped, []
    for seed in 0, 1, 0:
        env.reset(seed=seed)
        orders.append(env.device_order.tolist())
    assert orders[0] == orders[2] != orders[1]


def test_policies_that_treat_devices_alike_score_as_with_sorted_rows():
    """The scores are from release 0.2.0."""
    want = {
        "chirpstack": -0.10090807944533335,
        "adr-estimate": -0.0626818624426666,
        "adr-oracle": -0.04745709030399996,
        "ppo-adr": -0.05587494540800007,
    }
    scored = compare(list(want), 200, 1, env=ADR, n_frames=60, n_gateways=2, uplinks_per_step=2)
    assert {x["policy"]: x["score"] for x in scored} == approx(want, rel=1e-12)


@pytest.mark.parametrize("name", ["chirpstack", "tts", "adr-estimate", "ppo-downlinks"])
def test_what_could_be_a_plugin_does_not_use_the_servers_view(name):
    env, policy = gym.make("NomaLpwaAdr-v1", n_nodes=60).unwrapped, policy_named(name)
    env.reset(seed=0)
    env.step(np.zeros(240))
    state = env.network
    view = state.view._make(np.full_like(x, 9) for x in state.view)
    blind = replace(state, episode=None, view=view, scenario=replace(state.scenario, n_nodes=9))
    assert np.array_equal(policy(blind), policy(state))
    assert not np.array_equal(policy(state), state.settings)


def policy_named(name):
    return load_agent(name) if name.startswith("ppo") else make_allocator(name)


@pytest.mark.parametrize("name", ["chirpstack", "tts", "adr-plus", "adr-estimate", "ppo-adr"])
def test_a_servers_policy_needs_neither_the_episode_nor_the_size(name):
    env, policy = gym.make(ADR, n_nodes=60).unwrapped, policy_named(name)
    env.reset(seed=0)
    env.step(np.zeros(240))
    state = env.network
    blind = replace(state, episode=None, scenario=replace(state.scenario, n_nodes=9, radius_m=99))
    assert np.array_equal(policy(blind), policy(state))
    assert not np.array_equal(policy(state), state.settings)


@pytest.mark.parametrize("delay_steps", [1, 3])
@pytest.mark.parametrize("name", ["budget", "ppo-paced", "ppo-dynamic"])
def test_gains_that_are_not_reported_yet_change_nothing_that_a_policy_sees(name, delay_steps):
    env = gym.make("NomaLpwaDynamic-v0", n_nodes=20, delay_steps=delay_steps).unwrapped
    policy = policy_named(name)
    env.reset(seed=0)
    for _ in range(4):
        env.step(env.encode(policy(env.network)))
    game, twin = env.game, copy.deepcopy(env.game)
    fading = twin.state.fading
    reported, *later = fading.powers
    powers = reported, *(x[:, ::-1] for x in later)
    fading = fading._replace(powers=powers, amplitude=fading.amplitude[:, ::-1])
    twin.state = twin.state._replace(fading=fading)
    assert (twin.observe() == game.observe()).all()
    blind = replace(twin.network(0), fork=None, distance_m=None, position_m=None)
    action = game.encode(policy(game.network(0)), 0)
    assert (twin.encode(policy(blind), 0) == action).all()
    assert twin.step(action[None]).info["sum_rate_bps"] != env.step(action)[4]["sum_rate_bps"]
