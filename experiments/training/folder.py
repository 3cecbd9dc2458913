"""A run folder: what it holds, and its record of how it was made."""

import platform
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import noma_gym
from noma_gym._util.checks import InputError
from noma_gym._util.files import csv_text, document_text, read_document, write_atomically
from noma_gym._util.records import build
from noma_gym.agents.description import RUN_RECORD, RUN_VERSION
from noma_gym.agents.training.config import TrainConfig
from noma_gym.readers.tables.stored import read_stored

VERSION = RUN_VERSION  # of run.json, progress.csv and the facts in the checkpoint
_LIBRARIES = ("gymnasium", "numba", "numpy", "safetensors", "stable-baselines3", "torch")
PROGRESS = {"phase": str, "steps": int, "seconds": float, "n_nodes": int, "ratio": float}


@dataclass(frozen=True)
class RunFolder:
    """The best agent lies at the top; `untrained` and `warm-start` hold two more."""

    path: Path

    @property
    def checkpoint(self) -> Path:
        return self.path / "checkpoint.safetensors"

    def write_record(self, config: TrainConfig, commands: list[str]) -> None:
        """Write `run.json`, with the command lines that led to the run and libraries' versions."""
        versions = {"noma-gym": noma_gym.__version__, "python": platform.python_version()}
        versions |= {name: version(name) for name in _LIBRARIES}
        record = {"commands": commands, "versions": versions, "config": asdict(config)}
        write_atomically(self.path / RUN_RECORD, document_text("run", VERSION, record))

    def read_record(self) -> tuple[TrainConfig, list[str]]:
        """The config and the command lines in `run.json`."""
        path = self.path / RUN_RECORD
        if not path.is_file():
            raise InputError(f"{self.path} is not a run folder: it has no run.json")
        record = read_document(path, "run", VERSION)
        config = build(TrainConfig, record.get("config"), str(path))
        config = replace(config, legacy=True) if record["version"] == 1 else config
        return config, list(record.get("commands", []))

    def write_progress(self, rows: list[dict[str, Any]]) -> None:
        """Write `progress.csv`, from rows that have the columns of PROGRESS."""
        cells = ([row[name] for name in PROGRESS] for row in rows)
        write_atomically(self.path / "progress.csv", csv_text(list(PROGRESS), cells))

    def read_progress(self) -> list[dict[str, Any]]:
        """The mean ratio to the paper on validation networks, by checkpoint and size."""
        path = self.path / "progress.csv"
        rows = [values for _, values in read_stored(path, PROGRESS, "steps")]
        if missing := [name for name in PROGRESS if rows and name not in rows[0]]:
            raise InputError(f"{path} is damaged: it has no column {missing[0]}")
        return rows
