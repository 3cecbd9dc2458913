"""Decide for a whole file whether its dates, such as 01/02/2024, have the day or month first."""

import math
from array import array

import numpy as np

from noma_gym.readers.fields import parsers
from noma_gym.readers.fields.cells import Cells
from noma_gym.readers.uplinks.repeats import Records

DAY_FIRST, MONTH_FIRST = 0, 1
Orders = dict[int, int | None]  # by a file's number; None if its dates do not show the order


class PendingDates:
    """Both readings of each such date in the file that is being read.

    Attributes:
        orders: of each file so far that has such dates. An earlier pass may have found them all.
    """

    def __init__(self, orders: Orders | None = None) -> None:
        self.orders = dict(orders or {})
        self._rows = array("d")  # a record's index, and its time if day first and if month first

    def presumed_s(self, cells: Cells, file: int) -> float:
        """A date for a record that may be left out: day first unless known otherwise; or NaN."""
        if not (times := parsers.times_either_way_s(cells)):
            return math.nan
        self._rows.extend((-1, *times))  # it may be the one that shows the order
        order = self.orders.get(file, DAY_FIRST)
        return math.nan if order is None else times[order]

    def add(self, index: int, cells: Cells) -> float:
        """Keep the date of the record at `index` in `Records`; NaN if it is not of this kind.

        Returns a reading that serves to match the records of one uplink until `settle`.
        """
        if not (times := parsers.times_either_way_s(cells)):
            return math.nan
        self._rows.extend((index, *times))
        day_first_s, month_first_s = times
        return month_first_s if math.isnan(day_first_s) else day_first_s

    def settle(self, records: Records, file: int) -> list[str]:
        """At a file's end, set `records.time_s` by the one order that makes a date of them all.

        If no order or both do, the times become NaN, and a warning is returned.
        """
        if not self._rows:
            return []
        index, *readings = np.array(self._rows).reshape(-1, 3).T
        self._rows = array("d")
        valid = [x for x in readings if not np.isnan(x).any()]
        is_clear = bool(valid) and np.array_equal(valid[0], valid[-1])
        order = DAY_FIRST if valid and valid[0] is readings[DAY_FIRST] else MONTH_FIRST
        self.orders[file] = order if is_clear else None
        time_s = np.where(is_clear, readings[order], np.nan)
        np.asarray(records.time_s)[index[index >= 0].astype(int)] = time_s[index >= 0]
        why = "could all be day first or month first" if valid else "mix day first and month first"
        warning = f"a file's dates {why}, so it has no times; write them as year-month-day"
        return [] if is_clear else [warning]
