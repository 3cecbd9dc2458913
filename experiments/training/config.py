"""A training config from its file and the command line's flags."""

import warnings
from pathlib import Path
from typing import Any

from noma_gym._util.checks import SettingWarning, check_choice, warn_unused
from noma_gym._util.records import build
from noma_gym.agents.registry import STOCK_KIND, kind_named
from noma_gym.agents.training.config import TrainConfig
from noma_gym.agents.training.ranges import SIZES
from noma_gym.envs import ENV_IDS, LOOP_IDS, PACKETS_ID, SELECTIVE_ID, SEQUENTIAL_ID
from noma_gym.experiments.settings import CONFIGS, find_config, merged, read_config, read_toml
from noma_gym.experiments.training.fine_tuning import fine_tuning_table
from noma_gym.model.rate_model import PAPER

_DEFAULT = CONFIGS / "default.toml"  # stands for each kind's own default config
# The keys of a config that an environment sets, unless the user does.
_IMPLIED = {
    SEQUENTIAL_ID: {"policy": STOCK_KIND, "algorithm": "ppo"},
    SELECTIVE_ID: {"policy": "selective"},
    PACKETS_ID: {"policy": "packets"},
    **{env_id: {"policy": "adr"} for env_id in LOOP_IDS},
}


def load_config(path: Path | None, overrides: dict[str, Any]) -> TrainConfig:
    """Read a config, check it, and warn of the user's keys that have no effect.

    Each of these overrides those before it:

    1. the defaults in `sections`;
    2. the kind of agent that the environment implies;
    3. the config of the agent named by `start`; or with no file, the kind's default config;
    4. the file at `path`, over any `recipe` that it names;
    5. `overrides`, which are the flags.
    """
    has_file = path not in (None, _DEFAULT)
    from_file = read_config(path) if path and has_file else {}
    start = (from_file | overrides).get("start")
    if isinstance(start, str):
        table = fine_tuning_table(start, from_file)
    elif has_file:
        table = from_file
    else:
        table = _default_table(overrides, takes_best=path is None)
    table = _implied(table | overrides) | table
    table = merged(_without_fixed_ranges(table, overrides), overrides)

    config = build(TrainConfig, table, path.name if path else "config")
    config.check()
    _warn_of_unused(config, path if has_file else None, overrides)
    _warn_if_planned_by_paper(config)
    return config


def _implied(asked: dict[str, Any]) -> dict[str, Any]:
    """The environment, kind of agent and algorithm that follow from those which were given."""
    implied = {}
    if "env" in asked:
        implied = _IMPLIED.get(check_choice("environment", asked["env"], ENV_IDS), {})
    if asked.get("algorithm"):
        implied = {"policy": STOCK_KIND}
    kind = kind_named((implied | asked).get("policy", TrainConfig.policy))
    return {"env": kind.env_ids[0]} | implied


def _default_table(overrides: dict[str, Any], takes_best: bool) -> dict[str, Any]:
    """The kind's default config; or if `takes_best`, its best one for the environment."""
    asked = _implied(overrides) | overrides
    kind = kind_named(asked.get("policy", TrainConfig.policy))
    best = kind.best_configs.get(asked["env"]) if takes_best else None
    table = read_config(find_config(best or kind.default_config, CONFIGS))
    if asked.get("algorithm"):
        table.pop("ppo", None)  # a stock algorithm has its own settings
    return table


def _without_fixed_ranges(table: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """A setting that a flag fixes is not drawn."""
    ranges = table.get("ranges")
    if not isinstance(ranges, dict):
        return table
    scenario = overrides.get("scenario")
    fixed = list(scenario) if isinstance(scenario, dict) else []
    if "nodes" in overrides:
        fixed += SIZES
    return table | {"ranges": {name: x for name, x in ranges.items() if name not in fixed}}


def _warn_of_unused(config: TrainConfig, path: Path | None, overrides: dict[str, Any]) -> None:
    """Only of keys in the flags or in the file that was named, and not of defaults."""
    given = merged(read_toml(path), overrides) if path else overrides
    for key, why in config.unused_keys().items():
        name, _, inner = key.partition(".")
        if name in given and (not inner or inner in given[name]):
            warn_unused("this run", [key], why)
    by_user = overrides if path and path.parent == CONFIGS else given
    if config.module and "width" in by_user.get("architecture", {}):
        from noma_gym.agents.node.user_module import warn_of_width  # loads PyTorch

        warn_of_width("this run", "architecture.width", config.module_keywords)


def _warn_if_planned_by_paper(config: TrainConfig) -> None:
    is_other = config.ranges.get("rate_model", "paper") != "paper"
    is_other |= config.game(config.nodes[0]).scenario.rate_tables != PAPER
    if is_other and kind_named(config.policy).plans_by_paper:
        warnings.warn(
            f"the inputs of policy {config.policy!r} are estimates under the paper's rate model; "
            "only its reward follows rate_model",
            SettingWarning,
            stacklevel=3,
        )
