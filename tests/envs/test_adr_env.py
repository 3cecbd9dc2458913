"""NomaLpwaAdr-v0: its links, its devices, its cost, and its forms."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import ROOT, csv_rows
from pettingzoo.test import parallel_api_test
from pytest import approx
from scipy.special import gammainc
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from noma_gym import Allocation, as_allocator
from noma_gym.agents import load_agent, make_vec_env, save_agent
from noma_gym.baselines import make_allocator
from noma_gym.envs import per_device
from noma_gym.envs.parallel import parallel_env
from noma_gym.experiments import compare
from noma_gym.packets import PacketNetwork, PacketScenario, simulate
from noma_gym.packets.loop import AdrSettings
from noma_gym.packets.loop.links import ModelLinks

ID = "NomaLpwaAdr-v0"
KEEP = [0, 0, 0, 0]
SF12_J, SF7_AT_2_DBM_J = 1.810432 * 3 * 0.044, 0.071936 * 3 * 0.022


def alone(gain_db, **keywords):
    """One device on a steady link."""
    network = PacketNetwork.from_gain_db([gain_db])
    env = gym.make(ID, network=network, **{"fading": False} | keywords).unwrapped
    env.reset(seed=0)
    return env


def settings(env):
    return tuple(np.ravel(env.network.settings))


def test_the_cost_and_the_history_by_hand():
    env = alone(0, uplinks_per_step=25, energy_price=2, n_frames=75)
    _, reward, _, _, _ = env.step([0, 7, 2, 1])  # nobody has been heard, so nothing is sent
    assert (reward, settings(env)) == (approx(-2 * SF12_J), (12, 0, 1))
    state = env.network
    assert state.counter[0].tolist() == list(range(5, 25)) and set(state.snr_db[0]) == {10}
    _, reward, _, _, _ = env.step([0, 7, 2, 1])
    assert (reward, settings(env)) == (approx(-2 * 3 * SF7_AT_2_DBM_J - 0.2 / 25), (7, 7, 3))
    assert env.network.snr_db[0] == approx([2] * 20)
    _, reward, ended, _, info = env.step([0, 7, 2, 1])  # the same settings are no command
    energy_j = (SF12_J + 6 * SF7_AT_2_DBM_J) / 3
    assert ended and reward == approx(-2 * 3 * SF7_AT_2_DBM_J)
    want = {
        "cost": 2 * energy_j + 0.2 / 75,
        "mj_per_frame": 1000 * energy_j,
        "commands_per_frame": 1 / 75,
    }
    assert info == approx(want | {"mean_delivery": 1, "worst_tenth": 1})


def test_a_command_clears_the_history_and_a_lost_device_backs_off():
    env = alone(-27, uplinks_per_step=1)  # -11 dB at full power, which SF9 reaches
    env.step(KEEP)
    env.step([0, 5, 0, 1])
    assert env.network.n_entries == 0
    changes = {}
    for count in range(2, 200):
        before = settings(env)
        env.step([5, 0, 0, 1] if count < 160 else KEEP)  # no command reaches it
        if settings(env) != before:
            changes[count] = settings(env)
    assert changes == {96: (7, 0, 1), 128: (8, 0, 1), 160: (9, 0, 1)}
    assert env.network.heard and env.network.counter[0, 0] == 180


def test_a_heard_device_never_backs_off_and_the_duty_cycle_limits_its_copies():
    env = alone(0, uplinks_per_step=100)
    env.step(KEEP)
    assert env.step([5, 3, 2, 1])[1] == approx(-1.810432 * 3 * 0.025 - 0.002)  # 3 s allow one
    env.step(KEEP)
    assert settings(env) == (12, 3, 3)
    env = alone(0, period_s=90.5216, uplinks_per_step=2000, n_frames=2000)
    info = env.step(KEEP)[4]
    assert info["mean_delivery"] == approx(0.5, abs=0.04)
    assert info["mj_per_frame"] == approx(1000 * SF12_J * info["mean_delivery"])


def test_links_fade_and_drift_as_the_model_says():
    rng = np.random.default_rng(0)
    links = ModelLinks(PacketNetwork.from_gain_db(np.zeros((40_000, 2))), True, rng)
    first_db, m = links.truth()
    is_moving = m[:, 0] == 1
    assert is_moving.mean() == approx(0.1, abs=0.01)
    assert np.quantile(m[~is_moving], [0.25, 0.5, 1]) == approx([10**0.25, 10**0.5, 10], rel=0.02)
    fading = links.gain(slice(None), 0, rng) / 10 ** (first_db / 10)
    assert np.histogram(gammainc(m, m * fading), 5, (0, 1))[0] == approx([16_000] * 5, rel=0.03)
    for _ in range(10):
        links.advance(rng)
    later_db = links.truth()[0]
    for own, spread_db, correlation in (is_moving, 8, 0.8), (~is_moving, 4 / np.sqrt(3), 0.9):
        assert later_db[own].std() == approx(spread_db, rel=0.03)
        assert np.corrcoef(first_db[own, 0], later_db[own, 0])[0, 1] == approx(
            correlation, abs=0.015
        )
        assert abs(np.corrcoef(*later_db[own].T)[0, 1]) < 0.05


def test_collisions_are_those_of_the_packet_model_and_each_copy_has_its_own_chance():
    drawn = PacketScenario(n_nodes=1500, n_gateways=2, fading=False, duty_cycle=1).sample(0)
    env = gym.make(ID, network=drawn, n_frames=60, uplinks_per_step=60)
    env.reset(seed=0)
    want = simulate(drawn, Allocation(0 * drawn.ids, np.full(1500, 12), np.full(1500, 16)), 60)
    assert env.step(KEEP * 1500)[4]["mean_delivery"] == approx(want.mean_delivery, abs=0.008)
    network = PacketNetwork.from_gain_db([-23.5] * 400, period_s=1e6)  # at SF7's threshold
    trace = np.random.default_rng(0).choice([-3.0, 3.0], 100_000)
    devices = per_device(
        gym.make(ID, network=network, link_traces=trace, energy_price=0, command_price=0)
    )
    devices.reset(seed=0)
    devices.step(np.zeros(400))
    assert [devices.step(np.full(400, 1 + r))[1].mean() for r in range(3)] == approx(
        [-1 / 2, -1 / 4, -1 / 8], abs=0.035
    )


def test_all_policies_face_the_same_links():
    truths = []
    for name in "tts", "adr-estimate":
        env, rule = gym.make(ID, n_nodes=50, n_gateways=2).unwrapped, make_allocator(name)
        env.reset(seed=3)
        for _ in range(8):
            env.step(env.encode(rule(env.network)))
        truths.append((env.game.state[0].links.truth()[0], env.network.settings.nb_trans))
    assert (truths[0][0] == truths[1][0]).all() and (truths[0][1] != truths[1][1]).any()


def test_a_trace_is_replayed_around_the_links_own_mean():
    env = alone(-20, link_traces=[[51, 49, 53, 47]], fading=True, uplinks_per_step=8)
    env.step(KEEP)
    snr_db = env.network.snr_db[0, :8].round(6).tolist()
    assert snr_db in [np.roll([-3, -5, -1, -7] * 2, k).tolist() for k in range(4)]


def test_a_log_gives_traces_and_a_deployment(cli):
    rows = (f"a,{1.7e9 + 600 * n},{n},7,-117,{-3 - n % 2 * 4}" for n in range(60))
    Path("log.csv").write_text("node,time,fcnt,sf,rssi,snr\n" + "\n".join(rows))
    env = alone(-20, link_traces="log.csv", fading=True)
    env.step(KEEP)
    assert set(env.network.snr_db[0, :10].round(6)) == {-2, -6}
    table = cli(f"benchmark --env {ID} --link-traces log.csv --nodes 9 --networks 1 --n-frames 20")
    assert "link_traces=" in table.stdout and "adr-estimate" in table.stdout
    table = cli(f"benchmark --env {ID} --network {ROOT}/docs/uplinks.json --uplinks-per-step 5")
    assert "network=uplinks.json" in table.stdout and " 16 " in table.stdout


def test_the_forms_agree():
    keywords = {"n_nodes": 30, "n_frames": 35}
    whole, devices = gym.make(ID, **keywords), per_device(gym.make(ID, **keywords))
    zoo, batch = parallel_env(ID, **keywords), per_device(gym.make_vec(ID, 2, **keywords))
    rng, total, ended = np.random.default_rng(0), 0, False
    for env in whole, devices, zoo, batch:
        env.reset(seed=0)
    while not ended:
        entries = rng.integers([6, 8, 3, 2], size=(30, 4))
        numbers = entries[:, 3] * (1 + entries[:, :3] @ [24, 3, 1])
        observation, reward, ended, _, info = whole.step(entries.ravel())
        rows, rewards, is_over, _, extra = devices.step(numbers)
        assert (extra.get("final_obs", rows) == observation).all() and (is_over == ended).all()
        assert rewards.mean() == approx(reward) and len(set(rewards)) > 1
        assert list(zoo.step(dict(zip(zoo.agents, entries, strict=True)))[1].values()) == approx(
            rewards
        )
        assert batch.step(np.tile(numbers, 2))[1][:30] == approx(rewards)
        total += reward
    assert -total * 10 / 35 == approx(info["cost"]) == extra["final_info"]["cost"][0]


@pytest.mark.filterwarnings("ignore:.*unwrapped", "ignore:.*alternative render")
@pytest.mark.slow
def test_the_libraries_checks_pass():
    check_env(gym.make(ID, n_nodes=5, raw_history=True).unwrapped, skip_render_check=True)
    parallel_api_test(parallel_env(ID, n_nodes=4, n_frames=30), 10)
    env = gym.make(ID, n_nodes=5, render_mode="rgb_array")
    env.reset(seed=0)
    blank = env.render()
    env.step(KEEP * 5)
    assert blank.shape[2] == 3 and (env.render() != blank).any()


@pytest.mark.filterwarnings("ignore:.*was not trained for")
@pytest.mark.parametrize(
    ("kind", "keywords"), [(PPO, {"n_steps": 8}), (A2C, {}), (DQN, {"buffer_size": 999})]
)
@pytest.mark.parametrize("raw_history", [False, True])
@pytest.mark.slow
def test_stock_algorithms_share_a_policy_that_plays_any_size(tmp_path, kind, keywords, raw_history):
    devices = make_vec_env(ID, n_envs=2, per_device=True, n_nodes=8, raw_history=raw_history)
    model = kind("MlpPolicy", devices, seed=0, **keywords).learn(256)
    save_agent(model, tmp_path)
    policies = {"live": as_allocator(model, devices), "saved": load_agent(tmp_path)}
    live, saved = compare(policies, 40, 1, env=ID, n_gateways=2, n_frames=50)
    assert devices.num_envs == 16 and live["score"] == saved["score"] and live["commands_per_frame"]


def test_wrappers_and_policies_of_the_whole_network():
    devices = VecNormalize(make_vec_env(ID, per_device=True, n_nodes=8))
    model = PPO("MlpPolicy", devices, n_steps=8, seed=0).learn(64)
    state = devices.get_attr("game")[0].network(0)
    numbers = model.predict(devices.normalize_obs(state.observation()), deterministic=True)[0]
    assert (as_allocator(model, devices)(state).sf == 7 + (numbers - 1) // 24).all()
    with pytest.raises(ValueError, match="VecFrameStack"):
        as_allocator(lambda rows: rows, VecFrameStack(devices, 2))
    env = gym.make(ID, n_nodes=6, n_frames=40)
    as_rule = {"rule": lambda state: AdrSettings(*np.tile([[9], [1], [2]], 6))}
    first, second = compare(
        as_rule | {"whole": as_allocator(lambda _: [2, 1, 1, 1] * 6, env)}, like=env, networks=1
    )
    assert first["score"] == second["score"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n_nodes": 100_001}, "n_nodes must be a whole number from 1 to 100,000"),
        ({"n_nodes": 100_000, "n_channels": 1}, "over the limit of 200"),
        ({"hopping": False}, "cannot honour hopping"),
        ({"power_step_db": 1}, "2 dB apart"),
        ({"objective": "worst_tenth"}, "unknown keyword 'objective'"),
        ({"uplinks_per_step": 0}, "uplinks_per_step"),
        ({"link_traces": []}, "link_traces must be"),
        ({"link_traces": 3}, "link_traces must be"),
        ({"link_traces": [[1, np.nan]]}, "must be finite"),
        ({"link_traces": [1, 2], "fading": False}, "cannot honour fading"),
    ],
)
def test_mistakes(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ID, **keywords)


def test_bad_actions_and_answers_are_refused():
    with pytest.raises(ValueError, match="four entries"):
        alone(0).step([6, 0, 0, 1])
    with pytest.raises(ValueError, match="from 0 to 144"):
        per_device(alone(0)).step([145])
    with pytest.raises(ValueError, match="nb_trans"):
        compare(lambda state: state.settings._replace(nb_trans=[4]), 1, 1, env=ID)
    with pytest.raises(ValueError, match="per_device needs"):
        per_device(gym.make("NomaLpwa-v0"))


@pytest.mark.slow
def test_it_learns_sweeps_and_reports(cli):
    Path("c.toml").write_text(
        'policy = "adr"\nnodes = 200\nsteps = 100_000\ncheckpoints = 1\nvalidation.networks = 1\n'
        "scenario.n_frames = 100\nppo = {group_size = 2, batch_nodes = 1000, entropy = 0.05}"
    )
    Path("s.toml").write_text(
        '[[train]]\nname = "a"\nconfig = "c.toml"\n'
        f'[[benchmark]]\nname = "b"\nenv = "{ID}"\n'
        'policies = ["runs/a", "runs/a/untrained", "tts"]\n'
        "nodes = 100\nnetworks = 2"
    )
    cli("sweep s.toml --out out --workers 1")
    cost = {x["policy"]: -float(x["score"]) for x in csv_rows(Path("out/results.csv"))}
    assert cost["runs/a"] < min(cost["tts"], 0.6 * cost["runs/a/untrained"])
    cli("report out")
    assert "Lower is better" in Path("out/report/report.md").read_text()
    brief = "--nodes 5 --steps 50 --set validation.networks=1"
    cli(f"train --env {ID} --algorithm dqn {brief} --raw-history --out dqn")
    assert "warning" not in cli("benchmark --policy dqn --like dqn --networks 1").stderr
