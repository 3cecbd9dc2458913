"""Benchmark results as CSV: one row for each policy and network."""

import math
import typing
from collections.abc import Iterable
from dataclasses import MISSING, astuple, dataclass, fields
from pathlib import Path

from noma_gym._util.checks import InputError
from noma_gym._util.files import csv_text
from noma_gym.model.objectives import MIN_RATE
from noma_gym.readers.tables.stored import VERSION_COLUMN, read_stored

VERSION = 2


@dataclass(frozen=True, kw_only=True)
class Row:
    """One policy on one network.

    Attributes:
        network: its number in the split.
        reference: the policy that ratios are taken to, with its rate on this network.
        upper_bound_bps, at_bound, best_known_bps: None where there is none.
        airtime_s, energy_j: of one packet from every node.
        scenario: the keywords that were set, as "name=value name=value". A measured network
            shows as its file's name and a hash of its gains.
        seed: of the policy's random choices, or of its training in a sweep.
        study: the benchmark's name in a sweep.
        objective: what policies are ranked by; `score` and `reference_score` are its values.
        budget_rate_bps: in a multi-step environment, the rate of the `budget` rule.
        worst_tenth, mean_delivery, bits_per_joule: of the packet model, which has no rates.
    """

    policy: str
    n_nodes: int
    network: int
    min_rate_bps: float | None
    reference: str
    reference_rate_bps: float | None
    upper_bound_bps: float | None = None
    at_bound: int | None = None
    best_known_bps: float | None = None
    sum_rate_bps: float | None = None
    jain_index: float | None = None
    total_power_mw: float | None = None
    airtime_s: float | None = None
    energy_j: float | None = None
    decision_s: float | None = None
    env: str
    scenario: str
    split: str
    seed: int
    study: str = ""
    objective: str = MIN_RATE
    score: float = math.nan
    reference_score: float = math.nan
    budget_rate_bps: float | None = None
    worst_tenth: float | None = None
    mean_delivery: float | None = None
    bits_per_joule: float | None = None
    format_version: int = VERSION

    def __post_init__(self) -> None:
        if self.objective == MIN_RATE:  # which is all that format 1 knew
            object.__setattr__(self, "score", self.min_rate_bps)
            object.__setattr__(self, "reference_score", self.reference_rate_bps)


_RATES = "min_rate_bps", "reference_rate_bps"
_TYPES = typing.get_type_hints(Row)
_REQUIRED = [field.name for field in fields(Row) if field.default is MISSING]


def results_text(rows: Iterable[Row]) -> str:
    return csv_text(list(_TYPES), map(astuple, rows))


def read_results(path: Path) -> list[Row]:
    """As we wrote them, or as a spreadsheet saved them again."""
    rows = []
    for line, values in read_stored(path, _TYPES, VERSION_COLUMN, VERSION):
        if missing := [name for name in _REQUIRED if name not in values]:
            raise InputError(f"{path} is damaged: it has no column {missing[0]}")
        for name, value in values.items():
            if isinstance(value, int | float) and value < 0 and not name.endswith("score"):
                raise InputError(f"{path}, line {line}: damaged ({name} is negative)")
        for name in () if values.get("worst_tenth") is not None else _RATES:
            if values[name] is None:
                raise InputError(f"{path}, line {line}: damaged ({name} is blank)")
        values[VERSION_COLUMN] = VERSION
        rows.append(Row(**values))
        if math.isnan(rows[-1].score + rows[-1].reference_score):
            raise InputError(f"{path} is damaged: it lacks the column score or reference_score")
    return rows
