"""Telling which records are of one uplink: its gateways, its antennas, or its events."""

import math
from array import array
from dataclasses import dataclass
from typing import Any

import numpy as np

from noma_gym._util.arrays import Ints

SAME_UPLINK_S = 2.0  # a retransmission comes later than this
_NEAR_RECORDS = 100


@dataclass(slots=True)
class _LastUplink:
    first: int
    counter: float
    time_s: float
    kinds: tuple[Any, ...]
    heard: list[Any]


class Records:
    """An entry for each usable row or event."""

    def __init__(self) -> None:
        self.node, self.device, self.uplink = array("i"), array("i"), array("i")
        self.source = array("q")
        self.counter, self.time_s = array("d"), array("d")
        self.sf_code, self.tx_power_dbm, self.payload_bytes = array("b"), array("f"), array("f")
        self._last: dict[int, _LastUplink] = {}

    def find_uplink(
        self, device: int, counter: float, time_s: float, kind: Any, heard: list[Any]
    ) -> int:
        """The first record of this uplink. `kind` tells a server's events apart."""
        index = len(self.uplink)
        has_counter, has_time = not math.isnan(counter), not math.isnan(time_s)
        if (has_counter and has_time) or not (has_counter or has_time or kind):
            return index
        last = self._last.get(device)
        if last and _is_repeat(last, counter, time_s, kind, heard):
            last.kinds, last.heard = (*{*last.kinds, kind},), [*{*last.heard, *heard}]
            return last.first
        self._last[device] = _LastUplink(index, counter, time_s, (kind,), heard)
        return index


def _is_repeat(
    last: _LastUplink, counter: float, time_s: float, kind: Any, heard: list[Any]
) -> bool:
    """Equal values are no proof by themselves: a still device is often heard alike."""
    before = {(one.gateway, one.antenna): one.value_db for one in last.heard}
    matches = [before.get((one.gateway, one.antenna)) == one.value_db for one in heard]
    is_new = all((one.gateway, one.antenna) not in before for one in heard)
    if not math.isnan(counter):
        return counter == last.counter and (is_new or all(matches))
    if not math.isnan(time_s):
        is_exact = time_s == last.time_s and time_s % 60 != 0
        if not abs(time_s - last.time_s) <= SAME_UPLINK_S:
            return False
        if is_new or (is_exact and all(matches)):
            return True
    return kind not in last.kinds and all(matches)


def merge_repeats(records: Records) -> Ints:
    """`uplink`, with records joined that have one device and counter, and nearly one time."""
    device, counter, time_s = map(np.asarray, (records.device, records.counter, records.time_s))
    uplink, known = np.array(records.uplink), np.flatnonzero(np.isfinite(counter + time_s))
    order = known[np.lexsort((time_s[known], counter[known], device[known]))]
    is_other = np.diff(time_s[order], prepend=-np.inf) > SAME_UPLINK_S
    is_other[1:] |= (np.diff(device[order]) != 0) | (np.diff(counter[order]) != 0)
    firsts = np.minimum.reduceat(order, np.flatnonzero(is_other))
    uplink[order] = firsts[is_other.cumsum() - 1]
    return uplink


def split_late_copies(uplink: Ints, records: Records) -> Ints:
    """`uplink`, but for records that one file has again much later, as one kind and at one time.

    Released gains count those twice, so they stay unless the user asks.
    """
    index = np.arange(uplink.size)
    source, time_s = np.asarray(records.source), np.asarray(records.time_s)
    is_exact = (source == source[uplink]) & (time_s == time_s[uplink])
    return np.where(is_exact & (index - uplink > _NEAR_RECORDS), index, uplink)
