"""What the kinds share whose policies are Stable-Baselines3's, and act through the spaces."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import torch
from numpy.random import Generator
from torch import Tensor

from noma_gym.agents.agent import Agent
from noma_gym.agents.kind import AgentKind
from noma_gym.agents.seeding import torch_seed
from noma_gym.agents.spaces import DECIDE, action_mode_of
from noma_gym.envs import game_class
from noma_gym.envs.adapters.by_row import PER_AGENT
from noma_gym.envs.core.game import keyword_names
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Network


class Sb3Kind(AgentKind):
    """The environment makes the observations and reads the actions, as in training."""

    def allocate(self, agent: Agent, network: Network, rng: Generator | None) -> Allocation:
        act = self._actor(agent, network, deterministic=rng is None)

        def predict(observation: Any) -> Any:
            return act(torch.as_tensor(observation, device=agent.policy.device)).cpu().numpy()

        with torch.no_grad(), ExitStack() as stack:
            if rng is not None:  # sampling leaves the caller's random numbers alone
                stack.enter_context(torch_seed(int(rng.integers(2**63))))
            return DECIDE[agent.env_id](network, predict, agent.action_mode, agent.scenario)

    def action_mode(self, policy: Any, env_id: str) -> str:
        return action_mode_of(env_id, policy)

    def _actor(
        self, agent: Agent, network: Network, deterministic: bool
    ) -> Callable[[Tensor], Tensor]:
        """A function from observations of `network` to actions."""
        raise NotImplementedError

    @staticmethod
    def _game(description: dict[str, Any]) -> Any:
        """The game that a stored policy was trained on, for its spaces."""
        game_type = game_class(description["env"])
        keywords = dict(description["scenario"])
        if "action_mode" in keyword_names(game_type):
            mode = description["action_mode"]
            keywords["action_mode"] = PER_AGENT.get(mode, mode)
        return game_type(**keywords)
