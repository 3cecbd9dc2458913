"""A choice of channel, spreading factor and power for every node."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.checks import InputError, finite_array
from noma_gym.model.lora import MAX_SF, MIN_SF
from noma_gym.model.network import Network
from noma_gym.model.scenario import Scenario


@dataclass(frozen=True, eq=False, init=False)
class Allocation:
    """(N,) arrays in the network's order: `channel` from 0, `sf` in 7..12, and `power_dbm`."""

    channel: Ints
    sf: Ints
    power_dbm: Floats

    def __init__(self, channel: ArrayLike, sf: ArrayLike, power_dbm: ArrayLike) -> None:
        channels = finite_array("channel", channel)
        vars(self).update(  # the class is frozen
            channel=whole_numbers("channel", channels, 0, 2**31),
            sf=whole_numbers("sf", finite_array("sf", sf, channels.shape), MIN_SF, MAX_SF),
            power_dbm=finite_array("power_dbm", power_dbm, channels.shape),
        )


Allocator = Callable[[Network], Allocation]


def whole_numbers(name: str, values: Floats, low: int, high: int) -> Ints:
    wrong = (values < low) | (values > high) | (values != np.rint(values))
    if wrong.any():
        node = int(np.argmax(wrong))
        raise InputError(
            f"{name} must be a whole number from {low} to {high}; node {node} has {values[node]:g}"
        )
    return values.astype(np.int64)


def checked_copy(scenario: Scenario, allocation: Allocation) -> Allocation:
    """A copy that kernels may index with and write to, whatever was done to the original."""
    if not isinstance(allocation, Allocation):
        raise InputError(f"expected an Allocation, got {type(allocation).__name__}")
    copy = Allocation(allocation.channel, allocation.sf, allocation.power_dbm)
    if copy.channel.size != scenario.n_nodes:
        raise InputError(
            f"the allocation has {copy.channel.size} nodes and the network {scenario.n_nodes}"
        )
    if copy.channel.max() >= scenario.n_channels:
        raise InputError(
            f"channel must be from 0 to {scenario.n_channels - 1}; "
            f"node {copy.channel.argmax()} has {copy.channel.max()}"
        )
    return copy
