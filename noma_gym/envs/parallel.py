"""The multi-step environments in PettingZoo's parallel form, with one agent for each node."""

import copy
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from noma_gym._util.arrays import Floats32, Ints
from noma_gym._util.checks import InputError, check_choice, require_extra
from noma_gym.envs import ADR_ID, DOWNLINKS_ID, DYNAMIC_ID
from noma_gym.envs.adapters.by_row import per_agent_mode, row_spaces
from noma_gym.envs.closed_loop.downlinks import NomaLpwaDownlinksEnv
from noma_gym.envs.closed_loop.game import NomaLpwaAdrEnv
from noma_gym.envs.dynamic.game import NomaLpwaDynamicEnv

require_extra("multiagent", "The PettingZoo environment")

from pettingzoo import ParallelEnv  # noqa: E402

__all__ = ["parallel_env"]
_FORMS: dict[str, Any] = {
    DYNAMIC_ID: (NomaLpwaDynamicEnv, "noma_lpwa_dynamic_v0"),
    ADR_ID: (NomaLpwaAdrEnv, "noma_lpwa_adr_v0"),
    DOWNLINKS_ID: (NomaLpwaDownlinksEnv, "noma_lpwa_adr_v1"),
}


class NomaLpwaParallelEnv(ParallelEnv):
    """A multi-step environment for PettingZoo, with an agent for each node.

    Agent `node_i` sees row i of the observation and gives row i of the action.

    All agents stay to the end, and `state()` has every row. In `NomaLpwaDynamic-v0` they share the
    reward, and in the closed loop each has its own.

    Args:
        env_id: "NomaLpwaDynamic-v0" (the default), "NomaLpwaAdr-v1" or "NomaLpwaAdr-v0".
        keywords: those of that environment.
    """

    metadata = NomaLpwaDynamicEnv.metadata | {"name": "noma_lpwa_dynamic_v0"}

    def __init__(self, env_id: str = DYNAMIC_ID, **keywords: Any) -> None:
        kind, name = _FORMS[check_choice("environment for PettingZoo", env_id, _FORMS)]
        self.env = kind(**keywords)
        self.metadata = self.metadata | {"name": name}
        self.render_mode = self.env.render_mode
        self.possible_agents = [f"node_{row}" for row in range(self.env.scenario.n_nodes)]
        self.agents: list[str] = []
        self._state: Floats32 | None = None
        game = self.env.game
        self.state_space = game.observation_space
        own = row_spaces(game, per_agent_mode(game.actions.space))
        self.observation_spaces = {agent: copy.deepcopy(own[0]) for agent in self.possible_agents}
        self.action_spaces = {agent: copy.deepcopy(own[1]) for agent in self.possible_agents}

    @property
    def device_order(self) -> Ints:
        """In the closed loop, each agent's place in the network, as for `NomaLpwaAdrEnv`."""
        return self.env.device_order

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        # PettingZoo's API lets callers pass options that an environment does not know.
        self._state, _ = self.env.reset(
            seed=seed, options={"network": (options or {}).get("network")}
        )
        self.agents = list(self.possible_agents)
        # Empty, since SuperSuit writes these over the last step's figures.
        return self._observations(), {agent: {} for agent in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        agents = self.possible_agents
        if wrong := set(agents) ^ set(actions):
            raise InputError(f"actions must name each agent once; missing or unknown: {min(wrong)}")
        for agent, space in self.action_spaces.items():
            if np.shape(actions[agent]) != space.shape:
                raise InputError(f"the action of {agent} must have shape {space.shape}")
        joint = np.reshape([actions[agent] for agent in agents], self.env.game.actions.space.shape)
        self._state, reward, terminated, truncated, info = self.env.step(joint)
        if terminated or truncated:
            self.agents = []
        own = getattr(self.env.game, "device_reward", np.full((1, len(agents)), reward))
        rewards = dict(zip(agents, own[0].tolist(), strict=True))
        flags = dict.fromkeys(agents, terminated), dict.fromkeys(agents, truncated)
        return self._observations(), rewards, *flags, {agent: dict(info) for agent in agents}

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
