"""Joint channel and SF search with exact power, from coarse to fine.

Good allocations have the same structure at every network size. So a large network is first solved
on every second node (recursively), where moves are cheap. Each node then copies its neighbour in
that solution, and annealing at a low temperature refines the result. Effort counts moves rather
than seconds, so a seed gives the same answer on a slow machine.

The best allocations share a shape. From the weakest node up, SFs rise from 7 to 12 while nodes are
at minimum power. Then SF7 and SF12 mostly alternate. Near full power each channel has a short run
of rising SFs, and the strongest nodes take SF12.
"""

import numpy as np
from numpy.random import Generator

from noma_gym.baselines.bound import reaches, upper_bound_bps
from noma_gym.baselines.paper.channels import cluster_channels
from noma_gym.baselines.paper.spreading_factors import unfair_sfs
from noma_gym.baselines.rules.bands import bands
from noma_gym.baselines.rules.interleave import interleave_sfs
from noma_gym.baselines.search.annealing import Schedule, anneal, move_budget
from noma_gym.baselines.selective.search import search_selective
from noma_gym.model.allocation import Allocation
from noma_gym.model.constraints import lowest_sf
from noma_gym.model.lora import SFS
from noma_gym.model.network import Network
from noma_gym.model.power import with_exact_power
from noma_gym.model.rate_model import PAPER
from noma_gym.model.rates import evaluate
from noma_gym.model.selective import SelectiveNetwork

_COARSE_PER_CHANNEL = 80  # a network with more nodes on a channel is halved first
# Each stage is its share of the moves, then a Schedule's squarings, hot, cold and reach / K.
_FROM_SCRATCH = ((0.75, 4, 0.6, 0.02, 4), (0.25, 6, 0.025, 0.003, 3))
_REFINE = ((0.7, 5, 0.01, 0.002, 2), (0.3, 7, 0.002, 0.0003, 2))


def search(network: Network, rng: Generator, effort: float = 1.0) -> Allocation:
    """Maximise the minimum rate by simulated annealing.

    The result is never worse than that of `paper-fast` or `bands`. `effort` scales the number of
    moves, and so the time. With a gain for each channel, it is `selective.search`.
    """
    if isinstance(network, SelectiveNetwork):
        return search_selective(network, rng, effort)

    def score(allocation: Allocation) -> float:
        return evaluate(network, allocation).min_rate_bps

    channel = cluster_channels(network, rng)
    rules = (unfair_sfs, interleave_sfs)
    starts = [with_exact_power(network, channel, sfs(network, channel, rng)) for sfs in rules]
    if network.scenario.rate_tables != PAPER:  # where mixing SFs may not pay
        starts += [with_exact_power(network, channel, np.full_like(channel, sf)) for sf in SFS]
    best = max([*starts, bands(network, rng)], key=score)
    if reaches(score(best), upper_bound_bps(network)):
        return best
    per_channel = network.n_nodes / network.n_channels
    if per_channel <= _COARSE_PER_CHANNEL:
        return _improve(network, best, _FROM_SCRATCH, effort, rng)
    coarse = search(network.subset(np.arange(0, network.n_nodes - 1, 2)), rng, effort)
    coarse_node = np.minimum(np.arange(network.n_nodes) // 2, coarse.sf.size - 1)
    refined = with_exact_power(network, coarse.channel[coarse_node], coarse.sf[coarse_node])
    return _improve(network, max(refined, best, key=score), _REFINE, effort / 2, rng)


def _improve(
    network: Network,
    start: Allocation,
    stages: tuple[tuple[float, int, float, float, int], ...],
    effort: float,
    rng: Generator,
) -> Allocation:
    radio = network.scenario.radio
    channel = start.channel.copy()
    sf = start.sf.copy()
    for share, squarings, hot, cold, reach in stages:
        n_moves = int(share * effort * move_budget(network)) + 1
        n_rounds = min(1000, n_moves // (100 + 100 * network.n_channels)) + 1
        reach *= network.n_channels
        schedule = Schedule(n_rounds, n_moves // n_rounds + 1, squarings, hot, cold, reach)
        anneal(radio, network.gain, lowest_sf(network), channel, sf, schedule, rng)
    return with_exact_power(network, channel, sf)
