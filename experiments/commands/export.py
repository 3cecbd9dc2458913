"""`noma-gym export`."""

import warnings
from pathlib import Path

import click

from noma_gym._util.checks import require_extra
from noma_gym._util.files import check_new, write_atomically
from noma_gym.experiments.commands import options
from noma_gym.packets.loop.scenario import MAX_NB_TRANS
from noma_gym.packets.regions import ANY_RATE_PAYLOAD_BYTES

_LARGE_BYTES = 100_000


@click.command()
@click.argument("source")
@click.option("--out", type=options.PATH, required=True, help="The file to write, such as adr.js.")
@click.option(
    "--payload-bytes",
    type=int,
    default=ANY_RATE_PAYLOAD_BYTES,
    show_default=True,
    help="Your devices' longest payload; no data rate is ordered that cannot carry it.",
)
@click.option(
    "--max-nb-trans",
    type=int,
    default=MAX_NB_TRANS,
    show_default=True,
    help="The most transmissions of a frame to order.",
)
@options.overwrite_option
def export(source: str, out: Path, payload_bytes: int, max_nb_trans: int, overwrite: bool) -> None:
    """Write an agent as a ChirpStack ADR plugin.

    SOURCE is ppo-downlinks or ppo-adr; or a folder from `train` or `save_agent`, of an agent that
    was trained per device in the closed loop.
    """
    check_new(out, overwrite)
    if out.suffix != ".js":
        warnings.warn(f"{out} does not end in .js, so --policy will not take it", stacklevel=1)
    require_extra("train", "Exporting an agent")
    from noma_gym.agents.plugin.export import plugin_text  # PyTorch is slow to load

    text = plugin_text(source, out.stem, payload_bytes, max_nb_trans)
    if len(text) > _LARGE_BYTES:
        warnings.warn(
            f"{out} is over {_LARGE_BYTES // 1000} KB, and ChirpStack parses it at every uplink; "
            "a smaller network would load the server less",
            stacklevel=1,
        )
    write_atomically(out, text)
    click.echo(
        f"wrote {out} ({len(text) / 1000:.0f} KB), for payloads of up to {payload_bytes} bytes; "
        "it has run in simulation only",
        err=True,
    )
