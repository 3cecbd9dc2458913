"""What the critic is told in training, and the actor never is."""

from typing import Any

import numpy as np

from noma_gym._util.arrays import Floats32, Ints
from noma_gym.model.lora import MIN_SF, THRESHOLD_DB
from noma_gym.packets.loop import ServerState
from noma_gym.packets.loop.downlink_episode import DownlinkEpisode
from noma_gym.packets.loop.episode import Episode


def privileged_inputs(episode: Episode, state: ServerState, rows: Ints) -> Floats32:
    """(rows, 7): the two best links' true margins, the fading and the load.

    With downlinks there are 10 more: the server's view, whether an order stands, and the chance
    that repeats share a fade.
    """
    scenario = episode.scenario
    gain_db, m = episode.truth()
    sf, power_index, _ = state.settings
    padded = np.hstack([gain_db[rows], np.full((rows.size, 1), -np.inf)])
    second_db, best_db = np.sort(padded)[:, -2:].T.clip(-50)
    above_db = scenario.powers_dbm[power_index[rows]] - THRESHOLD_DB[sf[rows] - MIN_SF]
    load = np.log(scenario.n_nodes / scenario.period_s / scenario.n_channels) + 1
    columns: list[Any] = [best_db / 10 + 1.5, np.tanh((best_db + above_db) / 15) * 2]
    columns += [np.tanh((second_db + above_db) / 15) * 2, np.log(m[rows, 0]) - 1]
    columns += [load, np.log(scenario.n_gateways), np.log(scenario.uplinks_per_step) - 1]
    if isinstance(episode, DownlinkEpisode) and state.view:
        has_order: Any = np.not_equal(state.standing(), state.settings).any(axis=0)
        columns += [*state.view.observation()[rows].T.clip(-5, 5), has_order[rows]]
        columns += [2 * episode.shared_fades[episode.device_order[rows]] - 1]
    return np.stack(np.broadcast_arrays(*columns), 1, dtype=np.float32)
