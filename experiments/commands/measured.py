"""The options for measured files, and reading them aloud."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from noma_gym._util.checks import InputError, warn_unused
from noma_gym.envs import game_class
from noma_gym.envs.core.packet_networks import PacketSource, packet_keywords
from noma_gym.experiments.commands.options import gathered
from noma_gym.experiments.planning.certainty import reading_warnings
from noma_gym.model.network import Network, scenario_keywords
from noma_gym.readers.deployment import NODE_BY, NOISE, WIDE, ReadWarning, read_deployment
from noma_gym.readers.fields.roles import ROLES
from noma_gym.readers.packet_site import read_site

skip_unreachable_option = click.option(
    "--skip-unreachable", is_flag=True, help="Leave out measured nodes that no SF reaches."
)
reader_options = gathered(
    "reading",
    {
        "gateway": click.option("--gateway", help="Gateway id.  [default: hears most nodes]"),
        "node_by": click.option(
            "--node-by", type=click.Choice(NODE_BY), help="What a node is.  [default: device]"
        ),
        "tx_power_dbm": click.option(
            "--tx-power-dbm",
            type=float,
            help="Power that packets were sent at.  [default: 14; 16 radiated under eu868]",
        ),
        "columns": click.option(
            "--column",
            "columns",
            multiple=True,
            metavar="ROLE=HEADER",
            help="A header, a column's number or a dotted path into JSON; repeatable. Roles: "
            f"{', '.join(ROLES)}.",
        ),
        "wide": click.option(
            "--wide", type=click.Choice(WIDE), help="The table has a column of RSSI for each."
        ),
        "noise": click.option(
            "--noise",
            type=click.Choice(NOISE),
            help="Each gateway's floor.  [default: assumed; for packets, measured]",
        ),
        "drop_copies": click.option(
            "--drop-copies",
            is_flag=True,
            default=None,
            help="Count once an uplink that a file has again much later.",
        ),
        "since": click.option(
            "--since", metavar="TIME", help="Read from this ISO date or time on; UTC by default."
        ),
        "until": click.option(
            "--until", metavar="TIME", help="Read up to this time, or the start of this date."
        ),
        "encoding": click.option("--encoding", help="Code page of the file, such as cp1250."),
    },
)


@contextmanager
def read_aloud(reading: dict[str, Any]) -> Iterator[tuple[dict[str, Any], Callable[..., None]]]:
    """Give the reader's options, and a function that prints its notes and warnings on stderr."""
    options = _with_parsed_columns(reading)

    def report(notes: list[str]) -> None:
        for line in [*notes, *(f"warning: {one.message}" for one in caught)]:
            click.echo(line, err=True)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ReadWarning)
        yield options, report


def _with_parsed_columns(reading: dict[str, Any]) -> dict[str, Any]:
    pairs = [pair.partition("=") for pair in reading.get("columns", ())]
    if not all(equals for _, equals, _ in pairs):
        raise InputError('--column takes ROLE=HEADER, as in --column "rssi=GW RSSI"')
    columns = {role.strip().lower(): name for role, _, name in pairs}
    for role, _, name in pairs:
        if columns[role.strip().lower()] != name:
            raise InputError(f"--column gives the role {role.strip()} two columns; choose one")
    return reading | {"columns": columns} if columns else reading


def with_trace_options(
    keywords: dict[str, Any], network: Sequence[Path], reading: dict[str, Any]
) -> dict[str, Any]:
    """The environment's keywords, with the reader's options in each entry of `link_traces`.

    With --network the options describe its files, and so reach only traces from one of those.
    """
    if "link_traces" not in keywords:
        if reading and not network:
            raise InputError(
                "--gateway, --column and the other options of a file need --network or "
                "--link-traces"
            )
        return keywords
    options = _with_parsed_columns(reading)
    if network:  # its gains need the power; traces alone may have to refuse it
        options = {key: x for key, x in options.items() if key != "tx_power_dbm"}
    entries = []
    for path in keywords["link_traces"]:
        is_meant = not network or Path(path).resolve() in [x.resolve() for x in network]
        if options and not is_meant:
            warn_unused(f"--link-traces {path}", options, "here it is for the files of --network")
        entries.append({"path": path} | options if options and is_meant else path)
    return keywords | {"link_traces": entries}


def read_network(
    env_id: str,
    paths: Sequence[Path],
    reading: dict[str, Any],
    keywords: dict[str, Any],
    skip_unreachable: bool,
) -> Network:
    with read_aloud(reading) as (options, report):
        if not issubclass(game_class(env_id).source_type, PacketSource):
            deployment = read_deployment(paths, **options, **scenario_keywords(keywords))
            report(deployment.notes + reading_warnings(deployment.survey))
            return deployment.network(skip_unreachable)
        site = read_site(paths, options, packet_keywords(keywords))
        report(site.notes + reading_warnings(site.survey))
        n_lost = len(site.survey.names) - site.network.n_nodes
        if n_lost and not skip_unreachable:
            raise InputError(
                f"{n_lost} nodes cannot be planned; --skip-unreachable leaves them out"
            )
        return site.network


def check_network_options(network: Sequence[Path], nodes: tuple[int, ...], skips: bool) -> None:
    if skips and not network:
        warn_unused("this command", ["--skip-unreachable"], "it is for --network")
    if network and nodes:
        raise InputError("--network sets the number of nodes; leave out --nodes")
