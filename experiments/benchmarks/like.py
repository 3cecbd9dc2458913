"""`like=`: the problem of an environment or of a stored agent, as a benchmark's arguments."""

import warnings
from pathlib import Path
from typing import Any

from noma_gym._util.checks import InputError, SettingWarning
from noma_gym.agents.description import agent_path, read_description, run_config
from noma_gym.envs import game_class
from noma_gym.envs.adapters.problem import DRAWING, settings_of, without_defaults
from noma_gym.envs.adapters.stack import WrapperStack
from noma_gym.envs.adapters.wrappers import changes_the_task, names_in_subprocesses
from noma_gym.experiments.benchmarks.scoring import (
    unscored_keywords,
)
from noma_gym.model.network import PRESETS
from noma_gym.model.objectives import TITLES


def problem_like(like: Any, given: dict[str, Any]) -> tuple[str, list[int], dict[str, Any]]:
    """The id, sizes (none for a measured network) and keywords that decide a score.

    `like` is an environment with any wrappers, a run folder, a folder from `save_agent`, or a
    shipped agent's name. A folder's objective and gain model are imported by their names. The
    keywords in `given`, which the user set as well, stand.
    """
    if isinstance(like, str | Path):
        env_id, sizes, keywords = _stored(like, given)
    else:
        game = WrapperStack(like).game
        env_id = game.env_id
        sizes = [game.scenario.n_nodes]
        keywords = without_defaults(type(game), settings_of(game))
    replaced = set(PRESETS["eu868"]) if "preset" in given else set()
    if given.get("network") or given.get("gain_model"):
        replaced |= {*DRAWING, "network", "gain_model"}
    keywords = {name: x for name, x in keywords.items() if name not in replaced} | given
    return env_id, [] if keywords.get("network") else sizes, keywords


def escaped_wrappers(like: Any) -> list[str]:
    """A sentence, if `like` is an environment with wrappers that only its own policy meets."""
    if like is None or isinstance(like, str | Path):
        return []
    stack = WrapperStack(like)
    names = [type(x).__name__ for x in stack.changing if changes_the_task(x)]
    if hasattr(stack.batch, "remotes"):
        names += names_in_subprocesses(stack.batch)
    if not names:
        return []
    return [f"The baselines do not play through {', '.join(names)}: they see the true network."]


def _stored(source: str | Path, given: dict[str, Any]) -> tuple[str, list[int], dict[str, Any]]:
    folder = agent_path(source)
    description = read_description(folder)
    env_id = description["env"]
    settings = dict(description["settings"])
    rules = game_class(env_id)
    if config := run_config(folder):
        if drawn := [name for name in config.ranges if name not in given]:
            message = f"{source} drew {', '.join(drawn)} in training; like= takes their defaults"
            warnings.warn(message, SettingWarning, stacklevel=4)
        keywords = config.keywords(config.nodes[0])
        left_out = "n_nodes", "shaping", *unscored_keywords(env_id, keywords)
        sizes = [rules.scenario_type.n_nodes] if config.ranges else sorted(set(config.nodes))
        return env_id, sizes, {k: x for k, x in keywords.items() if k not in left_out}
    for name in ("objective", "gain_model", "network", "link_traces"):
        value = settings.get(name)
        if value and value not in TITLES and ":" not in value:
            if name not in given:
                raise InputError(
                    f"{source} holds only the name of its {name}, {value}; give it too"
                )
            del settings[name]
    return env_id, [settings["n_nodes"]], without_defaults(rules, settings)
