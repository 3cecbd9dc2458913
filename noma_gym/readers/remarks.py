"""What a plan tells the user about one node."""

import math
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY_S = 86_400
_LAST_S = 2.5e11  # `datetime` ends with the year 9999


class Remark(NamedTuple):
    """A finding about a node.

    Attributes:
        node: an index into `Survey.names`.
        note: for the node's row of the plan.
        summary: the same without figures, for a line that lists like nodes; or "" for no line.
    """

    node: int
    note: str
    summary: str


def when(preposition: str, time_s: float) -> str:
    """Such as " after 2024-03-01 14:30 UTC", with its leading space; "" if the time is unknown."""
    if math.isnan(time_s) or time_s > _LAST_S:
        return ""
    is_clock = abs(time_s) < _DAY_S  # the log has no dates
    moment = _EPOCH + timedelta(seconds=time_s)
    return f" {preposition} {moment.strftime('%H:%M' if is_clock else '%Y-%m-%d %H:%M UTC')}"
