"""The span of time from which a log's records are taken."""

import math
from datetime import UTC, date, datetime

import numpy as np

from noma_gym._util.checks import InputError

BEFORE, AFTER = "from before --since", "from --until on"
UNDATED = "without a date and time, which --since and --until need"
_FIRST_DATED_S = 2 * 86_400  # a clock time without a date is parsed as one of 1 January 1970


class Window:
    """The times t with since <= t < until.

    Each limit is None, or an ISO 8601 date or time as text or an object. It is UTC unless it has a
    zone, and a date means the start of that day.
    """

    def __init__(self, since: str | date | None, until: str | date | None) -> None:
        self._since_s = -math.inf if since is None else _seconds("--since", since)
        self._until_s = math.inf if until is None else _seconds("--until", until)
        if self._since_s >= self._until_s:
            message = f"the window is empty: --since {since} is not before --until {until}"
            if self._since_s == self._until_s:
                message += "; a date means the start of that day"
            raise InputError(message)
        self._first_s, self._last_s = math.inf, -math.inf
        self._n_inside = 0
        self._n_seen = 0

    def exclusion(self, time_s: float) -> str | None:
        """Why a time in seconds since 1970 is outside, to follow "skipped 3 records"; or None."""
        self._n_seen += 1
        if not time_s >= _FIRST_DATED_S:
            return UNDATED
        self._first_s, self._last_s = min(self._first_s, time_s), max(self._last_s, time_s)
        if time_s < self._since_s:
            return BEFORE
        if time_s >= self._until_s:
            return AFTER
        self._n_inside += 1
        return None

    def check_not_empty(self, warnings: list[str]) -> None:
        """Raise an `InputError` if there were records, and none was inside.

        The log's `warnings` may say why it has no dates.
        """
        if self._n_inside or not self._n_seen:
            return
        if self._first_s > self._last_s:
            message = (
                "cannot honour --since or --until: no record has a date and time that can be read. "
                "Write dates with the year first; --column time=NAME says where they are"
            )
            raise InputError("; ".join(dict.fromkeys([message, *warnings])))
        raise InputError(
            "no record is in the window of --since and --until; the log runs from "
            f"{_iso(self._first_s)} to {_iso(self._last_s)}"
        )


def _seconds(flag: str, value: str | date) -> float:
    text = value.isoformat() if isinstance(value, date) else value
    try:
        moment = datetime.fromisoformat(text.strip().upper().removesuffix("UTC").strip())
    except (AttributeError, ValueError):
        raise InputError(
            f"{flag} must be an ISO date or time, such as 2024-03-01 or 2024-03-01T14:30+01:00, "
            f"got {value!r:.60}"
        ) from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _iso(time_s: float) -> str:
    return f"{np.datetime64(int(time_s), 's')}Z"
