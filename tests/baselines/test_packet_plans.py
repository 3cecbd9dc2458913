"""Policies for the packet model, its environment, and plans from logs."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import NOISE_DBM, csv_rows
from pytest import approx
from scipy.stats import norm

from noma_gym import Allocation
from noma_gym.agents import load_agent
from noma_gym.baselines import make_allocator
from noma_gym.baselines.packets.delivery_model import DeliveryModel
from noma_gym.experiments import compare
from noma_gym.packets import PacketNetwork, PacketScenario, simulate

ID = "NomaLpwaPackets-v0"


def test_adr_takes_the_best_of_twenty_packets_under_fading():
    for fading, want in (True, (7, 14)), (False, (8, 16)):  # at 16 dBm the mean SNR is 2 dB
        plan = make_allocator("adr")(PacketNetwork.from_gain_db([-14], fading=fading))
        assert (plan.sf.item(), plan.power_dbm.item()) == want


def test_explora_evens_airtime_and_keeps_its_margin():
    network = PacketNetwork.from_gain_db([20] * 999 + [-25])
    sf = make_allocator("explora")(network).sf
    by_sf = np.bincount(sf - 7, network.airtime_s(sf))
    assert by_sf == approx(by_sf.mean(), 0.03)
    weak = PacketNetwork.from_gain_db([-25] * 10)  # -9 dB at full power
    assert [make_allocator(x)(weak).sf[0] for x in ("explora", "explora@0")] == [10, 8]


@pytest.mark.parametrize(
    "settings", [{}, {"capture": "croce"}, {"capture": "lorasim", "fading": False}]
)
def test_the_delivery_model_is_near_the_simulator_and_its_prices_are_its_slope(settings):
    network = PacketScenario(n_nodes=1500, **settings).sample(0)
    model, nodes, rng = DeliveryModel(network), np.arange(1500), np.random.default_rng(0)
    option, weight = rng.integers(48, size=1500), rng.random(1500)
    load = model.channel_load(option)
    predicted = model.delivery(load, nodes, option)
    got = simulate(network, Allocation(0 * option, model.sf[option], model.power_dbm[option]))
    assert np.abs(predicted - got.delivery).mean() < 0.03 and predicted.mean() == approx(
        got.mean_delivery, abs=0.01
    )
    moved, node = np.where(nodes == 700, 47, option), np.array([700, 700])
    change = weight @ (predicted - model.delivery(model.channel_load(moved), nodes, option))
    cost = model.interference_cost(
        model.airtime_prices(load, option, weight), node, np.array([option[700], 47])
    )
    assert change == approx(cost[1] - cost[0], 0.03)


@pytest.mark.parametrize(
    ("nodes", "gateways", "radius_m", "rule"),
    [(1000, 1, 3000, "explora@7.5"), (4000, 1, 3000, "adr"), (1000, 4, 5000, "adr@17.5")],
)
@pytest.mark.slow
def test_balance_and_the_agent_against_the_tuned_rule(nodes, gateways, radius_m, rule):
    settings = {"env": ID, "against": rule, "n_gateways": gateways, "radius_m": radius_m}
    table = compare(["balance", "ppo-packets"], nodes, 2, **settings)
    planner, agent = np.reshape([row["score"] for row in table], (2, 2)).mean(axis=1)
    tuned = np.mean([row["reference_score"] for row in table])
    assert planner > tuned - 0.005 and agent > tuned - 0.01
    assert gateways == 1 or (1 - planner < 0.6 * (1 - tuned) and agent > tuned)


def test_among_equally_good_plans_balance_takes_the_cheapest():
    plan = make_allocator("balance")(PacketNetwork.from_gain_db([[45, 40]] * 5, period_s=3600))
    assert set(plan.sf) == {7} and plan.power_dbm.max() <= 8


@pytest.mark.slow
def test_a_target_is_met_with_less_energy():
    network = PacketScenario(n_nodes=200, n_gateways=4).sample(0)
    low, high, best = (
        simulate(network, make_allocator(name)(network), 2000)
        for name in ("balance@0.8", "balance@0.95", "balance")
    )
    assert low.delivery.min() > 0.78 and high.delivery.min() > 0.94 > low.worst_tenth
    assert 1.3 * low.energy_per_sent_j < high.energy_per_sent_j < best.energy_per_sent_j / 1.3


@pytest.mark.parametrize("name", ["adr", "explora", "balance", "ppo-packets"])
def test_planners_keep_to_each_nodes_highest_sf(name):
    network = PacketNetwork.from_gain_db([-30, -31, 20], max_sf=[9, 10, 12], power_step_db=0)
    plan = (load_agent if name.startswith("ppo") else make_allocator)(name)(network)
    assert (plan.sf <= network.max_sf).all()


@pytest.mark.filterwarnings("ignore:.*was not trained for")
def test_every_existing_allocator_plays():
    names = [
        "paper-fast",
        "interleave",
        "bands",
        "greedy",
        "search@0.001",
        "random",
        "ppo",
        "ppo-general",
    ]
    table = compare([*names, "cluster+distance+max"], 12, 1, env=ID, n_gateways=2)
    assert all(0 < row["mean_delivery"] <= 1 and row["reference"] == "adr" for row in table)


@pytest.mark.parametrize("hopping", [True, False])
@pytest.mark.parametrize("action_mode", ["continuous", "discrete"])
def test_a_step_is_a_simulation(hopping, action_mode):
    env = gym.make(ID, n_nodes=40, n_gateways=3, hopping=hopping, action_mode=action_mode)
    observation, _ = env.reset(seed=0)
    network = env.unwrapped.network
    assert observation == approx(network.link_gain_db / 10, 1e-6)
    assert np.prod(env.action_space.shape) == 40 * (3 - hopping)
    plan = make_allocator("adr")(network)
    _, reward, ended, _, info = env.step(env.unwrapped.encode(plan))
    want = simulate(network, plan, seed=int(env.unwrapped.game.state.seeds[0]))
    assert ended and reward == info["worst_tenth"] == want.worst_tenth
    assert sum(x for k, x in info.items() if "lost" in k) == approx(1 - want.mean_delivery)


@pytest.mark.slow
def test_sweep_and_report(cli):
    Path("c.toml").write_text(
        f'[[benchmark]]\nname = "b"\nenv = "{ID}"\npolicies = ["adr", "explora"]\nnodes = 30\n'
        'networks = 2\nscenario = {n_gateways = [1, 2], objective = "bits_per_joule"}'
    )
    cli("sweep c.toml --out s --workers 1")
    cli("report s")
    rows = csv_rows(Path("s/results.csv"))
    assert len(rows) == 8 and all(
        x["score"] == x["bits_per_joule"] != "" == x["min_rate_bps"] for x in rows
    )
    text = Path("s/report/report.md").read_text()
    assert "worst tenth's delivery" in text and "min rate" not in text and "abandoned" in text


def log(mhz=868.1, payload=20):
    """Two noisy gateways. A near node loses every second frame, and one is below its threshold."""
    heard = {
        "near": [("a", -70, 9)],
        "far": [("a", -110, -15), ("b", -110, -14)],
        "lost": [("b", -110, -19)],
    }
    events = [
        {
            "device_id": name,
            "time": 1.7e9 + 600 * n,
            "fcnt": n,
            "sf": 10,
            "freq": mhz,
            "payload_size": payload,
        }
        | {"gateways": [{"id": g, "rssi": rssi, "snr": snr} for g, rssi, snr in receptions]}
        for name, receptions in heard.items()
        for n in range(0, 20, 2 if name == "near" else 1)
    ]
    Path("log.json").write_text(json.dumps(events))
    return "log.json --model packets"


@pytest.mark.slow
def test_a_plan_from_a_log(cli):
    result = cli(f"allocate {log()} --plot plan.png")
    near, far, edge = csv_rows(result.stdout)
    assert (float(far["gain_db"]), far["gateway"], far["present_sf"]) == (-14 - 16, "b", "10")
    assert [far[x] for x in ("sf", "power_dbm", "data_rate", "tx_power_index")] == [
        "11",
        "16",
        "1",
        "0",
    ]
    # Twenty equal frames and a prior of six at 4 dB; SF11 leaves margins of 2.5 and 3.5 dB.
    lost = norm.cdf(-np.array([2.5, 3.5, 0, 1]) / (spread_db := np.sqrt(96 / 26 * 21 / 20)))
    assert (far["frames"], float(far["spread_db"])) == ("20", approx(spread_db, 1e-4))
    assert float(far["delivery"]) == approx(1 - lost[:2].prod(), abs=0.005)
    assert float(far["present_delivery"]) == approx(1 - lost[2:].prod(), abs=0.01)
    assert float(far["energy_mj"]) == approx(987.136 * 3 * 0.044, 1e-5)
    assert float(far["present_energy_mj"]) == approx(452.608 * 3 * 0.044, 1e-5)
    # Its loss is not explained, so the near node is not turned down.
    assert (near["measured_delivery"], near["data_rate"], edge["status"]) == ("0.5263", "2", "ok")
    for words in "ADR at rest", "no real server", "measured, 3 nodes", "simulated, not measured":
        assert words in result.stderr
    assert Path("plan.png").read_bytes().startswith(b"\x89PNG")
    assumed = csv_rows(cli(f"allocate {log()} --noise assumed --tx-power-dbm 10").stdout)
    assert float(assumed[1]["gain_db"]) == approx(-124 - 10 - NOISE_DBM, abs=1e-3)
    assert "--model packets" in cli("allocate log.json").stderr


@pytest.mark.parametrize(
    ("mhz", "payload", "flags", "want"),
    [
        (868.1, 60, "--payload-bytes 60", ["9", "16", "3", "0"]),
        (904.5, 11, "", ["10", "20", "0", "5"]),
        (904.5, 11, "--payload-bytes 60", ["8", "20", "2", "5"]),
        (904.5, 20, "--policy adr@50 --payload-bytes 20", ["9", "20", "1", "5"]),
        (868.1, 20, "--period-s 1", ["10", "16", "2", "0"]),  # the duty cycle binds
    ],
)
@pytest.mark.slow
def test_a_plan_keeps_to_its_region(cli, mhz, payload, flags, want):
    far = csv_rows(cli(f"allocate {log(mhz, payload)} --policy balance {flags}").stdout)[1]
    assert [far[x] for x in ("sf", "power_dbm", "data_rate", "tx_power_index")] == want
    assert float(far["gain_db"]) == -14 - float(far["power_dbm"])


@pytest.mark.slow
def test_a_target_names_the_nodes_that_cannot(cli):
    result = cli(f"allocate {log()} --target-delivery 0.98")
    assert [row["status"] for row in csv_rows(result.stdout)] == ["below target", "ok", "ok"]
    assert "1 nodes cannot meet a delivery of 0.98: near" in result.stderr


@pytest.mark.parametrize(
    ("mhz", "flags", "message"),
    [
        (922.1, "", "region KR920"),
        (868.1, "--region cn470", "region CN470"),
        (868.1, "--max-power-dbm 20", "EU868 cannot honour"),
        (868.1, "--gateway a", "cannot honour --gateway"),
        (868.1, "--gateways 3", "cannot honour n_gateways"),
        (868.1, "--policy adr --target-delivery 0.9", "cannot honour --target-delivery"),
        (868.1, "--model paper --period-s 9", "cannot honour period_s"),
        (868.1, "--model paper --policy balance", "needs a PacketNetwork"),
    ],
)
def test_mistakes(cli, mhz, flags, message):
    cli(f"allocate {log(mhz)} {flags}", fails_with=message)


@pytest.mark.slow
def test_a_log_can_be_benchmarked(cli):
    log()
    table = cli(f"benchmark --env {ID} --network log.json --skip-unreachable").stdout
    assert "balance" in table and "ratio to adr" in table
    assert gym.make(ID, network="log.json").reset()[0][:, 0].tolist() == approx([-20, -3, -3.1])
