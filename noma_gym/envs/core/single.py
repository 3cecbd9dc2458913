"""Gymnasium's API over a Game of one episode."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from noma_gym._compat.set_attr import take_from_wrappers
from noma_gym._util.arrays import Floats32
from noma_gym.envs.core.base import METADATA, GameEnv
from noma_gym.envs.core.configuration import Configuration, setting_names
from noma_gym.envs.core.game import Game
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Network


class SingleEnv(GameEnv, gym.Env[Any, Any]):
    """One episode at a time, as `gym.make` gives it.

    Args:
        render_mode: None (the default), "rgb_array", "human" or "ansi".
        keywords: the fields of the id's scenario and options, which its class names; and these:
            `preset`, "paper" or "eu868", the settings that the other keywords override;
            `network`, a measured network to play, or the path of a log or table;
            `gain_model`, a function `(rng, n_nodes) -> gains in dB`, or its name as
            `module:function`, that draws the networks in place of the scenario's path loss.
    """

    metadata: dict[str, Any] = METADATA

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        configuration = Configuration(self.game_type, keywords)
        self.observation_space = configuration.game.observation_space
        self.action_space = configuration.game.actions.space
        self.metadata = dict(self.metadata)  # SyncVectorEnv writes its autoreset mode into it
        super().__init__(render_mode, configuration)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: fixes this network and those that follow. Default: go on with the same stream.
            options: `{"network": network}` plays a given network in place of a drawn one.

        Returns:
            The observation, and an `info` of zeros that has the entries of a step's.
        """
        super().reset(seed=seed)
        take_from_wrappers(self, setting_names)
        self._take_next_game()
        observation = self.game.reset([self.np_random], self.game.source.given_in(options, 1))
        if self.render_mode is not None:
            self._viewer.start_episode()
        if self.render_mode == "human":
            self.render()
        return observation[0], self._empty_info()

    def step(self, action: Any) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        game = self.game
        if game.state is None:
            raise ResetNeeded("call reset first")
        step = game.step(game.actions.checked(action, ()))
        ended = step.ended.item()
        if self.render_mode is not None:
            self._viewer.count_step(ended)
        if self.render_mode == "human":
            self.render()
        if step.info is None:
            info = self._empty_info()
        else:
            info = {name: x.item() if x.ndim == 1 else x[0] for name, x in step.info.items()}
        flags = (False, ended) if game.ends_by_truncation else (ended, False)
        return step.observation[0], step.reward.item(), *flags, info

    def _empty_info(self) -> dict[str, Any]:
        info: dict[str, Any] = dict(self.game.empty_info)
        if self.game.node_rates:
            info["rate_bps"] = np.zeros(self.game.scenario.n_nodes)
        return info

    @property
    def network(self) -> Network:
        """The network as the agent sees it now."""
        return self._running().network(0)

    @property
    def allocation(self) -> Allocation | None:
        """What was last played, after repair; None until this episode has an allocation."""
        return self._running().allocation(0)

    def encode(self, allocation: Allocation) -> Any:
        """Turn an allocation into an action, so that any allocator can play.

        Args:
            allocation: for `network`, in its order.

        Returns:
            The next action.
        """
        return self.game.encode(allocation, 0)

    @contextmanager
    def borrowed(self, game: Game) -> Iterator[None]:
        """Play another game for a while, and then go on as if nothing had happened.

        `as_allocator` needs this, since a user's functions may hold on to this very environment.
        Meanwhile nothing is drawn on screen, and no setting can be changed.
        """
        attributes = vars(self)
        before = dict(attributes)  # all of them, as a subclass may keep its own state
        attributes.update(game=game, scenario=game.scenario, _next_game=None, _is_borrowed=True)
        attributes.update(render_mode=None, _np_random=np.random.default_rng(0))
        try:
            yield
        finally:
            attributes.clear()
            attributes.update(before)

    def render(self) -> Any:
        return self._viewer.show(self._running().scene(0))

    def close(self) -> None:
        self._viewer.close()
