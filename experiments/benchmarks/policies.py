"""From a policy's name on the command line to its allocator."""

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from noma_gym import agents
from noma_gym._util.checks import InputError
from noma_gym._util.files import warn_if_also_a_path
from noma_gym._util.user_code import guarded, load_function, name_of
from noma_gym.agents.description import agent_path, read_description
from noma_gym.baselines import names
from noma_gym.baselines.closed_loop.guard import Guarded
from noma_gym.baselines.closed_loop.plugin import Plugin, is_plugin
from noma_gym.baselines.names import VALID_NAMES, is_baseline
from noma_gym.envs import game_class
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.model.allocation import Allocator
from noma_gym.model.network import Network
from noma_gym.model.objectives import MIN_RATE
from noma_gym.model.sampling import stream

SAMPLED = "@sampled"
GUARDED = "@guarded"
# Makes the allocator for one network, so that no result depends on which networks came before.
Factory = Callable[[Generator], Allocator]


def agent_stem(name: str) -> str:
    """An agent's name without the suffix that says how it plays."""
    return name.removesuffix(SAMPLED).removesuffix(GUARDED)


def agent_folder(name: str) -> Path | None:
    """The run folder that a policy's name means, or None. Built-in names come first."""
    stem = agent_stem(name)
    is_built_in = is_baseline(stem) or stem in agents.SHIPPED
    return Path(stem) if not is_built_in and Path(stem).is_dir() else None


def split_name(given: str) -> tuple[str, str]:
    """The name to show and the policy, from `NAME=POLICY` or a bare policy.

    A path that exists may hold a "=".
    """
    is_named = "=" in given and not Path(given.partition(":")[0].partition("@")[0]).exists()
    name, _, policy = given.partition("=")
    return (name, policy) if is_named else (given, given)


def _is_agent(name: str) -> bool:
    return agent_folder(name) is not None or agent_stem(name) in agents.SHIPPED


def optimises_min_rate(name: str) -> bool:
    """Whether this is a built-in policy that was made to raise the minimum rate."""
    if is_baseline(name):
        return names.optimises_min_rate(name)
    stem = agent_stem(name)
    if stem not in agents.SHIPPED:
        return False
    # A shipped agent was trained on its environment's default objective.
    return (
        game_class(read_description(agents.SHIPPED_FOLDER / stem)["env"])().objective.name
        == MIN_RATE
    )


def module_of(name: str, modules: Sequence[Any]) -> Any:
    """The user's module that an agent was trained with; None if it needs none, or none fits.

    `modules` are classes or `module:Class` names. Of several, the one with the same class name
    fits.
    """
    folder = agent_folder(name) if modules else None
    needed = folder and read_description(agent_path(folder))["architecture"].get("module")
    if not needed:
        return None
    alike = [x for x in modules if name_of(x).rpartition(":")[2] == needed.rpartition(":")[2]]
    if fitting := [x for x in modules if x == needed] or alike:
        return fitting[0]
    return modules[0] if len(modules) == 1 else None


def find_policy(name: str, modules: Sequence[Any] = ()) -> Factory:
    """Load a baseline, a shipped agent, a run folder, `module:function` or a ChirpStack `FILE.js`.

    `modules` are the PyTorch modules that the user has named, for agents that need one.
    """
    if _is_agent(name):
        stem = agent_stem(name)
        module = module_of(name, modules)
        agent = agents.load_agent(stem, deterministic=not name.endswith(SAMPLED), module=module)
        if GUARDED not in name.removeprefix(stem):
            return agent.seeded
        guarded_agent: Any = Guarded  # it gives AdrSettings
        return lambda rng: guarded_agent(agent.seeded(rng))
    if is_baseline(name):
        warn_if_also_a_path(name, "baseline")
        return names.allocator_factory(name)
    if is_plugin(name):
        plugin: Any = Plugin(name)  # it gives AdrSettings
        return lambda rng: copy.copy(plugin)
    if ":" in name:
        allocator = guarded(name, load_function(name))
        return lambda rng: allocator
    raise InputError(
        f"unknown policy {name!r}; valid: a run folder, module:function, FILE.js, "
        f"{', '.join(agents.SHIPPED)}, {VALID_NAMES}"
    )


def warm_up(name: str, factory: Factory, problem: Problem) -> None:
    """Let a policy load and compile what it needs, so that every policy is timed warm.

    It decides once on a network that is not scored, so remembering answers gains it nothing.
    """
    problem.env.np_random = stream("policy", problem.n_nodes)
    problem.env.reset()
    network = problem.env.network
    if is_baseline(name):  # these compile the same at any size, and some take seconds
        factory = find_policy("search@0.001") if name.partition("@")[0] == "search" else factory
        if name not in ("budget", "constant") and isinstance(network, Network):
            network = problem.game.scenario_type(n_nodes=6, n_channels=1).sample(0)
    with suppress(Exception):  # the scored decision will say what is wrong
        factory(np.random.default_rng(0))(network)
