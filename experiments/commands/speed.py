"""`noma-gym speed`."""

from pathlib import Path

import click

from noma_gym._util.checks import has_extra, require_extra
from noma_gym._util.files import check_new, csv_text, write_atomically
from noma_gym.experiments.commands import options
from noma_gym.experiments.progress import progress_bar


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
@click.option(
    "--training", "with_training", is_flag=True, help="Also time the configs alone and quick."
)
@click.option("--out", type=options.PATH, help="The table as CSV too.")
@options.overwrite_option
@options.quiet_option
def speed(
    nodes: int,
    with_sweep: bool,
    with_training: bool,
    out: Path | None,
    overwrite: bool,
    quiet: bool,
) -> None:
    """Measure speed and memory as ratios.

    Run it on an idle machine. The agents' lines need the train extra.
    """
    from noma_gym.experiments.benchmarks.speed import all_ratios
    from noma_gym.experiments.reports.markup import Table

    if out is not None:
        check_new(out, overwrite)
    if with_training:
        require_extra("train", "--training")
    ratios, count = all_ratios(nodes, has_extra("train"), with_sweep, with_training)
    body = [ratio.cells() for ratio in progress_bar(ratios, total=count, unit="ratio", quiet=quiet)]
    table = Table(["what", "measured", "ratio", "target", "met"], body)
    click.echo(table.plain(), nl=False)
    if out is not None:
        write_atomically(out, csv_text(table.header, table.body))
