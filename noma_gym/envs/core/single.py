"""Gymnasium's API over a Game of one episode."""

from typing import Any, ClassVar

import gymnasium as gym
from gymnasium.error import ResetNeeded

from noma_gym._util.arrays import Floats32
from noma_gym.envs.core.game import Game
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Network
from noma_gym.pictures.viewer import RENDER_MODES, Viewer

METADATA = {"render_modes": list(RENDER_MODES), "render_fps": 2}


class SingleEnv(gym.Env[Any, Any]):
    metadata: dict[str, Any] = METADATA
    game_type: ClassVar[type[Game]]

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        self.render_mode, self._viewer = render_mode, Viewer(render_mode)
        self.game = self.game_type(**keywords)
        self.env_id, self.scenario = self.game.env_id, self.game.scenario
        self.observation_space = self.game.observation_space
        self.action_space = self.game.actions.space
        self.metadata = dict(self.metadata)  # SyncVectorEnv writes its autoreset mode into it

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        super().reset(seed=seed)
        observation = self.game.reset([self.np_random], self.game.given_networks(options, 1))
        if self.render_mode == "human":
            self.render()
        return observation[0], dict(self.game.figures)

    def step(self, action: Any) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        step = self._running().step(self.game.actions.checked(action, ()))
        if self.render_mode == "human":
            self.render()
        info = {k: x.item() for k, x in step.info.items()} if step.info else dict(self.game.figures)
        return step.observation[0], step.reward.item(), step.terminated.item(), False, info

    @property
    def network(self) -> Network:
        """The network as the agent sees it now."""
        return self._running().network(0)

    @property
    def allocation(self) -> Allocation | None:
        """What was last played, after repair; None until this episode has an allocation."""
        return self._running().allocation(0)

    def encode(self, allocation: Allocation) -> Any:
        """The action that plays an allocation of `network`."""
        return self.game.encode(allocation, 0)

    def render(self) -> Any:
        return self._viewer.show(self._running().scene(0))

    def close(self) -> None:
        self._viewer.close()

    def _running(self) -> Game:
        if self.game.state is None:
            raise ResetNeeded("call reset first")
        return self.game
