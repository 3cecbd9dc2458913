"""The estimate of `noma_gym.envs.target`, node by node. It scales the policy's inputs."""

import math
from typing import NamedTuple

import numpy as np

from noma_gym.arrays import Floats, Ints
from noma_gym.compiled import Radio, kernel
from noma_gym.envs.target import band_ends, estimate, share_at


class Plan(NamedTuple):
    """Arrays have a row for each node, weakest first.

    A node's band is a run of nodes, `first` to `end`, on `width` channels from `channel` on. With
    perfect SIC there is one. `bearable` is the loudness that the rest of the band can bear.
    """

    target: float
    share: float
    dealt: float
    first: Ints
    end: Ints
    channel: Ints
    width: Ints
    bearable: Floats


@kernel
def make_plan(radio: Radio, gain: Floats) -> Plan:
    target, n_dealt = estimate(radio, gain)
    share = share_at(radio, target)
    ends, bands = band_ends(radio, gain, target, n_dealt), np.empty((4, gain.size), np.int64)
    bearable = np.empty(gain.size)
    for k in range(n_dealt - 1, radio.n_channels):
        first, width = (0, n_dealt) if k < n_dealt else (ends[k - 1], 1)
        most = math.inf
        for n in range(ends[k] - 1, first - 1, -1):
            bands[0, n] = first
            bands[1, n] = ends[k]
            bands[2, n] = k + 1 - width
            bands[3, n] = width
            most = min(math.log(radio.max_power_mw * gain[n] / target), most - share / width)
            bearable[n] = most
    dealt = n_dealt / radio.n_channels
    return Plan(target, share, dealt, bands[0], bands[1], bands[2], bands[3], bearable)
