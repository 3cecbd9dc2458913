"""What each node's rate and energy are worth in this step. These fixed rules pace an episode.

Their constants were chosen on validation episodes of the default scenario.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.units import from_db
from noma_gym.model import lora
from noma_gym.model.snapshot import Snapshot

# A lag of this many steps' data multiplies a node's weight by e: at the start, and at the end.
_FIRST_PATIENCE, _LAST_PATIENCE, _MAX_LOG_WEIGHT = 3.0, 0.3, 2.5
# The worth of a whole battery that is on schedule, in episodes of data, and how fast it changes.
_PRICE, _PRICE_EXPONENT = 0.1, 5


class Stakes(NamedTuple):
    """(N,) arrays are in the order of `gain`, weakest first; `order` has the snapshot's positions.

    Attributes:
        gain, reported, mean: linear gains: as expected now, as last reported, and so far.
        weight: of each node's rate, with a mean of 1.
        price_per_j: in steps of data.
        j_per_ma: (6,) a packet's energy at each SF.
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
    patience: float


def stakes_of(snapshot: Snapshot) -> Stakes:
    dynamics, scenario, reported = snapshot.dynamics, snapshot.scenario, snapshot.gain
    mean = reported if snapshot.mean_gain_db is None else from_db(snapshot.mean_gain_db)
    memory = dynamics.fading_correlation ** (2 * dynamics.delay_steps)
    gain = memory * reported + (1 - memory) * mean

    time_left = snapshot.steps_left / dynamics.n_steps
    patience = _LAST_PATIENCE + (_FIRST_PATIENCE - _LAST_PATIENCE) * math.sqrt(time_left)
    typical_bps = np.median(snapshot.delivered_bps)
    lag = (typical_bps - snapshot.delivered_bps) * (dynamics.n_steps - snapshot.steps_left)
    lag /= max(typical_bps, 1e-9)
    weight = np.exp(np.clip(lag / patience, -_MAX_LOG_WEIGHT, _MAX_LOG_WEIGHT))
    haste = time_left / np.maximum(snapshot.battery_left, 1e-3)
    price = (
        np.clip(_PRICE * haste**_PRICE_EXPONENT, 3e-3, 20) * dynamics.n_steps / dynamics.battery_j
    )

    order = np.argsort(gain, kind="stable")
    by_node = (
        gain,
        reported,
        mean,
        weight / weight.mean(),
        price,
        snapshot.battery_left * dynamics.battery_j,
    )
    gain, reported, mean, weight, price, left_j = (array[order] for array in by_node)
    airtime_s = lora.airtime_s(lora.SFS, scenario.payload_bytes, scenario.bandwidth_hz)
    j_per_ma = lora.energy_j_per_ma(airtime_s)
    return Stakes(
        order,
        gain,
        reported,
        mean,
        weight,
        price,
        left_j,
        j_per_ma,
        snapshot.steps_left,
        time_left,
        patience,
    )
