"""The results kept in the repository: rounded, gzipped results files, and their training logs."""

import csv
import gzip
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

from noma_gym._util.checks import InputError
from noma_gym._util.files import check_new, csv_text, write_atomically
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.sources import Runs, load_results
from noma_gym.experiments.reports.statistics import grouped
from noma_gym.experiments.results import Row, read_results, results_text
from noma_gym.experiments.training.folder import PROGRESS
from noma_gym.readers.tables.stored import read_stored

FOLDER = Path("docs/results/data")
_TRAINING = {"run": str, "replica": int} | PROGRESS
_SPEED = ("what", "measured", "ratio", "target", "met")
_MAIN_SPEEDS = ("cvxpy", "reset", "step", "search / ppo-g", "selective reset", "matching /", "ppo-")


class Data:
    """All results that are kept in the clone at `root`.

    Attributes:
        studies: rows by the name of their sweep's benchmark; "" for `noma-gym reproduce`.
        runs: by run name, for each seed, the entries of its training log.
    """

    def __init__(self, root: Path) -> None:
        self._folder = root / FOLDER
        paths = sorted(self._folder.glob("*.csv.gz"))
        if not paths:
            raise InputError(f"{self._folder} holds no results; run this at the top of a clone")
        self.studies = grouped((x for path in paths for x in read_results(path)), lambda x: x.study)
        histories: dict[str, dict[int, list[Any]]] = defaultdict(lambda: defaultdict(list))
        for path in sorted(self._folder.glob("training/*.csv.gz")):
            for _, entry in read_stored(path, _TRAINING, "steps"):
                histories[entry["run"]][entry["replica"]].append(entry)
        self.runs: Runs = {name: list(own.values()) for name, own in histories.items()}

    def rows(self, *studies: str) -> list[Row]:
        if missing := set(studies) - set(self.studies):
            raise InputError(f"{self._folder} lacks the study {min(missing)!r}")
        return [row for name in studies for row in self.studies[name]]

    def second_halves(self) -> Table:
        """The totals of the table that `second-halves` printed."""
        header, *body = csv.reader((self._folder / "second-halves.csv").read_text().splitlines())
        return Table(header, [line for line in body if line[0].startswith("all")])

    def speed(self) -> Table:
        """The main lines of what `noma-gym speed --out` wrote, and any that missed its target."""
        lines = read_stored(self._folder / "speed.csv", dict.fromkeys(_SPEED, str), "ratio")
        body = [
            [x["what"], x["measured"], x["ratio"], x["target"] + ", missed" * (x["met"] != "yes")]
            for _, x in lines
            if x["what"].startswith(_MAIN_SPEEDS) or x["met"] != "yes"
        ]
        return Table(list(_SPEED[:-1]), body)


def keep(source: Path, target: Path) -> None:
    """Round the results in `source` to six digits, and write them to the new file `target`."""
    check_new(target, overwrite=None)
    rows, runs = load_results(source)
    entries = [
        [name, replica, *(_rounded(entry[key]) for key in PROGRESS)]
        for name, histories in runs.items()
        for replica, history in enumerate(histories)
        for entry in history
    ]
    if entries:
        _write(target.parent / "training" / target.name, csv_text(list(_TRAINING), entries))
    short = (replace(row, **{k: _rounded(x) for k, x in vars(row).items()}) for row in rows)
    _write(target, results_text(short))


def _rounded(value: Any) -> Any:
    return float(f"{value:.6g}") if isinstance(value, float) else value


def _write(path: Path, text: str) -> None:
    write_atomically(path, gzip.compress(text.encode(), mtime=0))
