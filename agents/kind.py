"""`AgentKind`: all that training, storage and benchmarks need to know of one kind of agent."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from numpy.random import Generator
from stable_baselines3.common.logger import Logger
from torch import Tensor

from noma_gym._util.checks import InputError, check_keywords
from noma_gym.agents.plugin.actor import Actor
from noma_gym.agents.training import limits
from noma_gym.agents.training.config import TrainConfig
from noma_gym.agents.training.phase import Phase
from noma_gym.agents.training.trainer import Trainer
from noma_gym.envs.core.game import Game
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Network

if TYPE_CHECKING:
    from noma_gym.agents.agent import Agent


class AgentKind:
    """One kind of agent. With a `DensePolicy` and a `Learner`, the class attributes are enough.

    `name` is its key in `registry.KINDS`.
    """

    policy_type: ClassVar[Any]  # is made as policy_type(width)
    learner_type: ClassVar[Any]  # is made as learner_type(policy, config)
    env_ids: ClassVar[tuple[str, ...]]  # those that it trains on; the first is the default
    # The optional keys of a config that it uses, as `table` or `table.key`. Others are refused or
    # warned of. List "ranges" and "hold_out" if the learner calls `config.drawn_keywords`.
    config_keys: ClassVar[tuple[str, ...]] = ("ppo", "architecture.width")
    default_config: ClassVar[str] = "default"  # in experiments/configs, for a run that names none
    # By id, the config that `noma-gym train` takes in place of that one. Sweeps do not, so that the
    # tasks of a stored sweep stay what they were.
    best_configs: ClassVar[Mapping[str, str]] = {}

    plans_by_paper: ClassVar[bool] = False  # its inputs are estimates under the paper's rate model

    def __init__(self, name: str) -> None:
        self.name = name

    def policy_type_for(self, env_id: str, keywords: Mapping[str, Any]) -> Any:
        """`policy_type`, or the subclass of it that this environment needs."""
        return self.policy_type

    def learner_type_for(self, env_id: str) -> Any:
        """Likewise for `learner_type`."""
        return self.learner_type

    # Training.

    def used_keys(self, config: TrainConfig) -> tuple[str, ...]:
        """The `config_keys` that have an effect in this run, where some keys exclude others."""
        return self.config_keys

    def splits_batches(self, config: TrainConfig) -> bool:
        """Whether an epoch takes several optimiser steps on one batch, so that the clip acts."""
        return False

    def check(self, config: TrainConfig, game: Game) -> None:
        """Raise InputError for a run that this kind cannot train.

        `config.env` is among `env_ids`. `game` is at the run's largest size, or under settings
        drawn from its ranges.
        """
        ppo = config.ppo
        sizes = game.scenario.n_nodes, ppo.group_size, ppo.batch_nodes, ppo.batches
        limits.check_rollout("ppo", *sizes)
        if config.scenario.get("action_mode") == "discrete":
            raise InputError(
                f"policy {self.name!r} cannot honour action_mode='discrete'; use 'mlp'"
            )

    def phases(self, config: TrainConfig, logger: Logger) -> list[Phase]:
        """Any warm starts, and then the phase whose policy is kept, all with new weights.

        `config` has passed `check`, and `logger` is for TensorBoard.
        """
        policy_type = self.policy_type_for(config.env, config.scenario)
        policy = policy_type(config.architecture.width).to(config.device)
        learner = self.learner_type_for(config.env)(policy, config)
        return [Trainer("ppo", config.env, config.steps, learner, config.ppo, logger)]

    # Playing and storing.

    def allocate(self, agent: "Agent", network: Network, rng: Generator | None) -> Allocation:
        """The allocation before repair: the likeliest choices, or with `rng` sampled ones."""
        return agent.policy.allocate(network, rng)

    def device_actor(self, agent: "Agent") -> Actor:
        """For `noma-gym export`: one device's actor in the closed loop, with no critic."""
        raise InputError(f"an agent of the kind {self.name!r} cannot be exported as a plugin")

    def action_mode(self, policy: Any, env_id: str) -> str:
        """How a policy that was trained on `env_id` chooses power: "continuous" or "discrete"."""
        return "discrete"

    def describe(self, policy: Any) -> dict[str, Any]:
        """The entries `policy` and `architecture` of `agent.json`, from which `load` builds it."""
        architecture = {"width": policy.width, "inputs": policy.inputs}
        return {"policy": self.name, "architecture": architecture}

    def load(self, description: dict[str, Any], weights: dict[str, Tensor], module: Any) -> Any:
        """Make a policy again on the CPU, from the content of `agent.json` and its weights.

        `module` is the user's class, if the architecture names one.
        """
        architecture = description["architecture"]
        check_keywords("architecture key", architecture, ("width", "inputs"))
        policy_type = self.policy_type_for(description["env"], description["scenario"])
        policy = policy_type(architecture["width"])
        policy.load_named(weights, architecture["inputs"])
        return policy
