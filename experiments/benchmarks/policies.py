"""From a policy's name on the command line to its allocator."""

import importlib
import importlib.util
import sys
import traceback
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from noma_gym import agents
from noma_gym.allocation import Allocation, Allocator
from noma_gym.baselines import make_allocator
from noma_gym.baselines.names import VALID_NAMES, is_baseline
from noma_gym.checks import InputError
from noma_gym.network import Network
from noma_gym.scenario import Scenario

SAMPLED = "@sampled"
# Makes the allocator for one network, so that no result depends on which networks came before.
Factory = Callable[[Generator], Allocator]


def agent_folder(name: str) -> Path | None:
    """The folder that a policy's name stands for, if any. Built-in names come first."""
    stem = name.removesuffix(SAMPLED)
    return (
        Path(stem)
        if not is_baseline(stem) and stem not in agents.SHIPPED and Path(stem).is_dir()
        else None
    )


def _is_agent(name: str) -> bool:
    return agent_folder(name) is not None or name.removesuffix(SAMPLED) in agents.SHIPPED


def find_policy(name: str) -> Factory:
    """A baseline, a shipped agent, a run folder, or a user's `module:function`."""
    if _is_agent(name):
        agent = agents.load_agent(
            name.removesuffix(SAMPLED), deterministic=not name.endswith(SAMPLED)
        )
        return agent.seeded
    if is_baseline(name):
        make_allocator(name)  # refuse a bad stage now
        return lambda rng: make_allocator(name, rng)
    if ":" in name:
        allocator = _guarded(name, _import(name))
        return lambda rng: allocator
    raise InputError(
        f"unknown policy {name!r}; valid: a run folder, module:function, "
        f"{', '.join(agents.SHIPPED)}, {VALID_NAMES}"
    )


@cache
def warm_up(name: str) -> None:
    """Load and compile what a built-in policy needs, so that its first decision is timed fairly."""
    if is_baseline(name) or _is_agent(name):
        factory = find_policy("search@0.001" if name.partition("@")[0] == "search" else name)
        with suppress(InputError):  # it may not play this network
            factory(np.random.default_rng(0))(Scenario(n_nodes=6, n_channels=1).sample(0))


def _import(name: str) -> Any:
    module_name, _, attribute = name.rpartition(":")
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)  # an installed command does not look here by itself
    try:
        with redirect_stdout(sys.stderr):
            module = (
                _import_file(Path(module_name).resolve())
                if module_name.endswith(".py")
                else importlib.import_module(module_name)
            )
        function = getattr(module, attribute)
    except Exception as error:
        raise InputError(f"cannot load policy {name!r}: {_described(error)}") from error
    if not callable(function):
        raise InputError(f"policy {name!r} is not callable")
    return function


@cache
def _import_file(path: Path) -> Any:
    spec: Any = importlib.util.spec_from_file_location(f"noma_gym_user_{path.stem}", path)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _guarded(name: str, function: Allocator) -> Allocator:
    def allocate(network: Network) -> Allocation:
        try:
            with redirect_stdout(sys.stderr):  # stdout may be carrying a plan
                return function(network)
        except Exception as error:
            raise InputError(f"{name} raised {_described(error)}") from error

    return allocate


def _described(error: Exception) -> str:
    """The error, and the first line of the user's code that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [f for f in frames if f.filename != __file__ and "importlib" not in f.filename]
    where = f" ({theirs[0].filename}, line {theirs[0].lineno})" if theirs else ""
    return f"{type(error).__name__}: {error}{where}"
