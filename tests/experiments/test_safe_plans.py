"""Links fitted to a log, and plans that do no harm."""

from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import DATA, csv_rows
from pytest import approx
from scipy.stats import norm

from noma_gym import Allocation, read_deployment
from noma_gym.baselines import make_allocator
from noma_gym.baselines.packets.delivery_model import DeliveryModel
from noma_gym.experiments import compare
from noma_gym.packets import PacketNetwork, PacketScenario, simulate
from noma_gym.readers.packet_site import read_site

CASES = DATA / "cases" / "plans"
THRESHOLD_DB = {7: -7.5, 9: -12.5, 12: -20}


def write_log(links, sf=9):
    """`links` maps (node, gateway) to each frame's true SNR, or NaN where it was lost anyway."""
    lines = ["node,gateway,time,fcnt,sf,rssi,snr"]
    for index, ((node, gateway), series) in enumerate(links.items()):
        for n, snr in enumerate(series):
            if snr >= THRESHOLD_DB[sf]:
                at_s = 1.7e9 + 600 * n + 7 * ord(node[0]) + index / 100
                lines.append(f"{node},{gateway},{at_s},{n},{sf},{-117 + max(snr, 0)},{snr}")
    Path("log.csv").write_text("\n".join(lines))
    return "log.csv"


def plan(cli, path, flags=""):
    result = cli(f"allocate {path} --model packets {flags}")
    rows = csv_rows(result.stdout)
    numbers = {
        x["node"]: {k: float(v) if v[:1] in set("-0123456789") else v for k, v in x.items()}
        for x in rows
    }
    return numbers, result.stderr


def normal(mean_db, spread_db, count=2000, seed=0):
    return np.random.default_rng(seed).normal(mean_db, spread_db, count)


@pytest.mark.parametrize(("mean_db", "spread_db"), [(-14, 4), (-11, 3), (-9, 6), (0, 2)])
def test_missed_frames_reveal_the_mean_and_spread(cli, mean_db, spread_db):
    network = read_site([write_log({("a", "g"): normal(mean_db, spread_db)})], {}, {}).network
    assert network.gain_db[0] + 16 == approx(mean_db, abs=0.4)
    assert network.link_spread_db[0, 0] == approx(spread_db, rel=0.15)


def test_another_gateways_frames_count_as_misses_and_its_outage_does_not(cli):
    late = np.where(np.arange(2000) < 1500, np.nan, normal(-2, 2, seed=1))
    links = {("a", "g"): normal(0, 2), ("a", "weak"): normal(-16, 4, seed=2), ("a", "late"): late}
    site = read_site([write_log(links)], {}, {})
    fitted = dict(zip(site.survey.gateways, site.network.link_gain_db[0] + 16, strict=True))
    assert fitted == approx({"g": 0, "weak": -16, "late": -2}, abs=0.6)
    assert site.network.link_loss.max() < 0.01


@pytest.mark.slow
def test_a_plan_from_a_weak_link_is_predicted_and_near_the_best(cli):
    for mean_db in -12.5, -9.5:
        series = normal(mean_db, 4)
        row = plan(cli, write_log({("a", "g"): series}))[0]["a"]
        delivery = np.mean(series[:, None] >= [-12.5, -15, -17.5, -20], axis=0)  # SF9 to SF12
        cost = 1 - delivery + 0.132 * np.array([0.247, 0.453, 0.987, 1.810])
        chosen = int(row["sf"]) - 9
        assert [row["present_delivery"], row["delivery"]] == approx(delivery[[0, chosen]], abs=0.02)
        assert row["power_dbm"] == 16 and cost[chosen] < cost.min() + 0.01 < cost[0]


def test_loss_on_a_strong_link_is_named_predicted_and_not_paid_for(cli):
    series = np.where(np.random.default_rng(0).random(400) < 0.3, np.nan, normal(3, 1.5, 400))
    rows, summary = plan(cli, write_log({("a", "g"): series}, sf=7))
    assert (rows["a"]["sf"], rows["a"]["power_dbm"]) == (7, 16) and "not the radio's" in summary
    assert rows["a"]["delivery"] == approx(np.isfinite(series).mean(), abs=0.02)


def test_an_outage_is_named_and_left_out(cli):
    series = normal(-3, 2, 400)
    series[100:250] = np.nan
    rows, summary = plan(cli, write_log({("a", "g"): series}))
    assert rows["a"]["measured_delivery"] == 250 / 400 and rows["a"]["present_delivery"] > 0.99
    assert "an outage" in summary


@pytest.mark.slow
def test_a_log_that_fits_has_no_remark_and_the_energy_price_moves_the_plan(cli):
    path = write_log({("a", "g"): normal(-11, 4, 500), ("b", "g"): normal(4, 1, 500)})
    rows, summary = plan(cli, path)
    assert "disagree" not in summary and [x["note"] for x in rows.values()] == ["", ""]
    assert (rows["a"]["sf"], rows["b"]["sf"]) == (11, 7)
    assert plan(cli, path, "--energy-price 0.01")[0]["a"]["sf"] == 12
    dear = plan(cli, path, "--energy-price 100")[0]
    assert all(x["delivery"] > x["present_delivery"] - 0.01 for x in dear.values())
    assert "ignores --energy-price" in plan(cli, path, "--energy-price 2 --policy adr")[1]


@pytest.mark.slow
def test_a_node_keeps_its_settings_for_a_small_gain_or_on_thin_evidence(cli):
    path = write_log({("a", "g"): normal(4, 1, 50)}, sf=7)  # less power would save 4 mJ
    assert plan(cli, path)[0]["a"]["power_dbm"] == 16
    for count, sf in (9, 12), (10, 7):
        assert plan(cli, write_log({("a", "g"): normal(4, 0.5, count)}, sf=12))[0]["a"]["sf"] == sf


@pytest.mark.slow
def test_a_node_over_the_duty_cycle_loses_none_of_its_real_delivery(cli):
    # 6 dB above SF9's threshold, with a spread of 3 dB: SF9 would lose 2% and SF12 none.
    path = write_log({("a", "g"): normal(-6.5, 3, 2000)}, sf=12)
    row = plan(cli, path, "--period-s 50")[0]["a"]
    assert row["present_delivery"] < 0.3 and row["measured_delivery"] == 1
    assert row["sf"] >= 10
    assert plan(cli, path, "--period-s 50 --min-power-dbm 16 --energy-price 9")[0]["a"]["sf"] >= 10


@pytest.mark.slow
def test_the_plan_marks_what_it_changes_and_claims_no_rule_of_another_policy(cli):
    path = write_log({("a", "g"): [np.nan] * 21 + [-11] * 9, ("b", "g"): normal(4, 0.5, 30)})
    rows, summary = plan(cli, path)
    assert [x["changed"] for x in rows.values()] == ["no", "yes"] and " cost\n" in summary
    row = plan(cli, path, "--target-delivery 0.9")[0]["a"]
    assert row["changed"] == "yes" and "thin" in row["note"] and "keeps" not in row["note"]
    assert "will hold CSV" in cli(f"allocate {path} --model packets --out plan.xlsx").stderr


def test_a_file_that_a_column_choice_empties_is_named(cli):
    Path("a.csv").write_text("node,level" + "\na,-100\nb,-101" * 50)
    result = cli(f"allocate a.csv {CASES / 'in865.ndjson'} --column rssi=level")
    assert "left out in865.ndjson, where no record has an RSSI" in result.stderr


@pytest.mark.parametrize("flags", ["", "--policy balance"])
@pytest.mark.slow
def test_healthy_nodes_are_neither_turned_down_nor_up(cli, flags):
    for name in "one_weak_node", "healthy":
        rows = plan(cli, CASES / f"{name}.csv", flags)[0].values()
        assert all(x["delivery"] > x["present_delivery"] - 0.01 for x in rows)
        assert all(x["energy_mj"] <= 2 * x["present_energy_mj"] for x in rows)


def test_balance_turns_no_node_down_for_nothing_without_a_log_either():
    network = PacketNetwork.from_gain_db([-9, -12, -4, -35])
    assert simulate(network, make_allocator("balance")(network), 2000).delivery[:3].min() > 0.92


@pytest.mark.slow
def test_in_a_crowded_network_no_node_falls_through_the_others_changes():
    drawn = PacketScenario(n_nodes=1500, period_s=100).sample(0)
    present = Allocation(0 * drawn.ids, np.where(drawn.gain_db > -20, 7, 9), np.full(1500, 16.0))
    network = replace(drawn, present_sf=present.sf * 1.0, present_power_dbm=present.power_dbm)
    before, guarded, free = (
        simulate(network, x, 4000)
        for x in (present, *(make_allocator("least-cost")(x) for x in (network, drawn)))
    )
    assert (
        (before.delivery - guarded.delivery).max() < 0.02 < (before.delivery - free.delivery).max()
    )
    assert free.cost < guarded.cost < before.cost


@pytest.mark.slow
def test_the_small_cases(cli):
    row = plan(cli, CASES / "gateway_heard_once.csv")[0]["meter-a"]
    assert row["gateway"] == "roof" and row["sf"] >= 10
    rows = plan(cli, CASES / "noise_from_one_packet.csv")[0].values()
    assert [(x["status"], x["sf"], x["delivery"] > 0.99) for x in rows] == [("ok", 7, True)] * 3
    assert plan(cli, CASES / "bursts.csv")[0]["door"]["sf"] in (11, 12)
    assert "its SF changed" in plan(cli, CASES / "last_sf.csv")[1]
    assert "exceeds the duty cycle" in plan(cli, CASES / "over_duty_cycle.csv")[1]
    rows, summary = plan(cli, CASES / "lr_fhss.csv")
    assert [(x["status"], x["sf"]) for x in rows.values()] == [("other rate", "")] * 2 + [("ok", 7)]
    assert "a, b (2 nodes): not 125 kHz LoRa" in summary


@pytest.mark.filterwarnings("ignore:.*keep the assumed")
def test_one_packet_sets_no_noise_floor_and_a_burst_no_period(recwarn):
    path = CASES / "noise_from_one_packet.csv"
    assert read_deployment(path).gain_db.min() > 0 and not recwarn
    assert read_deployment(path, noise="measured").gain_db.min() >= 9 - 14
    site = read_site([CASES / "bursts.csv"], {}, {})
    assert site.network.period_s[0] > 3 * 3600 and site.network.n_channels == 1


def test_the_simulator_and_the_planners_model_take_each_links_spread():
    network = PacketNetwork.from_gain_db(
        [[-21, -25], [-22, -np.inf]], spread_db=[[1, 8], [3, 0]], period_s=1e5
    )
    want = [1 - norm.cdf(-2.5) * norm.cdf(1.5 / 8), norm.cdf(1.5 / 3)]
    assert simulate(network, Allocation([0, 0], [7, 7], [16, 16]), 20_000).delivery == approx(
        want, abs=0.01
    )
    model, option = DeliveryModel(network), np.array([7, 7])
    assert model.delivery(model.channel_load(option), np.arange(2), option) == approx(
        want, abs=1e-3
    )
    with pytest.raises(ValueError, match="spread_db"):
        PacketNetwork.from_gain_db([0, 1], spread_db=-1)


@pytest.mark.slow
def test_the_cost_is_an_objective_and_its_table_ranks_the_lowest_first():
    settings = {"n_nodes": 30, "objective": "least_cost", "energy_price": 2}
    env = gym.make("NomaLpwaPackets-v0", **settings)
    env.reset(seed=0)
    _, reward, _, _, info = env.step(np.tile([1.0, 1.0], (30, 1)))
    assert -reward == info["cost"] == approx(1 - info["mean_delivery"] + 2 * 1.810432 * 0.132)
    table = compare(["explora@20", "least-cost"], networks=2, like=env)
    best, worst = (line.split() for line in str(table).splitlines() if line[:2] in ("le", "ex"))
    assert best[0] == "least-cost" and 0 < float(best[3]) < 1 < float(worst[3])
    assert "Lower is better" in str(table)
