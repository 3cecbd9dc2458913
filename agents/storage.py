"""An agent on disk: `agent.json` says what to build, and `weights.safetensors` fills it in."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy
from stable_baselines3.sac.policies import SACPolicy

from noma_gym._util.checks import InputError, check_choice, check_keywords, warn_unused
from noma_gym._util.files import PathLike, check_new, document_text, read_document, write_atomically
from noma_gym.agents import DESCRIPTION, SHIPPED, SHIPPED_FOLDER, WEIGHTS
from noma_gym.agents.agent import Agent
from noma_gym.agents.dense import DensePolicy
from noma_gym.agents.general.policy import GeneralPolicy
from noma_gym.agents.node.policy import NodePolicy
from noma_gym.agents.paced.policy import PacedPolicy
from noma_gym.agents.packets.policy import PacketPolicy
from noma_gym.agents.tensors import read_tensors, write_tensors
from noma_gym.agents.trained_for import TrainedFor
from noma_gym.agents.wrapping import check_wrappers
from noma_gym.envs import ENV_IDS, rules_of
from noma_gym.model.scenario import Scenario

VERSION = 2
# The stock MlpPolicy of PPO and A2C, of DQN and of SAC, each with its activation.
_STOCK: dict[str, tuple[Any, Any]] = {
    "mlp": (ActorCriticPolicy, torch.nn.Tanh),
    "dqn": (DQNPolicy, torch.nn.ReLU),
    "sac": (SACPolicy, torch.nn.ReLU),
}
_COMPILED: dict[str, Any] = {
    "general": GeneralPolicy,
    "paced": PacedPolicy,
    "packets": PacketPolicy,
}
_ARCHITECTURE_KEYS = {
    "node": ("width", "power_rounds", "power_std_db"),
    **dict.fromkeys(_COMPILED, ("width", "inputs")),
    **dict.fromkeys(_STOCK, ("net_arch",)),
}


def save_agent(model: BaseAlgorithm, folder: PathLike, overwrite: bool = False) -> None:
    """Save the NodePolicy or MlpPolicy of a model that has its environment, for `load_agent`."""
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
    policy: Any = agent.policy
    architecture: dict[str, Any]
    if isinstance(policy, NodePolicy):
        kind, architecture = "node", policy.architecture
    elif kind := next((name for name, x in _COMPILED.items() if isinstance(policy, x)), ""):
        architecture = {"width": policy.width, "inputs": policy.inputs}
    else:
        kind, architecture = _stock_kind(policy), {"net_arch": policy.net_arch}
    description = {
        "env": agent.env_id,
        "action_mode": agent.action_mode,
        "scenario": asdict(agent.scenario),
        "policy": kind,
        "architecture": architecture,
    }
    write_tensors(folder / WEIGHTS, policy.state_dict(), facts)
    write_atomically(folder / DESCRIPTION, document_text("agent", VERSION, description))


def load_agent(
    source: PathLike,
    *,
    deterministic: bool = True,
    seed: int | np.random.Generator | None = 0,
    device: str = "cpu",
) -> Agent:
    """Return an allocator. Nothing is unpickled, so a file cannot run code.

    Args:
        source: a name in SHIPPED, such as "ppo-general", or a folder from `train` or
            `save_agent`.
        deterministic: take the most likely action; otherwise sample, from `seed`.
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
            policy = _build(description, scenario)
        if isinstance(policy, DensePolicy):
            policy.load_named(weights, description["architecture"]["inputs"])
        else:
            policy.load_state_dict(weights)
    except (LookupError, TypeError, ValueError, RuntimeError) as error:
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"{folder / DESCRIPTION} is damaged or does not fit: {reason}") from None
    if not deterministic and isinstance(policy, DQNPolicy):
        warn_unused("a DQN agent", ["deterministic=False (@sampled)"], "it has no distribution")
    agent = Agent(
        policy.to(checked_device(device)), description["env"], scenario, deterministic, seed
    )
    if shipped and not isinstance(policy, GeneralPolicy | PacketPolicy):
        agent.trained_for = TrainedFor(str(source), scenario, rules_of(agent.env_id).replans)
    return agent


def checked_device(name: str) -> torch.device:
    """The device, or an error: Stable-Baselines3 would fall back to the CPU in silence."""
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(
            f"cannot use device {name!r}: {str(error).splitlines()[0][:150]}"
        ) from None
    return torch.device(name)


def _build(description: dict[str, Any], scenario: Scenario) -> torch.nn.Module:
    env_id = check_choice("environment", description["env"], ENV_IDS)
    kind = check_choice("policy", description["policy"], _ARCHITECTURE_KEYS)
    architecture = description["architecture"]
    check_keywords("architecture key", architecture, _ARCHITECTURE_KEYS[kind])
    if kind in _COMPILED:
        return _COMPILED[kind](architecture["width"])
    has_modes = "action_mode" in rules_of(env_id).own_keywords
    mode = {"action_mode": description["action_mode"]} if has_modes else {}
    env = gym.make(f"noma_gym:{env_id}", **asdict(scenario), **mode)
    spaces: Any = env.observation_space, env.action_space
    if kind == "node":
        return NodePolicy(*spaces, lr_schedule=lambda _: 0.0, scenario=scenario, **architecture)  # type: ignore[misc]
    return _STOCK[kind][0](*spaces, lr_schedule=lambda _: 0.0, **architecture)


def _stock_kind(policy: Any) -> str:
    for kind, classes in _STOCK.items():
        if classes == (type(policy), getattr(policy, "activation_fn", None)):
            is_flat = policy.features_extractor_class.__name__ == "FlattenExtractor"
            is_usual = getattr(policy, "critic_kwargs", {}).get("n_critics", 2) == 2
            if is_flat and is_usual and not getattr(getattr(policy, "actor", policy), "use_sde", 0):
                return kind
    raise InputError(
        "only NodePolicy, and the MlpPolicy of PPO, A2C, DQN or SAC with any net_arch, can be "
        "saved; noma_gym.as_allocator plays any other"
    )
