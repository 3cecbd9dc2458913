"""Benchmark results as CSV: one row for each policy and network."""

import math
import typing
from collections.abc import Iterable
from dataclasses import MISSING, astuple, dataclass, fields
from pathlib import Path

from noma_gym import __version__
from noma_gym._util.checks import InputError
from noma_gym._util.files import csv_text
from noma_gym.model.objectives import MIN_RATE
from noma_gym.readers.tables.stored import VERSION_COLUMN, read_stored

VERSION = 4


@dataclass(frozen=True, kw_only=True)
class Row:
    """One policy's result on one network. A figure that does not apply is None.

    Attributes:
        policy: its name.
        n_nodes: the size of the network.
        network: its index in the split.
        min_rate_bps, sum_rate_bps: the least and the sum of the nodes' rates.
        reference: the policy that ratios are taken to.
        reference_rate_bps: the reference's minimum rate on this network.
        upper_bound_bps: a minimum rate that no allocation exceeds.
        at_bound: 1 if the policy reaches that bound, else 0.
        best_known_bps: the highest minimum rate on record for this network.
        jain_index: the fairness of the rates r, (sum r)^2 / (N sum r^2).
        total_power_mw: the sum of the transmit powers.
        airtime_s, energy_j: of one packet from every node.
        decision_s: the time that the policy took to decide.
        env: the environment's id.
        scenario: the keywords that were set, as "name=value name=value". A measured network
            shows as its file's name and a hash of its gains.
        split: "test", "validation" or "measured".
        seed: of the policy's random choices, or of its training in a sweep.
        study: the benchmark's name in a sweep.
        objective: what policies are ranked by; the minimum rate by default.
        score, reference_score: the objective's value for the policy and for the reference. Higher
            is better, so a cost is negative.
        budget_rate_bps: in a multi-step environment, the minimum rate of the `budget` rule.
        worst_tenth, mean_delivery, bits_per_joule: of the packet model, which has no rates.
        mj_per_frame, commands_per_frame: of the closed loop.
        lost_too_weak, lost_collided, lost_gateway_sending, lost_duty_cycle: with downlinks, the
            shares of all frames that were lost to each cause.
        downlinks_wanted, downlinks_sent, downlinks_received: for each frame.
        used_rx1_three, used_rx1_five, used_rx2: the share used of each of a gateway's allowances.
        source: what was asked for under the name in `policy`, such as a baseline's or a folder's
            name; blank for a function. Notes on a policy follow this, whatever it is called.
        noma_gym_version: the release that scored it; blank in files from before 0.2.0.
        format_version: of the results file.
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
    mj_per_frame: float | None = None
    commands_per_frame: float | None = None
    lost_too_weak: float | None = None
    lost_collided: float | None = None
    lost_gateway_sending: float | None = None
    lost_duty_cycle: float | None = None
    downlinks_wanted: float | None = None
    downlinks_sent: float | None = None
    downlinks_received: float | None = None
    used_rx1_three: float | None = None
    used_rx1_five: float | None = None
    used_rx2: float | None = None
    source: str = ""
    noma_gym_version: str = __version__
    format_version: int = VERSION

    def __post_init__(self) -> None:
        if self.objective == MIN_RATE:  # format 1 has no score columns
            object.__setattr__(self, "score", self.min_rate_bps)
            object.__setattr__(self, "reference_score", self.reference_rate_bps)


_RATES = "min_rate_bps", "reference_rate_bps"
_TYPES = typing.get_type_hints(Row)
_REQUIRED = [field.name for field in fields(Row) if field.default is MISSING]


def results_text(rows: Iterable[Row]) -> str:
    """CSV with a header of Row's fields."""
    return csv_text(list(_TYPES), map(astuple, rows))


def read_results(path: Path) -> list[Row]:
    """Read a results file of this or an earlier format, even if a spreadsheet saved it again.

    The rows are in the current format. A damaged file raises InputError.
    """
    rows = []
    for line, values in read_stored(path, _TYPES, VERSION_COLUMN, VERSION):
        if missing := [name for name in _REQUIRED if name not in values]:
            raise InputError(f"{path} is damaged: it has no column {missing[0]}")
        for name, value in values.items():
            if isinstance(value, int | float) and value < 0 and not name.endswith("score"):
                raise InputError(f"{path}, line {line}: damaged ({name} is negative)")
        if values.get("worst_tenth") is None:
            for name in _RATES:
                if values[name] is None:
                    raise InputError(f"{path}, line {line}: damaged ({name} is blank)")
        values[VERSION_COLUMN] = VERSION
        values.setdefault("source", values["policy"])  # all that formats 1 and 2 know of it
        values.setdefault("noma_gym_version", "")
        rows.append(Row(**values))
        if math.isnan(rows[-1].score + rows[-1].reference_score):
            raise InputError(f"{path} is damaged: it lacks the column score or reference_score")
    return rows
