"""One assignment by rank, which never looks at the gains. It shows what a policy gains by looking.

For each scenario it is chosen once, on validation networks, and then replayed with exact power:

1. A *typical* network has, at each rank, a quantile of those networks' gains at that rank.
2. The paper's allocator, `greedy` and a short `search` each solve a few typical networks.
3. The answer with the highest mean log minimum rate on the validation networks is kept.
"""

from functools import lru_cache, partial

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Ints
from noma_gym.baselines.paper.algorithm import allocate
from noma_gym.baselines.paper.power import exact_power
from noma_gym.baselines.rules.greedy import greedy
from noma_gym.baselines.search.coarse_to_fine import search
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Network, Scenario
from noma_gym.model.power import with_exact_power
from noma_gym.model.rates import evaluate
from noma_gym.model.sampling import stream

_N_NETWORKS = 40
_QUANTILES = 0.1, 0.25, 0.5, 0.75
_SOLVERS = partial(allocate, power_rule=exact_power), greedy, partial(search, effort=0.02)


def constant(network: Network, rng: Generator) -> Allocation:
    """The scenario's assignment, with exact power. The first call for a scenario takes a second."""
    return with_exact_power(network, *_assignment(network.scenario))


@lru_cache(maxsize=64)
def _assignment(scenario: Scenario) -> tuple[Ints, Ints]:
    n_nodes = scenario.n_nodes
    networks = [scenario.sample(stream("validation", n_nodes, i)) for i in range(_N_NETWORKS)]

    def score(candidate: Allocation) -> float:
        played = ((x, with_exact_power(x, candidate.channel, candidate.sf)) for x in networks)
        return float(np.mean(np.log([evaluate(*one).min_rate_bps for one in played])))

    typical_db = np.quantile([x.gain_db for x in networks], _QUANTILES, axis=0)
    typical = [Network.sorted(scenario, np.maximum(x, scenario.min_gain_db)) for x in typical_db]
    rng = stream("policy", n_nodes)
    best = max((solve(network, rng) for network in typical for solve in _SOLVERS), key=score)
    return best.channel, best.sf
