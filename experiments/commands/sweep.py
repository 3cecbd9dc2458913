"""`noma-gym sweep`."""

import os
from pathlib import Path

import click

from noma_gym._util.checks import InputError
from noma_gym._util.files import check_new, sole_use
from noma_gym.experiments.commands import options
from noma_gym.experiments.commands.options import COUNT, PATH
from noma_gym.experiments.settings import find_config


@click.command()
@click.argument("config")
@click.option("--out", type=PATH, required=True, help="The sweep's folder.")
@click.option("--workers", type=COUNT, help="Local processes.  [default: one for each core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@click.option("--update", is_flag=True, help="Accept a changed config, and keep what applies.")
@options.quiet_option
def sweep(
    config: str, out: Path, workers: int | None, scheduler: str | None, update: bool, quiet: bool
) -> None:
    """Run a grid of training runs and benchmarks.

    CONFIG is a TOML file, or the name of one in experiments/configs. Run the same command again
    to do only what is missing.
    """
    from noma_gym.experiments.sweeps.engines import DaskCluster, LocalProcesses
    from noma_gym.experiments.sweeps.folder import SweepFolder
    from noma_gym.experiments.sweeps.grid import plan
    from noma_gym.experiments.sweeps.run import run_sweep

    if workers and scheduler:
        raise InputError("--workers is for local processes; a cluster has its own")
    path = find_config(config)
    folder = SweepFolder(out)
    tasks = plan(path)
    if not folder.record.exists():
        check_new(out, overwrite=None, folder=True)
    engine = DaskCluster(scheduler) if scheduler else LocalProcesses(workers or _n_cores())
    with engine, sole_use(out):
        folder.begin(tasks, path.read_text(encoding="utf-8-sig"), update)
        n_before = sum(folder.has(task.output) for task in tasks)
        failures = run_sweep(tasks, folder, engine, quiet)
    n_done = sum(folder.has(task.output) for task in tasks)
    click.echo(
        f"{n_done} of {len(tasks)} tasks are done, {n_done - n_before} of them now; see {out}"
    )
    if failures:
        raise click.ClickException("\n  ".join([f"{len(failures)} tasks failed:", *failures]))


def _n_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
