"""Options that several commands share."""

from collections.abc import Callable
from dataclasses import Field, fields
from functools import wraps
from pathlib import Path
from typing import Any, get_args

import click

from noma_gym._util.files import write_atomically
from noma_gym._util.settings import about
from noma_gym.envs import ENV_IDS, game_class
from noma_gym.envs.packets import PacketOptions
from noma_gym.envs.selective.game import SelectiveOptions
from noma_gym.envs.sequential.game import SequentialOptions
from noma_gym.model.network import PRESETS, Scenario
from noma_gym.model.objectives import COST, FORMULAS, PACKET_TITLES
from noma_gym.model.snapshot import Dynamics
from noma_gym.packets import PacketScenario
from noma_gym.packets.loop import AdrScenario, DownlinkScenario

Command = Callable[..., Any]
PATH = click.Path(path_type=Path, readable=False)
COUNT = click.IntRange(min=1)
SEED = click.IntRange(min=0)

overwrite_option = click.option("--overwrite", is_flag=True, help="Replace existing results.")
quiet_option = click.option("--quiet", is_flag=True, help="Show no progress bar.")
module_option = click.option(
    "--module",
    "modules",
    multiple=True,
    metavar="MODULE:CLASS",
    help="The PyTorch module that a run folder was trained with; repeatable.",
)

# The settings that only some ids have, with the words that start their help.
_SCOPES = {
    Scenario: "",
    PacketScenario: "Packets: ",
    PacketOptions: "Packets: ",
    AdrScenario: "ADR env: ",
    DownlinkScenario: "ADR env, v1: ",
    SelectiveOptions: "Selective env: ",
    Dynamics: "Dynamic env: ",
    SequentialOptions: "Sequential env: ",
}
_SHORT_FLAGS = {
    "n_channels": "--channels",
    "n_gateways": "--gateways",
    "n_demodulators": "--demodulators",
}


def gathered(
    into: str, options: dict[str, Callable[[Command], Command]]
) -> Callable[[Command], Command]:
    """Add options to a command, and pass it those that were given as one dictionary."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def gather(**values: Any) -> Any:
            own = {name: values.pop(name) for name in options}
            given = {name: x for name, x in own.items() if x not in (None, ())}
            return command(**values, **{into: given})

        for option in reversed(options.values()):
            option(gather)
        return gather

    return decorate


def _with_flags(kind: Any) -> list[str]:
    return [name for name, one in about(kind).items() if one.has_flag]


def _flag_for(field: Field[Any], meaning: str) -> Callable[[Command], Command]:
    name = field.name.replace("_", "-")
    flags = [f"--{name}/--no-{name}" if field.type is bool else f"--{name}"]
    if field.name in _SHORT_FLAGS:
        flags.append(_SHORT_FLAGS[field.name])
    owners = (words for kind, words in _SCOPES.items() if field.name in _with_flags(kind))
    scope = next(owners, "")
    text = f"{scope}{meaning}."
    if field.default is not None:
        text += f"  [default: {field.default}]"
    value_type, *_ = get_args(field.type) or [field.type]  # X, of `X | None`
    return click.option(*flags, field.name, type=value_type, default=None, help=text)


def scenario_options(*kinds: Any, **more: Any) -> Callable[[Command], Command]:
    """A flag for each field of Scenario and of any further dataclass; passed as `keywords`."""
    preset = click.option(
        "--preset", type=click.Choice(PRESETS), help="Settings that the flags below override."
    )
    options: dict[str, Any] = {"preset": preset}
    for kind in (Scenario, *kinds):
        for field in fields(kind):
            if about(kind)[field.name].has_flag and field.name not in options:
                options[field.name] = _flag_for(field, about(kind)[field.name].meaning)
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
        "--link-traces",
        metavar="LOG",
        multiple=True,
        help="ADR env: replay its strong links. It takes --since, --wide and the like.",
    ),
}
_GAMES = [game_class(env_id) for env_id in ENV_IDS]
_SETTINGS = [kind for game in _GAMES for kind in (game.scenario_type, game.options_type)]
training_env_options = scenario_options(*_SETTINGS, **_FUNCTIONS)
# Shaping changes no score.
env_options = scenario_options(*(x for x in _SETTINGS if x is not SequentialOptions), **_FUNCTIONS)


def write_files(folder: Path, files: dict[str, str | bytes]) -> None:
    for name, content in files.items():
        write_atomically(folder / name, content)
    click.echo(f"wrote {len(files)} files to {folder}", err=True)
