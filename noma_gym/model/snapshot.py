"""What an allocator knows in a step of the multi-step environment."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from noma_gym._util.arrays import Floats
from noma_gym._util.checks import InputError
from noma_gym._util.settings import Settings, setting
from noma_gym.model.network import Network


@dataclass(frozen=True, kw_only=True)
class Dynamics(Settings):
    """The settings that `NomaLpwaDynamic-v0` adds to a Scenario."""

    n_steps: int = setting(50, "The length of an episode", (1, 1_000_000))
    fading_correlation: float = setting(
        0.9, "The correlation of the complex fading amplitude from step to step", (0, 1)
    )
    delay_steps: int = setting(1, "The age of the gains that the agent sees", (0, 1000))
    battery_j: float = setting(1.0, "Each node's energy at the start, or inf", (1e-9, math.inf))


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
    """Refuse a network that has no battery state, in an error that names the `policy`."""
    if not isinstance(network, Snapshot):
        raise InputError(f"{policy} needs the battery state of NomaLpwaDynamic-v0")
    return network
