"""`per_device`: the closed loop as a vector environment with a row for each device."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from noma_gym._util.arrays import Ints
from noma_gym._util.checks import InputError
from noma_gym.envs import ADR_ID
from noma_gym.envs.adapters.wrappers import is_transparent, unwrap
from noma_gym.envs.closed_loop.actions import DEVICE_ACTIONS, device_entries
from noma_gym.envs.closed_loop.game import AdrGame
from noma_gym.packets.loop.server import MAX_ENTRY

PER_DEVICE = "per_device"  # the action mode of a policy that was trained on these rows


def device_spaces(game: AdrGame) -> tuple[spaces.Box, spaces.Space[Any]]:
    """The observation space and the action space of one device."""
    row = spaces.Box(-MAX_ENTRY, MAX_ENTRY, (len(game.observation_names),))
    return row, spaces.Discrete(len(DEVICE_ACTIONS))


class DeviceEnv(VectorEnv[Any, Any, Any]):
    """Rows are devices, network by network. They end together, and restart in the same step.

    Observation: float32 (16,), as `observation_names` lists.
    Action: Discrete(145); see `actions`.
    Reward: minus the device's own cost for each frame of the step.
    Info: on the last step, `final_obs`, and the figures of the device's network in `final_info`.

    Args:
        env: `NomaLpwaAdr-v0`, from `gym.make` or `gym.make_vec`.
    """

    def __init__(self, env: Any) -> None:
        wrappers, self.bare = unwrap(env)
        if not isinstance(game := getattr(self.bare, "game", None), AdrGame):
            raise InputError(f"per_device needs {ADR_ID}, from gym.make or gym.make_vec")
        if names := [type(x).__name__ for x in wrappers if not is_transparent(x)]:
            raise InputError(f"per_device cannot honour {names[0]}; wrap its result instead")
        self._env = env
        self._is_batch = isinstance(env, VectorEnv)
        if self._is_batch and self.bare.autoreset_mode != AutoresetMode.SAME_STEP:
            raise InputError("per_device cannot honour autoreset_mode: it resets in the same step")
        self.num_envs = getattr(env, "num_envs", 1) * game.scenario.n_nodes
        self.metadata = env.metadata | {"autoreset_mode": AutoresetMode.SAME_STEP}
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
        return self._rows(self._env.reset(seed=seed, options=options)[0]), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        game = self.game
        entries = device_entries(actions, self.num_envs)
        observation, _, ended, _, figures = self._env.step(
            entries.reshape(self._env.action_space.shape)
        )
        reward = game.device_reward.ravel()
        is_over = np.full(self.num_envs, np.all(ended))
        info = {}
        if is_over[0]:
            last = figures["final_obs"] if self._is_batch else observation
            observation = observation if self._is_batch else self._env.reset()[0]
            final = {
                name: np.repeat(figures[name], game.scenario.n_nodes) for name in game.empty_info
            }
            info = {
                "final_obs": self._rows(last),
                "final_info": final | {f"_{k}": is_over for k in final},
            }
            info |= {f"_{name}": is_over.copy() for name in info}
        return self._rows(observation), reward, is_over, np.zeros(self.num_envs, bool), info

    def render(self) -> Any:
        """A frame for each network."""
        frames = self._env.render()
        return frames if self._is_batch or frames is None else (frames,)

    def close_extras(self, **keywords: Any) -> None:
        if hasattr(self, "_env"):
            self._env.close()

    def _rows(self, observation: Any) -> Any:
        return observation.reshape(self.num_envs, -1)
