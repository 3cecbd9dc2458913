"""A training config from its file and the command line's flags."""

from pathlib import Path
from typing import Any

from noma_gym._util.checks import check_choice, warn_unused
from noma_gym._util.records import build
from noma_gym.agents.registry import STOCK_KIND, kind_named
from noma_gym.agents.training.config import TrainConfig
from noma_gym.agents.training.ranges import SIZES
from noma_gym.envs import ADR_ID, ENV_IDS, PACKETS_ID, SEQUENTIAL_ID
from noma_gym.experiments.settings import CONFIGS, find_config, merged, read_toml
from noma_gym.experiments.training.fine_tuning import fine_tuning_table

# The keys of a config that an environment sets, unless the user does.
_IMPLIED = {
    SEQUENTIAL_ID: {"policy": STOCK_KIND, "algorithm": "ppo"},
    PACKETS_ID: {"policy": "packets"},
    ADR_ID: {"policy": "adr"},
}


def load_config(path: Path | None, overrides: dict[str, Any]) -> TrainConfig:
    """Read and check a config, and warn of its keys that have no effect.

    Args:
        path: a TOML file. The shipped `default.toml` gives way to the kind's own default config.
            With None, it is the kind's best config for the environment, if it names one.
        overrides: keys and tables to lay over it.

    Returns:
        The config. What the user left out follows from the environment and the kind of agent.
    """
    is_named, path = path is not None, path or CONFIGS / "default.toml"
    table, is_default = read_toml(path), path == CONFIGS / "default.toml"
    if isinstance(start := (table | overrides).get("start"), str):
        table, is_default = fine_tuning_table(start, None if is_default else table), False
    asked = table | overrides
    implied = {}
    if "env" in asked:
        implied = _IMPLIED.get(check_choice("environment", asked["env"], ENV_IDS), {})
    if asked.get("algorithm"):
        implied = {"policy": STOCK_KIND}
    kind = kind_named((implied | asked).get("policy", TrainConfig.policy))
    if is_default:
        best = None if is_named else kind.best_configs.get(asked.get("env", kind.env_ids[0]))
        table = read_toml(find_config(best or kind.default_config, CONFIGS))
        if (implied | asked).get("algorithm"):
            table.pop("ppo", None)  # not the user's settings, so nothing to warn of
    table = {"env": kind.env_ids[0]} | implied | table
    if isinstance(ranges := table.get("ranges"), dict):  # what is set outright is not drawn
        given = [*overrides.get("scenario", {}), *SIZES * ("nodes" in overrides)]
        table["ranges"] = {name: x for name, x in ranges.items() if name not in given}
    config = build(TrainConfig, merged(table, overrides), path.name)
    config.check()
    for key, why in config.unused_keys().items():
        warn_unused("this run", [key], why)
    return config
