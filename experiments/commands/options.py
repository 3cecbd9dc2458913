"""Options that several commands share."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import wraps
from pathlib import Path
from typing import Any

import click

from noma_gym.checks import InputError
from noma_gym.files import write_atomically
from noma_gym.objectives import FORMULAS, PACKET_TITLES
from noma_gym.packets import PacketScenario
from noma_gym.readers.deployment import (
    NODE_BY,
    NOISE,
    WIDE,
    Deployment,
    ReadWarning,
    read_deployment,
)
from noma_gym.readers.packet_site import Site, read_site
from noma_gym.readers.roles import ROLES
from noma_gym.scenario import PRESETS, Scenario, scenario_keywords
from noma_gym.snapshot import Dynamics

Command = Callable[..., Any]
PATH = click.Path(path_type=Path, readable=False)
COUNT, SEED = click.IntRange(min=1), click.IntRange(min=0)

overwrite_option = click.option("--overwrite", is_flag=True, help="Replace existing results.")
quiet_option = click.option("--quiet", is_flag=True, help="Show no progress bar.")
skip_unreachable_option = click.option(
    "--skip-unreachable", is_flag=True, help="Leave out measured nodes that no SF reaches."
)

_HELP = {
    "n_channels": "Channels",
    "bandwidth_hz": "Bandwidth of a channel",
    "noise_figure_db": "The gateway's noise figure",
    "radius_m": "Radius of the cell",
    "placement": "Nodes are uniform by 'area' or by 'radius'",
    "path_loss_exponent": "Path-loss exponent",
    "path_gain_db": "Path gain at 1 m",
    "shadowing_db": "Spread of log-normal shadowing",
    "min_power_dbm": "Lowest transmit power",
    "max_power_dbm": "Highest transmit power",
    "power_step_db": "Spacing of the allowed powers; 0 allows any",
    "power_order": "Received power is ordered within each 'cluster' or 'channel'",
    "sic_residual": "Share of a signal that SIC leaves",
    "payload_bytes": "The whole frame; for packets, without its 13 bytes of headers",
    "n_gateways": "Packets: gateways",
    "period_s": "Packets: the mean time between a node's packets",
    "hopping": "Packets: each takes a random channel",
    "duty_cycle": "Packets: the share of time that a node may send",
    "fading": "Packets: each fades by itself",
    "n_demodulators": "Packets: at each gateway",
    "capture": "Packets: the rule, 'goursaud', 'croce' or 'lorasim'",
    "n_steps": "Dynamic env: steps in an episode",
    "fading_correlation": "Dynamic env: correlation of fading between steps",
    "delay_steps": "Dynamic env: age of the reported gains",
    "battery_j": "Dynamic env: each node's energy, or inf",
}


def _gathered(
    into: str, options: dict[str, Callable[[Command], Command]]
) -> Callable[[Command], Command]:
    """Add options to a command, and pass it those that were given as one dictionary."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def gather(**values: Any) -> Any:
            given = {name: x for name in options if (x := values.pop(name)) not in (None, ())}
            return command(**values, **{into: given})

        for option in reversed(options.values()):
            option(gather)
        return gather

    return decorate


def scenario_options(*kinds: Any, **more: Any) -> Callable[[Command], Command]:
    """A flag for each field of Scenario and of any further dataclass; passed as `keywords`."""
    preset = click.option(
        "--preset", type=click.Choice(PRESETS), help="Settings that the flags below override."
    )
    options: dict[str, Any] = {"preset": preset}
    for field in (f for kind in (Scenario, *kinds) for f in fields(kind) if f.name in _HELP):
        flag, text = (
            field.name.replace("_", "-"),
            f"{_HELP[field.name]}.  [default: {field.default}]",
        )
        flags = [f"--{flag}/--no-{flag}" if field.type is bool else f"--{flag}"]
        flags += [f"--{flag[2:]}"] * (field.name in ("n_channels", "n_gateways", "n_demodulators"))
        kind = int if field.type == int | None else field.type
        options.setdefault(
            field.name, click.option(*flags, field.name, type=kind, default=None, help=text)
        )
    return _gathered("keywords", options | more)


gain_model_option = click.option(
    "--gain-model", metavar="MODULE:FUNCTION", help="Draws gains in dB from (rng, n_nodes)."
)
_FUNCTIONS = {
    "objective": click.option(
        "--objective",
        help=f"{', '.join(FORMULAS)}; for packets {', '.join(PACKET_TITLES)}; or module:function.",
    ),
    "gain_model": gain_model_option,
    "packets_per_node": click.option(
        "--packets-per-node", type=int, help="Packets: the length of a run.  [default: 200]"
    ),
}
env_options = scenario_options(Dynamics, PacketScenario, **_FUNCTIONS)
training_env_options = scenario_options(
    Dynamics,
    PacketScenario,
    **_FUNCTIONS,
    shaping=click.option(
        "--shaping", type=float, help="Sequential env: weight of the dense reward.  [default: 1]"
    ),
)
reader_options = _gathered(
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
        "encoding": click.option("--encoding", help="Code page of the file, such as cp1250."),
    },
)


def read_file(
    paths: Sequence[Path], reading: dict[str, Any], keywords: dict[str, Any]
) -> Deployment:
    return _read_aloud(
        lambda given: read_deployment(paths, **given, **scenario_keywords(keywords)), reading
    )


def read_packet_file(
    paths: Sequence[Path],
    reading: dict[str, Any],
    keywords: dict[str, Any],
    region: str | None = None,
) -> Site:
    return _read_aloud(lambda given: read_site(paths, given, keywords, region), reading)


def _read_aloud(read: Callable[[dict[str, Any]], Any], reading: dict[str, Any]) -> Any:
    """Say on stderr what was read, skipped and assumed."""
    pairs = [pair.partition("=") for pair in reading.get("columns", ())]
    if not all(equals for _, equals, _ in pairs):
        raise InputError('--column takes ROLE=HEADER, as in --column "rssi=GW RSSI"')
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ReadWarning)
        found = read(reading | {"columns": {role.strip().lower(): name for role, _, name in pairs}})
    for line in [*found.notes, *(f"warning: {one.message}" for one in caught)]:
        click.echo(line, err=True)
    return found


def check_network_options(
    network: Sequence[Path], nodes: tuple[int, ...], reading: dict[str, Any]
) -> None:
    if not network and reading:
        raise InputError("--gateway, --column and the other options of a file need --network")
    if network and nodes:
        raise InputError("--network sets the number of nodes; leave out --nodes")


def write_files(folder: Path, files: dict[str, str | bytes]) -> None:
    for name, content in files.items():
        write_atomically(folder / name, content)
    click.echo(f"wrote {len(files)} files to {folder}", err=True)
