"""Running the tasks of a sweep that have no saved result yet."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue

from noma_gym import agents
from noma_gym._util.checks import InputError
from noma_gym._util.files import write_atomically
from noma_gym.experiments.progress import progress_bar, say
from noma_gym.experiments.results import results_text
from noma_gym.experiments.sweeps.code import OWN_DIGEST
from noma_gym.experiments.sweeps.engines import Engine
from noma_gym.experiments.sweeps.folder import SweepFolder
from noma_gym.experiments.sweeps.tasks import RESULTS, Files, Scoring, Task, run_task

_LOOK_EVERY_S = 2


def run_sweep(tasks: list[Task], folder: SweepFolder, engine: Engine, quiet: bool) -> list[str]:
    """Run the unfinished tasks, save each as it ends, and join all results into results.csv.

    `folder.begin` has recorded all of `tasks`. Returns a line for each that failed.
    """
    missing = [task for task in tasks if not folder.has(task.output)]
    done = len(tasks) - len(missing)
    with progress_bar(total=len(tasks), initial=done, unit="task", quiet=quiet) as bar:
        run = _Run(folder, engine, bar.update)
        to_retry = run.finish(missing, alone=False)
        while to_retry:  # one at a time, so that a crash is attributed to the right task
            to_retry += run.finish([to_retry.pop(0)], alone=True)
    write_atomically(folder.path / RESULTS, results_text(folder.rows()))
    return run.failures


class _Run:
    def __init__(self, folder: SweepFolder, engine: Engine, count: Callable[[int], object]) -> None:
        self.folder = folder
        self.engine = engine
        self.count = count
        self.running: dict[Future[Files], Task] = {}
        self.ended: SimpleQueue[Future[Files]] = SimpleQueue()
        self.waiting: dict[str, list[Task]] = {}
        self.failures: list[str] = []

    def finish(self, tasks: list[Task], alone: bool) -> list[Task]:
        """Run tasks and their dependants. Return those that another's crash may have failed."""
        for task in tasks:
            self._start(task)
        to_retry = []
        while self.running:
            future = self._next()
            task = self.running.pop(future)
            try:
                files = future.result()
            except (Exception, SystemExit) as error:
                if self.engine.is_shared_crash(error) and not (alone and task is tasks[0]):
                    to_retry.append(task)
                else:
                    self._fail(task, error)
                continue
            self.folder.save(task, files)
            self.count(1)
            for dependant in self.waiting.pop(task.output, []):
                self._start(dependant)
        return to_retry

    def _start(self, task: Task) -> None:
        if isinstance(task, Scoring) and task.after and not self.folder.has(task.after):
            self.waiting.setdefault(task.after, []).append(task)
            return
        agent = _agent_files(task, self.folder)
        future = self.engine.submit(run_task, task, agent, OWN_DIGEST, self.engine.show_warning)
        self.running[future] = task
        future.add_done_callback(self.ended.put)

    def _next(self) -> Future[Files]:
        said = None
        while True:
            with suppress(Empty):
                return self.ended.get(timeout=_LOOK_EVERY_S)
            why = self.engine.why_idle()
            if why and why != said:
                say(f"{why}; waiting for one (Ctrl-C stops)")
            said = why

    def _fail(self, task: Task, error: BaseException) -> None:
        dependants = self.waiting.pop(task.output, [])
        cause = error if isinstance(error, InputError) else repr(error)
        cause = "its worker process died" if self.engine.is_shared_crash(error) else cause
        lost = f" ({len(dependants)} tasks needed it)" if dependants else ""
        self.failures.append(f"{task}: {cause}{lost}")
        self.count(1 + len(dependants))


def _agent_files(task: Task, folder: SweepFolder) -> Files:
    if not isinstance(task, Scoring) or task.agent is None:
        return {}
    source = folder.path / task.after / task.agent if task.after else Path(task.agent)
    return {name: (source / name).read_bytes() for name in (agents.DESCRIPTION, agents.WEIGHTS)}
