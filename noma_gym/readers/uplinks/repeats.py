"""Find the records that belong to one uplink.

A log may have a record for each gateway, antenna or server event. Records with both a frame counter
and a time are matched at the end, by `merge_repeats`. The rest are matched as they are read, by
`Records.find_uplink`.
"""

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
    """A device's latest uplink: its first record, and its event types and receptions so far."""

    first: int
    counter: float
    time_s: float
    kinds: tuple[Any, ...]
    heard: list[Any]


class Records:
    """Parallel arrays with an entry for each usable record. Unknown floats are NaN.

    Attributes:
        node, device: their numbers, which differ only if nodes are positions.
        uplink: the result of `find_uplink`.
        source: a hash of the file, event type and antenna.
        counter, time_s, sf_code, payload_bytes: as from `fields.parsers`.
        address, frequency_mhz: likewise.
        tx_power_dbm: the transmit power that the record states.
    """

    def __init__(self) -> None:
        self.node = array("i")
        self.device = array("i")
        self.uplink = array("i")
        self.source = array("q")
        self.address = array("d")
        self.counter = array("d")
        self.time_s = array("d")
        self.sf_code = array("h")
        self.tx_power_dbm = array("f")
        self.payload_bytes = array("f")
        self.frequency_mhz = array("f")
        self._last: dict[int, _LastUplink] = {}

    def find_uplink(
        self, device: int, counter: float, time_s: float, kind: Any, heard: list[Any]
    ) -> int:
        """The index of the first record of the next record's uplink: its own, if it is no repeat.

        It is matched against its device's latest uplink. `counter` and `time_s` may be NaN, `kind`
        is a key for the server's event type or None, and `heard` holds the record's `Reception`s.
        """
        index = len(self.uplink)
        has_counter, has_time = not math.isnan(counter), not math.isnan(time_s)
        if (has_counter and has_time) or not (has_counter or has_time or kind):
            return index
        last = self._last.get(device)
        if last and _is_repeat(last, counter, time_s, kind, heard):
            last.kinds = (*{*last.kinds, kind},)
            last.heard = [*{*last.heard, *heard}]
            return last.first
        self._last[device] = _LastUplink(index, counter, time_s, (kind,), heard)
        return index


def _is_repeat(
    last: _LastUplink, counter: float, time_s: float, kind: Any, heard: list[Any]
) -> bool:
    """Whether a record belongs to the device's latest uplink.

    Equal signal values alone are no proof, since a stationary device often repeats them.
    """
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
    """(R,) for each of the R records, the index of the first record of its uplink.

    Records are merged if they have the same device and frame counter, within `SAME_UPLINK_S`.
    """
    device, counter, time_s = map(np.asarray, (records.device, records.counter, records.time_s))
    uplink = np.array(records.uplink)
    known = np.flatnonzero(np.isfinite(counter + time_s))
    order = known[np.lexsort((time_s[known], counter[known], device[known]))]
    is_other = np.diff(time_s[order], prepend=-np.inf) > SAME_UPLINK_S
    is_other[1:] |= (np.diff(device[order]) != 0) | (np.diff(counter[order]) != 0)
    firsts = np.minimum.reduceat(order, np.flatnonzero(is_other))
    uplink[order] = firsts[is_other.cumsum() - 1]
    return uplink


def split_late_copies(uplink: Ints, records: Records) -> Ints:
    """(R,) like `uplink`, but an exact copy from much later in the same file has its own index.

    Published gains count such copies twice, so they are merged only under `drop_copies`.
    """
    index = np.arange(uplink.size)
    source = np.asarray(records.source)
    time_s = np.asarray(records.time_s)
    is_exact = (source == source[uplink]) & (time_s == time_s[uplink])
    return np.where(is_exact & (index - uplink > _NEAR_RECORDS), index, uplink)
