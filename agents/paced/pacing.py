"""Fixed rules that give each node a rate weight and an energy price, and so pace an episode.

With t the share of the episode that is left,

    expected gain = m reported + (1 - m) mean of reports,  m = correlation^(2 delay)
    lag           = (median data - the node's data) / the median node's data per step
    weight        = exp(lag / T), clipped and scaled to a mean of 1,  T = 0.3 + 2.7 sqrt(t)
    price per J   = 0.1 (t / share of battery left)^5, clipped, times n_steps / battery_j

The constants were chosen on validation episodes of the default scenario.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.units import from_db
from noma_gym.model import lora
from noma_gym.model.snapshot import Snapshot

_FIRST_TEMPERATURE = 3.0
_LAST_TEMPERATURE = 0.3
_MAX_LOG_WEIGHT = 2.5
_PRICE = 0.1
_PRICE_EXPONENT = 5


class Pacing(NamedTuple):
    """One step's weights and prices. (N,) arrays are by expected gain, weakest first.

    Attributes:
        order: each node's position in the snapshot.
        gain, reported, mean: linear gains: as expected now, as last reported, and so far.
        weight: of each node's rate, with a mean of 1.
        price_per_j: what a joule costs, in units of a typical node's data in one step.
        left_j: the energy in each battery.
        j_per_ma: (6,) a packet's energy at each SF, for each mA of current.
        steps_left, time_left, temperature: the steps to go, t and T.
    """

    order: Ints
    gain: Floats
    reported: Floats
    mean: Floats
    weight: Floats
    price_per_j: Floats
    left_j: Floats
    j_per_ma: Floats
    steps_left: int
    time_left: float
    temperature: float


def pacing_of(snapshot: Snapshot) -> Pacing:
    dynamics = snapshot.dynamics
    scenario = snapshot.scenario
    reported = snapshot.gain
    mean = reported if snapshot.mean_gain_db is None else from_db(snapshot.mean_gain_db)
    memory = dynamics.fading_correlation ** (2 * dynamics.delay_steps)
    gain = memory * reported + (1 - memory) * mean

    time_left = snapshot.steps_left / dynamics.n_steps
    temperature = _LAST_TEMPERATURE + (_FIRST_TEMPERATURE - _LAST_TEMPERATURE) * math.sqrt(
        time_left
    )
    typical_bps = np.median(snapshot.delivered_bps)
    lag = (typical_bps - snapshot.delivered_bps) * (dynamics.n_steps - snapshot.steps_left)
    lag /= max(typical_bps, 1e-9)
    weight = np.exp(np.clip(lag / temperature, -_MAX_LOG_WEIGHT, _MAX_LOG_WEIGHT))
    overspend = time_left / np.maximum(snapshot.battery_left, 1e-3)
    price = np.clip(_PRICE * overspend**_PRICE_EXPONENT, 3e-3, 20) * dynamics.n_steps
    price_per_j = price / dynamics.battery_j
    left_j = snapshot.battery_left * dynamics.battery_j

    order = np.argsort(gain, kind="stable")
    by_node = gain, reported, mean, weight / weight.mean(), price_per_j, left_j
    airtime_s = lora.airtime_s(lora.SFS, scenario.payload_bytes, scenario.bandwidth_hz)
    shared = lora.energy_j_per_ma(airtime_s), snapshot.steps_left, time_left, temperature
    return Pacing._make([order, *(array[order] for array in by_node), *shared])
