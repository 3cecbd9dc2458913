"""`adr-estimate`, a strong hand rule; and `adr-oracle`, the same choice made on the true links.

Both find p, the chance that one transmission fades below the threshold, for every SF and power.
With c the chance of a collision, which grows with the airtime T, a frame that is sent r times is
expected to cost

    q      = p + (1 - p) c,   c = collision rate * T
    lost   = q (correlation + (1 - correlation) q)^(r - 1)
    cost   = lost + r (energy_price * joules + airtime_price * T)

With downlinks, the joules include listening. The airtime price stands for the harm done to others.
A device is sent the cheapest setting if that saves more than the command's price over `horizon`
frames.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Bools, Floats, Ints
from noma_gym._util.checks import InputError
from noma_gym._util.compiled import kernel
from noma_gym._util.units import from_db
from noma_gym.model.lora import MIN_SF, N_SF, THRESHOLD_DB
from noma_gym.packets.loop import AdrSettings, ServerState
from noma_gym.packets.loop.downlinks import listening_j
from noma_gym.packets.loop.scenario import MAX_NB_TRANS, N_POWERS
from noma_gym.packets.loop.server import MAX_SNR_DB, Summary, require_server
from noma_gym.packets.regions import warn_of_region

_LOGISTIC_PER_SPREAD = math.sqrt(3) / math.pi
_MS = np.geomspace(0.7, 50, 32)
_MARGINS_DB = np.arange(-20, 60, 0.25)


@dataclass(frozen=True)
class CheapestSetting:
    """The choice that both rules share.

    Attributes:
        horizon: the frames over which a command must repay its price.
        correlation: of the losses of a frame's transmissions.
        collision_rate, airtime_price: for each second on air, when nothing shows congestion.
    """

    horizon: float = 9.86
    correlation: float = 0.366
    collision_rate: float = 0.229
    airtime_price: float = 0.0409

    def _choose(
        self, state: ServerState, faded: Floats, congestion: Floats, may_change: Bools
    ) -> AdrSettings:
        """`faded` is (N, 6, 8) p. `congestion` is (N,), and multiplies both rates for airtime."""
        scenario = state.scenario
        new = np.array(state.settings)
        per_s = scenario.energy_price * scenario.energy_j(1.0, scenario.powers_dbm)
        _cheapest(
            faded,
            state.airtime_s,
            per_s,
            scenario.energy_price * listening_j(scenario),
            self.collision_rate * congestion,
            self.airtime_price * congestion,
            self.correlation,
            self._shared_fades(),
            self._command_cost(state, congestion) / self.horizon,
            state.max_sf,
            scenario.max_power_index,
            scenario.duty_cycle * scenario.period_s,
            may_change,
            new,
        )
        return AdrSettings(*np.where(state.heard, new, state.standing()))

    def _shared_fades(self) -> float:
        """The chance that a frame's transmissions all have one fade; see `downlink_estimate`."""
        return 0.0

    def _command_cost(self, state: ServerState, congestion: Floats) -> Floats:
        """(N,) what a change must save, in lost frames."""
        return np.full(state.n_nodes, state.scenario.command_price)


@dataclass(frozen=True)
class Estimate(CheapestSetting):
    """Fits a logistic distribution to the history. `noma-gym tune-rule` chose the defaults.

    Attributes:
        prior_spread_db, prior_frames: a prior on the SNR's spread, and its weight.
        drift_db: added to the spread in quadrature, for the drift to come.
        recency: the weight of the last five frames' mean, against that of all.
        loss_db: the mean is lowered by this times the share lost, since lost frames were weak.
        saturation_db: the mean is raised by up to this as it nears the highest SNR reported.
        patience: the history must have this many frames, divided by 2 for each SF above SF7.
        congestion: how far losses that fading does not explain raise the rates for airtime.
    """

    prior_spread_db: float = 1.08
    prior_frames: float = 4.21
    drift_db: float = 2.56
    recency: float = 0.184
    loss_db: float = 4.14
    saturation_db: float = 3.26
    patience: float = 9.2
    congestion: float = 0.76

    def __call__(self, network: Any, rng: Generator | None = None) -> AdrSettings:
        """The wanted settings of all N devices, from a `ServerState`."""
        state = require_server(network, "'adr-estimate'")
        warn_of_region("adr-estimate", state)
        sf, power_index, nb_trans = state.settings
        summary = state.summary()
        count = np.maximum(state.n_entries, 1)
        powers_dbm = state.scenario.powers_dbm
        # The share of single transmissions lost: a frame is missing only if all of its are.
        lost = (summary.n_missing / (summary.n_missing + count + 1)) ** (1 / nb_trans)
        mean_db = summary.mean_db + self.recency * (summary.recent_db - summary.mean_db)
        mean_db += self.saturation_db * np.exp((summary.mean_db - MAX_SNR_DB) / 1.5)
        squares = count * summary.spread_db**2 + self.prior_frames * self.prior_spread_db**2
        variance = squares / (count - 1 + self.prior_frames) * (1 + 1 / count) + self.drift_db**2
        scale_db = _LOGISTIC_PER_SPREAD * np.sqrt(variance)
        # The losses of a link near its threshold are fades, and the others show congestion.
        nearness = np.exp(-np.maximum(mean_db - THRESHOLD_DB[sf - MIN_SF], 0) / (3 * scale_db))
        gain_db = mean_db - self.loss_db * lost * nearness - powers_dbm[power_index]
        present_s = state.airtime_s[np.arange(state.n_nodes), sf - MIN_SF]
        congestion = self._congestion(state, summary, lost * (1 - nearness) / (present_s + 0.2))
        by_sf = np.exp((gain_db[:, None] - THRESHOLD_DB) / scale_db[:, None])
        faded = _fade_chance(by_sf, np.exp(powers_dbm / scale_db[:, None]))
        is_ready = state.n_entries >= np.maximum(self.patience / 2.0 ** (sf - MIN_SF), 1)
        return self._choose(state, faded, congestion, state.heard & is_ready)

    def _congestion(self, state: ServerState, summary: Summary, loss_per_s: Floats) -> Floats:
        """(N,) from the losses that fading does not explain, for each second on air."""
        return 1 + self.congestion * loss_per_s


@dataclass(frozen=True)
class Oracle(CheapestSetting):
    """Is told each link's gain with its drift, its fading, and the load. No real policy is.

    `noma-gym tune-rule` chose the defaults.

    Attributes:
        drift_db: a margin for the drift to come.
    """

    horizon: float = 5.7
    correlation: float = 0.0948
    collision_rate: float = 0.149
    airtime_price: float = 0.0151
    drift_db: float = 0.0249

    def __call__(self, network: Any, rng: Generator | None = None) -> AdrSettings:
        """The wanted settings of all N devices, from a `ServerState`."""
        state = require_server(network, "'adr-oracle'")
        if state.episode is None:
            raise InputError("'adr-oracle' needs a state that came from the closed loop")
        scenario = state.scenario
        gain_db, m = state.episode().truth()
        above_db = scenario.powers_dbm - THRESHOLD_DB[:, None] - self.drift_db - _MARGINS_DB[0]
        rows = np.searchsorted(_MS, m).clip(max=_MS.size - 1)
        faded = _all_links_fade(_gamma_table(), rows, 4 * gain_db.clip(-200), 4 * above_db)
        # The load, against that of 1000 nodes on one gateway in the default scenario.
        load = state.n_nodes / scenario.period_s / scenario.n_channels / scenario.n_gateways * 2.4
        return self._choose(state, faded, np.full(state.n_nodes, load), state.heard)


@kernel
def _fade_chance(odds_by_sf: Floats, odds_by_power: Floats) -> Floats:
    """(N, 6, 8) p = 1 / (1 + the odds of arriving), which are a product of these two factors."""
    faded = np.empty((len(odds_by_sf), N_SF, N_POWERS))
    for n in range(len(faded)):
        for f in range(N_SF):
            for p in range(N_POWERS):
                faded[n, f, p] = 1 / (1 + odds_by_sf[n, f] * odds_by_power[n, p])
    return faded


@cache
def _gamma_table() -> Floats:
    """By m and the mean's margin in dB, the chance that Gamma fading takes more than that."""
    from scipy.special import gammainc  # slow to load

    return gammainc(_MS[:, None], _MS[:, None] * from_db(-_MARGINS_DB))


@kernel
def _all_links_fade(table: Floats, rows: Ints, gain_steps: Floats, above_steps: Floats) -> Floats:
    faded = np.ones((len(rows), N_SF, N_POWERS))
    for n, g in np.ndindex(rows.shape):
        for f, p in np.ndindex(above_steps.shape):
            column = min(
                max(int(gain_steps[n, g] + above_steps[f, p] + 0.5), 0), table.shape[1] - 1
            )
            faded[n, f, p] *= table[rows[n, g], column]
    return faded


@kernel
def _cheapest(
    faded: Floats,
    airtime_s: Floats,
    price_per_s: Floats,
    listening_price: Floats,
    collision_rate: Floats,
    airtime_price: Floats,
    correlation: float,
    shared_fades: float,
    least_saving: Floats,
    max_sf: Ints,
    max_power_index: int,
    duty_s: float,
    may_change: Bools,
    settings: Ints,
) -> None:
    """Overwrite the (3, N) `settings` where another one saves enough."""
    for n in np.flatnonzero(may_change):
        present = (settings[0, n] - MIN_SF, settings[1, n], settings[2, n])
        least = math.inf
        for f in range(max_sf[n] - MIN_SF + 1):
            collided = min(collision_rate[n] * airtime_s[n, f], 0.9)
            allowed = duty_s / airtime_s[n, f]
            sent = min(allowed, 1.0)
            for p in range(max_power_index + 1):
                fade = faded[n, f, p]
                apart = q = fade + (1 - fade) * collided
                all_collided = collided
                each = airtime_s[n, f] * (price_per_s[p] + airtime_price[n]) + listening_price[f]
                spent = each
                for r in range(1, MAX_NB_TRANS + 1):
                    is_present = (f, p, r) == present  # used as 0 or 1, to avoid a branch
                    together = fade + (1 - fade) * all_collided
                    lost = apart + shared_fades * (together - apart)
                    cost = 1 - sent * (1 - lost - spent) - least_saving[n] * is_present
                    if cost < least:
                        least = cost
                        settings[0, n] = f + MIN_SF
                        settings[1, n] = p
                        settings[2, n] = r
                    if r + 1 <= allowed:
                        apart *= correlation + (1 - correlation) * q
                        all_collided *= collided
                        spent += each
