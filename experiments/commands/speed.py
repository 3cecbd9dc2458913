"""`noma-gym speed`."""

from itertools import chain

import click
from tqdm import tqdm

from noma_gym.checks import has_extra
from noma_gym.experiments.commands import options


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
    from noma_gym.experiments.benchmarks.speed import core_ratios, packet_ratios, sweep_ratios
    from noma_gym.experiments.reports.tables import Table

    ratios = chain(
        core_ratios(nodes, has_extra("train")),
        packet_ratios(nodes),
        sweep_ratios() if with_sweep else (),
    )
    body = [ratio.cells() for ratio in tqdm(ratios, unit=" ratios", disable=quiet)]
    click.echo(Table(["what", "measured", "ratio", "target", "met"], body).plain(), nl=False)
