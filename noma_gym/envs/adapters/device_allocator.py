"""A policy that was trained on the rows of `per_device`, as a policy for any number of devices."""

import copy
from collections.abc import Callable
from typing import Any

from noma_gym._util.checks import InputError
from noma_gym.envs.adapters.wrappers import is_transparent


def observation_filters(wrappers: list[Any]) -> list[Callable[[Any], Any]]:
    """What a stack of wrappers does to observations, for a batch of any size.

    Args:
        wrappers: around a `per_device` environment, outermost first.

    Returns:
        Functions to apply in turn. None of them updates its statistics.
    """
    filters = []
    for wrapper in reversed(wrappers):
        if is_transparent(wrapper) or hasattr(type(wrapper), "rewards"):
            continue
        if hasattr(type(wrapper), "normalize_obs"):
            filters.append(wrapper.normalize_obs)
        elif "obs_rms" in vars(wrapper):
            frozen = copy.copy(wrapper)
            frozen._update_running_mean, frozen.closed = False, True
            filters.append(frozen.observations)
        else:
            raise InputError(
                f"as_allocator cannot play through {type(wrapper).__name__} by device, where the "
                "number of rows changes; it takes normalising wrappers, and raw_history=True "
                "replaces a frame stack"
            )
    return filters
