"""`noma-gym report`."""

from pathlib import Path

import click

from noma_gym._util.files import check_new
from noma_gym.experiments.commands import options
from noma_gym.experiments.commands.options import PATH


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
