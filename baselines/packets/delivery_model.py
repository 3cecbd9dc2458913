"""Delivery in closed form, on 1 dB bins of received power, for planners. It scores nothing.

At each gateway, a packet that arrives at level y survives with exp(-kills(y)), where `kills` is the
expected number of packets that would each defeat it alone. That is averaged over its fading, and
multiplied by Erlang's share of free demodulators. Gateways count as independent, and SIC as absent.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.units import from_db
from noma_gym.model import lora
from noma_gym.model.lora import N_SF, SFS, THRESHOLD_DB
from noma_gym.packets import PacketNetwork
from noma_gym.packets.capture import CAPTURE_DB, PAIRWISE

_LEVELS_DB = np.arange(-40.0, 51.0)
_N_BINS, _MAX_POWERS = _LEVELS_DB.size, 16


class ChannelLoad(NamedTuple):
    """Under one plan. Tables are (G, 6 * bins), by SF and mean level."""

    survival: Floats  # by actual level
    captured: Floats
    free: Floats  # (G, 1)
    free_slope: Floats  # by the offered load


class DeliveryModel:
    """A node's *option* is an SF and a power, numbered SF by SF.

    Attributes:
        sf, power_dbm: (options,).
        sent, energy_j, is_allowed: (N, options); energy is for each packet that the node has.
    """

    def __init__(self, network: PacketNetwork, powers_dbm: Floats | None = None) -> None:
        self.network, scenario = network, network.scenario
        powers_dbm = power_choices_dbm(network) if powers_dbm is None else powers_dbm
        self.sf, self.power_dbm = SFS.repeat(powers_dbm.size), np.tile(powers_dbm, N_SF)
        airtime_s = network.airtime_s(SFS[None]).repeat(powers_dbm.size, axis=1)
        self.sent = network.sent_share(airtime_s)
        self.is_allowed = self.sf <= network.max_sf[:, None]
        self.energy_j = self.sent * lora.transmit_energy_j(airtime_s, self.power_dbm)
        self._busy = self.sent * airtime_s / network.period_s[:, None]  # share of the time on air
        frame_bytes = round(network.payload_bytes.mean()) + lora.FRAME_OVERHEAD_BYTES
        self._kills = _kills(scenario.capture, frame_bytes, scenario.bandwidth_hz, scenario.fading)
        self._fade = _fade(scenario.fading)
        self._detected = self._fade.sum(axis=2).ravel()

    def weather(self, option: Ints) -> ChannelLoad:
        nodes, scenario = np.arange(option.size), self.network.scenario
        busy = self._binned(nodes, option, self._busy[nodes, option][:, None])
        survival = np.exp(-(busy @ self._kills) / scenario.n_channels)
        offered = (busy @ self._detected)[:, None]
        free, more = (1 - _erlang(offered + x, scenario.n_demodulators) for x in (0, 1e-3))
        captured = _by_sf(survival, self._fade.transpose(0, 2, 1))
        return ChannelLoad(survival, captured, free, (more - free) / 1e-3)

    def delivery(self, weather: ChannelLoad, nodes: Ints, option: Ints) -> Floats:
        """`nodes` and `option` broadcast against each other."""
        return self.sent[nodes, option] * (1 - self._missed(weather, nodes, option).prod(axis=-1))

    def prices(self, weather: ChannelLoad, option: Ints, weight: Floats) -> Floats:
        """A table of what time on air costs the sum of all deliveries, each by its `weight`."""
        nodes = np.arange(option.size)
        missed = self._missed(weather, nodes, option)
        stake = (weight * self.sent[nodes, option] * missed.prod(axis=1))[:, None] / missed
        stakes = self._binned(nodes, option, stake)
        by_level = _by_sf(stakes * weather.free, self._fade) * weather.survival
        by_load = (stakes * weather.captured).sum(axis=1, keepdims=True) * weather.free_slope
        return by_level @ self._kills.T / self.network.n_channels - by_load * self._detected

    def harm(self, prices: Floats, nodes: Ints, option: Ints) -> Floats:
        return self._busy[nodes, option] * self._read(prices, nodes, option).sum(axis=-1)

    def _missed(self, weather: ChannelLoad, nodes: Ints, option: Ints) -> Floats:
        heard = self._read(weather.captured * weather.free, nodes, option)
        if not self.network.scenario.fading:  # the threshold is then a cliff, sharper than a bin
            level_db = self.network.link_gain_db[nodes] + self.power_dbm[option][..., None]
            heard *= level_db >= THRESHOLD_DB[self.sf[option] - lora.MIN_SF][..., None]
        return np.maximum(1 - heard, 1e-9)

    def _place(self, nodes: Ints, option: Ints) -> tuple[Ints, Floats]:
        """(..., G): the lower of two places in a flat table, and the weight of the upper."""
        level_db = self.network.link_gain_db[nodes] + self.power_dbm[option][..., None]
        place = np.clip(level_db - _LEVELS_DB[0], 0, _N_BINS - 1.001)
        low, gateway = place.astype(np.int64), np.arange(self.network.n_gateways)
        row = gateway * N_SF + self.sf[option][..., None] - lora.MIN_SF
        return row * _N_BINS + low, place - low

    def _read(self, table: Floats, nodes: Ints, option: Ints) -> Floats:
        low, upper = self._place(nodes, option)
        below = table.take(low)
        return below + upper * (table.take(low + 1) - below)

    def _binned(self, nodes: Ints, option: Ints, values: Floats) -> Floats:
        (low, upper), size = self._place(nodes, option), self.network.n_gateways * N_SF * _N_BINS
        table: Any = np.bincount(low.ravel(), (values * (1 - upper)).ravel(), size)
        table += np.bincount(low.ravel() + 1, (values * upper).ravel(), size)
        return table.reshape(self.network.n_gateways, -1)


def power_choices_dbm(network: PacketNetwork) -> Floats:
    """The allowed powers; of a fine grid or none, some that are evenly spread."""
    scenario = network.scenario
    count = min(round(scenario.power_span_db / (scenario.power_step_db or 1)) + 1, _MAX_POWERS)
    spread = np.linspace(scenario.max_power_dbm, scenario.min_power_dbm, count)
    return np.unique(scenario.nearest_power_dbm(spread))


def _by_sf(table: Floats, matrices: Floats) -> Floats:
    parts = table.reshape(len(table), N_SF, _N_BINS).transpose(1, 0, 2)
    return (parts @ matrices).transpose(1, 0, 2).reshape(len(table), -1)


def _erlang(offered: Floats, n_servers: int | None) -> Floats:
    blocked: Any = np.full_like(offered, n_servers is not None)
    for count in range(1, min(n_servers or 0, int(4 * offered.max()) + 30) + 1):
        blocked = offered * blocked / (count + offered * blocked)
    return blocked


@lru_cache(2)
def _fade(has_fading: bool) -> Floats:
    """(6, mean level, actual level): the chance to arrive at a level and be detected."""
    if not has_fading:
        return np.eye(_N_BINS) * (THRESHOLD_DB[:, None, None] - 1 <= _LEVELS_DB)
    edges_db = np.append(_LEVELS_DB - 0.5, 300)
    needed_fade = from_db(np.maximum(edges_db, THRESHOLD_DB[:, None, None]) - _LEVELS_DB[:, None])
    return -np.diff(np.exp(-needed_fade), axis=2)


@lru_cache(8)
def _kills(capture: str, frame_bytes: int, bandwidth_hz: float, has_fading: bool) -> Floats:
    """For each share of time on air: (interferer's SF and mean level, victim's SF and level)."""
    airtime_s = lora.airtime_s(SFS, frame_bytes, bandwidth_hz)
    gaps_db = np.arange(1 - _N_BINS, _N_BINS)
    theirs_s, own_s = airtime_s[:, None, None, None], airtime_s[:, None, None]
    # Over all the offsets at which two packets meet, their overlap rises, holds and falls.
    offset = (np.arange(64) + 0.5) / 64 * (own_s + theirs_s)
    overlap_s = np.minimum(offset, own_s + theirs_s - offset).clip(max=np.minimum(own_s, theirs_s))
    counted = 1.0 + 0 * overlap_s if capture == PAIRWISE else overlap_s / own_s
    with np.errstate(over="ignore"):
        needed_fade = from_db(gaps_db[:, None] - CAPTURE_DB[capture].T[..., None, None]) / counted
    chance = np.exp(-needed_fade) if has_fading else needed_fade < 1
    by_gap = chance.mean(axis=3) * (1 + own_s / theirs_s)[..., 0]
    level = np.arange(_N_BINS)
    table = by_gap[:, :, level - level[:, None] + _N_BINS - 1]
    table[:, :, 0] = 0  # the lowest bin holds all that is fainter, and links that do not exist
    return table.transpose(0, 2, 1, 3).reshape(N_SF * _N_BINS, -1)
