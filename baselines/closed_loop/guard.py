"""The guard of an exported plugin, in Python, so that an agent can be scored with it quickly.

A setting's *link budget* is its power less its SF's threshold. A lower budget than the present one
is ordered only if the history's weakest frame would still have arrived:

    weakest SNR - the fall in power >= the new SF's threshold + MARGIN_DB

Where it would not, the order gets more power, and then a higher SF, until it would or the budget
is no longer lower. `agents/plugin/template.js` does the same, and a test holds the two equal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from noma_gym.model.lora import MIN_SF, THRESHOLD_DB, link_budget_db
from noma_gym.packets.loop import AdrSettings, ServerState
from noma_gym.packets.loop.server import require_server
from noma_gym.packets.regions import POWER_STEP_DB

MARGIN_DB = 1.0


@dataclass(frozen=True)
class Guarded:
    """A policy as its plugin plays: it answers only a device that was heard, and is guarded."""

    policy: Callable[[Any], Any]

    @property
    def trained_for(self) -> Any:
        return getattr(self.policy, "trained_for", None)

    def __call__(self, network: Any) -> AdrSettings:
        state = require_server(network, "a guarded policy")
        is_asked = state.heard & (state.n_entries > 0)
        return AdrSettings(
            *np.where(is_asked, guarded(state, self.policy(state)), state.standing())
        )


def guarded(state: ServerState, wanted: AdrSettings) -> AdrSettings:
    """`wanted`, with every link budget raised as far as the guard asks."""
    present = state.settings
    sf = wanted.sf.copy()
    power_index = np.minimum(wanted.power_index, state.scenario.max_power_index)
    # How far the budget may fall; a budget that does not fall needs no proof.
    room_db = state.summary().least_db - THRESHOLD_DB[present.sf - MIN_SF] - MARGIN_DB
    least_db = _budget_db(present.sf, present.power_index) - np.maximum(room_db, 0)
    while (is_unsafe := _budget_db(sf, power_index) < least_db).any():
        sf += is_unsafe & (power_index == 0)
        power_index -= is_unsafe & (power_index > 0)
    return AdrSettings(sf, power_index, wanted.nb_trans)


def _budget_db(sf: Any, power_index: Any) -> Any:
    return link_budget_db(sf, -POWER_STEP_DB * power_index)
