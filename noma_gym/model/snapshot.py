"""What an allocator knows in a step of the multi-step environment."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from noma_gym._util.arrays import Floats
from noma_gym._util.checks import InputError, check_fields
from noma_gym.model.network import Network


@dataclass(frozen=True, kw_only=True)
class Dynamics:
    """The settings that `NomaLpwaDynamic-v0` adds to a Scenario. Defaults are in brackets.

    Attributes:
        n_steps: the length of an episode (50).
        fading_correlation: of the complex fading amplitude, from one step to the next (0.9).
        delay_steps: the age of the gains that the agent sees (1).
        battery_j: each node's energy at the start; `math.inf` for no limit (1).
    """

    n_steps: int = 50
    fading_correlation: float = 0.9
    delay_steps: int = 1
    battery_j: float = 1.0

    def __post_init__(self) -> None:
        check_fields(self, n_steps=(1, 1_000_000), fading_correlation=(0, 1))
        check_fields(self, delay_steps=(0, 1000), battery_j=(1e-9, math.inf))


@dataclass(frozen=True, eq=False, kw_only=True)
class Snapshot(Network):
    """The gains that the nodes last reported, with their batteries and the rates so far.

    It is a Network, so any allocator takes it. `ids` are the nodes' rows in the observation. A gain
    too weak for any SF is raised to the weakest that reaches SF12.

    Attributes:
        dynamics: the episode's settings.
        battery_left: (N,) the share of each battery that is left.
        delivered_bps: (N,) the sum of each node's rates so far, divided by `dynamics.n_steps`.
        steps_left: in the episode, this one included.
        mean_gain_db: (N,) the mean of each node's linear gains as reported so far, in dB.
        fork: returns a copy of the episode's state, future fading included. It is for bounds
            computed in hindsight; a policy must not use it.
    """

    dynamics: Dynamics
    battery_left: Floats
    delivered_bps: Floats
    steps_left: int
    mean_gain_db: Floats | None = None
    fork: Callable[[], Any] | None = field(default=None, repr=False)


def require_snapshot(network: Network, policy: str) -> Snapshot:
    """Refuse a network that has no battery state.

    Args:
        network: what an allocator was given.
        policy: the allocator's name, for the error.

    Returns:
        The same network, typed as a Snapshot.
    """
    if not isinstance(network, Snapshot):
        raise InputError(f"{policy} needs the battery state of NomaLpwaDynamic-v0")
    return network
