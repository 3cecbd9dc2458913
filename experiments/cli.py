"""The `noma-gym` command."""

import errno
import warnings
from typing import Any

import click
from numba.core.event import install_listener

import noma_gym
from noma_gym._util.checks import InputError, SolverError
from noma_gym.experiments.commands import (
    allocate,
    benchmark,
    best_known,
    export,
    report,
    reproduce,
    speed,
    sweep,
    train,
    tune_rule,
)
from noma_gym.experiments.progress import CompileNotice, show_warning

_INTERRUPTED = 130


class _Commands(click.Group):
    """Turns a user's mistake into a message, with no traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings(), install_listener(CompileNotice.KIND, CompileNotice()):
                warnings.showwarning = show_warning
                return super().invoke(ctx)
        except (InputError, SolverError) as error:
            raise click.ClickException(str(error)) from error
        except MemoryError as error:
            raise click.ClickException(f"out of memory: {error}") from error
        except OSError as error:
            if error.errno == errno.EPIPE:  # click ends quietly when a reader such as head leaves
                raise
            raise click.ClickException(str(error)) from error
        except KeyboardInterrupt:
            click.echo("interrupted", err=True)
            ctx.exit(_INTERRUPTED)


@click.group(
    cls=_Commands,
    commands=[
        allocate.allocate,
        benchmark.benchmark,
        best_known.best_known,
        export.export,
        report.report,
        reproduce.reproduce,
        speed.speed,
        sweep.sweep,
        train.train,
        tune_rule.tune_rule,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(noma_gym.__version__, prog_name="noma-gym")
def main() -> None:
    """A benchmark for resource allocation in uplink NOMA LoRa networks."""
