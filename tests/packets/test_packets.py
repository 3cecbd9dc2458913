"""The packet simulator, against outside checks and the rules worked out again."""

import math
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT, THRESHOLD_DB
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from noma_gym import Allocation, Scenario
from noma_gym.experiments import compare
from noma_gym.packets import (
    PacketNetwork,
    PacketResult,
    PacketScenario,
    receive,
    simulate,
    simulation,
)
from noma_gym.packets.capture import CAPTURE_DB

IDEAL = {"n_demodulators": None, "duty_cycle": 1}


def alike(network, sf, power_dbm=16):
    return Allocation(*np.broadcast_arrays(np.zeros(network.n_nodes), sf, power_dbm))


@pytest.mark.parametrize(
    ("others", "survives"),
    [
        ([(12, 14, 2, 0)], True),
        ([(7, 7, 2, 0)], True),
        ([(7, 8, 1, 0)], True),
        ([(7, 14, 2, 1)], True),
        ([(8, 29.99, 2, 0)], True),
        ([(10, 31, 2, 0)], True),
        ([(sf, 29.99, 2, 0) for sf in (8, 9, 10)], True),
        ([(7, 8.01, 2, 0)], False),
        ([(8, 31, 2, 0)], False),
        ([(8, 30, 2, 0)] * 3, False),
    ],
)
def test_the_cases_of_ns3(others, survives):
    sf, dbm, airtime_s, channel = zip((7, 14, 2, 0), *others, strict=True)
    fate = receive([0] * len(sf), airtime_s, sf, dbm, channel)[0]
    assert fate == ("delivered" if survives else "collision")


@pytest.mark.parametrize(("n_nodes", "want"), [(100, 0.813), (500, 0.368), (1000, 0.164)])
def test_the_fourth_experiment_of_lorasim(n_nodes, want):
    delivered = []
    for seed in range(8):
        distance = np.sqrt(np.random.default_rng(seed).random(n_nodes))
        network = PacketNetwork.from_gain_db(
            50 - 20.8 * np.log10(distance),
            **IDEAL | {"n_channels": 1, "payload_bytes": 7, "period_s": 1000},
            **{"fading": False, "capture": "lorasim"},
        )
        delivered.append(simulate(network, alike(network, 12), 50, seed).mean_delivery)
    assert np.mean(delivered) == approx(want, abs=0.008)
    line = next(
        x for x in (ROOT / "docs/packets.md").read_text("utf-8").split("\n") if "Bor et" in x
    )
    assert f"{np.mean(delivered):.3f}" in line.split("|")[3]


def test_the_closed_form_with_unequal_periods():
    rng = np.random.default_rng(0)
    network = PacketNetwork.from_gain_db(
        rng.uniform(50, 75, 30), period_s=10 ** rng.uniform(0.3, 4, 30), n_channels=2, **IDEAL
    )
    x = 10 ** (0.6 + (network.gain_db - network.gain_db[:, None]) / 10)
    terms = 2 * 0.246784 / (2 * network.period_s) * (1 - np.log1p(x) / x)
    want = np.exp(-(terms.sum(axis=1) - terms.diagonal()))
    result = simulate(network, alike(network, 9), 20_000)
    assert result.delivery == approx(want, abs=0.012) and np.ptp(want) > 0.1
    assert result.n_packets.min() > 19_000


def test_airtimes():
    network = PacketNetwork.from_gain_db([0] * 6)
    want_ms = [71.936, 133.632, 246.784, 452.608, 987.136, 1810.432]
    assert 1000 * network.airtime_s(np.arange(7, 13)) == approx(want_ms)


def test_a_lone_node_loses_to_its_duty_cycle_and_to_fading_at_each_gateway():
    network = PacketNetwork.from_gain_db([[-33, -np.inf, -36]], period_s=100)
    result = simulate(network, alike(network, 12, 15.2), 100_000)
    sent, faded = 1 / 1.810432, (1 - math.exp(-(10**-0.3))) * (1 - math.exp(-1))
    want = {"duty_cycle": 1 - sent, "sensitivity": sent * faded, "demodulators": 0, "collision": 0}
    assert {cause: x.item() for cause, x in result.losses.items()} == approx(want, abs=0.005)
    energy_j = 1.810432 * 3 * 0.044  # 15.2 dBm radiated is 13.2 at the connector: the step of 14.
    assert result.energy_per_sent_j == approx(energy_j)
    assert result.energy_per_delivered_j == approx(energy_j / (1 - faded), 0.01)
    assert result.bits_per_joule == approx(160 / result.energy_per_delivered_j)


def test_demodulators_block_as_erlang_says():
    network = PacketNetwork.from_gain_db([50] * 1000, n_demodulators=3, period_s=500)
    load = 1000 * 1.810432 / 500
    want = load**3 / 6 / (1 + load + load**2 / 2 + load**3 / 6)
    assert simulate(network, alike(network, 12)).losses["demodulators"].mean() == approx(
        want, abs=0.005
    )


def slow_fates(start, airtime, sf, snr_db, channel, capture, residual, n_demodulators):
    power, end, everyone = 10 ** (snr_db / 10), start + airtime, range(len(sf))
    fates, holding = {}, []
    for i in np.argsort(start):
        if snr_db[i] < THRESHOLD_DB[sf[i]]:
            fates[i] = "sensitivity"
        elif sum(end[j] > start[i] for j in holding) >= n_demodulators:
            fates[i] = "demodulators"
        else:
            fates[i], holding = "collision", [*holding, i]

    def survives(i):
        energy = dict.fromkeys(range(7, 13), 1e-300)
        for j in (j for j in everyone if j != i and channel[j] == channel[i]):
            overlap = max(min(end[i], end[j]) - max(start[i], start[j]), 0)
            left = power[j] * (residual if fates[j] == "delivered" else 1)
            if capture != "lorasim":
                energy[sf[j]] += left * overlap
            elif sf[j] == sf[i] and overlap > 3 * 2 ** sf[i] / 125e3 and left > power[i] / 10**0.6:
                return False
        needed = 10 ** (CAPTURE_DB[capture][sf[i] - 7] / 10)
        return all(power[i] * airtime[i] >= needed[s - 7] * e for s, e in energy.items())

    for _ in everyone:
        fates |= {i: "delivered" for i in everyone if fates[i] == "collision" and survives(i)}
    return [fates[i] for i in everyone]


@given(st.integers(0, 10**6), st.sampled_from(list(CAPTURE_DB)), st.sampled_from([0, 0.01, 1]))
def test_reception_follows_the_rules(seed, capture, residual):
    rng = np.random.default_rng(seed)
    packets = (
        *(rng.uniform(0, 4, 14), rng.uniform(0.05, 2, 14), rng.choice([7, 9, 12], 14)),
        *(rng.uniform(-20, 25, 14), rng.integers(2, size=14)),
    )
    ours = receive(*packets, capture=capture, sic_residual=residual, n_demodulators=4)
    assert ours == slow_fates(*packets, capture, residual, 4)


@pytest.mark.parametrize("residual", [1, 0])
def test_the_edges_of_blocks_change_nothing(monkeypatch, residual):
    class Stream:
        """Gives each kind of draw the same values, however they are cut up."""

        def __init__(self):
            self.gaps, self.luck, self.fades = np.random.default_rng(0).spawn(3)

        def standard_exponential(self, size):
            is_fade = isinstance(size, tuple)
            return (
                self.fades.exponential(size=size[::-1]).T.copy()
                if is_fade
                else self.gaps.exponential(size=size)
            )

        def random(self, size):
            return self.luck.random(size[::-1]).T.copy()

    network = PacketScenario(n_nodes=200, n_gateways=2, n_channels=1, sic_residual=residual).sample(
        0
    )
    allocation, results = alike(network, np.arange(200) % 3 + 10), []
    monkeypatch.setattr(simulation, "seeded_generator", lambda seed: Stream())
    for size in 50, 10**6:
        monkeypatch.setattr(simulation, "_BLOCK", size)
        results.append(simulate(network, allocation, 30).delivery)
    assert results[0] == approx(results[1]) and 0.2 < results[0].mean() < 0.96


def test_all_plans_face_the_same_traffic_and_fixed_channels_keep_nodes_apart():
    network = PacketNetwork.from_gain_db([50, 50], period_s=2, hopping=False, **IDEAL)
    together, apart = (
        simulate(network, Allocation([0, k], [12, 12 - k], [16, 16])) for k in (0, 1)
    )
    assert (together.n_packets == apart.n_packets).all()
    assert together.mean_delivery < 0.6 and apart.mean_delivery == 1


def test_bad_luck_is_no_bad_plan():
    network, counts = PacketNetwork.from_gain_db([0] * 10), np.zeros((2, 10, 5), int)
    counts[..., 4] = 10
    counts[0, 2], counts[1, 2], counts[1, 5] = [0, 0, 0, 5, 5], [0, 0, 0, 1, 9], [0, 0, 0, 4, 6]
    assert PacketResult.of(network, counts, np.ones(10), np.ones(10)).worst_tenth == (0.9 + 1) / 2


def test_drawn_networks():
    network = PacketScenario(n_nodes=3000, n_gateways=4, radius_m=5000, shadowing_db=0).sample(0)
    assert network.gateway_position_m.ravel() == approx(
        [2500, 0, 0, 2500, -2500, 0, 0, -2500], abs=1e-9
    )
    km = np.linalg.norm(network.position_m[:, None] - network.gateway_position_m, axis=2) / 1000
    assert network.link_gain_db == approx(117.031 - 128.95 - 23.2 * np.log10(km), abs=1e-3)
    assert (network.gain_db == network.link_gain_db.max(axis=1)).all()
    assert PacketScenario().sample(0).gain_db.min() == approx(-31, abs=0.1)
    assert PacketScenario(gateway_positions_m=[[0, 1], [2, 3]]).n_gateways == 2


def test_memory_does_not_grow_with_the_run():
    network, peaks = PacketScenario(n_nodes=200).sample(0), []
    for count in 100, 100, 3000:
        tracemalloc.start()
        simulate(network, alike(network, 10), count)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize(
    ("gain_db", "keywords", "message"),
    [
        ([[0, np.nan]], {}, "NaN"),
        ([[-np.inf]], {}, "no SF can reach"),
        ([0, 0], {"period_s": [1, -1]}, "period_s must hold"),
        ([0], {"capture": "aloha"}, "valid: goursaud"),
        ([0], {"hopping": "no"}, "true or false"),
        ([0], {"gateways": 2}, "unknown keyword 'gateways'"),
        ([0] * 2000, {"period_s": 1, "duty_cycle": 1}, "limit of 200"),
        ([0] * 999, {"period_s": 1e-3}, "limit of"),
    ],
)
def test_mistakes(gain_db, keywords, message):
    with pytest.raises(ValueError, match=message):
        network = PacketNetwork.from_gain_db(gain_db, **keywords)
        simulate(network, alike(network, 12), 10**5 if len(gain_db) > 999 else 10**7)


def test_it_needs_a_packet_network():
    network = Scenario(n_nodes=2).sample(0)
    with pytest.raises(ValueError, match="needs a PacketNetwork"):
        simulate(network, alike(network, 7))


@pytest.mark.parametrize(
    ("env_id", "keywords", "frame_s"),
    [
        ("NomaLpwa-v0", {"preset": "eu868"}, 0.991232),
        ("NomaLpwaDynamic-v0", {"preset": "eu868", "n_steps": 1}, 0.991232),
        ("NomaLpwaPackets-v0", {}, 1.810432),
    ],
)
def test_16_dbm_radiated_draws_44_ma(env_id, keywords, frame_s):
    def loudest(_):
        return Allocation([0], [12], [16])

    (row,) = compare(loudest, 1, 1, env=env_id, **keywords)
    assert row["energy_j"] == approx(frame_s * 3 * 0.044)
    if env_id == "NomaLpwa-v0":
        env = gym.make(env_id, n_nodes=1, objective="energy_efficiency", **keywords)
        env.reset(seed=0)
        info = env.step(env.unwrapped.encode(loudest(None)))[4]
        assert info["objective"] == approx(info["sum_rate_bps"] / (3 * 0.044))
