"""A sweep's folder: a record of its tasks, and a sub-folder for each finished one."""

import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from noma_gym._util.checks import InputError
from noma_gym._util.files import document_text, read_document, write_atomically
from noma_gym.experiments.results import Row, read_results
from noma_gym.experiments.sweeps.tasks import RESULTS, Files, Task, Training
from noma_gym.experiments.training.folder import RunFolder

VERSION = 1


@dataclass(frozen=True)
class SweepFolder:
    """Reads and writes a sweep's folder, which need not exist yet."""

    path: Path

    @property
    def record(self) -> Path:
        return self.path / "sweep.json"

    def begin(self, tasks: list[Task], config_text: str, update: bool) -> None:
        """Record all tasks, finished or not, and their TOML in sweep.json. No results are deleted.

        Tasks that differ from the recorded ones are an error, unless `update` is set.
        """
        entries = [
            {
                "output": task.output,
                "run": task.name if isinstance(task, Training) else None,
                "title": str(task),
            }
            for task in tasks
        ]
        if self.record.exists() and not update:
            old, new = ({entry["output"] for entry in x} for x in (self._entries(), entries))
            by_release = zip(*(task.earlier_outputs for task in tasks), strict=True)
            if old != new and old in map(set, by_release):
                warnings.warn(
                    f"{len(new - old)} tasks run again: their results were corrected, or the "
                    "release that ran them did not record all of their code",
                    stacklevel=2,
                )
            elif old != new:
                raise InputError(
                    f"the config, or a policy that it names, has changed since {self.path} was "
                    f"started ({len(new - old)} tasks are new, {len(old - new)} gone); use another "
                    "--out, or --update to keep what still applies and run the rest"
                )
        content = {"config": config_text, "tasks": entries}
        write_atomically(self.record, document_text("sweep", VERSION, content))

    def has(self, output: str) -> bool:
        """Whether the task with this `output` has finished."""
        return (self.path / output).is_dir()

    def save(self, task: Task, files: Files) -> None:
        """Store a finished task atomically: its folder appears whole or not at all."""
        target = self.path / task.output
        draft = target.with_name(f".{target.name}.tmp")
        shutil.rmtree(draft, ignore_errors=True)
        for name, content in files.items():
            write_atomically(draft / name, content)
        draft.rename(target)

    def rows(self) -> list[Row]:
        """The results so far, in the order of the config."""
        outputs = (e["output"] for e in self._entries() if not e["run"] and self.has(e["output"]))
        return [row for output in outputs for row in read_results(self.path / output / RESULTS)]

    def runs(self) -> list[tuple[str, RunFolder]]:
        """The name and folder of each finished training run, one for each seed."""
        finished = (e for e in self._entries() if e["run"] and self.has(e["output"]))
        return [(entry["run"], RunFolder(self.path / entry["output"])) for entry in finished]

    def missing(self) -> list[str]:
        """What each unfinished task is; just its folder, if an earlier release recorded it."""
        unfinished = (e for e in self._entries() if not self.has(e["output"]))
        return [str(entry.get("title", entry["output"])) for entry in unfinished]

    def _entries(self) -> list[dict[str, Any]]:
        entries = read_document(self.record, "sweep", VERSION).get("tasks")
        if not isinstance(entries, list) or not all(
            isinstance(entry, dict) and {"output", "run"} <= set(entry) for entry in entries
        ):
            raise InputError(f"{self.record} is damaged: it does not list its tasks")
        return entries
