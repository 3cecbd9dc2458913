"""Options that several commands share."""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from pathlib import Path
from typing import Any

import click

from noma_gym._util.files import write_atomically
from noma_gym.model.objectives import COST, FORMULAS, PACKET_TITLES
from noma_gym.model.scenario import PRESETS, Scenario
from noma_gym.model.snapshot import Dynamics
from noma_gym.packets.loop import AdrScenario

Command = Callable[..., Any]
PATH = click.Path(path_type=Path, readable=False)
COUNT, SEED = click.IntRange(min=1), click.IntRange(min=0)

overwrite_option = click.option("--overwrite", is_flag=True, help="Replace existing results.")
quiet_option = click.option("--quiet", is_flag=True, help="Show no progress bar.")
module_option = click.option(
    "--module",
    "modules",
    multiple=True,
    metavar="MODULE:CLASS",
    help="The PyTorch module that a run folder was trained with; repeatable.",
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
    "antenna_gain_db": "Power less this is at the connector, for energy; 2 under eu868",
    "n_gateways": "Packets: gateways",
    "period_s": "Packets: the mean time between a node's packets",
    "hopping": "Packets: each takes a random channel",
    "duty_cycle": "Packets: the share of time that a node may send",
    "fading": "Packets: each fades by itself",
    "n_demodulators": "Packets: at each gateway",
    "capture": "Packets: the rule, 'goursaud', 'croce' or 'lorasim'",
    "energy_price": "Packets: the lost frames that a joule is worth",
    "uplinks_per_step": "ADR env: each device's frames between two decisions",
    "n_frames": "ADR env: each device's frames in an episode",
    "command_price": "ADR env: the lost frames that a command is worth",
    "raw_history": "ADR env: observe the last 20 frames too",
    "n_steps": "Dynamic env: steps in an episode",
    "fading_correlation": "Dynamic env: correlation of fading between steps",
    "delay_steps": "Dynamic env: age of the reported gains",
    "battery_j": "Dynamic env: each node's energy, or inf",
}


def gathered(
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
        flag = field.name.replace("_", "-")
        text = f"{_HELP[field.name]}.  [default: {field.default}]"
        flags = [f"--{flag}/--no-{flag}" if field.type is bool else f"--{flag}"]
        flags += [f"--{flag[2:]}"] * (field.name in ("n_channels", "n_gateways", "n_demodulators"))
        kind = int if field.type == int | None else field.type
        options.setdefault(
            field.name, click.option(*flags, field.name, type=kind, default=None, help=text)
        )
    return gathered("keywords", options | more)


gain_model_option = click.option(
    "--gain-model", metavar="MODULE:FUNCTION", help="Draws gains in dB from (rng, n_nodes)."
)
_FUNCTIONS = {
    "objective": click.option(
        "--objective",
        help=f"{', '.join(FORMULAS)}; for packets {', '.join(PACKET_TITLES)}, {COST}; "
        "or module:function.",
    ),
    "gain_model": gain_model_option,
    "link_traces": click.option(
        "--link-traces", metavar="LOG", multiple=True, help="ADR env: replay its strong links."
    ),
    "packets_per_node": click.option(
        "--packets-per-node", type=int, help="Packets: the length of a run.  [default: 200]"
    ),
}
env_options = scenario_options(Dynamics, AdrScenario, **_FUNCTIONS)
training_env_options = scenario_options(
    Dynamics,
    AdrScenario,
    **_FUNCTIONS,
    shaping=click.option(
        "--shaping", type=float, help="Sequential env: weight of the dense reward.  [default: 1]"
    ),
)


def write_files(folder: Path, files: dict[str, str | bytes]) -> None:
    for name, content in files.items():
        write_atomically(folder / name, content)
    click.echo(f"wrote {len(files)} files to {folder}", err=True)
