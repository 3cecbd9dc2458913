"""Making a game that starts on the network which an allocator was called with."""

from dataclasses import asdict
from typing import Any

import numpy as np

from noma_gym._util.checks import InputError
from noma_gym._util.settings import about
from noma_gym.envs import LOOP_IDS, PACKETS_ID, SELECTIVE_ID, SEQUENTIAL_ID
from noma_gym.envs.closed_loop.downlinks import DownlinkGame
from noma_gym.envs.closed_loop.game import AdrGame
from noma_gym.envs.core.game import Game
from noma_gym.envs.dynamic.game import DynamicGame
from noma_gym.envs.dynamic.state import forked_state
from noma_gym.envs.packets import PacketGame
from noma_gym.model.network import Network
from noma_gym.model.selective import SelectiveNetwork, require_selective
from noma_gym.model.snapshot import require_snapshot
from noma_gym.packets.loop.server import observed_parts, require_server, require_view
from noma_gym.packets.network import require_packets

_OF_A_WHOLE_ALLOCATION = "n_nodes", "n_channels", "power_step_db", "max_power_dbm", "min_power_dbm"
_SPACE_SETTINGS: dict[str, tuple[str, ...]] = {
    SEQUENTIAL_ID: ("n_channels",),
    PACKETS_ID: (*_OF_A_WHOLE_ALLOCATION, "n_gateways", "hopping"),
    # A policy for one device plays any network; see `check_same_devices`.
    **dict.fromkeys(LOOP_IDS, ()),
}


def space_settings(env_id: str) -> tuple[str, ...]:
    """The settings that an id's spaces depend on, and so a policy with fixed layers too."""
    return _SPACE_SETTINGS.get(env_id, _OF_A_WHOLE_ALLOCATION)


def check_space_settings(env_id: str, trained: Any, played: Any, any_size: bool = False) -> None:
    """Refuse a scenario with other spaces. With `any_size`, the number of nodes may differ."""
    for name in space_settings(env_id):
        ours = getattr(trained, name)
        theirs = getattr(played, name, ours)
        if ours != theirs and not (any_size and name == "n_nodes"):
            advice = "; if it can, give as_allocator any_size=True" if name == "n_nodes" else ""
            raise InputError(
                f"this policy is tied to {name}={ours} by the spaces of {env_id}, and cannot play "
                f"{name}={theirs}{advice}"
            )


def steps_per_allocation(game: Game) -> int:
    return game.scenario.n_nodes if game.env_id == SEQUENTIAL_ID else 1


def for_network(game: Game, network: Network) -> Game:
    """A game like `game`, whose episodes start on `network`, under that network's own settings.

    In the ids with several decisions, they start from where the network's own episode stands.
    """
    if isinstance(game, DynamicGame):
        snapshot = require_snapshot(network, "this policy")
        dynamic = DynamicGame(
            **game.keywords | asdict(snapshot.scenario) | asdict(snapshot.dynamics)
        )
        dynamic.state = dynamic.resumed = forked_state(snapshot)
        return dynamic
    if isinstance(game, AdrGame):
        return _resumed_loop(game, network)
    if isinstance(game, PacketGame):
        require_packets(network, "this policy")
    if game.env_id == SELECTIVE_ID:
        require_selective(network, "this policy")
    elif isinstance(network, SelectiveNetwork):
        network = network.blind()
    settings = {name: getattr(network.scenario, name) for name in about(game.scenario_type)}
    new = type(game)(**game.keywords | settings)
    new.source.fixed = network
    return new


def _resumed_loop(game: AdrGame, network: Any) -> AdrGame:
    state = require_server(network, "this policy")
    if state.episode is None:
        raise InputError(f"this policy needs a state that came from {game.env_id}")
    check_same_devices(game.scenario, state.scenario)
    # The episode's own rules, and the observation that the policy was trained on.
    raw_history, server_view = observed_parts(game.scenario)
    keywords = asdict(state.scenario) | {"raw_history": raw_history}
    if server_view:
        require_view(state, "this policy")
    new = (
        DownlinkGame(**keywords | {"server_view": server_view})
        if state.view
        else AdrGame(**keywords)
    )
    new.resumed = state.episode()
    new.source.fixed = new.resumed.network
    new.reset([np.random.default_rng(0)], None)
    return new


def check_same_devices(trained: Any, played: Any) -> None:
    if trained.n_nodes != played.n_nodes:
        raise InputError(
            f"this policy of a whole network is tied to n_nodes={trained.n_nodes}, and cannot play "
            f"n_nodes={played.n_nodes}; one that was trained per device plays any size"
        )


def goes_on_from(game: Game, last_state: Any) -> bool:
    """Whether a game from `for_network` is at the step after that in which another was left."""
    if last_state is None:
        return False
    if isinstance(game, DynamicGame):
        is_same_episode = last_state.first[0] is game.state.first[0]
        return is_same_episode and last_state.steps_left[0] == game.state.steps_left[0]
    if isinstance(game, AdrGame):
        last = last_state[0]
        now = game.state[0]
        return (last.seed, last.frame) == (now.seed, now.frame)
    return False
