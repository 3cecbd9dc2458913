"""`noma-gym best-known`."""

from pathlib import Path

import click

from noma_gym._util.files import check_new, write_atomically
from noma_gym.experiments.benchmarks.best_known import best_known_text
from noma_gym.experiments.commands import options
from noma_gym.experiments.commands.options import PATH
from noma_gym.experiments.results import read_results


@click.command("best-known")
@click.argument("results", type=PATH, nargs=-1, required=True)
@click.option("--out", type=PATH, required=True, help="The JSON file to write.")
@options.overwrite_option
def best_known(results: tuple[Path, ...], out: Path, overwrite: bool) -> None:
    """Collect the best baseline rates on test networks.

    This makes the package's table of best-known values from benchmark RESULTS files.
    """
    check_new(out, overwrite)
    write_atomically(out, best_known_text(row for path in results for row in read_results(path)))
