"""`adr-estimate` where commands travel as downlinks, without and with the server's view.

The choice is that of `estimate`, but with the chance `shared_fades` a frame's r transmissions have
one fade, and are then all lost with p + (1 - p) c^r. A frame that G gateways hear is seldom lost to
a collision, so the congestion is divided by G^diversity.

A downlink deafens its gateway and uses up its allowance, and a command that rests on few frames is
often taken back. So with n frames of history, and D the airtime of a command at the device's
present SF, a change must save

    (command_price + downlink_price * D * busy) (1 + caution / n)

over `horizon` frames. The defaults are from the search of `noma-gym tune-rule --suite downlinks`,
started from a guess.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats
from noma_gym.baselines.closed_loop.estimate import Estimate
from noma_gym.model.lora import MIN_SF
from noma_gym.packets.loop import AdrSettings, ServerState
from noma_gym.packets.loop.downlinks import AIRTIME_S, COMMAND
from noma_gym.packets.loop.server import Summary, require_server, require_view
from noma_gym.packets.loop.view import USUAL_FRAMES_PER_S

VIEW_RULE = "adr-estimate-view"
_USUAL_LOAD = 0.15


@dataclass(frozen=True)
class DownlinkEstimate(Estimate):
    """Sees only what a plugin sees, so `busy` is the congestion that the device's losses show."""

    horizon: float = 11.0
    correlation: float = 0.08
    collision_rate: float = 0.3
    airtime_price: float = 0.06
    prior_spread_db: float = 0.264
    prior_frames: float = 13.5
    drift_db: float = 3.3
    recency: float = 0.23
    loss_db: float = 1.62
    saturation_db: float = 5.22
    patience: float = 14.7
    congestion: float = 0.475
    downlink_price: float = 1.2
    caution: float = 4.1
    shared_fades: float = 0.8
    diversity: float = 3.84

    def _congestion(self, state: ServerState, summary: Summary, loss_per_s: Floats) -> Floats:
        gateways = np.maximum(summary.gateways, 1)
        return super()._congestion(state, summary, loss_per_s) / gateways**self.diversity

    def _shared_fades(self) -> float:
        return min(self.shared_fades, 1.0)

    def _command_cost(self, state: ServerState, congestion: Floats) -> Floats:
        downlink_s = AIRTIME_S[COMMAND, state.settings.sf - MIN_SF]
        price = self.downlink_price * downlink_s * self._busy(state, congestion)
        doubt = 1 + self.caution / np.maximum(state.n_entries, 1)
        return (state.scenario.command_price + price) * doubt

    def _busy(self, state: ServerState, congestion: Floats) -> Floats:
        return congestion


@dataclass(frozen=True)
class ViewEstimate(DownlinkEstimate):
    """Is also told the traffic, the load and the allowances left, as in `ServerView`.

    With traffic and load as multiples of their usual values, the congestion is multiplied by
    traffic^traffic_power * load^load_power, and

        busy = traffic^traffic_power * (1 + scarcity * the share of the allowances that is gone)
    """

    horizon: float = 15.0
    correlation: float = 0.0312
    collision_rate: float = 0.229
    airtime_price: float = 0.0187
    prior_spread_db: float = 3.46
    prior_frames: float = 8.42
    drift_db: float = 2.0
    recency: float = 0.294
    loss_db: float = 2.07
    saturation_db: float = 3.26
    patience: float = 18.4
    congestion: float = 0.15
    downlink_price: float = 0.8
    caution: float = 0.5
    shared_fades: float = 0.6
    diversity: float = 0.1
    traffic_power: float = 1.0
    load_power: float = 0.15
    scarcity: float = 1.0

    def _congestion(self, state: ServerState, summary: Summary, loss_per_s: Floats) -> Floats:
        load = require_view(state, repr(VIEW_RULE)).load / _USUAL_LOAD
        return (
            super()._congestion(state, summary, loss_per_s)
            * self._traffic(state)
            * load**self.load_power
        )

    def _busy(self, state: ServerState, congestion: Floats) -> Floats:
        left = require_view(state, repr(VIEW_RULE)).allowance_left @ np.full(3, 1 / 3)
        return self._traffic(state) * (1 + self.scarcity * (1 - left))

    def _traffic(self, state: ServerState) -> float:
        frames_per_s = require_view(state, repr(VIEW_RULE)).frames_per_s
        return (frames_per_s / USUAL_FRAMES_PER_S) ** self.traffic_power


def estimate(network: Any, rng: Generator | None = None) -> AdrSettings:
    """`adr-estimate`, with the constants that were tuned for the state's environment."""
    state = require_server(network, "'adr-estimate'")
    return (DownlinkEstimate() if state.view else Estimate())(state)
