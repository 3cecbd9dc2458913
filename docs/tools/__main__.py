"""What `make results` runs, from the top of a clone."""

from pathlib import Path

import click

from docs.tools import data, pages, second_halves
from noma_gym._util.checks import InputError
from noma_gym._util.files import csv_text


@click.group()
def main() -> None:
    """Keep results, and write the manual from them."""


@main.command()
@click.argument("source", type=click.Path(exists=True, path_type=Path))
@click.argument("target", type=click.Path(path_type=Path))
def keep(source: Path, target: Path) -> None:
    """Pack a sweep's folder or a results file into TARGET, a new .csv.gz."""
    data.keep(source, target)


@main.command("second-halves")
@click.argument("logs", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
def replay_second_halves(logs: tuple[Path, ...]) -> None:
    """Print, as CSV, how plans from the first half of each of LOGS do on the second."""
    table = second_halves.measure(logs)
    click.echo(csv_text(table.header, table.body), nl=False)


@main.command()
def write() -> None:
    """Write every table and picture."""
    for path in pages.write(Path()):
        click.echo(f"wrote {path}")


if __name__ == "__main__":
    try:
        main(prog_name="python -m docs.tools")
    except InputError as error:
        raise SystemExit(f"Error: {error}") from None
