"""The actions of the closed loop.

For the network, each device has four entries: SF - 7, the power index, nb_trans - 1, and whether to
send that command. For one device they are a single number, which DQN needs: 0 sends no command, and
1 + 24 (SF - 7) + 3 (power index) + (nb_trans - 1) sends that one.
"""

from typing import Any

import numpy as np
from gymnasium import spaces

from noma_gym._util.arrays import Ints
from noma_gym._util.checks import InputError
from noma_gym.envs.core.actions import Actions
from noma_gym.model.lora import MIN_SF, N_SF
from noma_gym.packets.loop import AdrScenario, AdrSettings
from noma_gym.packets.loop.episode import checked_settings
from noma_gym.packets.loop.scenario import MAX_NB_TRANS, N_POWERS

SIZES = (N_SF, N_POWERS, MAX_NB_TRANS, 2)
# The four entries of each of one device's actions.
DEVICE_ACTIONS = np.array([(0, 0, 0, 0), *((*command, 1) for command in np.ndindex(SIZES[:3]))])


class CommandActions(Actions):
    """A flat MultiDiscrete (4N,), device by device."""

    def __init__(self, scenario: AdrScenario) -> None:
        super().__init__(scenario)
        self.space = spaces.MultiDiscrete(np.tile(SIZES, scenario.n_nodes))

    def checked(self, action: Any, batch_shape: tuple[int, ...]) -> Ints:
        array = super().checked(action, batch_shape)
        whole = array.astype(np.int64)
        if ((whole != array) | (whole < 0) | (whole >= self.space.nvec)).any():
            raise InputError(
                f"each device's four entries must be whole numbers from 0, below {SIZES}"
            )
        return whole

    def encode(self, allocation: Any) -> Ints:
        sf, power_index, nb_trans = checked_settings(allocation, self.scenario.n_nodes)
        return np.stack([sf - MIN_SF, power_index, nb_trans - 1, np.ones_like(sf)], 1).ravel()


def wanted_settings(entries: Ints, present: AdrSettings) -> AdrSettings:
    """The settings that (N, 4) or (4N,) entries ask for. With no command, `present` stays."""
    sf_index, power_index, repeats, sends = np.reshape(entries, (-1, len(SIZES))).T
    return AdrSettings(*np.where(sends, (sf_index + MIN_SF, power_index, repeats + 1), present))


def device_entries(actions: Any, n_rows: int) -> Ints:
    """Check a whole number from 0 to 144 for each device, and return their (n_rows, 4) entries."""
    array = np.asarray(actions)
    count = len(DEVICE_ACTIONS)
    is_shaped = array.shape in ((n_rows,), (n_rows, 1)) and array.dtype.kind in "fiu"
    if not (is_shaped and ((array >= 0) & (array < count) & (array % 1 == 0)).all()):
        raise InputError(
            f"actions must be {n_rows:,} whole numbers from 0 to {count - 1}, one a device"
        )
    return DEVICE_ACTIONS[array.ravel().astype(np.int64)]
