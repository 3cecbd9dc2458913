"""What a plugin needs of a policy."""

from collections.abc import Sequence
from typing import NamedTuple

from torch import nn


class Actor(NamedTuple):
    """The network from one device's observation to the scores of its actions.

    Attributes:
        inputs: the names of the observation's summary entries, in order.
        raw_history: whether the raw history follows them.
        layers: linear layers, with ReLU or Tanh between them.
        is_joint: whether it scores the 145 actions of a device, or the options of their four
            entries apart. `envs.closed_loop.actions` describes both.
    """

    inputs: Sequence[str]
    raw_history: bool
    layers: Sequence[nn.Module]
    is_joint: bool
