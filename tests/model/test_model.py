import math
import pickle

import numpy as np
import pytest
from helpers import NOISE_DBM, cases, is_feasible, slow_rates
from hypothesis import given
from pytest import approx
from scipy import stats

from noma_gym import Allocation, Network, Scenario, evaluate, repair
from noma_gym.model import lora


@given(cases())
def test_rates_match_the_formula(case):
    network, allocation = case
    want = slow_rates(network.gain_db, allocation, network.scenario.sic_residual)
    result = evaluate(network, allocation)
    assert result.rate_bps == approx(want, rel=1e-11, abs=0)
    assert result.min_rate_bps == result.rate_bps[result.bottleneck] == result.rate_bps.min()
    assert result.sum_rate_bps == approx(want.sum())
    assert result.total_power_mw == approx((10 ** (allocation.power_dbm / 10)).sum())
    assert result.jain_index == approx(want.mean() ** 2 / (want**2).mean() if want.any() else 0)


def test_two_nodes_by_hand():
    network = Network.from_gain_db([10, 20], n_channels=1)
    result = evaluate(network, Allocation([0, 0], [8, 7], [0, 0]))
    assert result.sinr == approx([100 / (1 + 10 * (128 / 7) / 32), 10])


@given(cases())
def test_repair_is_feasible_and_idempotent(case):
    network, allocation = case
    fixed = repair(network, allocation)
    again = repair(network, fixed)
    assert is_feasible(network, fixed)
    assert evaluate(network, fixed).min_rate_bps > 0
    assert (fixed.channel == allocation.channel).all() and (fixed.sf >= allocation.sf).all()
    assert (again.sf == fixed.sf).all() and (again.power_dbm == fixed.power_dbm).all()


@given(cases())
def test_repair_raises_no_power_further_than_it_must(case):
    network, allocation = case
    fixed = repair(network, allocation)
    for n in np.flatnonzero(
        fixed.power_dbm > network.scenario.nearest_power_dbm(allocation.power_dbm)
    ):
        lower = fixed.power_dbm - (np.arange(network.n_nodes) == n) * (
            network.scenario.power_step_db or 1e-6
        )
        assert not is_feasible(network, Allocation(fixed.channel, fixed.sf, lower))


def test_nodes_are_sorted_and_ties_keep_their_order():
    network = Network.from_gain_db([3, 41.5, 3, -2], distance_m=[1, 2, 3, 4])
    assert network.gain_db.tolist() == [41.5, 3, 3, -2]
    assert network.ids.tolist() == [1, 0, 2, 3]
    assert network.distance_m.tolist() == [2, 1, 3, 4]
    assert pickle.loads(pickle.dumps(network)).scenario == network.scenario


@pytest.mark.parametrize(("placement", "power"), [("area", 2), ("radius", 1)])
def test_placement_and_fading(placement, power):
    network = Scenario(n_nodes=20_000, placement=placement).sample(0)
    fading = 10 ** ((network.gain_db + NOISE_DBM) / 10) * network.distance_m**3.5
    assert stats.kstest((network.distance_m / 1000) ** power, "uniform").pvalue > 0.01
    assert stats.kstest(fading, "expon").pvalue > 0.01


def test_eu868_path_loss_and_shadowing():
    # Enough power that no node is drawn again, which would bias the moments.
    network = Scenario.from_preset("eu868", n_nodes=100_000, max_power_dbm=50).sample(0)
    scatter = network.gain_db + NOISE_DBM + 128.95 + 23.2 * np.log10(network.distance_m / 1000)
    to_db = 10 / math.log(10)
    assert scatter.mean() == approx(-np.euler_gamma * to_db, abs=0.1)
    assert scatter.std() == approx(math.hypot(7.8, math.pi / math.sqrt(6) * to_db), abs=0.1)


def test_nodes_out_of_reach_are_drawn_again():
    network = Scenario(n_nodes=5000, path_gain_db=-60).sample(0)
    assert -40 <= network.gain_db[-1] < -39.9
    assert np.median(network.distance_m) < 600  # 707 without the second draws


def test_airtime_and_energy():
    want_ms = [41.216, 72.192, 144.384, 288.768, 577.536, 991.232]
    assert 1000 * lora.airtime_s(range(7, 13)) == approx(want_ms)
    assert 1000 * lora.airtime_s(12, payload_bytes=51) == approx(2465.792)
    result = evaluate(
        Network.from_gain_db([3, 2, 1]), Allocation([0, 1, 2], [7, 12, 9], [0, 20, 14.5])
    )
    assert result.energy_j == approx(
        [0.041216 * 3 * 0.022, 0.991232 * 3 * 0.125, 0.144384 * 3 * 0.063]
    )


THREE = Network.from_gain_db([1, 2, 3], n_channels=2)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Scenario(nodes=5), "unknown keyword 'nodes'; valid: n_nodes"),
        (lambda: Scenario(n_nodes=1_000_001), "1,000,000"),
        (lambda: Scenario(n_nodes=2.5), "whole number"),
        (lambda: Scenario(n_channels=0), "n_channels"),
        (lambda: Scenario(sic_residual=math.nan), "sic_residual"),
        (lambda: Scenario(placement="ring"), "valid: area, radius"),
        (lambda: Scenario(min_power_dbm=21), "above max_power_dbm"),
        (lambda: Scenario(power_step_db=3), "divide"),
        (lambda: Scenario.from_preset("us915"), "valid: paper, eu868"),
        (lambda: Scenario().sample(-1), "seed"),
        (lambda: Scenario(path_gain_db=-200).sample(0), "no SF can reach"),
        (lambda: Network.from_gain_db([]), "one value per node"),
        (lambda: Network.from_gain_db([[1, 2]]), "one value per node"),
        (lambda: Network.from_gain_db([1, math.nan]), "NaN"),
        (lambda: Network.from_gain_db([1, -40.1]), "no SF can reach node 1"),
        (lambda: Network.from_gain_db([1e5]), "linear"),
        (lambda: Network.from_gain_db([1], n_nodes=2), "n_nodes is 2"),
        (lambda: Allocation([0], [13], [0]), "from 7 to 12"),
        (lambda: Allocation([0.5], [7], [0]), "whole number"),
        (lambda: Allocation([0, 0], [7], [0, 0]), "shape"),
        (lambda: Allocation([0], [7], [math.inf]), "finite"),
        (lambda: evaluate(THREE, Allocation([0], [7], [0])), "1 nodes"),
        (lambda: repair(THREE, Allocation([0, 1, 2], [7] * 3, [0] * 3)), "from 0 to 1"),
        (lambda: evaluate(THREE, None), "expected an Allocation"),
    ],
)
def test_bad_input(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()


def test_an_allocation_edited_in_place_is_checked_again():
    allocation = Allocation([0, 0, 0], [7, 7, 7], [0, 0, 0])
    allocation.sf[1] = 99
    with pytest.raises(ValueError, match="node 1 has 99"):
        evaluate(THREE, allocation)


def test_help_leads_to_each_keywords_meaning():
    assert "Scenario.describe()" in Scenario.__doc__
    lines = Scenario.describe().splitlines()
    assert [line.partition("=")[0] for line in lines] == list(Scenario().keywords)
    assert "radius_m=1000.0: r, of the disc that the nodes are in; from 1 to 1e+06." in lines
