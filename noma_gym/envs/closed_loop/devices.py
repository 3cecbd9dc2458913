"""`per_device`: the closed loop as a vector environment with a row for each device."""

import copy
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium import wrappers as gym_wrappers
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from noma_gym._util.arrays import Ints
from noma_gym._util.checks import InputError
from noma_gym.envs import LOOP_IDS
from noma_gym.envs.adapters.wrappers import is_transparent, unwrap
from noma_gym.envs.closed_loop.actions import DEVICE_ACTIONS, device_entries
from noma_gym.envs.closed_loop.game import AdrGame
from noma_gym.envs.core.vector import checked_mode, with_masks
from noma_gym.packets.loop.server import MAX_ENTRY

PER_DEVICE = "per_device"  # the action mode of a policy that was trained on these rows
_REWARD_SCALING = gym_wrappers.NormalizeReward, gym_wrappers.vector.NormalizeReward


def device_spaces(game: AdrGame) -> tuple[spaces.Box, spaces.Space[Any]]:
    """The observation space and the action space of one device."""
    row = spaces.Box(-MAX_ENTRY, MAX_ENTRY, (len(game.observation_names),))
    return row, spaces.Discrete(len(DEVICE_ACTIONS))


class DeviceEnv(VectorEnv[Any, Any, Any]):
    """Rows are devices, network by network. They end together.

    Observation: float32 (16 or more,), as `observation_names` lists.
    Action: Discrete(145); see `actions`.
    Reward: minus the device's own cost for each frame of the step.
    Info: on the last step, the figures of the device's network. Under SAME_STEP they are in
        `final_info` too, beside `final_obs`.

    Args:
        env, autoreset_mode: as for `per_device`.
    """

    def __init__(self, env: Any, autoreset_mode: AutoresetMode | str | None = None) -> None:
        wrappers, self.bare = unwrap(env)
        if not isinstance(game := getattr(self.bare, "game", None), AdrGame):
            raise InputError(f"per_device needs {' or '.join(LOOP_IDS)}, from gym.make or make_vec")
        # A device's reward comes from the game, so it passes through no wrapper.
        lost = [x for x in wrappers if not is_transparent(x) or isinstance(x, _REWARD_SCALING)]
        if lost:
            name = type(lost[0]).__name__
            raise InputError(f"per_device cannot honour {name}; wrap its result instead")
        self._is_batch = isinstance(env, VectorEnv)
        own_mode = self.bare.autoreset_mode if self._is_batch else AutoresetMode.SAME_STEP
        self.autoreset_mode = checked_mode(autoreset_mode) if autoreset_mode else own_mode
        if self._is_batch and self.autoreset_mode != own_mode:
            raise InputError("per_device cannot change a batch's autoreset_mode; give it make_vec")
        self._env = env
        self._is_over = False  # and not restarted yet
        self.num_envs = getattr(env, "num_envs", 1) * game.scenario.n_nodes
        self.metadata = env.metadata | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = env.render_mode
        self.observation_names = game.observation_names
        self.single_observation_space, self.single_action_space = device_spaces(game)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def game(self) -> AdrGame:
        return self.bare.game

    @property
    def device_order(self) -> Ints:
        """Each row's place in its own network, as for `NomaLpwaAdrEnv`."""
        return self.bare.device_order.ravel()

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        """Start new episodes.

        Args:
            seed, options: those of the environment inside, and so for each network.

        Returns:
            The devices' observations, and an empty `info`.
        """
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise InputError("per_device cannot honour this reset_mask: all rows restart together")
        self._is_over = False
        return self._rows(self._env.reset(seed=seed, options=options)[0]), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        entries = device_entries(actions, self.num_envs)
        if self._is_over:
            if self.autoreset_mode == AutoresetMode.DISABLED:
                raise ResetNeeded("the episode is over, and autoreset is disabled")
            nothing = np.zeros(self.num_envs)
            return self.reset()[0], nothing, nothing > 0, nothing > 0, {}
        game = self.game
        observation, _, terminated, truncated, figures = self._env.step(
            entries.reshape(self._env.action_space.shape)
        )
        reward = game.device_reward.ravel()
        n_nodes = game.scenario.n_nodes
        terminated = np.repeat(terminated, n_nodes)
        truncated = np.repeat(truncated, n_nodes)
        ended = terminated | truncated
        if not ended[0]:
            return self._rows(observation), reward, terminated, truncated, {}

        info = with_masks({x: np.repeat(figures[x], n_nodes) for x in game.empty_info}, ended)
        if self.autoreset_mode != AutoresetMode.SAME_STEP:
            self._is_over = True
        else:
            last = figures["final_obs"] if self._is_batch else observation
            observation = observation if self._is_batch else self._env.reset()[0]
            final = {"final_obs": self._rows(last), "final_info": copy.deepcopy(info)}
            info |= with_masks(final, ended)
        return self._rows(observation), reward, terminated, truncated, info

    def render(self) -> Any:
        """A frame for each network."""
        frames = self._env.render()
        return frames if self._is_batch or frames is None else (frames,)

    def close_extras(self, **keywords: Any) -> None:
        if hasattr(self, "_env"):
            self._env.close()

    def _rows(self, observation: Any) -> Any:
        return observation.reshape(self.num_envs, -1)
