"""An agent on disk: `agent.json` says what to build, and `weights.safetensors` fills it in."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm

from noma_gym._util.checks import InputError, warn_unused
from noma_gym._util.files import PathLike, check_new, document_text, read_document, write_atomically
from noma_gym.agents import DESCRIPTION, SHIPPED, SHIPPED_FOLDER, WEIGHTS
from noma_gym.agents.agent import Agent
from noma_gym.agents.node.policy import NodePolicy
from noma_gym.agents.registry import kind_named
from noma_gym.agents.tensors import read_tensors, write_tensors
from noma_gym.agents.trained_for import TrainedFor
from noma_gym.agents.wrapping import check_wrappers
from noma_gym.envs import rules_of

VERSION = 2


def save_agent(model: BaseAlgorithm, folder: PathLike, overwrite: bool = False) -> None:
    """Store a model's policy for `load_agent`, with no pickle.

    Args:
        model: has its environment, and a NodePolicy or the MlpPolicy of PPO, A2C, DQN or SAC.
        folder: gets `agent.json` and `weights.safetensors`.
        overwrite: replace an agent that is there already; false by default.
    """
    if (env := model.get_env()) is None or not env.has_attr("env_id"):
        raise InputError("save_agent needs a model that has its noma-gym environment")
    check_wrappers(env, "save_agent")
    scenario, env_id = env.get_attr("scenario")[0], env.get_attr("env_id")[0]
    if isinstance(model.policy, NodePolicy):
        model.policy.check_scenario(scenario)
    for name in (DESCRIPTION, WEIGHTS):
        check_new(Path(folder, name), overwrite or None)
    write_agent(Agent(model.policy, env_id, scenario), Path(folder), {"steps": model.num_timesteps})


def write_agent(agent: Agent, folder: Path, facts: dict[str, Any]) -> None:
    """Store an agent of any kind.

    Args:
        agent: what to store.
        folder: an agent that is there already is replaced.
        facts: JSON values to keep in the weights' header, such as the steps trained.
    """
    description = {
        "env": agent.env_id,
        "action_mode": agent.action_mode,
        "scenario": asdict(agent.scenario),
        **agent.kind.describe(agent.policy),
    }
    write_tensors(folder / WEIGHTS, agent.policy.state_dict(), facts)
    write_atomically(folder / DESCRIPTION, document_text("agent", VERSION, description))


def load_agent(
    source: PathLike,
    *,
    deterministic: bool = True,
    seed: int | np.random.Generator | None = 0,
    device: str = "cpu",
) -> Agent:
    """Load an agent. Nothing is unpickled, so a file cannot run code.

    Args:
        source: a name in SHIPPED, such as "ppo-general", or a folder from `train` or
            `save_agent`.
        deterministic: take the likeliest choices (the default), or sample.
        seed: for sampling; 0 by default.
        device: PyTorch's, or "auto"; "cpu" by default.

    Returns:
        An allocator: a function from Network to Allocation.
    """
    shipped = isinstance(source, str) and source in SHIPPED
    folder = SHIPPED_FOLDER / source if shipped else Path(source)
    if not (folder / DESCRIPTION).is_file():
        raise InputError(
            f"no agent {str(source)!r}: give one of {', '.join(SHIPPED)}, or a folder that holds "
            f"{DESCRIPTION}"
        )
    description = read_document(folder / DESCRIPTION, "agent", VERSION)
    weights, _ = read_tensors(folder / WEIGHTS)
    try:
        scenario = rules_of(description["env"]).scenario_type(**description["scenario"])
        with torch.random.fork_rng():  # building draws initial weights
            policy = kind_named(description["policy"]).load(description, weights)
    except (LookupError, TypeError, ValueError, RuntimeError) as error:
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"{folder / DESCRIPTION} is damaged or does not fit: {reason}") from None
    if not deterministic and description["policy"] == "dqn":
        warn_unused("a DQN agent", ["deterministic=False (@sampled)"], "it has no distribution")
    agent = Agent(
        policy.to(checked_device(device)), description["env"], scenario, deterministic, seed
    )
    if shipped and "ranges" not in agent.kind.config_keys:
        agent.trained_for = TrainedFor(str(source), agent.env_id, scenario)
    return agent


def checked_device(name: str) -> torch.device:
    """Refuse a device that is not there. Stable-Baselines3 would use the CPU in silence.

    Args:
        name: PyTorch's, or "auto" for CUDA where there is one.

    Returns:
        The device.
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
