"""`NomaLpwaDynamic-v0` as a PettingZoo parallel environment, with one agent per node."""

from typing import Any, Unpack

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from noma_gym._util.arrays import Floats32
from noma_gym._util.checks import InputError, require_extra
from noma_gym.envs.core.keywords import DynamicKeywords
from noma_gym.envs.dynamic.game import NomaLpwaDynamicEnv

require_extra("multiagent", "The PettingZoo environment")

from pettingzoo import ParallelEnv  # noqa: E402

__all__ = ["parallel_env"]


class NomaLpwaParallelEnv(ParallelEnv):
    """Agent `node_i` sees row i of the observation and gives row i of the action.

    All agents share the reward and stay to the end, empty or not. `state()` has every row.

    Args:
        keywords: those of `NomaLpwaDynamic-v0`.
    """

    metadata = NomaLpwaDynamicEnv.metadata | {"name": "noma_lpwa_dynamic_v0"}

    def __init__(self, **keywords: Unpack[DynamicKeywords]) -> None:
        self.env = NomaLpwaDynamicEnv(**keywords)
        self.render_mode = self.env.render_mode
        self.possible_agents = [f"node_{row}" for row in range(self.env.scenario.n_nodes)]
        self.agents: list[str] = []
        self._state: Floats32 | None = None
        self.state_space = whole = self.env.game.observation_space
        joint = self.env.action_space
        self.observation_spaces = {
            agent: spaces.Box(whole.low[0], whole.high[0]) for agent in self.possible_agents
        }
        self.action_spaces = {
            agent: spaces.MultiDiscrete(joint.nvec[:3])
            if isinstance(joint, spaces.MultiDiscrete)
            else spaces.Box(-1, 1, (3,))
            for agent in self.possible_agents
        }

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        # PettingZoo's API lets callers pass options that an environment does not know.
        self._state, info = self.env.reset(
            seed=seed, options={"network": (options or {}).get("network")}
        )
        self.agents = list(self.possible_agents)
        return self._observations(), {agent: dict(info) for agent in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        agents = self.possible_agents
        if wrong := set(agents) ^ set(actions):
            raise InputError(f"actions must name each agent once; missing or unknown: {min(wrong)}")
        for agent in agents:
            if np.shape(actions[agent]) != (3,):
                raise InputError(f"the action of {agent} must have shape (3,)")
        joint = np.reshape([actions[agent] for agent in agents], self.env.game.actions.space.shape)
        self._state, reward, ended, _, info = self.env.step(joint)
        if ended:
            self.agents = []
        shared = (dict.fromkeys(agents, value) for value in (reward, ended, False))
        return self._observations(), *shared, {agent: dict(info) for agent in agents}

    def state(self) -> Floats32:
        if self._state is None:
            raise ResetNeeded("call reset first")
        return self._state.copy()

    def render(self) -> Any:
        return self.env.render()

    def close(self) -> None:
        self.env.close()

    def _observations(self) -> dict[str, Any]:
        return dict(zip(self.possible_agents, self.state(), strict=True))


parallel_env = NomaLpwaParallelEnv
