"""A training config from its file and the command line's flags."""

from pathlib import Path
from typing import Any

from noma_gym._util.checks import check_choice, warn_unused
from noma_gym._util.records import build
from noma_gym.agents.registry import STOCK_KIND, kind_named
from noma_gym.agents.training.config import TrainConfig
from noma_gym.agents.training.ranges import SIZES
from noma_gym.envs import ENV_IDS, LOOP_IDS, PACKETS_ID, SEQUENTIAL_ID
from noma_gym.experiments.settings import CONFIGS, find_config, merged, read_toml
from noma_gym.experiments.training.fine_tuning import fine_tuning_table

# The keys of a config that an environment sets, unless the user does.
_IMPLIED = {
    SEQUENTIAL_ID: {"policy": STOCK_KIND, "algorithm": "ppo"},
    PACKETS_ID: {"policy": "packets"},
    **{env_id: {"policy": "adr"} for env_id in LOOP_IDS},
}


def load_config(path: Path | None, overrides: dict[str, Any]) -> TrainConfig:
    """Read a config, lay `overrides` over it, check it, and warn of keys that have no effect.

    The shipped `default.toml` gives way to the kind's own default config. With no `path`, the
    kind's best config for the environment is read, if it names one. What the user left out follows
    from the environment and the kind of agent.
    """
    is_named = path is not None
    path = path or CONFIGS / "default.toml"
    table = read_toml(path)
    is_default = path == CONFIGS / "default.toml"
    by_user = overrides if path.parent == CONFIGS else merged(table, overrides)
    start = (table | overrides).get("start")
    if isinstance(start, str):
        table = fine_tuning_table(start, {} if is_default else table)
        is_default = False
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
    ranges = table.get("ranges")
    if isinstance(ranges, dict):  # what is set outright is not drawn
        scenario = overrides.get("scenario")
        given = list(scenario) if isinstance(scenario, dict) else []
        if "nodes" in overrides:
            given += SIZES
        table["ranges"] = {name: x for name, x in ranges.items() if name not in given}
    config = build(TrainConfig, merged(table, overrides), path.name if is_named else "config")
    config.check()
    for key, why in config.unused_keys().items():
        warn_unused("this run", [key], why)
    if config.module and "width" in by_user.get("architecture", {}):
        from noma_gym.agents.node.user_module import warn_of_width  # loads PyTorch

        warn_of_width("this run", "architecture.width", config.module_keywords)
    return config
