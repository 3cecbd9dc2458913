"""The ADR rules of ChirpStack and The Things Stack, and ADR+ (Slabicki et al., NOMS 2018).

Each measures a margin, SNR - the SF's threshold - an installation margin, and spends it first on a
lower SF and then on less power. None ever raises the SF: only the device does, when it backs off.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Ints
from noma_gym.model.lora import MIN_SF, THRESHOLD_DB
from noma_gym.packets.loop import AdrSettings, ServerState
from noma_gym.packets.loop.devices import HISTORY
from noma_gym.packets.loop.server import require_server

# The next nb_trans, by the share lost (under 5%, 10%, 30%, or more) and the present nb_trans.
_LOSS_LIMITS = (0.05, 0.1, 0.3)
_NB_TRANS = np.array([[1, 1, 2], [1, 2, 3], [2, 3, 3], [3, 3, 3]])


def chirpstack(
    network: Any, rng: Generator, margin_db: float = 10.0, use_mean: bool = False
) -> AdrSettings:
    """ChirpStack's rule: steps = (best SNR - threshold - margin) / 3 dB, truncated towards zero.

    Each positive step lowers the SF or, at SF7, the power. Each negative one raises the power, but
    only on a full history. Loss is the missing counters over 20, and 0 until the history is full.
    With `use_mean` the mean SNR takes the place of the best, which is ADR+.
    """
    state = require_server(network, "this server's rule")
    sf, power_index, nb_trans = state.settings
    summary = state.summary()
    is_full = state.n_entries == HISTORY
    snr_db = summary.mean_db if use_mean else summary.best_db
    steps = np.trunc((snr_db - THRESHOLD_DB[sf - MIN_SF] - margin_db) / 3).astype(np.int64)
    steps[(steps < 0) & ~is_full] = 0
    sf_steps = steps.clip(0, sf - MIN_SF)
    lost = np.where(is_full, summary.n_missing / HISTORY, 0.0)
    nb_trans = _next_nb_trans(lost, nb_trans)
    return _where_known(state, sf - sf_steps, power_index + steps - sf_steps, nb_trans)


def things_stack(network: Any, rng: Generator, margin_db: float = 15.0) -> AdrSettings:
    """The Things Stack's rule, on the best SNR, with 2.5 dB more margin until the history is full.

    Each whole 2.5 dB lowers the SF, which resets the power to full. The power then falls by the
    whole 2 dB steps in what is left, or rises if that is negative. A rise that the limit of full
    power leaves at one step waits for a full history.
    Loss is missing / sent, from 10 entries up.
    """
    state = require_server(network, "this server's rule")
    sf, power_index, nb_trans = state.settings
    summary = state.summary()
    is_full = state.n_entries == HISTORY
    spare_db = summary.best_db - THRESHOLD_DB[sf - MIN_SF] - margin_db - np.where(is_full, 0, 2.5)
    sf_steps = (spare_db // 2.5).astype(np.int64).clip(0, sf - MIN_SF)
    power_steps = ((spare_db - 2.5 * sf_steps) // 2).astype(np.int64)
    power_index = np.where(sf_steps == 0, power_index, 0)
    power_steps = np.maximum(power_steps, -power_index)
    power_steps[(power_steps == -1) & ~is_full] = 0
    lost = summary.n_missing / np.maximum(summary.n_missing + state.n_entries, 1)
    nb_trans = np.where(state.n_entries >= HISTORY // 2, _next_nb_trans(lost, nb_trans), nb_trans)
    return _where_known(state, sf - sf_steps, power_index + power_steps, nb_trans)


def _next_nb_trans(lost: Floats, nb_trans: Ints) -> Ints:
    return _NB_TRANS[np.searchsorted(_LOSS_LIMITS, lost, side="right"), nb_trans - 1]


def _where_known(state: ServerState, sf: Ints, power_index: Ints, nb_trans: Ints) -> AdrSettings:
    """Within the power limits; and no change for a device with no history."""
    new = sf, power_index.clip(0, state.scenario.max_power_index), nb_trans
    return AdrSettings(*np.where(state.n_entries > 0, new, state.settings))
