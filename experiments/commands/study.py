"""`noma-gym sweep`, `report`, `reproduce` and `speed`."""

import os
from contextlib import AbstractContextManager
from itertools import chain
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

from noma_gym.checks import InputError, has_extra
from noma_gym.experiments.commands import options
from noma_gym.experiments.commands.options import COUNT, PATH
from noma_gym.experiments.settings import find_config
from noma_gym.experiments.sweeps.engines import LocalProcesses, dask_cluster
from noma_gym.experiments.sweeps.folder import SweepFolder
from noma_gym.experiments.sweeps.plan import plan
from noma_gym.experiments.sweeps.run import run_sweep
from noma_gym.files import check_new, sole_use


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
    if workers and scheduler:
        raise InputError("--workers is for local processes; a cluster has its own")
    path, folder = find_config(config), SweepFolder(out)
    tasks = plan(path)
    if not folder.record.exists():
        check_new(out, overwrite=None, folder=True)
    engine: AbstractContextManager[Any]
    engine = dask_cluster(scheduler) if scheduler else LocalProcesses(workers or _n_cores())
    with engine as executor, sole_use(out):
        folder.begin(tasks, path.read_text(encoding="utf-8-sig"), update)
        n_before = sum(folder.has(task.output) for task in tasks)
        failures = run_sweep(tasks, folder, executor, quiet)
    n_done = sum(folder.has(task.output) for task in tasks)
    click.echo(
        f"{n_done} of {len(tasks)} tasks are done, {n_done - n_before} of them now; see {out}"
    )
    if failures:
        raise click.ClickException("\n  ".join([f"{len(failures)} tasks failed:", *failures]))


def _n_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@click.command()
@click.argument("source", type=click.Path(exists=True, path_type=Path))
@click.option("--out", type=PATH, help="A folder.  [default: report, inside SOURCE or beside it]")
@options.overwrite_option
def report(source: Path, out: Path | None, overwrite: bool) -> None:
    """Turn results into tables and figures.

    SOURCE is a sweep's folder, a benchmark's CSV, or a folder of such CSVs and training runs.
    """
    from noma_gym.experiments.reports.report import report_files

    out = out or (source if source.is_dir() else source.parent) / "report"
    check_new(out, overwrite, folder=True)
    options.write_files(out, report_files(source))


@click.command()
@click.option("--out", type=PATH, required=True, help="A folder.")
@click.option("--nodes", type=int, multiple=True, help="Repeatable.  [default: 100 to 4000]")
@click.option("--networks", type=COUNT, default=300, show_default=True, help="At each size.")
@options.overwrite_option
@options.quiet_option
def reproduce(
    out: Path, nodes: tuple[int, ...], networks: int, overwrite: bool, quiet: bool
) -> None:
    """Draw the paper's three figures, and test its claims.

    Each figure comes as PNG, PDF and CSV, under both placements.
    """
    from noma_gym.experiments.reports import paper

    check_new(out, overwrite, folder=True)
    sizes = sorted(set(nodes)) or paper.SIZES
    total = len(paper.POLICIES) * len(paper.PLACEMENTS) * len(sizes) * networks
    rows = list(tqdm(paper.measure(sizes, networks), total=total, disable=quiet, mininterval=1))
    options.write_files(out, paper.paper_files(rows))
    click.echo(paper.claims(rows).plain(), nl=False)


@click.command()
@click.option(
    "--nodes",
    type=click.IntRange(1, 100_000),
    default=4000,
    show_default=True,
    help="The targets are for the default.",
)
@click.option(
    "--sweep", "with_sweep", is_flag=True, help="Also time a sweep on one and two workers."
)
@options.quiet_option
def speed(nodes: int, with_sweep: bool, quiet: bool) -> None:
    """Measure speed and memory as ratios.

    Run it on an idle machine. The agents' lines need the train extra.
    """
    from noma_gym.experiments.reports.tables import Table
    from noma_gym.experiments.speed import core_ratios, sweep_ratios

    ratios = chain(core_ratios(nodes, has_extra("train")), sweep_ratios() if with_sweep else ())
    body = [ratio.cells() for ratio in tqdm(ratios, unit=" ratios", disable=quiet)]
    click.echo(Table(["what", "measured", "ratio", "target", "met"], body).plain(), nl=False)
