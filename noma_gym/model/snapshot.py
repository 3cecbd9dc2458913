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
    """The settings that `NomaLpwaDynamic-v0` adds to a Scenario.

    Attributes:
        fading_correlation: of the complex fading amplitude, from one step to the next.
        delay_steps: the age of the gains that the agent sees.
        battery_j: each node's energy at the start; `math.inf` for no limit.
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
    """A Network of the reported gains, so any allocator can play, with the nodes' state.

    `ids` are the nodes' rows in the observation. A gain that no SF would reach is shown as the
    weakest that one would.

    Attributes:
        battery_left: (N,) the share of each battery that is left.
        delivered_bps: (N,) the sum of each node's rates so far, over `dynamics.n_steps`.
        steps_left: counting this one.
        mean_gain_db: (N,) the mean of each node's linear gains as reported so far.
        fork: copies the episode's state, future fading included. No legal policy may look at it.
    """

    dynamics: Dynamics
    battery_left: Floats
    delivered_bps: Floats
    steps_left: int
    mean_gain_db: Floats | None = None
    fork: Callable[[], Any] | None = field(default=None, repr=False)


def require_snapshot(network: Network, policy: str) -> Snapshot:
    if not isinstance(network, Snapshot):
        raise InputError(f"{policy} needs the battery state of NomaLpwaDynamic-v0")
    return network
