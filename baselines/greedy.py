"""The rule that the sequential environment's dense reward holds: a yardstick for its learners."""

from numpy.random import Generator

from noma_gym.envs.sequential.game import play_steps
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Network


def greedy(network: Network, rng: Generator) -> Allocation:
    """Each node takes its cheapest action."""
    return play_steps(network, lambda step: step.cost.argmin(axis=1))
