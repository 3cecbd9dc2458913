"""The compiled step of the environments, against the functions that define the model."""

import numpy as np
from helpers import cases, slow_rates
from hypothesis import given
from pytest import approx

from noma_gym import evaluate, repair
from noma_gym.model.batch import repair_and_rate


@given(cases(residuals=(0, 0, 0.05)))
def test_the_fused_twin_equals_repair_and_then_fill_sinr(case):
    network, allocation = case
    scenario = network.scenario
    arrays = network.gain, allocation.channel, allocation.sf.copy()
    power_dbm = scenario.nearest_power_dbm(allocation.power_dbm)
    played = repair_and_rate(scenario, *(x[None] for x in arrays), power_dbm[None])

    repaired = repair(network, allocation)
    assert played.sf[0].tolist() == repaired.sf.tolist()
    assert 10 * np.log10(played.power_mw[0]) == approx(repaired.power_dbm, abs=1e-9)
    assert played.rate_bps[0] == approx(evaluate(network, repaired).rate_bps, 1e-9)
    assert played.rate_bps[0] == approx(
        slow_rates(network.gain_db, repaired, scenario.sic_residual), 1e-9
    )
