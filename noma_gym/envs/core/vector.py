"""Gymnasium's vector API over a Game, which scores all episodes in one compiled call."""

import copy
import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.random import Generator

from noma_gym._util.arrays import Bools, Floats, Floats32
from noma_gym._util.checks import (
    InputError,
    check_integer,
    check_keywords,
    seeded_generator,
    warn_unused,
)
from noma_gym.envs.core.base import METADATA, GameEnv
from noma_gym.envs.core.configuration import Configuration
from noma_gym.envs.core.game import Game, zero_info
from noma_gym.envs.core.networks import Given
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Network

MAX_ENVS = 100_000
MAX_BATCH_NODES = 30_000_000  # a node takes some 150 bytes


class SameStepWarning(UserWarning):
    """This Gymnasium's episode statistics are wrong under SAME_STEP."""


class BatchEnv(GameEnv, VectorEnv[Floats32, Any, Any]):
    """A batch of episodes, as `gym.make_vec` gives it.

    After `reset(seed=s)`, episode i plays the networks of a single environment seeded with
    s + i // group_size.

    Args:
        num_envs: B, the number of episodes; 1 by default.
        autoreset_mode: Gymnasium's. Under SAME_STEP, the default, a step's figures are in `info`,
            and in `info["final_info"]` too for the episodes that end.
        group_size: so many episodes in a row play the same networks and fading, so that a learner
            can compare their rewards; 1 by default.
        render_mode, keywords: as for the single environment.
    """

    metadata: dict[str, Any] = METADATA | {"autoreset_mode": AutoresetMode.SAME_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.SAME_STEP,
        group_size: int = 1,
        **keywords: Any,
    ) -> None:
        self.num_envs = check_integer("num_envs", num_envs, 1, MAX_ENVS)
        self.group_size = check_integer("group_size", group_size, 1)
        if num_envs % group_size:
            raise InputError(f"{num_envs} episodes must be a multiple of group_size ({group_size})")
        self.autoreset_mode = checked_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        configuration = Configuration(self.game_type, keywords)
        game = configuration.game
        self._check_size(game)
        self.single_observation_space = game.observation_space
        self.single_action_space = game.actions.space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._rngs = self._by_episode(np.random.default_rng().spawn(num_envs // group_size))
        self._ended = np.zeros(self.num_envs, bool)  # the episodes that the last step ended
        self._before = game  # as it was before they restarted
        super().__init__(render_mode, configuration)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start new episodes.

        Args:
            seed: an integer, or a list with an integer, a Generator or None for each group.
            options: may have `network`, as one or a list; and a `reset_mask` of (B,) booleans.

        Returns:
            (B, ...) observations, and an `info` of zeros.
        """
        options = dict(options or {})
        check_keywords("reset option", options, ("network", "reset_mask"))
        mask = self._checked_mask(options.pop("reset_mask", None))
        if mask.all():
            self._take_next_game()
        given = self.game.source.given_in(options, self.num_envs)
        self._seed(seed, mask)
        observation = self._restart(mask, given)
        self._ended = self._ended & ~mask
        if self.render_mode == "human":
            self.render()
        return observation, with_masks(zero_info(self.game, self.num_envs), mask)

    def step(self, actions: Any) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        game = self._running()
        mode = self.autoreset_mode
        over = self._ended
        checked = game.actions.checked(actions, (self.num_envs,))
        if mode == AutoresetMode.SAME_STEP or not over.any():
            observation, reward, ended, info = game.step(checked)
        elif mode == AutoresetMode.NEXT_STEP:
            observation, reward, ended, info = self._step_and_restart(checked, over)
        else:
            raise ResetNeeded(f"episode {over.argmax()} is over, and autoreset is disabled")
        self._ended = ended.copy()
        self._before = game
        figures = info or zero_info(game, self.num_envs)
        info = with_masks(figures, np.ones(self.num_envs, bool))
        if mode == AutoresetMode.SAME_STEP and ended.any():
            final = with_masks({name: x.copy() for name, x in figures.items()}, ended)
            info |= with_masks({"final_obs": observation, "final_info": final}, ended)
            self._before = copy.copy(game)
            observation = self._restart(ended)
        if self.render_mode == "human":
            self.render()
        never = np.zeros(self.num_envs, bool)
        terminated, truncated = (never, ended) if game.ends_by_truncation else (ended, never)
        return observation, reward, terminated, truncated, info

    @property
    def networks(self) -> list[Network]:
        return [self._running().network(row) for row in range(self.num_envs)]

    @property
    def allocations(self) -> list[Allocation | None]:
        """What each episode last played, even if autoreset has started the next."""
        return [self._last_played(row).allocation(row) for row in range(self.num_envs)]

    def encode(self, allocations: list[Allocation]) -> Any:
        """Turn allocations into actions.

        Args:
            allocations: one for each of `networks`.

        Returns:
            (B, ...) actions for the next step.
        """
        return np.stack([self.game.encode(one, row) for row, one in enumerate(allocations)])

    def render(self) -> Any:
        """A frame of each episode's last step; a window shows the first."""
        if self.render_mode == "human":
            return self._viewer.show(self._last_played(0).scene(0))
        scenes = (self._last_played(row).scene(row) for row in range(self.num_envs))
        return tuple(map(self._viewer.show, scenes))

    def close_extras(self, **keywords: Any) -> None:
        if hasattr(self, "_viewer"):  # also called on an env whose keywords were refused
            self._viewer.close()

    def _check_size(self, game: Game) -> None:
        if self.num_envs * (size := game.size_in_nodes) > MAX_BATCH_NODES:
            raise InputError(
                f"{self.num_envs:,} environments, each as large as {size:,} nodes, are over the "
                f"limit of {MAX_BATCH_NODES:,} nodes in a batch; lower num_envs"
            )

    def _last_played(self, row: int) -> Game:
        return self._before if self._ended[row] else self._running()

    def _restart(self, mask: Bools, given: Given = None) -> Floats32:
        if self._next_game is not None:
            if mask.all():
                self._take_next_game()
            else:
                why = "a batch has one set of them, which changes when all episodes restart at once"
                warn_unused("a restart of some episodes", ["the changed settings"], why)
        return self.game.reset(self._rngs, given, np.flatnonzero(mask))

    def _step_and_restart(self, actions: Any, over: Bools) -> tuple[Any, ...]:
        reward = np.zeros(self.num_envs)
        ended = ~over
        info = None
        if not over.all():
            _, reward, ended, info = self.game.step(actions)
            for values in (reward, ended, *(info or {}).values()):
                values[over] = 0
        return self._restart(over), reward, ended, info

    def _seed(self, seed: Any, mask: Bools) -> None:
        """An episode with no seed goes on with its stream."""
        if seed is None:
            return
        n_groups = self.num_envs // self.group_size
        if not isinstance(seed, list | tuple | np.ndarray):
            first = check_integer("seed", seed, 0)
            super().reset(seed=first)
            seed = range(first, first + n_groups)
        if len(seed) != n_groups:
            raise InputError(f"a list of seeds must have {n_groups}, got {len(seed)}")
        for first_row, one in zip(range(0, self.num_envs, self.group_size), seed, strict=True):
            if one is not None and mask[first_row]:
                rows = slice(first_row, first_row + self.group_size)
                self._rngs[rows] = self._by_episode([seeded_generator(one)])

    def _by_episode(self, by_group: list[Generator]) -> list[Generator]:
        """The episodes of a group get generators in one state."""
        return [
            copy.deepcopy(rng) if row else rng for rng in by_group for row in range(self.group_size)
        ]

    def _checked_mask(self, given: Any) -> Bools:
        mask = np.ones(self.num_envs, bool) if given is None else np.array(given)
        if mask.dtype != bool or mask.shape != (self.num_envs,) or not mask.any():
            raise InputError(
                f"reset_mask must be {self.num_envs} booleans, at least one of them true"
            )
        by_group = mask.reshape(-1, self.group_size)
        if (by_group != by_group[:, :1]).any():
            raise InputError(f"reset_mask must take whole groups of {self.group_size} episodes")
        if not mask.all() and self.game.state is None:
            raise ResetNeeded("reset every episode before using reset_mask")
        return mask


def with_masks(info: dict[str, Any], mask: Bools) -> dict[str, Any]:
    """Add Gymnasium's `_name` entries, which say which rows have each value."""
    return info | {f"_{name}": mask.copy() for name in info}


def checked_mode(given: AutoresetMode | str) -> AutoresetMode:
    try:
        mode = AutoresetMode(given)
    except ValueError:
        valid = ", ".join(repr(mode.value) for mode in AutoresetMode)
        raise InputError(f"unknown autoreset_mode {given!r}; valid: {valid}") from None
    version = [int(x) for x in gym.__version__.split(".")[:2]]
    if mode == AutoresetMode.SAME_STEP and version < [1, 4]:
        warnings.warn(
            f"in Gymnasium {gym.__version__}, RecordEpisodeStatistics logs wrong returns under "
            "SAME_STEP autoreset; to use it, upgrade to 1.4 or pass autoreset_mode='NextStep'",
            SameStepWarning,
            stacklevel=4,
        )
    return mode
