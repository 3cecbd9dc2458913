"""A rough figure for the SINR that a good allocation reaches, from the gains alone.

It sets the scale of the sequential environment's observation and dense reward, and makes no
allocation. Every node is taken to have one average SF. The weakest nodes are dealt in turn over
some of the channels, and each other channel takes a run of like gains, which only imperfect SIC
calls for.
"""

import math

import numpy as np

from noma_gym.arrays import Floats, Ints
from noma_gym.compiled import Radio, helper, inlined, kernel
from noma_gym.envs.ledger import noise_factor
from noma_gym.lora import OVERLAP
from noma_gym.units import NEPERS_PER_DB

_LEAST_OVERLAP = OVERLAP.min()
# What the four middle SFs save over the outer two alone, at a low SINR and at a high one; fitted
# on validation networks.
_ALL_SFS_LOW, _ALL_SFS_HIGH = 0.94, 0.9
_CHANNEL_ORDER = 1.06  # what the stricter C3 costs; fitted likewise
_SPLITS_TRIED = 8


@helper
def overlap_per_node(radio: Radio, sinr: float) -> float:
    """A node at this SINR multiplies its channel's interference by 1 + sinr * this.

    Two nodes at SF7 and SF12 multiply it by the larger eigenvalue of a 2 x 2 matrix, whose trace
    is 2 (1 + s) + c s^2 and whose determinant is (1 + s)^2.
    """
    excess = _LEAST_OVERLAP * sinr**2 / 2
    above_one = sinr + excess + math.sqrt(excess * (excess + 2 * (1 + sinr)))
    step = radio.power_step_db * NEPERS_PER_DB
    # A choice of SF dodges about half of the rounding up to a grid.
    rounded_up = math.sqrt(math.expm1(step) / step) if step else 1.0
    ordered = _CHANNEL_ORDER if radio.order_by_channel else 1.0
    all_sfs = (_ALL_SFS_LOW + _ALL_SFS_HIGH * sinr) / (1 + sinr)
    return all_sfs * rounded_up * ordered * above_one / (math.sqrt(1 + above_one) + 1) / sinr


@inlined
def share_at(radio: Radio, sinr: float) -> float:
    """What one node at this SINR adds to the log of its channel's interference."""
    return math.log1p(sinr * overlap_per_node(radio, sinr))


@kernel
def estimate(radio: Radio, gain: Floats) -> tuple[float, int]:
    """The SINR, and how many channels are dealt in turn. `gain` is weakest first."""
    high = math.log(radio.max_power_mw * gain[0])
    low, n_dealt = high - 80, radio.n_channels
    if gain.size <= radio.n_channels:
        return math.exp(high), n_dealt
    for _ in range(16):
        middle = (low + high) / 2
        fitting = _channels_to_deal(radio, gain, math.exp(middle))
        if fitting:
            low, n_dealt = middle, fitting
        else:
            high = middle
    return math.exp(low), n_dealt


@kernel
def band_ends(radio: Radio, gain: Floats, sinr: float, n_dealt: int) -> Ints:
    """For each channel, the node after the last that the estimate has on it."""
    ends, overlap = np.full(radio.n_channels, gain.size), overlap_per_node(radio, sinr)
    for k in range(n_dealt - 1, radio.n_channels - 1):
        first, width = (0, n_dealt) if k < n_dealt else (ends[k - 1], 1)
        ends[k + 1 - width : k + 1] = _fill(radio, gain, first, width, sinr, overlap)
    return ends


@helper
def _channels_to_deal(radio: Radio, gain: Floats, sinr: float) -> int:
    """The most with which all nodes fit, or 0."""
    n_channels, overlap = radio.n_channels, overlap_per_node(radio, sinr)
    stride = -(-n_channels // _SPLITS_TRIED) if radio.sic_residual else n_channels
    for n_dealt in range(n_channels, 0, -stride):
        end = _fill(radio, gain, 0, n_dealt, sinr, overlap)
        for _ in range(n_channels - n_dealt):
            end = _fill(radio, gain, end, 1, sinr, overlap)
        if end == gain.size:
            return n_dealt
    return 0


@helper
def _fill(radio: Radio, gain: Floats, first: int, n_dealt: int, sinr: float, overlap: float) -> int:
    """The first node that finds no room on `n_dealt` new channels. `ledger` explains the sums."""
    residual = radio.sic_residual
    heard = pure = real_after = pure_after = lifted_after = pure_load = 0.0
    for n in range(first, gain.size, n_dealt):
        most = radio.max_power_mw * gain[n]
        floor = radio.min_power_mw * gain[min(n + n_dealt // 2, gain.size - 1)]
        need, pure_need = sinr * (1 + heard), sinr * (1 + (1 - residual) * pure)
        heard, pure = heard + overlap * max(need, floor), pure + overlap * pure_need
        pure_load = max(pure_load, pure_need / most)
        if n > first:
            real_after += overlap * max(need, floor)
            pure_after += overlap * pure_need
            lifted_after += overlap * (max(need, floor) - pure_need) * (floor > need)
        if (
            need > most
            or pure_load * noise_factor(residual, real_after, pure_after, lifted_after) > 1
        ):
            return n
    return gain.size
