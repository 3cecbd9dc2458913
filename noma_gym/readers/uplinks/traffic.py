"""From a device's uplinks to its settings, its period and its delivery."""

from itertools import pairwise

import numpy as np

from noma_gym._util.arrays import Floats, Ints

_WRAP = 2**16  # many servers show the low half of a counter only
_MAX_GAP = 16_384  # LoRaWAN 1.0 takes a longer jump for another session
_MAX_LATE = 4  # frames by which an uplink may be out of order
_NEAR_WRAP = 1024  # a drop from this near the top to this near zero is a wrap, not a reset
# The SF of each uplink data rate.
SF_BY_DATA_RATE = {"US915": (10, 9, 8, 7, 8), "AU915": (12, 11, 10, 9, 8, 7, 8)}
DEFAULT_SF_BY_DATA_RATE = (12, 11, 10, 9, 8, 7, 7)


def medians(group: Ints, values: Floats, n_groups: int) -> Floats:
    """Of each group's values that are not NaN; NaN where it has none."""
    known = ~np.isnan(values)
    group, values = group[known], values[known]
    counts, ranked = np.bincount(group, minlength=n_groups), values[np.lexsort((values, group))]
    has_values, median = counts > 0, np.full(n_groups, np.nan)
    starts, counts = (counts.cumsum() - counts)[has_values], counts[has_values]
    median[has_values] = (ranked[starts + (counts - 1) // 2] + ranked[starts + counts // 2]) / 2
    return median


def latest(group: Ints, values: Floats, n_groups: int) -> Floats:
    """The last of each group's values that is not NaN."""
    last, known = np.full(n_groups, -1), np.flatnonzero(~np.isnan(values))
    np.maximum.at(last, group[known], known)
    return np.append(values, np.nan)[last]


def sfs(code: Ints, region: str | None) -> Floats:
    """From the codes of `facts.sf_code`. A data rate means nothing without the region."""
    sf = np.where(code > 0, code, np.nan)
    by_data_rate = SF_BY_DATA_RATE.get(region, DEFAULT_SF_BY_DATA_RATE) if region else ()
    for rate, value in enumerate(by_data_rate):
        sf[code == -1 - rate] = value
    return sf


def oldest_first(device: Ints, counter: Floats, time_s: Floats) -> Ints:
    """By device, and then by time; without times, as in the file or against it, by the counters."""
    order = np.argsort(device, kind="stable")
    if np.isnan(time_s).any():
        steps = np.diff(np.nan_to_num(time_s if np.isnan(counter).all() else counter)[order])
        if np.sign(steps[np.diff(device[order]) == 0]).sum() < 0:
            order = np.lexsort((-np.arange(device.size), device))
    is_timed = np.bincount(device, np.isnan(time_s)) == 0
    return order[np.lexsort((np.where(is_timed[device], time_s, 0)[order], device[order]))]


def periods_s(device: Ints, counter: Floats, time_s: Floats, n_devices: int) -> Floats:
    """The median time between frames sent, counting those that the counter shows were lost."""
    frames, gap_s = np.diff(counter), np.diff(time_s)
    frames[np.isnan(frames)] = 1
    is_valid = (np.diff(device) == 0) & (frames > 0) & (frames <= _MAX_GAP) & (gap_s > 0)
    return medians(device[1:][is_valid], gap_s[is_valid] / frames[is_valid], n_devices)


def delivery(device: Ints, counter: Floats, n_devices: int) -> Floats:
    """Frames received over frames sent, within each run of the counter. NaN without two."""
    share, known = np.full(n_devices, np.nan), ~np.isnan(counter)
    device, counter = device[known], counter[known]
    for start, end in pairwise(np.flatnonzero(np.diff(device, prepend=-1, append=-1)).tolist()):
        received, sent, n_runs = _count_frames(counter[start:end].astype(int).tolist())
        if sent > n_runs:
            share[device[start]] = received / sent
    return share


def _count_frames(counters: list[int]) -> tuple[int, int, int]:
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
