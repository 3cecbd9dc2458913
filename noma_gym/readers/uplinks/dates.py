"""Decide for a whole file whether its dates, such as 01/02/2024, have the day or month first."""

import math
from array import array

import numpy as np

from noma_gym.readers.fields import parsers
from noma_gym.readers.fields.cells import Cells
from noma_gym.readers.uplinks.repeats import Records


class PendingDates:
    """Both readings of each such date in the file that is being read."""

    def __init__(self) -> None:
        self._rows = array("d")  # a record's index, and its time if day first and if month first

    def add(self, index: int, cells: Cells) -> float:
        """Keep a record's date, if it is of this kind.

        Args:
            index: the record's place in `Records`.
            cells: its values by role.

        Returns:
            A reading that serves to match the records of one uplink until `settle`, or NaN.
        """
        if not (times := parsers.times_either_way_s(cells)):
            return math.nan
        self._rows.extend((index, *times))
        return times[math.isnan(times[0])]

    def settle(self, records: Records) -> list[str]:
        """At the end of a file, use the one order that makes a date of them all.

        Args:
            records: their `time_s` is overwritten, with NaN if no order or both do.

        Returns:
            A warning in that case, else an empty list.
        """
        if not self._rows:
            return []
        index, *readings = np.array(self._rows).reshape(-1, 3).T
        self._rows = array("d")
        valid = [x for x in readings if not np.isnan(x).any()]
        is_clear = bool(valid) and np.array_equal(valid[0], valid[-1])
        np.asarray(records.time_s)[index.astype(int)] = valid[0] if is_clear else np.nan
        why = "could all be day first or month first" if valid else "mix day first and month first"
        warning = f"a file's dates {why}, so it has no times; write them as year-month-day"
        return [] if is_clear else [warning]
