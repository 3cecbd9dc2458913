"""Settings that are drawn anew for each network.

A range is a value, a table of `low`, `high` and perhaps `log = true`, or a list of equally likely
ranges. A table gives whole numbers for a setting that takes them.
"""

import math
from dataclasses import dataclass, fields
from typing import Any

from numpy.random import Generator

from noma_gym._util.checks import InputError, check_keywords
from noma_gym._util.records import build
from noma_gym.envs.adapters.trained_for import in_range
from noma_gym.model.network import Scenario
from noma_gym.packets.loop import AdrScenario

PER_CHANNEL = "nodes_per_channel"
SIZES = "n_nodes", PER_CHANNEL
_TRIES = 1000


@dataclass(frozen=True)
class _Span:
    low: float
    high: float
    log: bool = False


def check_ranges(
    kind: type[Scenario], ranges: dict[str, Any], hold_out: list[dict[str, Any]]
) -> None:
    if set(SIZES) <= set(ranges):
        raise InputError(f"ranges take n_nodes or {PER_CHANNEL}, not both")
    for where, table in [("ranges", ranges), *(("hold_out", table) for table in hold_out)]:
        check_keywords(f"key in {where}:", table, (*(x.name for x in fields(kind)), PER_CHANNEL))
        for name, given in table.items():
            _check(f"{where}.{name}", given)


def draw(
    ranges: dict[str, Any],
    hold_out: list[dict[str, Any]],
    fixed: dict[str, Any],
    rng: Generator,
    kind: type[Scenario] = Scenario,
) -> dict[str, Any]:
    """Scenario keywords for the ranges, which with `fixed` match no table of `hold_out`."""
    fixed = {name: x for name, x in fixed.items() if hasattr(kind, name) or name == "preset"}
    for _ in range(_TRIES):
        drawn = {name: _drawn(name, given, rng) for name, given in ranges.items()}
        per_channel = drawn.pop(PER_CHANNEL, None)
        if per_channel is not None:
            n_channels = (fixed | drawn).get("n_channels", Scenario.n_channels)
            drawn["n_nodes"] = max(round(per_channel * n_channels), 1)
        if not is_held_out(hold_out, kind.from_preset(**fixed | drawn)):
            return drawn
    raise InputError("hold_out leaves nothing, or next to nothing, to train on")


def is_held_out(hold_out: list[dict[str, Any]], scenario: Scenario) -> bool:
    values = vars(scenario) | {PER_CHANNEL: scenario.n_nodes / scenario.n_channels}
    return any(all(in_range(x, values[name]) for name, x in table.items()) for table in hold_out)


def _check(where: str, given: Any) -> None:
    if given == []:
        raise InputError(f"{where} is an empty list")
    if isinstance(given, list):
        for one in given:
            _check(where, one)
    elif isinstance(given, dict):
        span = build(_Span, given, where)
        if not -math.inf < span.low <= span.high < math.inf or (span.log and span.low <= 0):
            raise InputError(f"{where} needs low up to high, and with log a low above 0")
        if isinstance(getattr(AdrScenario, where.partition(".")[2], 0), str):
            raise InputError(f"{where} takes words, not low and high")
    elif where.endswith(PER_CHANNEL) and not (isinstance(given, int | float) and given > 0):
        raise InputError(f"{where} must be a positive number, got {given!r}")


def _drawn(name: str, given: Any, rng: Generator) -> Any:
    if isinstance(given, list):
        return _drawn(name, given[rng.integers(len(given))], rng)
    if not isinstance(given, dict):
        return given
    span = _Span(**given)
    is_whole = isinstance(getattr(AdrScenario, name, None), int)
    low = span.low
    high = span.high + 1 if is_whole else span.high  # so that each whole number has its interval
    value = low * (high / low) ** rng.random() if span.log else rng.uniform(low, high)
    return int(min(value, span.high)) if is_whole else value
