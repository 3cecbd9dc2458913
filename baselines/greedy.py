"""The rule that the sequential environment's dense reward holds: a yardstick for its learners."""

from numpy.random import Generator

from noma_gym.allocation import Allocation
from noma_gym.envs.sequential import play_turns
from noma_gym.network import Network


def greedy(network: Network, rng: Generator) -> Allocation:
    """Each node takes its cheapest action."""
    return play_turns(network, lambda turn: turn.cost.argmin(axis=1))
