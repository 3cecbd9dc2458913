"""Channel assignment for imperfect SIC: nodes of similar gain share a channel.

What SIC leaves of a strong signal masks the weak ones on its channel. So, for a target SINR, the
first channel takes as many of the strongest nodes as can reach it, the second as many of the next,
and so on, until the remaining nodes can reach it round-robin over the remaining channels.
Bisection finds the highest target for which this succeeds.
"""

import math

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.compiled import Radio, helper, kernel
from noma_gym.baselines.paper.channels import cluster_channels
from noma_gym.baselines.rules.interleave import INTERLEAVE_PATTERN, interleave_sfs
from noma_gym.model.allocation import Allocation
from noma_gym.model.constraints import lifted_sf
from noma_gym.model.network import Network
from noma_gym.model.power import Work, new_work, peak_load, with_exact_power
from noma_gym.model.rates import min_equivalent_sinr

_PRECISION = 1e-3


def bands(network: Network, rng: Generator) -> Allocation:
    """Channels by band of gain, with the SFs of `interleave` and exact power.

    Under perfect SIC the allocation is that of `interleave`.
    """

    def completed(channel: Ints) -> Allocation:
        return with_exact_power(network, channel, interleave_sfs(network, channel, rng))

    radio = network.scenario.radio
    gain = network.gain
    best = cluster_channels(network, rng)
    if not radio.sic_residual:
        return completed(best)
    low = min_equivalent_sinr(network, completed(best))
    high = radio.max_power_mw * gain[-1]
    channel = best.copy()
    work = new_work(radio, network.n_nodes)
    while high > low * (1 + _PRECISION):
        target = math.sqrt(low * high)
        if _split(radio, gain, target, channel, work):
            low = target
            best = channel.copy()
        else:
            high = target
    return completed(best)


@kernel
def _split(radio: Radio, gain: Floats, target: float, channel: Ints, work: Work) -> bool:
    """Whether all nodes can reach the target SINR. If so, `channel` holds the assignment."""
    first = 0
    nodes = np.arange(gain.size)
    sf = np.empty(gain.size, np.int64)
    for k in range(radio.n_channels):
        n_left = radio.n_channels - k
        ok = True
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
        channel[first:feasible_end] = k
        first = feasible_end
    return False


@helper
def _feasible(radio: Radio, gain: Floats, sf: Ints, nodes: Ints, target: float, work: Work) -> bool:
    """Whether `nodes`, strongest first, reach the target SINR on one channel. Overwrites `sf`."""
    members = nodes[::-1]
    for rank, n in enumerate(members):
        sf[n] = lifted_sf(radio, gain[n], INTERLEAVE_PATTERN[rank % INTERLEAVE_PATTERN.size])
    return peak_load(radio, gain, sf, members, target, work) <= 1
