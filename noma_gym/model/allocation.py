"""A choice of channel, spreading factor and power for every node."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.checks import InputError, SettingWarning, finite_array
from noma_gym.model.lora import MAX_SF, MIN_SF
from noma_gym.model.network import Network, Scenario


@dataclass(frozen=True, eq=False, init=False)
class Allocation:
    """A channel, an SF and a transmit power for each node, in the network's order.

    Attributes:
        channel: (N,) whole numbers from 0; the paper's k, less 1.
        sf: (N,) spreading factors, 7 to 12; the paper's alpha_f.
        power_dbm: (N,) transmit powers; the paper's p.
    """

    channel: Ints
    sf: Ints
    power_dbm: Floats

    def __init__(self, channel: ArrayLike, sf: ArrayLike, power_dbm: ArrayLike) -> None:
        channels = finite_array("channel", channel)
        checked = {
            "channel": whole_numbers("channel", channels, 0, 2**31),
            "sf": whole_numbers("sf", finite_array("sf", sf, channels.shape), MIN_SF, MAX_SF),
            "power_dbm": finite_array("power_dbm", power_dbm, channels.shape),
        }
        for name, array in checked.items():
            object.__setattr__(self, name, array)  # the class is frozen


Allocator = Callable[[Network], Allocation]


def whole_numbers(name: str, values: Floats | Ints, low: int, high: int) -> Ints:
    """(N,) values as integers, or an InputError unless all are whole and in an inclusive range."""
    wrong = (values < low) | (values > high) | (values != np.rint(values))
    if wrong.any():
        node = int(np.argmax(wrong))
        raise InputError(
            f"{name} must be a whole number from {low} to {high}; node {node} has {values[node]:g}"
        )
    return values.astype(np.int64)


def checked_copy(scenario: Scenario, allocation: Allocation) -> Allocation:
    """Check that an allocation fits a scenario, and make a copy that kernels may overwrite.

    Kernels do not check indices, and a user may have changed the arrays since they were validated.
    """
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


def warn_if_milliwatts(scenario: Scenario, power_dbm: Floats) -> None:
    """Powers are clipped to their limit without a word, unless many are far above it."""
    if np.mean(power_dbm > scenario.max_power_dbm + 3) > 0.1:
        warnings.warn(
            f"many powers are far above max_power_dbm={scenario.max_power_dbm:g}, and are clipped; "
            "power_dbm is in dBm, so is the policy giving milliwatts?",
            SettingWarning,
            stacklevel=1,  # one place and one text, so that Python shows it once
        )


def checked_arrays(
    scenario: Scenario, channel: ArrayLike, sf: ArrayLike, power_dbm: ArrayLike
) -> tuple[Ints, Ints, Floats]:
    """Check choices for any number of networks and nodes, and broadcast them to one (..., N)."""
    try:
        arrays = np.broadcast_arrays(*(np.atleast_1d(x) for x in (channel, sf, power_dbm)))
    except ValueError as error:
        raise InputError(f"channel, sf and power_dbm must have one shape: {error}") from None
    shape = arrays[0].shape
    flat = Allocation(*(array.ravel() for array in arrays))
    whole_numbers("channel", flat.channel, 0, scenario.n_channels - 1)
    return flat.channel.reshape(shape), flat.sf.reshape(shape), flat.power_dbm.reshape(shape)
