"""The units of work in a sweep. They take and return file contents, so no disk is shared."""

import hashlib
import json
import tempfile
import threading
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path

from threadpoolctl import threadpool_limits

from noma_gym.checks import require_extra
from noma_gym.experiments.benchmarks.policies import SAMPLED
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.benchmarks.run import benchmark
from noma_gym.experiments.results import results_text
from noma_gym.experiments.training.config import TrainConfig
from noma_gym.experiments.training.folder import RunFolder
from noma_gym.files import LOCK

Files = dict[str, bytes]
RESULTS = "results.csv"
# PyTorch's random numbers and thread count belong to the process, not to a thread.
_ONE_TASK_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class _Fingerprinted:
    @cached_property
    def key(self) -> str:
        """Changes with anything that the task's result depends on."""
        return hashlib.sha256(json.dumps(asdict(self), sort_keys=True).encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Training(_Fingerprinted):
    name: str
    config: TrainConfig

    @property
    def output(self) -> str:
        return f"runs/{self.name}-seed{self.config.seed}-{self.key}"

    def __str__(self) -> str:
        return f"train {self.name}, seed {self.config.seed}"

    def run(self, scratch: Path, agent: Files) -> Files:
        require_extra("train", "Training")
        from noma_gym.experiments.training.run import train

        train(self.config, RunFolder(scratch), ["noma-gym sweep"], quiet=True)
        paths = (path for path in scratch.rglob("*") if path.is_file() and path.name != LOCK)
        return {path.relative_to(scratch).as_posix(): path.read_bytes() for path in paths}


@dataclass(frozen=True)
class Scoring(_Fingerprinted):
    """One policy on a few networks of one problem.

    Attributes:
        after: the output of the Training that makes its agent.
        agent: the folder of its agent, if it has one: within `after`, or on the caller's disk.
        source_hash: of the user's code or agent, so that an edit counts as a change.
    """

    study: str
    policy: str
    problem: Problem
    networks: tuple[int, int]
    seed: int
    reference: str
    after: str | None = None
    agent: str | None = None
    source_hash: str = ""

    @property
    def output(self) -> str:
        return f"tasks/{self.key}"

    def __str__(self) -> str:
        where = f"{self.problem.n_nodes} nodes {self.problem.label}".strip()
        first, end = self.networks
        return f"{self.study}: {self.policy}, seed {self.seed}, {where}, networks {first}-{end - 1}"

    def run(self, scratch: Path, agent: Files) -> Files:
        name = self.policy
        if agent:
            name = f"{scratch}{SAMPLED if name.endswith(SAMPLED) else ''}"
            for file_name, content in agent.items():
                (scratch / file_name).write_bytes(content)
        # A problem's environment has state, and a worker's tasks may share the object.
        rows = benchmark(
            [name], [replace(self.problem)], range(*self.networks), self.seed, self.reference
        )
        named = (replace(row, policy=self.policy, study=self.study) for row in rows)
        return {RESULTS: results_text(named).encode()}


Task = Training | Scoring


def run_task(task: Task, agent: Files) -> Files:
    """Run a task on one thread, so that workers do not fight and results do not vary."""
    with _ONE_TASK_AT_A_TIME, tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        return task.run(Path(scratch), agent)
