"""An oracle for the multi-step environment: it plans an episode from the true future gains.

No real policy knows that. Its plan is repaired and scored like any other, so its score is a lower
bound on the optimum with hindsight. Simulated annealing over each step's channels, SFs and powers
minimises

    loss = s sum_n exp((R_soft - R_n) / (s R_median)) + sum_n penalty(u_n)
    penalty(u) = (0.6 / p) min(u, U) ** p + 1000 max(u - U, 0),    U = 0.9999.

R_n is node n's rate summed over the steps, and u_n the share of its battery that it uses. R_soft
and R_median are the soft minimum and the median of the R_n when a round starts. From round to
round the softness s falls and p grows, so the loss tends to max-min under a hard battery limit.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.checks import InputError
from noma_gym._util.compiled import Radio, inlined, kernel
from noma_gym._util.units import NEPERS_PER_DB, from_db
from noma_gym.envs.dynamic.state import State, forked_state
from noma_gym.model import lora
from noma_gym.model.allocation import Allocation
from noma_gym.model.constraints import least_allowed, lifted_sf, order_group
from noma_gym.model.lora import DECODABLE, MIN_SF, N_SF, THRESHOLD, current_ma
from noma_gym.model.network import Network, decoding_order
from noma_gym.model.rate_model import nats_per_hz
from noma_gym.model.rates import add_interference, next_sinr
from noma_gym.model.snapshot import Snapshot, require_snapshot

MAX_CHOICES = 50_000  # nodes times steps
_ROUNDS = 100
_MOVES_PER_CHOICE = 12
# The first and last values of s, of the temperature and of p.
_SCHEDULE = (0.15, 0.004), (0.1, 0.001), (8.0, 150.0)
_PENALTY = 0.6
_USABLE = 1 - 1e-4


class _Episode(NamedTuple):
    """Linear gains as reported and as they are, (steps, N), and node indices weakest first."""

    reported: Floats
    actual: Floats
    reported_order: Ints
    actual_order: Ints
    battery_share_per_ma: Floats  # by SF


class _Plan(NamedTuple):
    """The choices and their effects. Nodes are in the order of the observation's rows.

    Attributes:
        channel, sf, power_dbm: (steps, N).
        rate, use: (steps, N), in nat/s/Hz and in shares of a battery.
        total_rate, total_use: (N,) their sums over the episode, steps already played included.
    """

    channel: Ints
    sf: Ints
    power_dbm: Floats
    rate: Floats
    use: Floats
    total_rate: Floats
    total_use: Floats


class _Trial(NamedTuple):
    """Scratch arrays for scoring a move within one step.

    Attributes:
        rate, use: (N,) as in `_Plan`, after the move.
        received, sf_index: (N,) received power over the noise, and SF - 7, after repair.
        members: (N,) starts with the nodes of the channels that the move affects.
        sums: (2, 6) running sums by SF.
    """

    rate: Floats
    use: Floats
    received: Floats
    sf_index: Ints
    members: Ints
    sums: Floats


class Hindsight:
    """Plans at the first call in an episode, and then returns each step's part of that plan."""

    _plan: _Plan

    def __init__(self, rng: Generator) -> None:
        self._rng = rng
        self._episode: Network | None = None

    def __call__(self, network: Network) -> Allocation:
        snapshot = require_snapshot(network, "'hindsight'")
        state = forked_state(snapshot)
        if state.first[0] is not self._episode or snapshot.steps_left > len(self._plan.sf):
            self._episode = state.first[0]
            self._plan = _plan_episode(state, snapshot, self._rng)
        return Allocation(*(x[-snapshot.steps_left, snapshot.ids] for x in self._plan[:3]))


def _future_gains_db(state: State, snapshot: Snapshot) -> tuple[Floats, Floats]:
    """(steps left, N) reported and actual gains. It uses up the state's random numbers."""
    reported = []
    actual = []
    while state.steps_left[0]:
        reported.append(state.reported_db[0])
        actual.append(state.actual_gain_db[0])
        state = state.advanced(snapshot.dynamics)
    return np.array(reported), np.array(actual)


def _plan_episode(state: State, snapshot: Snapshot, rng: Generator) -> _Plan:
    scenario = snapshot.scenario
    n_steps = snapshot.dynamics.n_steps
    if snapshot.steps_left * scenario.n_nodes > MAX_CHOICES:
        raise InputError(f"'hindsight' plans at most {MAX_CHOICES:,} nodes times steps")
    reported_db, actual_db = _future_gains_db(state, snapshot)
    orders = [decoding_order(x)[:, ::-1].copy() for x in (reported_db, actual_db)]
    airtime_s = lora.airtime_s(lora.SFS, scenario.payload_bytes, scenario.bandwidth_hz)
    per_ma = lora.energy_j_per_ma(airtime_s) / snapshot.dynamics.battery_j
    episode = _Episode(from_db(reported_db), from_db(actual_db), orders[0], orders[1], per_ma)
    channel = orders[1].argsort(axis=1) % scenario.n_channels
    sf = np.full(channel.shape, MIN_SF)
    power_dbm = np.full(channel.shape, scenario.min_power_dbm, float)
    total_rate = state.delivered_bps[0] * n_steps * math.log(2) / scenario.bandwidth_hz
    total_use = state.spent_j[0] / snapshot.dynamics.battery_j
    rate, use = np.zeros((2, *channel.shape))
    plan = _Plan(channel, sf, power_dbm, rate, use, total_rate, total_use)
    for progress in np.linspace(0, 1, _ROUNDS):
        softness, temperature, exponent = (a * (b / a) ** progress for a, b in _SCHEDULE)
        _anneal(scenario.radio, episode, plan, (softness, temperature / n_steps, exponent), rng)
    return plan


@kernel
def _anneal(
    radio: Radio, episode: _Episode, plan: _Plan, stage: tuple[float, float, float], rng: Generator
) -> None:
    """One round of moves on `plan`, in place. `stage` is s, the temperature and p."""
    n_steps, n_nodes = plan.sf.shape
    softness, temperature, exponent = stage
    total = plan.total_rate
    used = plan.total_use
    floats = np.empty((3, n_nodes))
    ints = np.empty((2, n_nodes), np.int64)
    trial = _Trial(floats[0], floats[1], floats[2], ints[0], ints[1], np.empty((2, N_SF)))
    for t in range(n_steps):  # score the plan as it is, which the first round needs
        for k in range(radio.n_channels):
            _accept(plan, t, trial, _evaluate(radio, episode, plan, t, k, trial, 0))
    typical = max(np.median(total), 1e-9)
    scale = softness * typical
    soft_min = total.min() - scale * math.log(np.exp((total.min() - total) / scale).mean())
    for _ in range(_MOVES_PER_CHOICE):
        for t in range(n_steps):
            channel = plan.channel[t]
            sf = plan.sf[t]
            power_dbm = plan.power_dbm[t]
            for rank in range(n_nodes):
                a = episode.actual_order[t, rank]
                b = episode.actual_order[t, (rank + 1 + int(12 * rng.random())) % n_nodes]
                old = channel[a], sf[a], power_dbm[a], channel[b], sf[b], power_dbm[b]
                _propose(radio, episode.actual[t], channel, sf, power_dbm, a, b, rng)
                count = _evaluate(radio, episode, plan, t, old[0], trial, 0)
                if channel[a] != old[0]:
                    count = _evaluate(radio, episode, plan, t, channel[a], trial, count)
                loss = 0.0
                for n in trial.members[:count]:
                    weight = softness * math.exp(min((soft_min - total[n]) / scale, 30.0))
                    loss += weight * math.expm1(
                        min((plan.rate[t, n] - trial.rate[n]) / scale, 30.0)
                    )
                    if trial.use[n] != plan.use[t, n]:
                        after = used[n] + trial.use[n] - plan.use[t, n]
                        loss += _penalty(after, exponent) - _penalty(used[n], exponent)
                if loss <= -temperature * math.log(rng.random()):
                    _accept(plan, t, trial, count)
                else:
                    channel[b], sf[b], power_dbm[b] = old[3:]
                    channel[a], sf[a], power_dbm[a] = old[:3]


@inlined
def _penalty(used: float, exponent: float) -> float:
    return _PENALTY / exponent * min(used, _USABLE) ** exponent + 1e3 * max(used - _USABLE, 0.0)


@inlined
def _propose(
    radio: Radio, gain: Floats, channel: Ints, sf: Ints, dbm: Floats, a: int, b: int, rng: Generator
) -> None:
    """Change node a's power, SF or channel, or swap it with node b, in place."""
    kind = rng.random()
    step_db = rng.standard_normal() * 4 * rng.random()
    if kind < 0.45:
        dbm[a] += step_db
    elif kind < 0.7:
        new = MIN_SF + int(N_SF * rng.random())
        dbm[a] += (sf[a] - new) * 2 * rng.random()
        sf[a] = new
    elif kind < 0.75:
        channel[a] = int(radio.n_channels * rng.random())
    else:
        channel[a], channel[b] = channel[b], channel[a]
        if kind < 0.9:
            gap_db = math.log(gain[b] / gain[a]) / NEPERS_PER_DB
            sf[a], sf[b] = sf[b], sf[a]
            dbm[a], dbm[b] = dbm[b] + gap_db, dbm[a] - gap_db
    low, high = 10 * math.log10(radio.min_power_mw), 10 * math.log10(radio.max_power_mw)
    for n in (a, b):
        if radio.power_step_db:
            dbm[n] = low + radio.power_step_db * round((dbm[n] - low) / radio.power_step_db)
        dbm[n] = min(max(dbm[n], low), high)


@inlined
def _evaluate(
    radio: Radio, episode: _Episode, plan: _Plan, t: int, k: int, trial: _Trial, first: int
) -> int:
    """Repair and score channel k in step t as the environment would, into `trial`.

    The channel's nodes go into `trial.members` from `first` on. Returns the index of their end.
    """
    count = first
    members = trial.members
    sums = trial.sums
    sums[:] = 0.0
    for n in episode.reported_order[t]:
        if plan.channel[t, n] == k:
            gain = episode.reported[t, n]
            power_dbm = plan.power_dbm[t, n]
            f = lifted_sf(radio, gain, plan.sf[t, n]) - MIN_SF
            power_mw = math.exp(power_dbm * NEPERS_PER_DB)
            wanted = max(THRESHOLD[f], sums[0, order_group(radio, f)])
            if power_mw * gain < wanted:
                power_mw = least_allowed(radio, gain, wanted) / gain
                power_dbm = math.log(power_mw) / NEPERS_PER_DB
            sums[0, order_group(radio, f)] = power_mw * gain
            drawn_ma = current_ma(power_dbm - radio.antenna_gain_db)
            trial.use[n] = drawn_ma * episode.battery_share_per_ma[f]
            trial.received[n] = power_mw * episode.actual[t, n]
            trial.sf_index[n] = f
    for n in episode.actual_order[t]:
        if plan.channel[t, n] == k:
            members[count] = n
            count += 1
    sums[:] = 0.0
    for n in members[first:count][::-1]:
        trial.rate[n] = 1 + radio.sic_residual * sums[0, trial.sf_index[n]]
        add_interference(radio, sums, 0, trial.sf_index[n], trial.received[n])
    for n in members[first:count]:
        f = trial.sf_index[n]
        received = trial.received[n]
        sinr = next_sinr(radio, sums, 1, f, received, trial.rate[n])
        is_decoded = received >= DECODABLE[f] * 1.0001
        trial.rate[n] = nats_per_hz(sinr, radio.spreading[f], math.log1p) if is_decoded else 0.0
    return count


@inlined
def _accept(plan: _Plan, t: int, trial: _Trial, count: int) -> None:
    for n in trial.members[:count]:
        plan.total_rate[n] += trial.rate[n] - plan.rate[t, n]
        plan.total_use[n] += trial.use[n] - plan.use[t, n]
        plan.rate[t, n] = trial.rate[n]
        plan.use[t, n] = trial.use[n]
