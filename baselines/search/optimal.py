"""The proven optimum of a small network, by branch and bound.

Channels are identical and do not interfere with each other. So find the best SFs for every subset
of nodes that could share a channel, and then the best partition into such subsets. Adding a node
never raises the others' SINRs, so if a subset cannot beat the incumbent (the result of a quick
`search`), none of its supersets is tried.
"""

import math
from functools import cache

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.checks import InputError
from noma_gym._util.compiled import Radio, kernel
from noma_gym.baselines.search.coarse_to_fine import search
from noma_gym.model.allocation import Allocation
from noma_gym.model.constraints import lowest_sf
from noma_gym.model.lora import MAX_SF
from noma_gym.model.network import Network
from noma_gym.model.power import Work, best_sinr, new_work, peak_load, with_exact_power
from noma_gym.model.rates import min_equivalent_sinr
from noma_gym.model.selective import refuse_selective

MAX_NODES = 12  # two fewer on one channel, and two fewer with imperfect SIC, where little is pruned
_BETTER = 1 + 1e-9


def optimal(network: Network, rng: Generator) -> Allocation:
    """Solve the max-min problem: no allocation's minimum SINR is higher by over a part in 1e9.

    It takes at most 12 nodes; two fewer on one channel, and two fewer with imperfect SIC. `rng` is
    for the search that gives the incumbent.
    """
    refuse_selective(network, "'optimal'")
    n_nodes = network.n_nodes
    gain = network.gain
    lowest = lowest_sf(network)
    limit = MAX_NODES
    if network.n_channels == 1:
        limit -= 2
    if network.scenario.sic_residual > 0:
        limit -= 2
    if n_nodes > limit:
        raise InputError(
            f"'optimal' handles at most {limit} nodes with n_channels={network.n_channels} and "
            f"sic_residual={network.scenario.sic_residual:g}, not {n_nodes}; use 'search'"
        )
    incumbent = search(network, rng, effort=0.01)
    to_beat = min_equivalent_sinr(network, incumbent)
    work = new_work(network.scenario.radio, n_nodes)

    def members(nodes: int) -> Ints:
        return np.array([n for n in reversed(range(n_nodes)) if nodes >> n & 1], np.int64)

    # Sets of nodes are bit masks. Only those that beat the incumbent are kept.
    shared = {0: (math.inf, lowest)}
    for nodes in range(1, 1 << n_nodes):
        if all(nodes ^ (1 << int(n)) in shared for n in members(nodes)):
            sf = lowest.copy()
            sinr = _best_sfs(network.scenario.radio, gain, members(nodes), sf, to_beat, work)
            if sinr > to_beat:
                shared[nodes] = sinr, sf

    @cache
    def split(nodes: int, n_channels: int) -> tuple[float, tuple[int, ...]]:
        if nodes == 0 or n_channels == 1:
            return shared[nodes][0] if nodes in shared else 0.0, (nodes,)
        best: tuple[float, tuple[int, ...]] = (0.0, ())
        first_node = nodes & -nodes  # the lowest bit; channels are alike, so it is placed first
        for part, (sinr, _) in shared.items():
            if part & nodes == part and part & first_node and sinr > best[0]:
                rest_sinr, rest = split(nodes ^ part, n_channels - 1)
                best = max(best, (min(sinr, rest_sinr), (part, *rest)))
        return best

    sinr, parts = split((1 << n_nodes) - 1, min(network.n_channels, n_nodes))
    if sinr <= to_beat:
        return incumbent
    channel = np.empty(n_nodes, np.int64)
    sf = np.empty(n_nodes, np.int64)
    for k, part in enumerate(parts):
        channel[members(part)] = k
        sf[members(part)] = shared[part][1][members(part)]
    return with_exact_power(network, channel, sf)


@kernel
def _best_sfs(
    radio: Radio, gain: Floats, members: Ints, best_sf: Ints, best: float, work: Work
) -> float:
    """Depth-first search over one channel's SFs, from its weakest member up.

    `best_sf` comes in as each node's lowest usable SF, and is overwritten if some SFs beat `best`.
    The search stops at the SNR of the network's weakest node, which bounds every partition.

    Returns the highest minimum SINR found, or `best` if none is higher.
    """
    lowest = best_sf.copy()
    sf = best_sf.copy()
    depth = 0
    while depth >= 0 and best * _BETTER < radio.max_power_mw * gain[-1]:
        if sf[members[depth]] > MAX_SF:
            sf[members[depth]] = lowest[members[depth]]
            depth -= 1
        elif peak_load(radio, gain, sf, members[: depth + 1], best * _BETTER, work) <= 1:
            if depth + 1 < members.size:
                depth += 1
                continue
            best = best_sinr(radio, gain, sf, members, work)
            for n in members:
                best_sf[n] = sf[n]
        if depth >= 0:
            sf[members[depth]] += 1
    return best
