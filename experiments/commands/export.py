"""`noma-gym export`."""

import warnings
from pathlib import Path

import click

from noma_gym._util.checks import require_extra
from noma_gym._util.files import check_new, write_atomically
from noma_gym.experiments.commands import options

_LARGE_BYTES = 100_000


@click.command()
@click.argument("source")
@click.option("--out", type=options.PATH, required=True, help="The file to write, such as adr.js.")
@options.overwrite_option
def export(source: str, out: Path, overwrite: bool) -> None:
    """Write an agent as a ChirpStack ADR plugin.

    SOURCE is ppo-adr, or a folder from `train` or `save_agent`, of an agent that was trained per
    device on NomaLpwaAdr-v0.
    """
    check_new(out, overwrite)
    if out.suffix != ".js":
        warnings.warn(f"{out} does not end in .js, so --policy will not take it", stacklevel=1)
    require_extra("train", "Exporting an agent")
    from noma_gym.agents.plugin.export import plugin_text  # PyTorch is slow to load

    text = plugin_text(source, out.stem)
    if len(text) > _LARGE_BYTES:
        warnings.warn(
            f"{out} is over {_LARGE_BYTES // 1000} KB, and ChirpStack parses it at every uplink; "
            "a smaller network would load the server less",
            stacklevel=1,
        )
    write_atomically(out, text)
    click.echo(f"wrote {out} ({len(text) / 1000:.0f} KB); it has run in simulation only", err=True)
