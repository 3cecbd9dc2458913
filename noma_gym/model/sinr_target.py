"""A closed-form estimate of the SINR that a good allocation reaches, from the gains alone.

It scales what the sequential environment and `ppo-general` observe, and makes no allocation. The
terms L, growth and load are those of `interference`.

Every node is taken to have one average SF. At an SINR s it then multiplies its channel's
interference plus noise by 1 + s c(s), where c is `mean_overlap`. So each node may add

    share = ln(1 + s c(s))

to L. The *target* is the highest s at which no node's load passes 1. Under perfect SIC the nodes
take all channels round-robin. With a residual, strong nodes swamp weak ones, so the nodes are cut
by gain into *bands*: the weakest band takes some channels round-robin, and each other band one.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.compiled import Radio, helper, kernel
from noma_gym._util.units import NEPERS_PER_DB
from noma_gym.model.interference import noise_factor
from noma_gym.model.lora import OVERLAP

_LEAST_OVERLAP = OVERLAP.min()
# The mean overlap with all six SFs over that with SF7 and SF12 alone, at a low SINR and at a high
# one; fitted on validation networks.
_ALL_SFS_LOW, _ALL_SFS_HIGH = 0.94, 0.9
_CHANNEL_ORDER = 1.06  # its factor under power_order="channel"; fitted likewise
_SPLITS_TRIED = 8


class Target(NamedTuple):
    """The estimate for one network. Arrays are (N,), weakest node first.

    Attributes:
        sinr: the target SINR s, linear.
        share: the growth that each node may cause at that SINR.
        round_robin: the part of the channels that the weakest band takes; 1 under perfect SIC.
        first, end: the first node of each node's band, and the one after its last.
        channel, width: the first channel of that band, and how many it has.
        limit: the highest L that a channel may have when node n joins, so that it and every later
            node m of the band can reach s: min_m ln(P_max gain_m / s) - (m - n) share / width.
    """

    sinr: float
    share: float
    round_robin: float
    first: Ints
    end: Ints
    channel: Ints
    width: Ints
    limit: Floats


@kernel
def estimate_target(radio: Radio, gain: Floats, in_bands: bool) -> Target:
    """Estimate the target SINR, and the interference that each node tolerates at it.

    `gain` is (N,), linear and weakest first. Without `in_bands`, the arrays treat all nodes as one
    band on all channels.
    """
    sinr, n_shared = _highest_sinr(radio, gain)
    overlap = mean_overlap(radio, sinr)
    round_robin = n_shared / radio.n_channels
    share = math.log1p(sinr * overlap)
    bands = np.empty((4, gain.size), np.int64)
    limit = np.empty(gain.size)
    first = 0
    width = n_shared if in_bands else radio.n_channels
    for k in range(width - 1, radio.n_channels):
        is_last = k == radio.n_channels - 1
        end = gain.size if is_last else _band_end(radio, gain, first, width, sinr, overlap)
        highest = math.inf
        for n in range(end - 1, first - 1, -1):
            bands[0, n] = first
            bands[1, n] = end
            bands[2, n] = k + 1 - width
            bands[3, n] = width
            highest = min(math.log(radio.max_power_mw * gain[n] / sinr), highest - share / width)
            limit[n] = highest
        first = end
        width = 1
    return Target(sinr, share, round_robin, bands[0], bands[1], bands[2], bands[3], limit)


@helper
def mean_overlap(radio: Radio, sinr: float) -> float:
    """c(s): a node at SINR s multiplies its channel's interference plus noise by 1 + s c(s).

    Two nodes at SF7 and SF12, whose overlap is c, multiply it by the larger eigenvalue of a 2 x 2
    matrix with the trace 2 (1 + s) + c s^2 and the determinant (1 + s)^2.
    """
    excess = _LEAST_OVERLAP * sinr**2 / 2
    above_one = sinr + excess + math.sqrt(excess * (excess + 2 * (1 + sinr)))
    step = radio.power_step_db * NEPERS_PER_DB
    # A choice of SF avoids about half of the rounding up to a grid.
    rounded_up = math.sqrt(math.expm1(step) / step) if step else 1.0
    ordered = _CHANNEL_ORDER if radio.order_by_channel else 1.0
    all_sfs = (_ALL_SFS_LOW + _ALL_SFS_HIGH * sinr) / (1 + sinr)
    return all_sfs * rounded_up * ordered * above_one / (math.sqrt(1 + above_one) + 1) / sinr


@helper
def _highest_sinr(radio: Radio, gain: Floats) -> tuple[float, int]:
    """By bisection on its log. Also the number of channels of the weakest band."""
    high = math.log(radio.max_power_mw * gain[0])
    low = high - 80
    n_shared = radio.n_channels
    if gain.size <= radio.n_channels:
        return math.exp(high), n_shared
    for _ in range(16):
        middle = (low + high) / 2
        fitting = _widest_first_band(radio, gain, math.exp(middle))
        if fitting:
            low = middle
            n_shared = fitting
        else:
            high = middle
    return math.exp(low), n_shared


@helper
def _widest_first_band(radio: Radio, gain: Floats, sinr: float) -> int:
    """The most channels for the weakest band with which all nodes reach `sinr`; or 0."""
    n_channels = radio.n_channels
    overlap = mean_overlap(radio, sinr)
    # -(-a // b) is a / b, rounded up.
    stride = -(-n_channels // _SPLITS_TRIED) if radio.sic_residual else n_channels
    for width in range(n_channels, 0, -stride):
        end = _band_end(radio, gain, 0, width, sinr, overlap)
        for _ in range(n_channels - width):
            end = _band_end(radio, gain, end, 1, sinr, overlap)
        if end == gain.size:
            return width
    return 0


@helper
def _band_end(radio: Radio, gain: Floats, first: int, width: int, sinr: float, c: float) -> int:
    """The first node from `first` on that no longer fits on `width` channels, at mean overlap `c`.

    This is the recursion of `interference`, on one of the channels and with one SF.
    """
    residual = radio.sic_residual
    interference = unfloored = later = later_unfloored = floors = peak = 0.0
    for n in range(first, gain.size, width):
        max_q = radio.max_power_mw * gain[n]
        floor = radio.min_power_mw * gain[min(n + width // 2, gain.size - 1)]
        needed = sinr * (1 + interference)
        own_unfloored = sinr * (1 + (1 - residual) * unfloored)
        interference += c * max(needed, floor)
        unfloored += c * own_unfloored
        peak = max(peak, own_unfloored / max_q)
        if n > first:
            later += c * max(needed, floor)
            later_unfloored += c * own_unfloored
            is_floored = floor > needed  # used as 0 or 1, to avoid a branch
            floors += c * (max(needed, floor) - own_unfloored) * is_floored
        if needed > max_q or peak * noise_factor(residual, later, later_unfloored, floors) > 1:
            return n
    return gain.size
