"""NomaLpwaAdr-v1, against values worked out by hand."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test
from pytest import approx
from stable_baselines3 import PPO

from noma_gym import as_allocator
from noma_gym.agents import load_agent, make_vec_env, save_agent
from noma_gym.baselines import make_allocator
from noma_gym.envs import per_device
from noma_gym.envs.parallel import parallel_env
from noma_gym.experiments import compare
from noma_gym.packets import PacketNetwork
from noma_gym.packets.loop import AdrSettings
from noma_gym.packets.loop.devices import Uplinks
from noma_gym.packets.loop.downlink_episode import LOSSES
from noma_gym.packets.loop.downlinks import AIRTIME_S, COMMAND, EMPTY, NOTHING, send_downlinks

ID = "NomaLpwaAdr-v1"
KEEP, TO_SF7 = [0, 0, 0, 0], [0, 0, 0, 1]
COMMAND_S = [0.046336, 0.092672, 0.164864, 0.329728, 0.659456, 1.155072]
LISTENING_W = 0.011 * 3
SF12_J, SF12_WINDOW_S = 1.810432 * 3 * 0.044, 6 * 0.032768


def answered(spans_s, wanted, snr=None, channel=None, sender=None, left_s=(36, 36, 360)):
    """Uplinks at SF7, each from a device of its own unless `sender` says otherwise."""
    start_s, end_s = np.array(spans_s, float).T.copy()
    count = start_s.size
    snr = np.ones((count, 1)) if snr is None else np.array(snr, float)
    sender = np.arange(count) if sender is None else np.array(sender)
    channel = np.array(channel or [0] * count)
    uplinks = Uplinks(start_s, end_s, sender, channel, snr, np.zeros(len(wanted), np.int8))
    left_s = np.tile(np.array(left_s, float), (snr.shape[1], 1))
    sent = send_downlinks(uplinks, np.array(wanted), np.zeros(len(wanted), int), 5, left_s, False)
    return sent, snr, left_s


def alone(gain_db, **keywords):
    network = PacketNetwork.from_gain_db([gain_db])
    env = gym.make(ID, network=network, **{"fading": False, "uplinks_per_step": 1} | keywords)
    env.reset(seed=0)
    return env.unwrapped


def settings(env):
    return tuple(np.ravel(env.network.settings))


def test_airtimes():
    assert AIRTIME_S[COMMAND] == approx(COMMAND_S)
    assert AIRTIME_S[EMPTY, [0, 5]] == approx([0.041216, 0.991232])


def test_each_window_draws_on_its_own_allowance():
    # The second uplink's RX1, at 1.12 s, falls in the first one's, from 1.1 to 1.146 s.
    spans = [(0, 0.1), (0.02, 0.12), (5, 5.1)]
    sent, _, left_s = answered(spans, [COMMAND] * 3, channel=[2, 2, 3])
    assert sent.sf_index.tolist() == [0, 5, 0]
    assert 10 * np.log10(sent.power_mw) == approx([13, 26, 13])
    assert left_s[0] == approx([36 - COMMAND_S[0], 36 - COMMAND_S[0], 360 - COMMAND_S[5]])


def test_a_gateway_that_is_busy_or_out_of_time_sends_nothing():
    sent, *_ = answered([(0, 0.1), (0.01, 0.11), (0.02, 0.12)], [COMMAND] * 3)
    assert sent.airtime_s == approx([COMMAND_S[0], COMMAND_S[5], 0])
    spans = [(0, 0.1), (10, 10.1), (20, 20.1)]
    sent, _, left_s = answered(spans, [COMMAND] * 3, left_s=(0.05, 36, 1.2))
    assert sent.airtime_s == approx([COMMAND_S[0], COMMAND_S[5], 0]) and left_s.min() > 0


def test_an_uplink_under_a_downlink_is_lost_at_that_gateway_only():
    spans = [(0, 0.1), (0.5, 2.3), (1, 1.099), (1.14, 1.2), (1.147, 1.2)]
    snr = [[2, 1], [1, 0], [1, 0], [9, 1], [1, 0]]
    sent, snr, _ = answered(spans, [COMMAND, COMMAND, NOTHING, EMPTY, NOTHING], snr)
    assert snr.tolist() == [[2, 1], [0, 0], [1, 0], [0, 1], [1, 0]]
    assert sent.gateway.tolist() == [0, -1, 0, 1, 0]
    assert sent.airtime_s == approx([COMMAND_S[0], 0, 0, 0.041216, 0])


def test_only_the_first_copy_that_arrives_is_answered():
    spans = [(0, 0.1), (10, 10.1), (20, 20.1)]
    _, _, left_s = answered(spans, [COMMAND], [[0], [1], [1]], [0, 7, 0], sender=[0] * 3)
    assert left_s[0] == approx([36, 36 - COMMAND_S[0], 360])


@given(st.integers(0, 10**6))
def test_the_pass_agrees_with_a_search_of_all_downlinks(seed):
    rng = np.random.default_rng(seed)
    start_s = np.sort(rng.uniform(0, 12, 40))
    end_s = start_s + rng.choice([0.07, 0.5, 1.8], 40)
    wanted = rng.integers(3, size=40)
    sent, snr, _ = answered(np.transpose([start_s, end_s]), wanted)
    sending, want = [], np.zeros((2, 40))

    def is_free(first, last):
        return all(last <= a or b <= first for a, b in sending)

    for p in end_s.argsort():
        want[0, p] = is_free(start_s[p], end_s[p])
        for delay_s, f in [(1, 0), (2, 5)] if want[0, p] and wanted[p] else []:
            span = end_s[p] + delay_s, end_s[p] + delay_s + AIRTIME_S[wanted[p], f]
            if is_free(*span):
                sending.append(span)
                want[1, p] = AIRTIME_S[wanted[p], f]
                break
    assert np.array([snr[:, 0], sent.airtime_s]) == approx(want)


def test_the_cost_of_a_command_and_of_listening():
    env = alone(0, energy_price=2, n_frames=3)
    idle_j = SF12_J + LISTENING_W * 2 * SF12_WINDOW_S
    assert env.step(KEEP)[1] == approx(-2 * idle_j)
    _, reward, *_ = env.step([0, 7, 1, 1])  # this frame still has the old settings
    assert reward == approx(-2 * (idle_j + LISTENING_W * COMMAND_S[5]) - 0.2)
    assert (settings(env), env.network.n_entries) == ((7, 7, 2), 0)
    _, reward, terminated, truncated, info = env.step([0, 7, 1, 1])
    each_j = 0.071936 * 3 * 0.022 + LISTENING_W * (24 * 0.001024 + SF12_WINDOW_S)
    assert reward == approx(-2 * 2 * each_j) and (terminated, truncated) == (False, True)
    assert [info[f"downlinks_{x}"] for x in ("wanted", "sent", "received")] == approx([1 / 3] * 3)
    assert info["used_rx1_three"] + info["used_rx1_five"] == approx(COMMAND_S[5] / (36 + 2 * 3))


def test_a_device_hears_3_db_worse_and_each_try_costs_the_price():
    env = alone(-33.1, energy_price=0, uplinks_per_step=30)  # -20.1 dB at the device
    assert (env.step([5, 0, 1, 1])[1], settings(env)) == (approx(-0.2), (12, 0, 1))
    env = alone(-32.9, energy_price=0, uplinks_per_step=30)
    assert (env.step([5, 0, 1, 1])[1], settings(env)) == (approx(-0.2 / 30), (12, 0, 2))


def test_buckets_refill_at_their_duty_cycles():
    network = PacketNetwork.from_gain_db([-34] * 200, period_s=3600)  # only RX2 reaches them
    env = gym.make(ID, network=network, fading=False, uplinks_per_step=1)
    env.reset(seed=0)
    info = env.step([5, 0, 1, 1] * 200)[4]
    assert [info["used_rx1_three"], info["used_rx1_five"]] == approx([31 * COMMAND_S[5] / 36] * 2)
    assert 200 * (info["downlinks_sent"] - info["downlinks_received"]) == approx(62)
    network = network.with_settings(period_s=600)
    env = gym.make(ID, network=network, fading=False, uplinks_per_step=1).unwrapped
    env.reset(seed=0)
    env.step([5, 0, 1, 1] * 200)
    assert env.network.view.allowance_left[0, 1] == approx((36 - 31 * COMMAND_S[5] + 6) / 36)


def test_an_order_stands_until_it_is_withdrawn():
    env = alone(-33.1)
    env.step(TO_SF7)
    assert tuple(np.ravel(env.network.standing())) == (7, 0, 1)
    assert env.network.view.tries == 1
    info = env.step(KEEP)[4]
    assert tuple(np.ravel(env.network.standing())) == (12, 0, 1)
    assert info["commands_per_frame"] == 1 / 2


@pytest.mark.parametrize("name", ["chirpstack", "adr-estimate", "adr-estimate-view", "ppo-adr"])
@pytest.mark.filterwarnings("ignore:.*was not trained for")
def test_a_policys_answer_stands_while_it_hears_nothing(name):
    env = gym.make(ID, n_nodes=300, period_s=60, duty_cycle=1, uplinks_per_step=1).unwrapped
    policy = load_agent(name) if name == "ppo-adr" else make_allocator(name)
    env.reset(seed=0)
    n_standing = 0
    for _ in range(12):
        wanted = np.array(policy(env.network))
        env.step(env.encode(AdrSettings(*wanted)))
        state = env.network
        is_quiet = ~state.heard
        assert (np.array(policy(state))[:, is_quiet] == wanted[:, is_quiet]).all()
        n_standing += (is_quiet & (wanted != state.settings).any(axis=0)).sum()
    assert n_standing > 20


def test_only_a_downlink_that_arrives_keeps_a_device_from_backing_off():
    for gain_db, last in (-20.4, (7, 0, 1)), (-20.6, (8, 0, 1)):  # SF7 needs -20.5 at the device
        env = alone(gain_db)
        env.step(TO_SF7)
        for _ in range(127):
            info = env.step(KEEP)[4]
        assert settings(env) == (7, 0, 1) and info["mean_delivery"] == 1
        info = env.step(KEEP)[4]
        assert settings(env) == last
    assert 129 * info["downlinks_sent"] == approx(1 + 65) and info["commands_per_frame"] == 1 / 129


@pytest.mark.parametrize(("shared", "lost"), [(0, 1 / 8), (1, 1 / 2), (None, 7 / 24)])
def test_repeats_share_a_fade_with_the_devices_probability(shared, lost):
    """The mean over p of 1/2 ((1 + p) / 2)^2 is 7/24."""
    network = PacketNetwork.from_gain_db([-23.5] * 2000, period_s=1e7)  # at SF7's threshold
    trace = np.random.default_rng(0).choice([-3.0, 3.0], 100_000)
    keywords = {"energy_price": 0, "command_price": 0, "ideal_downlinks": True}
    devices = per_device(
        gym.make(ID, network=network, link_traces=trace, shared_fades=shared, **keywords)
    )
    devices.reset(seed=0)
    devices.step(np.full(2000, 3))
    assert -devices.step(np.full(2000, 3))[1].mean() == approx(lost, abs=0.02)


def test_losses_add_up_and_the_return_is_the_cost():
    env = gym.make(ID, n_nodes=300, period_s=100, n_frames=30).unwrapped
    rule, total = make_allocator("tts"), 0
    env.reset(seed=0)
    for _ in range(3):
        _, reward, *_, info = env.step(env.encode(rule(env.network)))
        total += reward
    assert min(info[x] for x in LOSSES) > 0.005
    assert sum(info[x] for x in LOSSES) == approx(1 - info["mean_delivery"])
    assert -total / 3 == approx(info["cost"])
    assert info["downlinks_wanted"] > info["downlinks_sent"] >= info["downlinks_received"] > 0


@pytest.mark.slow
def test_with_ideal_downlinks_it_comes_close_to_v0():
    like_v0 = {"ideal_downlinks": True, "shared_fades": 0, "receive_ma": 0}
    v0, ideal, real = (
        [x["score"] for x in compare(["tts", "chirpstack"], 500, 1, uplinks_per_step=2, **keywords)]
        for keywords in ({"env": "NomaLpwaAdr-v0"}, {"env": ID} | like_v0, {"env": ID})
    )
    assert ideal == approx(v0, rel=0.04) and real != approx(v0, rel=0.25)


def test_an_outage_shows_only_as_a_gap_in_the_counters():
    env = alone(0, outage_rate=1, uplinks_per_step=20)
    info = env.step(KEEP)[4]
    gaps = np.diff(env.network.counter[0]) - 1
    assert gaps.min() >= 10 and gaps.max() <= 1000 and info["mean_delivery"] == 1


def test_the_servers_view_by_hand():
    env = alone(-33.1, server_view=True)
    env.step(TO_SF7)
    seen = dict(zip(env.observation_names, env.step(TO_SF7)[0][0], strict=True))
    want = {"rx2_left": 1, "share_heard": 1, "traffic": -5, "load": -5}
    want |= {"since_downlink": 2 / 64 - 1, "tries": 1.9 / 3}
    assert len(seen) == 24 and {name: seen[name] for name in want} == approx(want)
    env = gym.make(ID, n_nodes=500, n_gateways=2).unwrapped
    env.reset(seed=0)
    assert env.network.view.load == approx(500 * 1.810432 / 300 / 16)


@pytest.mark.filterwarnings("ignore:.*unwrapped", "ignore:.*alternative render")
def test_every_form_ends_by_truncation():
    small = {"n_nodes": 4, "n_frames": 10}
    check_env(gym.make(ID, n_nodes=4, server_view=True).unwrapped, skip_render_check=True)
    parallel_api_test(parallel_env(ID, **small), 10)
    batch, rows = gym.make_vec(ID, 2, **small), per_device(gym.make(ID, **small))
    for env in batch, rows:
        env.reset(seed=0)
        _, _, terminated, truncated, info = env.step(env.action_space.sample())
        assert truncated.all() and not terminated.any() and "used_rx2" in info["final_info"]
    zoo = parallel_env(ID, **small)
    zoo.reset(seed=0)
    _, _, terminated, truncated, _ = zoo.step(dict.fromkeys(zoo.agents, KEEP))
    assert truncated["node_0"] and not terminated["node_0"] and not zoo.agents
    devices = make_vec_env(ID, per_device=True, **small)
    devices.reset()
    assert devices.step(np.zeros(4))[3][0]["TimeLimit.truncated"]


@pytest.mark.filterwarnings("ignore:.*was not trained for")
@pytest.mark.parametrize("by_device", [False, True])
def test_a_stock_policy_with_the_view_is_scored_and_saved(tmp_path, cli, by_device):
    env = make_vec_env(ID, 2, per_device=by_device, n_nodes=6, n_frames=30, server_view=True)
    model = PPO("MlpPolicy", env, n_steps=4, batch_size=8, n_epochs=1, seed=0).learn(1)
    save_agent(model, tmp_path / "agent")
    policies = {"live": as_allocator(model, env), "saved": load_agent(tmp_path / "agent")}
    live, saved = table = compare(policies, like=env, networks=1)
    assert live["score"] == saved["score"] and "collided" in str(table)
    with pytest.raises(ValueError, match="needs the server's view"):
        compare(policies, 6, 1, env="NomaLpwaAdr-v0")
    cli("export agent --out a.js", fails_with="server_view")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bandwidth_hz": 250e3}, "EU868, which has no bandwidth_hz=250000"),
        ({"min_power_dbm": 10, "max_power_dbm": 20}, "EU868, which has no max_power_dbm=20"),
        ({"shared_fades": 2}, "shared_fades must be a number from 0 to 1"),
        ({"rx2_sf": 6}, "rx2_sf must be"),
    ],
)
def test_mistakes(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ID, **keywords)


def test_an_agent_of_v0_can_be_trained_on_with_the_servers_view(cli):
    tiny = "--nodes 9 --n-frames 20 --steps 1 --set validation.networks=1 --set checkpoints=1"
    cli(f"train --from ppo-adr --env {ID} --server-view {tiny} --out run")
    env = gym.make(ID, n_nodes=40).unwrapped
    env.reset(seed=0)
    env.step(KEEP * 40)
    parent, start = load_agent("ppo-adr"), load_agent("run/untrained")
    assert len(start.policy.inputs) == 24 and np.array_equal(
        start(env.network), parent(env.network)
    )
