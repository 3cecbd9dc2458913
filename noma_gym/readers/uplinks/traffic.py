"""Estimate each device's radio settings, period and delivery ratio from its uplinks.

Input arrays have an entry for each uplink. `periods_s` and `delivery` need them in the order given
by `oldest_first`.
"""

from itertools import pairwise

import numpy as np

from noma_gym._util.arrays import Floats, Ints

_WRAP = 2**16  # many servers log only the low 16 bits of the frame counter
_MAX_GAP = 16_384  # LoRaWAN 1.0's limit; a longer jump means a new session
_MAX_LATE = 4  # frames by which an uplink may be out of order
_NEAR_WRAP = 1024  # a drop from this near the top to this near zero is a wrap, not a reset


def medians(group: Ints, values: Floats, n_groups: int) -> Floats:
    """(n_groups,) the median of each group's values, ignoring NaN; NaN if it has none."""
    known = ~np.isnan(values)
    group, values = group[known], values[known]
    counts, ranked = np.bincount(group, minlength=n_groups), values[np.lexsort((values, group))]
    has_values, median = counts > 0, np.full(n_groups, np.nan)
    starts, counts = (counts.cumsum() - counts)[has_values], counts[has_values]
    median[has_values] = (ranked[starts + (counts - 1) // 2] + ranked[starts + counts // 2]) / 2
    return median


def latest(group: Ints, values: Floats, n_groups: int) -> Floats:
    """(n_groups,) each group's last value that is not NaN; NaN if it has none."""
    last, known = np.full(n_groups, -1), np.flatnonzero(~np.isnan(values))
    np.maximum.at(last, group[known], known)
    return np.append(values, np.nan)[last]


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


def periods_s(device: Ints, counter: Floats, time_s: Floats, n_devices: int) -> Floats:
    """Each device's median of (time step / counter step), so that lost frames are allowed for."""
    frames, gap_s = np.diff(counter), np.diff(time_s)
    frames[np.isnan(frames)] = 1
    is_valid = (np.diff(device) == 0) & (frames > 0) & (frames <= _MAX_GAP) & (gap_s > 0)
    return medians(device[1:][is_valid], gap_s[is_valid] / frames[is_valid], n_devices)


def delivery(device: Ints, counter: Floats, n_devices: int) -> Floats:
    """Each device's frames received / frames sent; NaN unless a counter run has two frames."""
    share, known = np.full(n_devices, np.nan), ~np.isnan(counter)
    device, counter = device[known], counter[known]
    for start, end in pairwise(np.flatnonzero(np.diff(device, prepend=-1, append=-1)).tolist()):
        received, sent, n_runs = _count_frames(counter[start:end].astype(int).tolist())
        if sent > n_runs:
            share[device[start]] = received / sent
    return share


def _count_frames(counters: list[int]) -> tuple[int, int, int]:
    """Frames received, frames sent and runs. A run lasts from one counter reset to the next."""
    received = sent = n_runs = 0
    highest, missed = -2 * _MAX_GAP, set[int]()
    for value in counters:
        has_wrapped = value < _NEAR_WRAP and _WRAP - _NEAR_WRAP < highest < _WRAP
        step = value - highest + _WRAP * has_wrapped
        if value in missed:  # it came late
            missed.remove(value)
        elif step == 0:  # a duplicate
            continue
        elif 0 < step <= _MAX_GAP:
            missed = {x for x in range(value - _MAX_LATE, value) if x > highest or x in missed}
            highest, sent = value, sent + step
        else:  # the counter was reset
            highest, missed, sent, n_runs = value, set(), sent + 1, n_runs + 1
        received += 1
    return received, sent, n_runs
