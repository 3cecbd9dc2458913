"""Benchmark results as CSV: one row for each policy and network."""

import csv
import typing
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from pathlib import Path

from noma_gym.checks import InputError
from noma_gym.files import check_version, csv_text, unguarded

VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Row:
    """Attributes:
    network: its number in the split.
    reference: the policy that ratios are taken to, with its rate on this network.
    upper_bound_bps, at_bound, best_known_bps: None where there is none.
    airtime_s, energy_j: of one packet from every node.
    scenario: the keywords that were set, as "name=value name=value".
    seed: of the policy's random choices, or of its training in a sweep.
    study: the benchmark's name in a sweep.
    """

    policy: str
    n_nodes: int
    network: int
    min_rate_bps: float
    reference: str
    reference_rate_bps: float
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
    format_version: int = VERSION


_TYPES = typing.get_type_hints(Row)


def results_text(rows: Iterable[Row]) -> str:
    return csv_text(list(_TYPES), map(astuple, rows))


def read_results(path: Path) -> list[Row]:
    rows = []
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file, strict=True)
            if "format_version" not in (reader.fieldnames or ()):
                raise InputError(f"{path} is not a results file as noma-gym wrote it")
            for cells in reader:
                try:
                    if cells["format_version"]:  # blank rows hold nothing
                        check_version(path, int(cells["format_version"]), VERSION)
                    if any(cells.values()):
                        rows.append(Row(**{name: _parse(cells[name], name) for name in _TYPES}))
                except InputError:
                    raise
                except (KeyError, TypeError, ValueError, AttributeError) as error:
                    raise InputError(f"{path}, line {reader.line_num}: damaged ({error})") from None
    except (UnicodeError, csv.Error) as error:
        raise InputError(f"{path} is not a results file as noma-gym wrote it: {error}") from None
    return rows


def _parse(cell: str, name: str) -> typing.Any:
    kind, *optional = typing.get_args(_TYPES[name]) or (_TYPES[name],)
    if kind is str:
        return unguarded(cell)
    return None if optional and cell == "" else kind(cell)
