"""An analytic model of packet delivery, for planners. Reported scores come from the simulator.

Node n is on air for the share a_n = sent_n airtime_n / period_n of the time. At gateway g, with K
channels, a packet of SF f that arrives with SNR y survives collisions with probability

    survival_g(f, y) = exp(-(1 / K) sum_i a_i C(SF_i, mean SNR of i at g; f, y)),

where a_i C is the expected number of node i's packets that would each destroy it alone. Then

    captured_ng = E[survival_g(SF_n, y) 1(y >= threshold)], over the fading of y
    free_g      = 1 - ErlangB(sum_i a_i P(g detects i), demodulators)
    delivery_n  = sent_n (1 - prod_g (1 - free_g captured_ng)).

SNRs are binned in steps of 1 dB, and called levels. Gateways are taken as independent, and SIC as
absent. Where links have their own spreads, detection is Phi((mean SNR - threshold) / spread), and
only the chance that a detected packet survives is taken from the tables for Rayleigh fading.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.normal import normal_cdf
from noma_gym._util.units import from_db
from noma_gym.model import lora
from noma_gym.model.lora import N_SF, SFS, THRESHOLD_DB
from noma_gym.packets import PacketNetwork
from noma_gym.packets.capture import CAPTURE_DB, PAIRWISE

_LEVELS_DB = np.arange(-40.0, 51.0)
_N_BINS = _LEVELS_DB.size
_MAX_POWERS = 16


class ChannelLoad(NamedTuple):
    """The state of G gateways under one allocation.

    Attributes:
        survival: (G, 6 * bins) the probability of surviving collisions, by SF and faded level.
        captured: (G, 6 * bins) that of being detected and surviving, by SF and mean level.
        free: (G, 1) the probability that a demodulator is free.
        free_slope: (G, 1) its derivative with respect to the offered load in erlangs.
    """

    survival: Floats
    captured: Floats
    free: Floats
    free_slope: Floats


class DeliveryModel:
    """The model for one network. A node's *option* is SF index * (number of powers) + power index.

    The powers to choose from are `powers_dbm`, by default `power_choices_dbm(network)`.

    Attributes:
        sf, power_dbm: (options,) what each option means.
        sent: (N, options) the share of a node's packets that the duty cycle lets it send.
        energy_j: (N, options) the mean energy for each packet generated, sent or not.
        is_allowed: (N, options) whether the SF is within the node's `max_sf`, and the link budget
            at least its `min_budget_db`, or else the highest that it can have.
    """

    def __init__(self, network: PacketNetwork, powers_dbm: Floats | None = None) -> None:
        self.network = network
        scenario = network.scenario
        powers_dbm = power_choices_dbm(network) if powers_dbm is None else powers_dbm
        self.sf = SFS.repeat(powers_dbm.size)
        self.power_dbm = np.tile(powers_dbm, N_SF)
        airtime_s = network.airtime_s(SFS[None]).repeat(powers_dbm.size, axis=1)
        self.sent = network.sent_share(airtime_s)
        frame_loss = 0 if network.frame_loss is None else network.frame_loss[:, None]
        self._reaching = self.sent * (1 - frame_loss)
        self._budget_db = lora.link_budget_db(self.sf, self.power_dbm)
        self.is_allowed = self.sf <= network.max_sf[:, None]
        if network.min_budget_db is not None:
            highest_db = lora.link_budget_db(network.max_sf, powers_dbm.max())
            least_db = np.minimum(network.min_budget_db, highest_db)
            self.is_allowed &= self._budget_db >= least_db[:, None]
        self.energy_j = self.sent * scenario.energy_j(airtime_s, self.power_dbm)
        self._occupancy = self.sent * airtime_s / network.period_s[:, None]
        frame_bytes = round(network.payload_bytes.mean()) + lora.FRAME_OVERHEAD_BYTES
        self._collisions = _collision_table(
            scenario.capture, frame_bytes, scenario.bandwidth_hz, scenario.fading
        )
        self._fading = _fading_table(scenario.fading)
        self._detected = self._fading.sum(axis=2).ravel()

    def option_of(self, sf: Ints | Floats, power_dbm: Floats) -> Ints:
        """The options with these SFs, and the next power up, or else the highest."""
        powers_dbm = np.unique(self.power_dbm)
        level = np.searchsorted(powers_dbm, power_dbm - 1e-6).clip(max=powers_dbm.size - 1)
        return np.searchsorted(self.sf, sf) + level

    def next_allowed(self, option: Ints) -> Ints:
        """(N,) each node's first allowed option from its own on: more power, then a higher SF."""
        return (self.is_allowed & (np.arange(self.sf.size) >= option[:, None])).argmax(axis=1)

    def channel_load(self, option: Ints) -> ChannelLoad:
        """Add up the traffic at each gateway, given the (N,) options of all nodes."""
        nodes = np.arange(option.size)
        scenario = self.network.scenario
        occupancy = self._binned(nodes, option, self._occupancy[nodes, option][:, None])
        survival = np.exp(-(occupancy @ self._collisions) / scenario.n_channels)
        offered = (occupancy @ self._detected)[:, None]
        free = 1 - _erlang_b(offered, scenario.n_demodulators)
        more = 1 - _erlang_b(offered + 1e-3, scenario.n_demodulators)
        captured = _by_sf(survival, self._fading.transpose(0, 2, 1))
        return ChannelLoad(survival, captured, free, (more - free) / 1e-3)

    def delivery(self, load: ChannelLoad, nodes: Ints, option: Ints) -> Floats:
        """The share of generated packets that some gateway decodes, with the load held fixed.

        The indices `nodes` and their `option` broadcast against each other.
        """
        return self._reaching[nodes, option] * (1 - self._missed(load, nodes, option).prod(axis=-1))

    def airtime_prices(self, load: ChannelLoad, option: Ints, weight: Floats) -> Floats:
        """The marginal cost of time on air, through collisions and busy demodulators.

        The result is (G, 6 * bins): -d(sum_n w_n delivery_n) / da, where a is the share of time on
        air of a transmitter with that SF and mean level at that gateway. `option` and the weights w
        are (N,), and `load` is `channel_load(option)`.
        """
        nodes = np.arange(option.size)
        missed = self._missed(load, nodes, option)
        marginal = (weight * self._reaching[nodes, option] * missed.prod(axis=1))[:, None] / missed
        marginals = self._binned(nodes, option, marginal)
        by_level = _by_sf(marginals * load.free, self._fading) * load.survival
        by_load = (marginals * load.captured).sum(axis=1, keepdims=True) * load.free_slope
        return by_level @ self._collisions.T / self.network.n_channels - by_load * self._detected

    def interference_cost(self, prices: Floats, nodes: Ints, option: Ints) -> Floats:
        """The weighted delivery that a node's packets cost the network: a_n sum_g price_g.

        It holds to first order. `prices` is from `airtime_prices`; `nodes` and `option` broadcast.
        """
        price = self._interpolate(prices, nodes, option).sum(axis=-1)
        return self._occupancy[nodes, option] * price

    def _missed(self, load: ChannelLoad, nodes: Ints, option: Ints) -> Floats:
        """(..., G): the probability that each gateway fails to decode a packet that is sent."""
        network = self.network
        decoded = self._interpolate(load.captured * load.free, nodes, option)
        if not network.scenario.fading:  # detection is then a step, which bins would blur
            decoded = np.where(self._margin_db(nodes, option) >= 0, decoded, 0.0)
        elif network.link_spread_db is not None:
            detected = self._interpolate(np.tile(self._detected, network.n_gateways), nodes, option)
            survives = np.where(detected > 1e-9, decoded / (detected + 1e-300), load.free[:, 0])
            spread_db = np.maximum(network.link_spread_db[nodes], 1e-9)
            decoded = survives * normal_cdf(self._margin_db(nodes, option) / spread_db)
        if network.link_loss is not None:
            decoded *= 1 - network.link_loss[nodes]
        return np.maximum(1 - decoded, 1e-9)

    def _margin_db(self, nodes: Ints, option: Ints) -> Floats:
        """(..., G): the mean SNR above the SF's threshold."""
        return self.network.link_gain_db[nodes] + self._budget_db[option][..., None]

    def _bin(self, nodes: Ints, option: Ints) -> tuple[Ints, Floats]:
        """(..., G): the flat index of the bin below each level, and the next bin's weight."""
        level_db = self.network.link_gain_db[nodes] + self.power_dbm[option][..., None]
        position = np.clip(level_db - _LEVELS_DB[0], 0, _N_BINS - 1.001)
        low = position.astype(np.int64)
        gateway = np.arange(self.network.n_gateways)
        row = gateway * N_SF + self.sf[option][..., None] - lora.MIN_SF
        return row * _N_BINS + low, position - low

    def _interpolate(self, table: Floats, nodes: Ints, option: Ints) -> Floats:
        low, upper = self._bin(nodes, option)
        below = table.take(low)
        return below + upper * (table.take(low + 1) - below)

    def _binned(self, nodes: Ints, option: Ints, values: Floats) -> Floats:
        """(G, 6 * bins): a histogram of `values`, each split between its two nearest bins."""
        low, upper = self._bin(nodes, option)
        size = self.network.n_gateways * N_SF * _N_BINS
        table: Any = np.bincount(low.ravel(), (values * (1 - upper)).ravel(), size)
        table += np.bincount(low.ravel() + 1, (values * upper).ravel(), size)
        return table.reshape(self.network.n_gateways, -1)


def power_choices_dbm(network: PacketNetwork) -> Floats:
    """The allowed powers, rising; at most 16, evenly spaced if the grid is finer or absent."""
    scenario = network.scenario
    count = min(round(scenario.power_span_db / (scenario.power_step_db or 1)) + 1, _MAX_POWERS)
    spread = np.linspace(scenario.max_power_dbm, scenario.min_power_dbm, count)
    return np.unique(scenario.nearest_power_dbm(spread))


def _by_sf(table: Floats, matrices: Floats) -> Floats:
    """Multiply each SF's part of a (G, 6 * bins) table by that SF's (bins, bins) matrix."""
    parts = table.reshape(len(table), N_SF, _N_BINS).transpose(1, 0, 2)
    return (parts @ matrices).transpose(1, 0, 2).reshape(len(table), -1)


def _erlang_b(offered: Floats, n_servers: int | None) -> Floats:
    """The blocking probability: B_0 = 1, B_c = A B_(c-1) / (c + A B_(c-1)). 0 for None servers."""
    if n_servers is None:
        return np.zeros_like(offered)
    blocked: Any = np.ones_like(offered)
    for count in range(1, min(n_servers, int(4 * offered.max()) + 30) + 1):
        blocked = offered * blocked / (count + offered * blocked)
    return blocked


@lru_cache(2)
def _fading_table(fading: bool) -> Floats:
    """(6, mean level, faded level): the probability of arriving at a level and being detected."""
    if not fading:
        is_detected = THRESHOLD_DB[:, None, None] - 1 <= _LEVELS_DB
        return np.where(is_detected, np.eye(_N_BINS), 0.0)
    edges_db = np.append(_LEVELS_DB - 0.5, 300)
    needed_fade = from_db(np.maximum(edges_db, THRESHOLD_DB[:, None, None]) - _LEVELS_DB[:, None])
    return -np.diff(np.exp(-needed_fade), axis=2)


@lru_cache(8)
def _collision_table(capture: str, frame_bytes: int, bandwidth_hz: float, fading: bool) -> Floats:
    """C = (1 + T_victim / T_interferer) P(the interferer destroys the victim | they overlap).

    T is the airtime. Rows are the interferer's SF and mean level, and columns the victim's SF and
    faded level.
    """
    airtime_s = lora.airtime_s(SFS, frame_bytes, bandwidth_hz)
    gaps_db = np.arange(1 - _N_BINS, _N_BINS)
    other_s = airtime_s[:, None, None, None]
    own_s = airtime_s[:, None, None]
    # The overlap of two packets is a trapezoid in their time offset, sampled at 64 points.
    offset = (np.arange(64) + 0.5) / 64 * (own_s + other_s)
    overlap_s = np.minimum(offset, own_s + other_s - offset).clip(max=np.minimum(own_s, other_s))
    counted = np.ones_like(overlap_s) if capture == PAIRWISE else overlap_s / own_s
    with np.errstate(over="ignore"):
        needed_fade = from_db(gaps_db[:, None] - CAPTURE_DB[capture].T[..., None, None]) / counted
    chance = np.exp(-needed_fade) if fading else needed_fade < 1
    by_gap = chance.mean(axis=3) * (1 + own_s / other_s)[..., 0]
    level = np.arange(_N_BINS)
    table = by_gap[:, :, level - level[:, None] + _N_BINS - 1]
    table[:, :, 0] = 0  # the lowest bin also holds weaker and missing links, so it never interferes
    return table.transpose(0, 2, 1, 3).reshape(N_SF * _N_BINS, -1)
