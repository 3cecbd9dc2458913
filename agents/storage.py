"""An agent on disk: `agent.json` says what to build, and `weights.safetensors` fills it in."""

import textwrap
import warnings
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm

from noma_gym._util.checks import InputError, warn_unused
from noma_gym._util.files import PathLike, check_new, document_text, write_atomically
from noma_gym.agents import DESCRIPTION, SHIPPED, WEIGHTS
from noma_gym.agents.agent import Agent
from noma_gym.agents.description import VERSION, agent_path, read_description
from noma_gym.agents.node.policy import NodePolicy
from noma_gym.agents.node.user_module import fingerprint, fits_fingerprint
from noma_gym.agents.registry import kind_named
from noma_gym.agents.tensors import read_tensors, write_tensors
from noma_gym.agents.wrapping import check_wrappers
from noma_gym.envs import game_class
from noma_gym.envs.adapters.problem import as_text
from noma_gym.envs.adapters.stack import WrapperStack
from noma_gym.envs.adapters.trained_for import TrainedFor
from noma_gym.envs.adapters.trained_with import trained_for_of, warn_if_untrained


def save_agent(model: BaseAlgorithm, folder: PathLike, overwrite: bool = False) -> None:
    """Store a model's policy for `load_agent`, with no pickle.

    A policy that `load_agent` could not make again, such as a subclass, is refused.

    Args:
        model: has its environment, and a NodePolicy or the MlpPolicy of PPO, A2C, DQN or SAC.
        folder: gets `agent.json` and `weights.safetensors`.
        overwrite: replace an agent that is there already; false by default.
    """
    env = model.get_env()
    if env is None:
        raise InputError("save_agent needs a model that has its noma-gym environment")
    game = WrapperStack(env).game
    check_wrappers(env, "save_agent")
    warn_if_untrained(model)
    if isinstance(model.policy, NodePolicy):
        model.policy.check_scenario(game.scenario)
    for name in (DESCRIPTION, WEIGHTS):
        check_new(Path(folder, name), overwrite or None)
    agent = Agent(model.policy, game.env_id, game.scenario)
    agent.trained_for = trained_for_of(model)
    _check_faithful(agent)
    write_agent(agent, Path(folder), {"steps": model.num_timesteps})


def _check_faithful(agent: Agent) -> None:
    """Make the policy again as loading would, and compare every layer."""

    def layers(policy: torch.nn.Module) -> Iterator[Any]:
        for _, layer in policy.named_modules(remove_duplicate=False):
            patched = [k for k, x in vars(layer).items() if callable(x) and hasattr(type(layer), k)]
            yield type(layer), layer.extra_repr(), patched
            yield bool(layer._forward_hooks or layer._forward_pre_hooks)

    policy = agent.policy
    description = _description(agent)
    try:
        with torch.random.fork_rng(devices=[]):
            again = agent.kind.load(
                description, policy.state_dict(), getattr(policy, "module", None)
            )
        is_same = list(layers(again)) == list(layers(policy))
    except RuntimeError:
        is_same = False
    if not is_same:
        raise InputError(
            f"save_agent cannot store this {type(policy).__name__}: it is a subclass, or its "
            "layers were changed, so it would load as another policy. Give NodePolicy your "
            "network as policy_kwargs={'module': ...}, or play it with noma_gym.as_allocator"
        )


def write_agent(agent: Agent, folder: Path, facts: dict[str, Any]) -> None:
    """Store an agent of any kind, in place of one that is there already.

    `facts` are JSON values to keep in the weights' header, such as the steps trained.
    """
    text = document_text("agent", VERSION, _description(agent))
    write_tensors(folder / WEIGHTS, agent.policy.state_dict(), facts | fingerprint(agent.policy))
    write_atomically(folder / DESCRIPTION, text)


def _description(agent: Agent) -> dict[str, Any]:
    trained = agent.trained_for or TrainedFor(agent.env_id, as_text(agent.scenario.keywords))
    return {
        "env": agent.env_id,
        "action_mode": agent.action_mode,
        "scenario": asdict(agent.scenario),
        **agent.kind.describe(agent.policy),
        "settings": trained.settings,
        "ranges": trained.ranges,
    }


def load_agent(
    source: PathLike,
    *,
    deterministic: bool = True,
    seed: int | np.random.Generator | None = 0,
    device: str = "cpu",
    module: Any = None,
) -> Agent:
    """Load an agent. Nothing is unpickled or imported, so a file cannot run code.

    Args:
        source: a name in SHIPPED, such as "ppo-general", or a folder from `train` or
            `save_agent`.
        deterministic: take the likeliest choices (the default), or sample.
        seed: for sampling; 0 by default.
        device: PyTorch's, or "auto"; "cpu" by default.
        module: for an agent that was trained with a module of yours: its class, or `module:Class`.

    Returns:
        An allocator: a function from Network to Allocation.
    """
    folder = agent_path(source)
    description = read_description(folder)
    env_id = description["env"]
    needed = description["architecture"].get("module")
    if needed and module is None:
        raise InputError(
            f"{source} was trained with the module {needed}, and loading imports nothing unasked; "
            f"give module= (--module {needed})"
        )
    if module is not None and not needed:
        warn_unused("load_agent", ["module"], f"{source} was trained without one")
    weights, facts = read_tensors(folder / WEIGHTS)
    try:
        scenario = game_class(env_id).scenario_type(**description["scenario"])
        with torch.random.fork_rng(devices=[]):  # building draws initial weights
            policy = kind_named(description["policy"]).load(description, weights, needed and module)
        trained = TrainedFor(env_id, dict(description["settings"]), dict(description["ranges"]))
    except (LookupError, TypeError, ValueError, RuntimeError) as error:
        reason = textwrap.shorten(str(error), 300)
        if needed:
            raise InputError(
                f"{source} does not fit the module given; was {needed} edited since training? "
                f"{reason}"
            ) from None
        raise InputError(f"{folder / DESCRIPTION} is damaged or does not fit: {reason}") from None
    if not fits_fingerprint(policy, facts):
        message = f"the module given does not compute what {needed} did when {source} was trained"
        warnings.warn(f"{message}; if it was edited, this is another policy", stacklevel=2)
    if not deterministic and description["policy"] == "dqn":
        warn_unused("a DQN agent", ["deterministic=False (@sampled)"], "it has no distribution")
    agent = Agent(policy.to(checked_device(device)), env_id, scenario, deterministic, seed)
    agent.trained_for = trained
    agent.name = str(source)
    agent.warns_of_any_setting = source in SHIPPED and not trained.ranges
    return agent


def checked_device(name: str) -> torch.device:
    """Refuse a device that is not there. Stable-Baselines3 would use the CPU in silence.

    `name` is PyTorch's, or "auto" for CUDA where there is one.
    """
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(
            f"cannot use device {name!r}: {str(error).splitlines()[0][:150]}"
        ) from None
    return torch.device(name)
