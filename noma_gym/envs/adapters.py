"""Gymnasium's single and vector APIs over a Game, so that both play by the same code."""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.random import Generator

from noma_gym.allocation import Allocation
from noma_gym.arrays import Bools, Floats, Floats32
from noma_gym.checks import InputError, check_integer
from noma_gym.envs.game import Game
from noma_gym.network import Network
from noma_gym.pictures.viewer import RENDER_MODES, Viewer

_METADATA = {"render_modes": list(RENDER_MODES), "render_fps": 2}


class SingleEnv(gym.Env[Any, Any]):
    metadata: dict[str, Any] = _METADATA
    game_type: ClassVar[type[Game]]

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        self.render_mode, self._viewer = render_mode, Viewer(render_mode)
        self.game = self.game_type(**keywords)
        self.env_id, self.scenario = self.game.env_id, self.game.scenario
        self.observation_space = self.game.observation_space
        self.action_space = self.game.actions.space
        self._started = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        super().reset(seed=seed)
        observation = self.game.reset([self.np_random], self.game.given_networks(options, 1))
        self._started = True
        if self.render_mode == "human":
            self.render()
        return observation[0], {}

    def step(self, action: Any) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        step = self._running().step(self.game.actions.checked(action, ()))
        if self.render_mode == "human":
            self.render()
        info = {name: values.item() for name, values in step.info.items()}
        return step.observation[0], step.reward.item(), step.terminated, False, info

    @property
    def network(self) -> Network:
        """The network as the agent sees it now."""
        return self._running().network(0)

    def encode(self, allocation: Allocation) -> Any:
        """The action that plays an allocation of `network`."""
        return self.game.encode(allocation, 0)

    def render(self) -> Any:
        return self._viewer.show(self._running().scene(0))

    def close(self) -> None:
        self._viewer.close()

    def _running(self) -> Game:
        if not self._started:
            raise ResetNeeded("call reset first")
        return self.game


class BatchEnv(VectorEnv[Floats32, Any, Any]):
    """After `reset(seed=s)`, episode i plays the networks of a single env seeded with s + i.

    Autoreset is SAME_STEP. A step's figures are in `info`, and in `info["final_info"]` too when
    the episodes end.
    """

    metadata: dict[str, Any] = _METADATA | {"autoreset_mode": AutoresetMode.SAME_STEP}
    game_type: ClassVar[type[Game]]

    def __init__(self, num_envs: int = 1, render_mode: str | None = None, **keywords: Any) -> None:
        self.num_envs = check_integer("num_envs", num_envs, 1)
        self.render_mode, self._viewer = render_mode, Viewer(render_mode)
        self.game = self.game_type(**keywords)
        self.env_id, self.scenario = self.game.env_id, self.game.scenario
        self.single_observation_space = self.game.observation_space
        self.single_action_space = self.game.actions.space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._rngs: list[Generator] = []

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """`seed` is an integer, or a list with an integer or a Generator for each episode."""
        if isinstance(seed, list | tuple):
            if len(seed) != self.num_envs:
                raise InputError(f"a list of seeds must have {self.num_envs}, got {len(seed)}")
            self._rngs = [np.random.default_rng(one) for one in seed]
        elif seed is not None:
            super().reset(seed=check_integer("seed", seed, 0))
            self._rngs = [np.random.default_rng(seed + row) for row in range(self.num_envs)]
        elif not self._rngs:
            self._rngs = np.random.default_rng().spawn(self.num_envs)
        return self.game.reset(self._rngs, self.game.given_networks(options, self.num_envs)), {}

    def step(self, actions: Any) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        if not self._rngs:
            raise ResetNeeded("call reset first")
        checked = self.game.actions.checked(actions, (self.num_envs,))
        observation, reward, ended, info = self.game.step(checked)
        if self.render_mode == "human":
            self.render()
        info = self._with_masks(info)
        if ended:
            info |= self._with_masks({"final_obs": observation, "final_info": dict(info)})
            observation = self.game.reset(self._rngs, None)
        terminated, truncated = np.full(self.num_envs, ended), np.zeros(self.num_envs, bool)
        return observation, reward, terminated, truncated, info

    @property
    def networks(self) -> list[Network]:
        return [self.game.network(row) for row in range(self.num_envs)]

    def encode(self, allocations: list[Allocation]) -> Any:
        """The actions that play one allocation for each of `networks`."""
        return np.stack([self.game.encode(one, row) for row, one in enumerate(allocations)])

    def render(self) -> Any:
        """A frame for each episode; a window shows the first."""
        if self.render_mode == "human":
            return self._viewer.show(self.game.scene(0))
        return tuple(self._viewer.show(self.game.scene(row)) for row in range(self.num_envs))

    def close_extras(self, **keywords: Any) -> None:
        if hasattr(self, "_viewer"):  # also called on an env whose keywords were refused
            self._viewer.close()

    def _with_masks(self, info: dict[str, Any]) -> dict[str, Any]:
        return info | {f"_{name}": np.ones(self.num_envs, bool) for name in info}
