"""One step of the multi-step model: repair on reported gains, pay, and score on actual ones."""

from typing import Any, NamedTuple

import numpy as np

from noma_gym._util.arrays import Bools, Floats, Ints
from noma_gym._util.units import from_db, to_db
from noma_gym.model import lora
from noma_gym.model.batch import NODES_PER_THREAD, over_rows, repair_rows, score_rows
from noma_gym.model.network import Scenario, decoding_order
from noma_gym.model.rates import node_rate_bps


class Sent(NamedTuple):
    """Arrays are by row. A packet that cannot be paid for has no `power_mw` or airtime."""

    sf: Ints
    power_dbm: Floats
    power_mw: Floats
    n_repaired: Ints
    airtime_s: Floats
    spent_j: Floats
    rate_bps: Floats


def send(
    scenario: Scenario,
    battery_j: float,
    reported_db: Floats,
    actual_db: Floats,
    spent_j: Floats,
    choice: tuple[Ints, Ints, Floats],
) -> Sent:
    """One packet from each node, on its chosen channel, SF and power in dBm."""
    sf, power_mw, n_repaired = _repair(scenario, reported_db, *choice, spent_j >= battery_j)
    power_dbm = to_db(power_mw)
    airtime_s = lora.airtime_s(sf, scenario.payload_bytes, scenario.bandwidth_hz)
    wanted_j = spent_j + scenario.energy_j(airtime_s, power_dbm)
    is_sent = wanted_j <= battery_j
    spent_j = np.minimum(wanted_j, battery_j)
    power_mw = power_mw * is_sent
    rate_bps = _rates(scenario, actual_db, choice[0], sf, power_mw)
    return Sent(sf, power_dbm, power_mw, n_repaired, airtime_s * is_sent, spent_j, rate_bps)


def _repair(
    scenario: Scenario,
    reported_db: Floats,
    channel: Ints,
    sf: Ints,
    power_dbm: Floats,
    empty: Bools,
) -> tuple[Ints, Floats, Ints]:
    """Empty nodes wait on a spare channel, needing nothing."""
    order = _flat_order(reported_db)
    radio = scenario.radio._replace(n_channels=scenario.n_channels + 1)
    channel = np.where(empty, scenario.n_channels, channel).take(order)
    sf = np.where(empty, lora.MAX_SF, sf).take(order)
    power_mw = from_db(np.where(empty, scenario.max_power_dbm, power_dbm)).take(order)
    gain = from_db(reported_db.take(order))
    n_repaired = np.empty(len(sf), np.int64)
    over_rows(repair_rows, NODES_PER_THREAD, radio, gain, channel, sf, power_mw, n_repaired)
    return _by_row(sf, order), _by_row(power_mw, order), n_repaired


def _rates(
    scenario: Scenario, gain_db: Floats, channel: Ints, sf: Ints, power_mw: Floats
) -> Floats:
    order = _flat_order(gain_db)
    sinr = np.empty_like(gain_db)
    ordered = (array.take(order) for array in (from_db(gain_db), channel, sf, power_mw))
    over_rows(score_rows, NODES_PER_THREAD, scenario.radio, *ordered, sinr)
    return node_rate_bps(scenario, _by_row(sinr, order), sf)


def _flat_order(gain_db: Floats) -> Ints:
    """Each network's decoding order, as indices into the flattened batch."""
    return decoding_order(gain_db) + gain_db.shape[1] * np.arange(len(gain_db))[:, None]


def _by_row(ordered: Any, flat_order: Ints) -> Any:
    restored = np.empty_like(ordered)
    restored.put(flat_order, ordered)
    return restored
