"""The units of work in a sweep. They take and return file contents, so no disk is shared."""

import hashlib
import json
import tempfile
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from noma_gym import agents
from noma_gym._util.checks import InputError, require_extra
from noma_gym._util.files import LOCK
from noma_gym.agents.training.config import TrainConfig
from noma_gym.baselines.closed_loop.plugin import is_plugin
from noma_gym.experiments.benchmarks.policies import agent_folder, agent_stem
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.benchmarks.run import benchmark
from noma_gym.experiments.results import results_text
from noma_gym.experiments.sweeps.code import OWN_DIGEST, agent_digest, digest, load_as_planned
from noma_gym.experiments.training.folder import RunFolder

Files = dict[str, bytes]
RESULTS = "results.csv"
# PyTorch's random numbers and thread count belong to the process, not to a thread.
_ONE_TASK_AT_A_TIME = threading.Lock()
# Keys that the first release's configs lacked. Unset, they stay out of a task's name.
_LATER_KEYS = (
    "algorithm",
    "stock",
    "ranges",
    "hold_out",
    "legacy",
    "module",
    "start",
    "module_keywords",
)
SINCE_0_3 = " since 0.3"  # ends each entry of `Scoring.also` that release 0.2 did not have


def _key(identity: dict[str, Any]) -> str:
    """The hash that names a task's folder. If it changes, saved sweeps run the task again."""
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Training:
    """One training run with one seed.

    Attributes:
        name: of its [[train]] table.
        config: its settings, the seed included.
        code: by name, the hash of each user's function that the worker loads.
    """

    name: str
    config: TrainConfig
    code: dict[str, str] = field(default_factory=dict)

    @cached_property
    def output(self) -> str:
        identity = asdict(self)
        for table, names in (identity, ["code"]), (identity["config"], _LATER_KEYS):
            for name in names:
                if not table[name]:
                    del table[name]
        for ppo in identity["config"]["ppo"], identity["config"]["assign_start"]:
            if ppo["batches"] == 1:
                del ppo["batches"]
        if not self.config.credit.copies:
            del identity["config"]["credit"]
        return f"runs/{self.name}-seed{self.config.seed}-{_key(identity)}"

    @property
    def earlier_outputs(self) -> tuple[str, str]:
        return self.output, self.output

    def __str__(self) -> str:
        return f"train {self.name}, seed {self.config.seed}"

    def run(self, scratch: Path, agent: Files) -> Files:
        require_extra("train", "Training")
        from noma_gym.experiments.training.run import train

        _check_code(self.code)
        train(self.config, RunFolder(scratch), ["noma-gym sweep"], quiet=True)
        _check_code(self.code)
        paths = (path for path in scratch.rglob("*") if path.is_file() and path.name != LOCK)
        return {path.relative_to(scratch).as_posix(): path.read_bytes() for path in paths}


@dataclass(frozen=True)
class Scoring:
    """A benchmark of one policy on a few networks of one problem.

    Attributes:
        study: the name of its [[benchmark]] table or suite.
        policy, reference: the names of the policy, and of the one that ratios are taken to.
        problem: the environment, its settings and the split.
        networks: the first index and one past the last.
        seed: of the policy's random choices, or of its training.
        after: the output of the Training that makes its agent.
        agent: the folder of its agent, if it has one: within `after`, or on the caller's disk.
        source_hash: of the policy's own file or weights, so that an edit counts as a change.
        code: by name, the hash of each function or agent folder that the worker loads.
        also: what else the result depends on: helper modules, the reference, a corrected rule.
        modules: the user's PyTorch modules, for agents that were trained with one.
        shown_as: the policy's name in the results; by default its own.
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
    code: dict[str, str] = field(default_factory=dict)
    also: tuple[str, ...] = ()
    modules: tuple[str, ...] = ()
    shown_as: str = ""

    @cached_property
    def output(self) -> str:
        return self._output(self.also)

    @property
    def earlier_outputs(self) -> tuple[str, str]:
        """Its folders in release 0.1, whose hash left out `also`, and in 0.2."""
        return self._output(()), self._output([x for x in self.also if SINCE_0_3 not in x])

    def _output(self, also: Sequence[str]) -> str:
        return f"tasks/{_key(self._identity() | ({'also': also} if also else {}))}"

    def _identity(self) -> dict[str, Any]:
        identity = asdict(self)
        del identity["code"], identity["also"], identity["modules"], identity["problem"]["site"]
        if not self.shown_as:  # earlier releases had no such key
            del identity["shown_as"]
        return identity

    def __str__(self) -> str:
        where = f"{self.problem.n_nodes} nodes {self.problem.label}".strip()
        first, end = self.networks
        return f"{self.study}: {self.policy}, seed {self.seed}, {where}, networks {first}-{end - 1}"

    def run(self, scratch: Path, agent: Files) -> Files:
        _check_code(self.code)
        name = self.policy
        if agent:
            if self.source_hash not in ("", hashlib.sha256(agent[agents.WEIGHTS]).hexdigest()):
                raise InputError(f"the agent {name} has changed since the sweep started")
            name = f"{scratch}{name.removeprefix(agent_stem(name))}"
            for file_name, content in agent.items():
                (scratch / file_name).write_bytes(content)
        # A problem's environment has state, and a worker's tasks may share the object.
        rows = benchmark(
            [name],
            [replace(self.problem)],
            range(*self.networks),
            self.seed,
            self.reference,
            self.modules,
        )
        named = (
            replace(row, policy=self.shown_as or self.policy, source=self.policy, study=self.study)
            for row in rows
        )
        text = results_text(named)
        _check_code(self.code)  # again: a file may have been edited while the task ran
        return {RESULTS: text.encode()}


def _check_code(code: dict[str, str]) -> None:
    for name, planned in code.items():
        if is_plugin(name):
            if not Path(name).is_file() or digest([Path(name)]) != planned:
                raise InputError(
                    f"the plugin {name} on the worker is missing, or is not what the sweep "
                    "started with"
                )
        elif (folder := agent_folder(name)) is None:
            load_as_planned(name, planned)
        elif agent_digest(folder) != planned:
            raise InputError(f"the agent {name} on the worker is not what the sweep started with")


Task = Training | Scoring


def run_task(task: Task, agent: Files, own_digest: str, show_warning: Callable[..., None]) -> Files:
    """Run a task in a worker, on one thread so that results are reproducible.

    `agent` has the files of the agent to score, if any, and the result has the output files, by
    relative path. `own_digest` is the caller's hash of noma-gym's code, which must match the
    worker's. `show_warning` replaces `warnings.showwarning` while the task runs.
    """
    if own_digest != OWN_DIGEST:
        raise InputError(
            "the worker runs another version of noma-gym; install this one, and restart it"
        )
    with _ONE_TASK_AT_A_TIME, tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        # catch_warnings would reset the record of shown warnings, so each task would repeat them.
        before, warnings.showwarning = warnings.showwarning, show_warning
        try:
            return task.run(Path(scratch), agent)
        finally:
            warnings.showwarning = before
