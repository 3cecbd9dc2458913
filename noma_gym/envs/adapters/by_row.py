"""Playing a policy that all nodes share, and that decides for one row of the observation.

It was trained on `per_device`, or on the PettingZoo form. It plays any number of nodes.
"""

from typing import Any

import numpy as np
from gymnasium import spaces

from noma_gym._util.arrays import Floats32
from noma_gym.envs.closed_loop.actions import CommandActions, device_entries, wanted_settings
from noma_gym.envs.closed_loop.devices import PER_DEVICE, device_spaces
from noma_gym.envs.core.actions import ACTION_MODES
from noma_gym.envs.dynamic.state import observation_of
from noma_gym.model.allocation import Allocation
from noma_gym.model.snapshot import Snapshot
from noma_gym.packets.loop import ServerState
from noma_gym.packets.loop.server import observed_parts

# The action modes of a policy for the PettingZoo form, and the environment's own for each.
PER_AGENT = {"per_agent": "continuous", "per_agent_discrete": "discrete"}
ROW_MODES = (PER_DEVICE, *PER_AGENT)


def per_agent_mode(space: spaces.Space[Any]) -> str:
    return "per_agent" if isinstance(space, spaces.Box) else "per_agent_discrete"


def row_spaces(game: Any, mode: str) -> tuple[spaces.Box, spaces.Space[Any]]:
    """One node's observation space and action space, for one of ROW_MODES."""
    if mode == PER_DEVICE:
        return device_spaces(game)
    whole = game.observation_space
    observation = spaces.Box(whole.low[0], whole.high[0])
    joint = game.actions.space
    if isinstance(joint, spaces.Box):
        return observation, spaces.Box(-1, 1, joint.shape[1:])
    return observation, spaces.MultiDiscrete(joint.nvec.reshape(game.scenario.n_nodes, -1)[0])


def observed_rows(network: Snapshot | ServerState, trained: Any) -> Floats32:
    """The (N, entries) observation at this point, for a policy of the scenario `trained`."""
    if isinstance(network, ServerState):
        return network.observation(*observed_parts(trained))
    delivered = network.delivered_bps / network.scenario.bandwidth_hz
    time_left = network.steps_left / network.dynamics.n_steps
    by_node = observation_of(network.gain_db, network.battery_left, delivered, time_left)
    return by_node[network.ids.argsort()]


def decision(network: Snapshot | ServerState, action: Any, mode: str) -> Any:
    """The settings or the allocation that an action asks for, whose entries go row by row.

    `mode` is one of ROW_MODES, or the environment's action mode for a policy of all rows at once.
    """
    if mode == PER_DEVICE:
        assert isinstance(network, ServerState)
        return wanted_settings(device_entries(action, network.n_nodes), network.settings)
    if isinstance(network, ServerState):
        entries = CommandActions(network.scenario).checked(np.ravel(action), ())
        return wanted_settings(entries, network.settings)
    actions = ACTION_MODES[PER_AGENT.get(mode, mode)](network.scenario)
    joint = action if isinstance(actions.space, spaces.Box) else np.ravel(action)
    return Allocation(*(x[0, network.ids] for x in actions.decode(actions.checked(joint, ()))))


def is_first_step(network: Snapshot | ServerState) -> bool:
    if isinstance(network, ServerState):  # only then has no device any history
        return not (network.heard.any() or network.n_entries.any())
    return network.steps_left == network.dynamics.n_steps
