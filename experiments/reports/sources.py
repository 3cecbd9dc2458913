"""Loading the results for a report, with a warning or an error for any left out or mixed up."""

import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from noma_gym._util.checks import InputError
from noma_gym.envs import ENV_IDS
from noma_gym.experiments.benchmarks.scoring import (
    scoring_of,
)
from noma_gym.experiments.reports.seeds import ROUNDING, network_key, with_seeds_apart
from noma_gym.experiments.reports.statistics import grouped
from noma_gym.experiments.results import Row, read_results
from noma_gym.experiments.sweeps.folder import SweepFolder
from noma_gym.experiments.sweeps.tasks import RESULTS
from noma_gym.experiments.training.folder import RunFolder
from noma_gym.model.objectives import MIN_RATE
from noma_gym.readers.tables.headers import NoHeaderError

Runs = dict[str, list[list[dict[str, Any]]]]
_TABLES = (".csv", ".tsv", ".txt")
_UNNAMED_SITE = "network=measured"  # all that the first release wrote of a measured network


def load_results(source: Path) -> tuple[list[Row], Runs]:
    """The rows; and by run name, for each seed, the entries of its progress.csv.

    `source` is a results file, a sweep's folder, or a folder of results files and run folders.
    """
    runs: Runs = {}
    sweep = SweepFolder(source)
    if not source.is_dir():
        files = [read_results(source)]
    elif sweep.record.exists():
        files = [sweep.rows()]
        for name, folder in sweep.runs():
            runs.setdefault(name, []).append(folder.read_progress())
    else:
        files = _with_sites_apart(_results_in(source))
        for path in sorted([*source.glob("progress.csv"), *source.glob("*/progress.csv")]):
            runs[path.parent.resolve().name] = [RunFolder(path.parent).read_progress()]
    if not any(files) and not runs:
        raise InputError(f"{source} holds no results of benchmark, sweep or train")
    if missing := missing_tasks(source):
        message = f"{source} is from an unfinished sweep, which lacks {len(missing)} of its tasks"
        warnings.warn(f"{message}; the same sweep command does them", stacklevel=2)
    _check_comparable([row for file in files for row in file])
    return with_seeds_apart(files), runs


def missing_tasks(source: Path) -> list[str]:
    """The tasks that have no results, if `source` is a sweep's folder or its results.csv."""
    sweep = SweepFolder(source.parent if source.name == RESULTS and source.is_file() else source)
    try:
        return sweep.missing() if sweep.record.exists() else []
    except InputError:  # a results file opens whatever lies beside it
        return []


def _results_in(folder: Path) -> dict[str, list[Row]]:
    by_file = {}
    for path in sorted(folder.iterdir()):
        name = path.name.lower().removesuffix(".gz")
        if not path.is_file() or name == "progress.csv" or name.startswith((".", "~$")):
            continue
        if name.endswith(_TABLES):
            try:
                by_file[path.name] = read_results(path)
            except NoHeaderError:
                warnings.warn(f"left out {path}: it is not a results file", stacklevel=2)
        elif ".csv.partial" in name or name.endswith((".xlsx", ".xls", ".ods")):
            warnings.warn(f"left out {path}: to report it, save it as a .csv file", stacklevel=2)
    return by_file


def _with_sites_apart(by_file: dict[str, list[Row]]) -> list[list[Row]]:
    """Each file's rows. If they hold several unnamed sites, name each after its first file."""
    sites: dict[str, Row] = {}
    site_of = {}
    for name, rows in by_file.items():
        if unnamed := [row for row in rows if _UNNAMED_SITE in row.scenario.split()]:
            first = min(unnamed, key=lambda row: row.network)
            site_of[name] = next((k for k, row in sites.items() if _same_network(row, first)), name)
            sites.setdefault(site_of[name], first)
    return [
        [
            replace(row, scenario=row.scenario.replace(_UNNAMED_SITE, f"network={site_of[name]}"))
            if len(sites) > 1 and _UNNAMED_SITE in row.scenario.split()
            else row
            for row in rows
        ]
        for name, rows in by_file.items()
    ]


def _same_network(one: Row, other: Row) -> bool:
    if one.upper_bound_bps is not None and other.upper_bound_bps is not None:
        return math.isclose(one.upper_bound_bps, other.upper_bound_bps, rel_tol=ROUNDING)
    if (one.reference, one.seed) != (other.reference, other.seed):
        return True  # nothing tells them apart
    return math.isclose(one.reference_score, other.reference_score, rel_tol=ROUNDING)


def _check_comparable(rows: list[Row]) -> None:
    """Refuse different networks or objectives under one name."""
    for first, *others in grouped(rows, network_key).values():
        is_ambiguous = _UNNAMED_SITE in first.scenario.split() or "gain_model=" in first.scenario
        if is_ambiguous and not all(_same_network(first, row) for row in others):
            raise InputError(
                f"the results mix different networks of {first.n_nodes} nodes under "
                f"{first.scenario!r}; give each its own name, or report them one by one"
            )
        if first.objective != MIN_RATE:
            _check_one_objective([first, *others])


def _check_one_objective(rows: list[Row]) -> None:
    """On one network, one objective gives the reference one score."""
    # The environments' own references make no random choices. Another's score may follow the seed.
    fixed = {scoring_of(env_id).reference_policy for env_id in ENV_IDS}
    by_reference = grouped(rows, lambda r: (r.reference, None if r.reference in fixed else r.seed))
    for same in by_reference.values():
        scores = [row.reference_score for row in same]
        row = same[0]
        if not math.isclose(min(scores), max(scores), rel_tol=ROUNDING):
            raise InputError(
                f"the results mix two objectives called {row.objective!r}, or two references: "
                f"{row.reference} scores both {min(scores):g} and {max(scores):g} on network "
                f"{row.network} of {row.n_nodes} nodes; give each its own name, or report them "
                "one by one"
            )
