"""Channels by gain, for imperfect SIC.

A strong node's residue drowns every weak one on its channel, so nodes of like gain belong together.
For a target SINR, the strongest nodes fill one channel, the next strongest another, and so on,
until the rest reach it when dealt in turn over the channels that are left. The target is bisected.
"""

import math

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.compiled import Radio, helper, kernel
from noma_gym.baselines.stages import INTERLEAVE_PATTERN, cluster_channels, interleave_sfs
from noma_gym.model.allocation import Allocation
from noma_gym.model.constraints import lifted_sf
from noma_gym.model.network import Network
from noma_gym.model.power import Work, new_work, peak_load, with_exact_power
from noma_gym.model.rates import evaluate

_PRECISION = 1e-3


def bands(network: Network, rng: Generator) -> Allocation:
    """With the SFs of `interleave` and exact power. Under perfect SIC it is `interleave`."""

    def completed(channel: Ints) -> Allocation:
        return with_exact_power(network, channel, interleave_sfs(network, channel, rng))

    radio, gain, best = network.scenario.radio, network.gain, cluster_channels(network, rng)
    if not radio.sic_residual:
        return completed(best)
    low, high = evaluate(network, completed(best)).sinr.min(), radio.max_power_mw * gain[-1]
    channel, work = best.copy(), new_work(radio, network.n_nodes)
    while high > low * (1 + _PRECISION):
        target = math.sqrt(low * high)
        if _split(radio, gain, target, channel, work):
            low, best = target, channel.copy()
        else:
            high = target
    return completed(best)


@kernel
def _split(radio: Radio, gain: Floats, target: float, channel: Ints, work: Work) -> bool:
    """Whether all nodes reach the target; if so, `channel` says how."""
    first, nodes, sf = 0, np.arange(gain.size), np.empty(gain.size, np.int64)
    for k in range(radio.n_channels):
        n_left, ok = radio.n_channels - k, True
        for start in range(first, min(first + n_left, gain.size)):
            ok = ok and _feasible(radio, gain, sf, nodes[start::n_left], target, work)
        if ok:
            for n in range(first, gain.size):
                channel[n] = k + (n - first) % n_left
            return True
        feasible_end, infeasible_end = first + 1, gain.size + 1
        while infeasible_end - feasible_end > 1:
            end = (feasible_end + infeasible_end) // 2
            if _feasible(radio, gain, sf, nodes[first:end], target, work):
                feasible_end = end
            else:
                infeasible_end = end
        channel[first:feasible_end], first = k, feasible_end
    return False


@helper
def _feasible(radio: Radio, gain: Floats, sf: Ints, nodes: Ints, target: float, work: Work) -> bool:
    members = nodes[::-1]
    for rank, n in enumerate(members):
        sf[n] = lifted_sf(radio, gain[n], INTERLEAVE_PATTERN[rank % INTERLEAVE_PATTERN.size])
    return peak_load(radio, gain, sf, members, target, work) <= 1
