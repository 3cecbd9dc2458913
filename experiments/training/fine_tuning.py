"""The config of a run that starts from a stored agent."""

from dataclasses import asdict
from statistics import geometric_mean
from typing import Any

from noma_gym._util.checks import InputError
from noma_gym.agents.description import agent_path, read_description, run_config
from noma_gym.agents.registry import ALGORITHMS, STOCK_KIND, kind_named
from noma_gym.agents.training.config import TrainConfig
from noma_gym.agents.training.ranges import SIZES
from noma_gym.agents.training.sections import Architecture, Credit, Ppo
from noma_gym.envs import game_class
from noma_gym.envs.core.game import keyword_names
from noma_gym.experiments.benchmarks.like import problem_like
from noma_gym.experiments.settings import CONFIGS, find_config, merged, read_config

_INHERITED = ("nodes", "steps", "checkpoints", "scenario", "gain_db", "ppo", "credit", "validation")
_LEAST_STEPS = 100_000  # a run shorter than this is not cut to a tenth
_GENTLER = 0.25  # of the learning rate and the entropy bonus, which were set for new weights


def fine_tuning_table(start: str, own: dict[str, Any]) -> dict[str, Any]:
    """The config's table for training `start`, a shipped agent or a folder, further.

    It is the agent's own, with the user's config `own` laid over it. What that one sets also
    displaces the agent's keys that would contradict it.
    """
    table = _inherited(start)
    ranges = own.get("ranges")
    drawn = set(ranges) if isinstance(ranges, dict) else set()
    table["scenario"] = {key: x for key, x in table["scenario"].items() if key not in drawn}
    has_other_size = bool(drawn & set(SIZES))
    has_other_size |= own.get("nodes", table["nodes"]) not in (table["nodes"], table["nodes"][0])
    if has_other_size:
        del table["nodes"], table["gain_db"]
    if has_other_size or drawn:
        table["validation"]["nodes"] = []
    if own.get("algorithm", table.get("algorithm")) != table.get("algorithm"):
        table |= {"ppo": {}, "stock": {}}
    return merged(table, own)


def _inherited(start: str) -> dict[str, Any]:
    """The agent's config: on one scenario in place of any ranges, with no warm start, for a tenth
    of the steps, with gentler updates, and from the middle of the schedules of PPO alone. A stock
    algorithm keeps its own learning rate.
    """
    folder = agent_path(start)
    description = read_description(folder)
    config = run_config(folder)
    kind = kind_named(description["policy"])
    stored = description["architecture"]
    sizes = {name: x for name, x in stored.items() if hasattr(Architecture, name)}
    table = {"env": description["env"], "policy": kind.name, "architecture": sizes}
    table["module_keywords"] = stored.get("module_keywords", {})
    if kind.name == STOCK_KIND and (config is None or config.algorithm):
        algorithm = description["policy"] if description["policy"] in ALGORITHMS else "ppo"
        table |= {"algorithm": config.algorithm if config else algorithm}
        table |= {"stock": config.stock if config else _net_arch(stored["net_arch"])}
    elif kind.name == STOCK_KIND:
        table["algorithm"] = None  # stock PPO under [ppo], whatever the environment would imply
    if config is None:
        env_id, nodes, keywords = problem_like(start, {})
        if description["action_mode"] == "discrete" and "action_mode" in keyword_names(
            game_class(env_id)
        ):
            keywords["action_mode"] = "discrete"
        usual = read_config(
            find_config(kind.best_configs.get(env_id, kind.default_config), CONFIGS)
        )
        ppo = Ppo(**usual["ppo"])
        credit = Credit(**usual.get("credit", {}))
        config = TrainConfig(nodes=nodes, scenario=keywords, ppo=ppo, credit=credit)
    table = {key: x for key, x in asdict(config).items() if key in _INHERITED} | table
    if config.ranges:
        table["nodes"] = [game_class(config.env).scenario_type.n_nodes]
    table["steps"] = max(config.steps // 10, min(config.steps, _LEAST_STEPS))
    if table.get("algorithm"):
        return table | {"ppo": {}}
    if config.credit.copies:  # go on from the middle of the schedules
        credit = table["credit"]
        architecture = table["architecture"]
        credit["first_softness"] = geometric_mean(
            [credit["first_softness"], credit["last_softness"]]
        )
        noise_db = architecture["power_std_db"], credit["last_power_std_db"]
        architecture["power_std_db"] = geometric_mean(noise_db)
    table["ppo"]["learning_rate"] *= _GENTLER
    table["ppo"]["entropy"] *= 1 if kind.name == STOCK_KIND else _GENTLER
    return table


def _net_arch(stored: Any) -> dict[str, Any]:
    """A config has one list of widths, where Stable-Baselines3 may have one for each head."""
    heads = list(stored.values()) if isinstance(stored, dict) else [stored]
    if any(head != heads[0] for head in heads):
        raise InputError(f"train cannot start from an agent whose heads differ: net_arch={stored}")
    return {"net_arch": heads[0]}
