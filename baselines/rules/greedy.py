"""The policy that maximises the sequential environment's dense reward, one step at a time."""

import numpy as np
from numpy.random import Generator

from noma_gym._util.compiled import Radio, kernel
from noma_gym.envs.sequential import steps
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Network
from noma_gym.model.power import with_exact_power


def greedy(network: Network, rng: Generator) -> Allocation:
    """Give each node in turn its action of least cost, as `envs.sequential.steps` defines it."""
    radio = network.scenario.radio
    episode = steps.new_episodes(radio, network.gain_db[None])
    _place_all(radio, episode)
    return with_exact_power(network, *steps.decoded(episode.choices[0]))


@kernel
def _place_all(radio: Radio, episode: steps.Episodes) -> None:
    """Play a batch of one episode to its end."""
    action = np.empty(1, np.int64)
    reward = np.empty(1)
    for _ in range(episode.nodes.shape[1]):
        action[0] = episode.cost[0].argmin()
        steps.place_nodes(radio, *episode[:], action, reward)
