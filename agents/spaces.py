"""Letting a policy of an environment's spaces decide for a network, with no environment made."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from noma_gym._util.arrays import Floats32
from noma_gym.envs import (
    ASSIGN_ID,
    DYNAMIC_ID,
    FULL_ID,
    LOOP_IDS,
    PACKETS_ID,
    SELECTIVE_ID,
    SEQUENTIAL_ID,
    check_every_id,
)
from noma_gym.envs.adapters.by_row import (
    ROW_MODES,
    decision,
    observed_rows,
    per_agent_mode,
    row_spaces,
)
from noma_gym.envs.adapters.games import check_same_devices, for_network
from noma_gym.envs.closed_loop.devices import PER_DEVICE
from noma_gym.envs.core.actions import ACTION_MODES, DiscreteActions, WholeActions
from noma_gym.envs.core.game import observed_gain
from noma_gym.envs.packets import observed_links, packet_actions
from noma_gym.envs.selective.game import ASSIGN_MODE, observed_channels, selective_actions
from noma_gym.envs.sequential import steps
from noma_gym.envs.sequential.game import SequentialGame
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Network
from noma_gym.model.power import with_exact_power
from noma_gym.model.selective import require_selective
from noma_gym.model.snapshot import require_snapshot
from noma_gym.packets.loop.server import require_server
from noma_gym.packets.network import require_packets

Predict = Callable[[Floats32], Any]  # from a batch of observations to a batch of actions


def action_mode_of(env_id: str, policy: Any) -> str:
    """How a policy with these spaces acts, as `agent.json` names it."""
    if env_id in (DYNAMIC_ID, *LOOP_IDS) and len(policy.observation_space.shape) == 1:
        is_numbered = isinstance(policy.action_space, spaces.Discrete)
        return PER_DEVICE if is_numbered else per_agent_mode(policy.action_space)
    if isinstance(policy.action_space, spaces.Box):
        return "continuous"
    if (
        env_id == SELECTIVE_ID
        and policy.action_space.shape[0] == 2 * policy.observation_space.shape[0]
    ):
        return ASSIGN_MODE
    return "discrete"


def policy_spaces(game: Any, action_mode: str) -> tuple[Any, Any]:
    """The observation space and the action space that a policy's layers are made for."""
    if action_mode in ROW_MODES:
        return row_spaces(game, action_mode)
    return game.observation_space, game.actions.space


def _full(network: Network, predict: Predict, action_mode: str, trained: Any) -> Allocation:
    actions = ACTION_MODES[action_mode](network.scenario)
    return _decided(predict, observed_gain(network.gain_db), actions)


def _assign(network: Network, predict: Predict, action_mode: str, trained: Any) -> Allocation:
    action = predict(observed_gain(network.gain_db)[None])
    channel, sf, _ = DiscreteActions(network.scenario, with_power=False).decode(action)
    return with_exact_power(network, channel[0], sf[0])


def _selective(network: Network, predict: Predict, action_mode: str, trained: Any) -> Allocation:
    observation = observed_channels(require_selective(network, "this agent").channel_gain_db)
    actions = selective_actions(network.scenario, action_mode)
    chosen = _decided(predict, observation, actions)
    return chosen if actions.has_power else with_exact_power(network, chosen.channel, chosen.sf)


def _sequential(network: Network, predict: Predict, action_mode: str, trained: Any) -> Allocation:
    game = for_network(SequentialGame(), network)
    observation = game.reset([np.random.default_rng(0)], None)
    for _ in range(network.n_nodes):
        observation = game.step(predict(observation)).observation
    return with_exact_power(network, *steps.decoded(game.state.episodes.choices[0]))


def _dynamic(network: Network, predict: Predict, action_mode: str, trained: Any) -> Allocation:
    snapshot = require_snapshot(network, "this agent")
    return _by_row(snapshot, observed_rows(snapshot, trained), predict, action_mode)


def _packets(network: Network, predict: Predict, action_mode: str, trained: Any) -> Allocation:
    network = require_packets(network, "this agent")
    return _decided(predict, observed_links(network), packet_actions(network.scenario, action_mode))


def _closed_loop(network: Any, predict: Predict, action_mode: str, trained: Any) -> Any:
    state = require_server(network, "this agent")
    if action_mode not in ROW_MODES:
        check_same_devices(trained, state.scenario)
    return _by_row(state, observed_rows(state, trained), predict, action_mode)


def _by_row(network: Any, rows: Floats32, predict: Predict, action_mode: str) -> Any:
    action = predict(rows) if action_mode in ROW_MODES else predict(rows[None])[0]
    if action_mode == "continuous":  # Stable-Baselines3 flattens a Box
        action = action.reshape(len(rows), -1)
    return decision(network, action, action_mode)


def _decided(predict: Predict, observation: Floats32, actions: WholeActions) -> Allocation:
    action = actions.checked(predict(observation[None]).reshape(actions.space.shape), ())
    return Allocation(*(x[0] for x in actions.decode(action)))


# Each takes the network, the policy, its action mode, and the scenario that it was trained on. It
# returns the allocation, before repair.
DECIDE = {
    FULL_ID: _full,
    ASSIGN_ID: _assign,
    SELECTIVE_ID: _selective,
    SEQUENTIAL_ID: _sequential,
    DYNAMIC_ID: _dynamic,
    PACKETS_ID: _packets,
    **dict.fromkeys(LOOP_IDS, _closed_loop),
}
check_every_id("DECIDE", DECIDE)
