"""`noma-gym reproduce`."""

from pathlib import Path

import click

from noma_gym._util.files import check_new
from noma_gym.experiments.commands import options
from noma_gym.experiments.commands.options import COUNT, PATH
from noma_gym.experiments.progress import progress_bar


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
    rows = list(progress_bar(paper.measure(sizes, networks), total=total, unit="row", quiet=quiet))
    options.write_files(out, paper.paper_files(rows))
    click.echo(paper.claims(rows).plain(), nl=False)
