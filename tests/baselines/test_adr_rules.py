"""The servers' rules, against cases worked by hand, and what a device observes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from noma_gym import Scenario
from noma_gym.agents import load_agent
from noma_gym.baselines import make_allocator
from noma_gym.baselines.closed_loop.downlink_estimate import DownlinkEstimate, ViewEstimate
from noma_gym.baselines.closed_loop.estimate import CheapestSetting
from noma_gym.experiments import compare
from noma_gym.experiments.benchmarks import tuning
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.packets.loop import AdrScenario, AdrSettings, DownlinkScenario, ServerState
from noma_gym.packets.loop.server import OBSERVATION_NAMES, RAW_NAMES
from noma_gym.packets.loop.view import ServerView

AIRTIME_S = np.array([[0.071936, 0.133632, 0.246784, 0.452608, 0.987136, 1.810432]])


def server(settings, snrs, missing=0, counters=None):
    """One device. The missing frames come just before the last."""
    history, count = np.zeros((1, 20, 3)), len(snrs)
    counters = counters or [n + missing * (n == count - 1) for n in range(count)]
    history[0, :count] = np.transpose([counters, snrs, [2] * count])
    settings = AdrSettings(*np.transpose([settings]))
    heard, n_entries = np.array([True]), np.array([count])
    return ServerState(
        AdrScenario(n_nodes=1), settings, np.array([12]), AIRTIME_S, heard, n_entries, history
    )


@pytest.mark.parametrize(
    ("name", "settings", "snrs", "missing", "want"),
    [
        ("chirpstack", (12, 0, 1), [-1], 0, (9, 0, 1)),  # -1 + 20 - 10 = 9 dB: three steps
        ("chirpstack", (12, 0, 1), [-1.1], 0, (10, 0, 1)),
        ("chirpstack", (12, 0, 1), [30], 0, (7, 1, 1)),  # reported as 10 dB: six steps
        ("chirpstack", (7, 6, 1), [10], 0, (7, 7, 1)),  # two steps, and room for one
        ("chirpstack", (7, 4, 1), [-4] * 19, 0, (7, 4, 1)),  # -6.5 dB, but the history is not full
        ("chirpstack", (7, 4, 1), [-4] * 20, 0, (7, 2, 1)),
        ("chirpstack", (7, 0, 1), [-7] * 20, 0, (7, 0, 1)),  # the SF never rises
        ("chirpstack", (7, 4, 1), [-0.4] * 20, 0, (7, 4, 1)),  # -2.9 dB is truncated to no step
        ("chirpstack", (7, 0, 3), [3] * 19, 50, (7, 0, 2)),  # no loss is counted yet
        ("chirpstack", (7, 0, 2), [3] * 20, 0, (7, 0, 1)),
        ("chirpstack", (7, 0, 2), [3] * 20, 1, (7, 0, 2)),  # 1 / 20 is not under 5%
        ("chirpstack", (7, 0, 1), [3] * 20, 2, (7, 0, 2)),
        ("chirpstack", (7, 0, 1), [3] * 20, 6, (7, 0, 3)),
        ("chirpstack", (9, 3, 3), [], 0, (9, 3, 3)),
        ("chirpstack@5", (12, 0, 1), [-3], 0, (8, 0, 1)),
        ("chirpstack", (12, 0, 1), [-1, -13], 0, (9, 0, 1)),
        ("adr-plus", (12, 0, 1), [-1, -13], 0, (11, 0, 1)),  # the mean is -7
        ("tts", (12, 3, 1), [5], 0, (9, 0, 1)),  # 5 + 20 - 15 - 2.5 = 7.5 dB; the power is reset
        ("tts", (12, 0, 1), [7.25], 0, (9, 1, 1)),  # 2.25 dB are left
        ("tts", (12, 0, 1), [5] * 20, 0, (8, 0, 1)),
        ("tts", (7, 2, 1), [10] * 20, 0, (7, 3, 1)),  # 2.5 dB
        ("tts", (7, 4, 1), [9], 0, (7, 4, 1)),  # -1 dB: one step up waits
        ("tts", (7, 4, 1), [6.5] * 20, 0, (7, 3, 1)),
        ("tts", (7, 4, 1), [5], 0, (7, 1, 1)),  # -5 dB: three steps do not wait
        ("tts", (7, 1, 1), [5], 0, (7, 1, 1)),  # but full power leaves only one of them
        ("tts", (7, 1, 1), [2.5] * 20, 0, (7, 0, 1)),
        ("tts", (7, 0, 1), [0] * 9, 9, (7, 0, 1)),
        ("tts", (7, 0, 1), [0] * 10, 4, (7, 0, 2)),  # 4 / 14 is under 30%
        ("tts", (7, 0, 1), [0] * 10, 5, (7, 0, 3)),
        ("tts@10", (12, 0, 1), [5], 0, (7, 0, 1)),
    ],
)
def test_a_servers_rule(name, settings, snrs, missing, want):
    assert tuple(np.ravel(make_allocator(name)(server(settings, snrs, missing)))) == want


def test_the_hand_rule_raises_the_sf_of_a_fading_link_and_leaves_a_good_one():
    rule = make_allocator("adr-estimate")
    assert rule(server((7, 0, 1), [-6, -7, -5] * 5, 15)).sf > 7
    assert rule(server((12, 0, 1), [9, 10, 10])).sf == 7
    settled = np.ravel(rule(server((8, 0, 1), [6, 7, 5] * 6)))
    assert (
        np.ravel(rule(server(settled, np.array([6, 7, 5] * 6) - 2 * settled[1]))) == settled
    ).all()


def test_the_observation_by_hand():
    state = server((9, 2, 3), [-4, 30, 0, -2, -4, -6], missing=2)
    seen = dict(zip(OBSERVATION_NAMES + RAW_NAMES, state.observation(True)[0], strict=True))
    spread = math.sqrt((16 + 100 + 0 + 4 + 16 + 36) / 6 - 1)
    want = {"sf": -0.2, "power": 3 / 7, "nb_trans": 1, "heard": 1, "entries": -0.4}
    want |= {
        "few_entries": 2 / 7,
        "full_power_snr": 0.3,
        "margin": 0.3,
        "recent": 0.3,
        "last": -1.25,
    }
    want |= {"spread": spread / 2 - 1, "least": -0.25, "best": 1.75, "lost": 1.25}
    want |= {"last_gap": math.log(3), "gateways": math.log(2)}
    want |= {"frame0.snr": -0.6, "frame0.gap": math.log(3), "frame4.snr": 1, "frame5.gateways": 1}
    assert {name: seen[name] for name in want} == approx(want, abs=1e-6)
    assert seen["frame6.gateways"] == 0


def test_a_counter_that_restarts_loses_no_frames():
    assert server((7, 0, 1), [0] * 4, counters=[900, 901, 0, 2]).summary().n_missing == 1


@pytest.mark.filterwarnings("ignore:.*was not trained for")
@pytest.mark.slow
def test_policies_of_the_other_models_are_refused_both_ways():
    names = "paper-fast adr balance bands greedy search constant matching best-channel optimal"
    for name in *names.split(), "ppo", "ppo-general", "ppo-selective":
        with pytest.raises(ValueError, match=r"not told the gains|needs a \w+Network|Selective-v0"):
            compare(name, 5, 1, env="NomaLpwaAdr-v0", n_frames=10)
    for policy in make_allocator("tts"), make_allocator("adr-estimate"), load_agent("ppo-adr"):
        with pytest.raises(ValueError, match="as NomaLpwaAdr-v0 has"):
            policy(Scenario().sample(0))


@pytest.mark.slow
def test_the_suite_gives_the_servers_known_costs_and_marks_the_reference():
    table = compare(["chirpstack", "tts"], suite="adr", networks=1)
    cost = {
        (x["policy"], x["n_nodes"], "n_gateways=4" in x["scenario"]): -x["score"] for x in table
    }
    # From an independent prototype of the same model.
    want = {(1000, False): (0.212, 0.194), (4000, False): (0.312, 0.542)}
    want |= {(1000, True): (0.126, 0.065), (4000, True): (0.147, 0.119)}
    for key, costs in want.items():
        assert (cost["chirpstack", *key], cost["tts", *key]) == approx(costs, rel=0.1)
    assert len(cost) == 10
    told = compare({"mine": "adr-oracle"}, 9, 1, env="NomaLpwaAdr-v0", n_frames=10)
    assert "mine knows each link's true state, which no real policy can" in str(told)


def test_what_a_change_must_save_with_downlinks():
    view = ServerView(np.array([[1, 0.5, 0]]), 1.0, 4000 / 300 / 8, 0.15, np.zeros(1), np.zeros(1))
    state = replace(server((12, 0, 1), [0] * 4), scenario=DownlinkScenario(n_nodes=1), view=view)
    prices = {"downlink_price": 2, "caution": 2}
    plain, told = DownlinkEstimate(**prices), ViewEstimate(traffic_power=0.5, scarcity=1, **prices)
    assert plain._command_cost(state, np.array([5])) == approx((0.2 + 2 * 1.155072 * 5) * 1.5)
    assert told._command_cost(state, None) == approx((0.2 + 2 * 1.155072 * 2 * 1.5) * 1.5)


def test_the_hand_rule_repeats_a_frame_only_if_its_fades_can_differ():
    state = server((7, 0, 1), [-3, -7, 0, -5] * 5, 5)
    scenario = DownlinkScenario(n_nodes=1, command_price=0)
    state = replace(state, scenario=scenario, max_sf=np.array([7]))
    rule = DownlinkEstimate(collision_rate=1e-9, downlink_price=1e-9)
    assert [replace(rule, shared_fades=x)(state).nb_trans[0] > 1 for x in (0, 1)] == [True, False]


def test_tuning_finds_the_least_cost_in_steps(monkeypatch):
    def cost(rule, *_):
        return 1 + math.log(rule.horizon / 40) ** 2 + math.log(rule.correlation / 0.1) ** 2

    monkeypatch.setattr(tuning, "_mean_cost", cost)
    trials = []
    best, least = tuning.tune_cost_rule(
        CheapestSetting(), [Problem()], 1, 50, lambda: trials.append(1)
    )
    assert (best.horizon, best.correlation, least) == approx((40, 0.1, 1), rel=0.1)
    assert best.airtime_price == CheapestSetting().airtime_price and len(trials) <= 50
