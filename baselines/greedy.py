"""The policy that maximises the sequential environment's dense reward, one step at a time."""

from numpy.random import Generator

from noma_gym.envs.sequential.game import play_steps
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Network


def greedy(network: Network, rng: Generator) -> Allocation:
    """Give each node in turn its action of least cost, as `envs.sequential.steps` defines it.

    Args:
        network: N nodes, in the paper's model.
        rng: unused; every baseline takes one.

    Returns:
        The allocation after all N steps.
    """
    return play_steps(network, lambda step: step.cost.argmin(axis=1))
