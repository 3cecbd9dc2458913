"""Estimate each device's radio settings, period and delivery ratio from its uplinks.

Input arrays have an entry for each uplink. All but the first two functions need them in the order
given by `oldest_first`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Bools, Floats, Ints

_WRAP = 2**16  # many servers log only the low 16 bits of the frame counter
_MAX_GAP = 16_384  # LoRaWAN 1.0's limit; a longer jump means a new session
_MAX_LATE = 4  # frames by which an uplink may be out of order
_NEAR_WRAP = 1024  # a drop from this near the top to this near zero is a wrap, not a reset
_STEADY_SURPRISE = 7.0  # a chance of 1 in 1000


def medians(group: Ints, values: Floats, n_groups: int) -> Floats:
    """(n_groups,) the median of each group's values, ignoring NaN; NaN if it has none."""
    known = ~np.isnan(values)
    group, values = group[known], values[known]
    counts = np.bincount(group, minlength=n_groups)
    ranked = values[np.lexsort((values, group))]
    has_values = counts > 0
    median = np.full(n_groups, np.nan)
    starts = (counts.cumsum() - counts)[has_values]
    counts = counts[has_values]
    median[has_values] = (ranked[starts + (counts - 1) // 2] + ranked[starts + counts // 2]) / 2
    return median


def latest(group: Ints, values: Floats, n_groups: int) -> Floats:
    """(n_groups,) each group's last value that is not NaN, or NaN. `values` are oldest first."""
    last = np.full(n_groups, -1)
    known = np.flatnonzero(~np.isnan(values))
    np.maximum.at(last, group[known], known)
    return np.append(values, np.nan)[last]


def ages(group: Ints) -> Ints:
    """For each entry of the sorted `group`, how many of the same group follow it."""
    return np.searchsorted(group, group, side="right") - 1 - np.arange(group.size)


def oldest_first(device: Ints, counter: Floats, time_s: Floats) -> Ints:
    """The indices that sort uplinks by device, and then by time.

    A device with missing times keeps the file's order, reversed if the file runs newest first.
    """
    order = np.argsort(device, kind="stable")
    if np.isnan(time_s).any():
        steps = np.diff(np.nan_to_num(time_s if np.isnan(counter).all() else counter)[order])
        if np.sign(steps[np.diff(device[order]) == 0]).sum() < 0:
            order = np.lexsort((-np.arange(device.size), device))
    is_timed = np.bincount(device, np.isnan(time_s)) == 0
    return order[np.lexsort((np.where(is_timed[device], time_s, 0)[order], device[order]))]


def periods_s(device: Ints, counted: "Counted", time_s: Floats, n_devices: int) -> Floats:
    """Each device's time / frames sent, over all runs of its counter: the long-run mean period."""
    gap_s = np.diff(time_s)
    is_valid = (np.diff(device) == 0) & ~counted.is_reset[1:] & (gap_s > 0)
    own = device[1:][is_valid]
    frames = counted.sent[1:][is_valid]
    total_s, total = (np.bincount(own, x, n_devices) for x in (gap_s[is_valid], frames))
    return np.where(total > 0, total_s / np.maximum(total, 1), np.nan)


class Counted(NamedTuple):
    """What each uplink's frame counter says. An uplink without one stands for one frame.

    Attributes:
        sent: the frames sent since the device's previous uplink; 0 if it is late or a duplicate.
        received: 1, or 0 for a duplicate.
        is_reset: whether it starts a run of the counter.
        is_known: whether it has a counter.
    """

    sent: Ints
    received: Ints
    is_reset: Bools
    is_known: Bools

    def without(self, is_unused: Bools) -> "Counted":
        """The same, as if some uplinks had no counter."""
        sent, received = (np.where(is_unused, 1, x) for x in (self.sent, self.received))
        return Counted(sent, received, self.is_reset & ~is_unused, self.is_known & ~is_unused)


def count_frames(device: Ints, counter: Floats) -> Counted:
    """Read the frame counters, allowing for wraps, resets, duplicates and late frames."""
    table = np.tile([1, 1, 0], (device.size, 1))
    known = np.flatnonzero(~np.isnan(counter))
    if known.size:
        for rows in np.split(known, np.flatnonzero(np.diff(device[known])) + 1):
            table[rows] = list(_counter_steps(counter[rows].astype(int).tolist()))
    return Counted(table[:, 0], table[:, 1], table[:, 2] > 0, ~np.isnan(counter))


def delivery(device: Ints, counted: Counted, n_devices: int) -> Floats:
    """Each device's frames received / frames sent; NaN unless a counter run has two frames."""
    sent, received, n_runs = (
        np.bincount(device, np.where(counted.is_known, x, 0), n_devices) for x in counted[:3]
    )
    return np.where(sent > n_runs, received / np.maximum(sent, 1), np.nan)


def steady_steps(device: Ints, counted: Counted, n_devices: int) -> Floats:
    """Each device's least counter step s, if lost frames cannot explain it; else 1.

    If frames arrive at random with the share p, n steps are all s or more with the chance
    (1 - p)^(n (s - 1)). A log that keeps every tenth frame makes that very small.
    """
    is_step = counted.is_known & ~counted.is_reset & (counted.sent > 0)
    own, step = device[is_step], counted.sent[is_step]
    least = np.full(n_devices, float(_MAX_GAP))
    np.minimum.at(least, own, step)
    n_steps = np.bincount(own, minlength=n_devices)
    share = n_steps / np.maximum(np.bincount(own, step, n_devices), n_steps + 1)
    surprise = -n_steps * (least - 1) * np.log1p(-share)
    return np.where(surprise > _STEADY_SURPRISE, least, 1.0)


def _counter_steps(counters: list[int]) -> Iterator[tuple[int, int, int]]:
    """For each uplink of one device, the first three fields of `Counted`."""
    highest = -2 * _MAX_GAP
    missed = set[int]()
    for value in counters:
        has_wrapped = value < _NEAR_WRAP and _WRAP - _NEAR_WRAP < highest < _WRAP
        step = value - highest + (_WRAP if has_wrapped else 0)
        if value in missed:  # it came late
            missed.remove(value)
            yield 0, 1, 0
        elif step == 0:  # a duplicate
            yield 0, 0, 0
        elif 0 < step <= _MAX_GAP:
            missed = {x for x in range(value - _MAX_LATE, value) if x > highest or x in missed}
            highest = value
            yield step, 1, 0
        else:
            highest = value
            missed = set()
            yield 1, 1, 1
