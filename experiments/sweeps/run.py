"""Running what a sweep's folder lacks."""

from concurrent.futures import Executor, Future
from pathlib import Path
from queue import SimpleQueue

from tqdm import tqdm

from noma_gym import agents
from noma_gym.checks import InputError
from noma_gym.experiments.results import results_text
from noma_gym.experiments.sweeps.folder import SweepFolder
from noma_gym.experiments.sweeps.tasks import RESULTS, Files, Scoring, Task, run_task
from noma_gym.files import write_atomically


def run_sweep(tasks: list[Task], folder: SweepFolder, engine: Executor, quiet: bool) -> list[str]:
    """Save each task as it ends, then gather results.csv. Return a line for each failure."""
    missing = [task for task in tasks if not folder.has(task.output)]
    running: dict[Future[Files], Task] = {}
    ended: SimpleQueue[Future[Files]] = SimpleQueue()
    waiting: dict[str, list[Task]] = {}
    failures = []

    def start(task: Task) -> None:
        future = engine.submit(run_task, task, _agent_files(task, folder))
        running[future] = task
        future.add_done_callback(ended.put)

    for task in missing:
        if isinstance(task, Scoring) and task.after and not folder.has(task.after):
            waiting.setdefault(task.after, []).append(task)
        else:
            start(task)
    done = len(tasks) - len(missing)
    with tqdm(total=len(tasks), initial=done, unit="task", disable=quiet, mininterval=1) as bar:
        while running:
            future = ended.get()
            task = running.pop(future)
            dependants = waiting.pop(task.output, [])
            try:
                files = future.result()
            except (Exception, SystemExit) as error:
                cause = error if isinstance(error, InputError) else repr(error)
                lost = f" ({len(dependants)} tasks needed it)" if dependants else ""
                failures.append(f"{task}: {cause}{lost}")
                bar.update(1 + len(dependants))
                continue
            folder.save(task, files)
            bar.update()
            for dependant in dependants:
                start(dependant)
    write_atomically(folder.path / RESULTS, results_text(folder.rows()))
    return failures


def _agent_files(task: Task, folder: SweepFolder) -> Files:
    if not isinstance(task, Scoring) or task.agent is None:
        return {}
    source = folder.path / task.after / task.agent if task.after else Path(task.agent)
    return {name: (source / name).read_bytes() for name in (agents.DESCRIPTION, agents.WEIGHTS)}
