"""The multi-step environment: gains go stale and batteries run down."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.random import Generator

from noma_gym import lora
from noma_gym.allocation import Allocation, checked_copy
from noma_gym.arrays import Bools, Floats, Floats32, Ints
from noma_gym.checks import InputError, check_choice
from noma_gym.envs import DYNAMIC_ID
from noma_gym.envs.actions import ACTION_MODES, Actions
from noma_gym.envs.adapters import BatchEnv, SingleEnv
from noma_gym.envs.batch import over_rows, repair_rows, score_rows
from noma_gym.envs.fading import Fading
from noma_gym.envs.game import MAX_OBSERVED_GAIN, Game, Step, observed_gain
from noma_gym.network import MAX_GAIN_DB, Network, decoding_order
from noma_gym.pictures.scene import Scene
from noma_gym.rates import shannon_rate_bps, summarize
from noma_gym.snapshot import Dynamics, Snapshot, require_snapshot
from noma_gym.units import from_db, to_db

DYNAMICS_KEYWORDS = tuple(field.name for field in fields(Dynamics))
_MAX_BPS_PER_HZ = 100.0
_NODES_PER_THREAD = 50_000


class DynamicGame(Game):
    env_id, replans = DYNAMIC_ID, True
    own_keywords = ("action_mode", *DYNAMICS_KEYWORDS)

    def __init__(self, action_mode: str = "continuous", **keywords: Any) -> None:
        own = {name: keywords.pop(name) for name in DYNAMICS_KEYWORDS if name in keywords}
        super().__init__(**keywords)
        scenario, self.dynamics = self.scenario, Dynamics(**own)
        if scenario.max_power_dbm >= lora.CURRENT_MA.size - 1 + 1e-9:
            raise InputError("batteries cannot honour max_power_dbm above 20: no current is known")
        mode = check_choice("action_mode", action_mode, ACTION_MODES)
        self.actions: Actions = ACTION_MODES[mode](scenario)
        limits = [[-MAX_OBSERVED_GAIN, 0, 0, 0], [MAX_OBSERVED_GAIN, 1, _MAX_BPS_PER_HZ, 1]]
        low, high = np.array(limits, np.float32)[:, None].repeat(scenario.n_nodes, axis=1)
        self.observation_space = spaces.Box(low, high)

    def reset(self, rngs: Sequence[Generator], given: Sequence[Network] | None) -> Floats32:
        dynamics = self.dynamics
        if given is None:
            draw = self.sampler.draw(rngs)
            self._first = [self.sampler.network(draw, row) for row in range(len(rngs))]
            start = np.take_along_axis(draw.fading, decoding_order(draw.gain_db), 1)
        else:
            self._first = list(given)
            start = np.ones((len(rngs), self.scenario.n_nodes))
        self._first_db, self._start = np.stack([n.gain_db for n in self._first]), start
        self._fading = Fading(start, dynamics.fading_correlation, dynamics.delay_steps, rngs)
        self.spent_j, self.delivered_bps = np.zeros_like(start), np.zeros_like(start)
        self.steps_left, self._played = dynamics.n_steps, None
        self._seen_db = self._gain_db(self._fading.reported)
        return self._observe()

    def step(self, actions: Any) -> Step:
        if self.steps_left == 0:
            raise ResetNeeded("the episode is over; call reset")
        scenario, battery_j = self.scenario, self.dynamics.battery_j
        channel, sf, power_dbm = self.actions.decode(actions)
        sf, power_mw, n_repaired = self._repair(channel, sf, power_dbm, self.spent_j >= battery_j)
        power_dbm, before_j = to_db(power_mw), self.spent_j
        airtime_s = lora.airtime_s(sf, scenario.payload_bytes, scenario.bandwidth_hz)
        wanted_j = before_j + lora.transmit_energy_j(airtime_s, power_dbm)
        sent = wanted_j <= battery_j
        self.spent_j, power_mw = np.minimum(wanted_j, battery_j), power_mw * sent

        actual_db = self.actual_gain_db
        rate_bps = self._rates(actual_db, channel, sf, power_mw)
        self._played = actual_db, channel, sf, power_dbm, rate_bps
        least_before_bps = self.delivered_bps.min(axis=1)
        self.delivered_bps = self.delivered_bps + rate_bps / self.dynamics.n_steps
        info = summarize(rate_bps, power_mw) | {
            "n_repaired": n_repaired,
            "min_mean_rate_bps": self.delivered_bps.min(axis=1),
            "airtime_s": (airtime_s * sent).sum(axis=1),
            "energy_j": (self.spent_j - before_j).sum(axis=1),
            "n_outage": (sent & (rate_bps == 0)).sum(axis=1),
            "n_empty": (self.spent_j >= battery_j).sum(axis=1),
        }
        reward = (info["min_mean_rate_bps"] - least_before_bps) / scenario.bandwidth_hz

        self.steps_left -= 1
        if self.steps_left:
            self._fading.advance()
            self._seen_db = self._gain_db(self._fading.reported)
        return Step(self._observe(), reward, self.steps_left == 0, info)

    @property
    def actual_gain_db(self) -> Floats:
        """What the next step will be scored on. No policy may look."""
        return self._gain_db(self._fading.actual)

    def network(self, row: int) -> Snapshot:
        seen = self._sorted(self._seen_db[row], row)
        return Snapshot(
            **vars(seen),
            dynamics=self.dynamics,
            battery_left=1 - self.spent_j[row, seen.ids] / self.dynamics.battery_j,
            delivered_bps=self.delivered_bps[row, seen.ids],
            steps_left=self.steps_left,
        )

    @staticmethod
    def observation_of(network: Network) -> tuple[Floats32, Ints]:
        state = require_snapshot(network, "this agent")
        delivered = state.delivered_bps / state.scenario.bandwidth_hz
        time_left = state.steps_left / state.dynamics.n_steps
        observation = observe(state.gain_db, state.battery_left, delivered, time_left)
        return observation[state.ids.argsort()], state.ids

    def encode(self, allocation: Allocation, row: int) -> Any:
        if not hasattr(self, "_first"):
            raise ResetNeeded("call reset first: the order of the nodes depends on the step")
        copy, place = checked_copy(self.scenario, allocation), np.argsort(self.network(row).ids)
        by_row = Allocation(copy.channel[place], copy.sf[place], copy.power_dbm[place])
        return self.actions.encode(by_row)

    def scene(self, row: int) -> Scene:
        if self._played is None:
            return Scene(self.network(row))
        network = self._sorted(self._played[0][row], row)
        channel, sf, power_dbm, rate_bps = (array[row, network.ids] for array in self._played[1:])
        return Scene(network, Allocation(channel, sf, power_dbm), rate_bps)

    def _repair(
        self, channel: Ints, sf: Ints, power_dbm: Floats, empty: Bools
    ) -> tuple[Ints, Floats, Ints]:
        """Repair on the reported gains. Empty nodes wait on a spare channel, needing nothing."""
        scenario, order = self.scenario, _flat_order(self._seen_db)
        radio = scenario.radio._replace(n_channels=scenario.n_channels + 1)
        channel = np.where(empty, scenario.n_channels, channel).take(order)
        sf = np.where(empty, lora.MAX_SF, sf).take(order)
        power_mw = from_db(np.where(empty, scenario.max_power_dbm, power_dbm)).take(order)
        gain, n_repaired = from_db(self._seen_db.take(order)), np.empty(len(sf), np.int64)
        over_rows(repair_rows, _NODES_PER_THREAD, radio, gain, channel, sf, power_mw, n_repaired)
        return _by_row(sf, order), _by_row(power_mw, order), n_repaired

    def _rates(self, gain_db: Floats, channel: Ints, sf: Ints, power_mw: Floats) -> Floats:
        order, sinr = _flat_order(gain_db), np.empty_like(gain_db)
        ordered = (array.take(order) for array in (from_db(gain_db), channel, sf, power_mw))
        over_rows(score_rows, _NODES_PER_THREAD, self.scenario.radio, *ordered, sinr)
        return shannon_rate_bps(self.scenario, _by_row(sinr, order))

    def _gain_db(self, fading: Floats) -> Floats:
        return np.clip(self._first_db + to_db(fading / self._start), -MAX_GAIN_DB, MAX_GAIN_DB)

    def _sorted(self, gain_db: Floats, row: int) -> Network:
        first, in_reach_db = self._first[row], np.maximum(gain_db, self.scenario.min_gain_db)
        return Network.sorted(self.scenario, in_reach_db, first.distance_m, first.position_m)

    def _observe(self) -> Floats32:
        dynamics = self.dynamics
        return observe(
            self._seen_db,
            1 - self.spent_j / dynamics.battery_j,
            self.delivered_bps / self.scenario.bandwidth_hz,
            self.steps_left / dynamics.n_steps,
        )


def observe(gain_db: Floats, battery_left: Floats, delivered: Floats, time_left: float) -> Floats32:
    columns = observed_gain(gain_db), battery_left, delivered, np.full_like(gain_db, time_left)
    return np.stack(columns, axis=-1, dtype=np.float32)


def _flat_order(gain_db: Floats) -> Ints:
    """Each network's decoding order, as indices into the flattened batch."""
    return decoding_order(gain_db) + gain_db.shape[1] * np.arange(len(gain_db))[:, None]


def _by_row(ordered: Any, flat_order: Ints) -> Any:
    restored = np.empty_like(ordered)
    restored.put(flat_order, ordered)
    return restored


class NomaLpwaDynamicEnv(SingleEnv):
    """`NomaLpwaDynamic-v0`: allocate again at each step, on late gains and finite batteries.

    Takes the keywords of `NomaLpwa-v0` and of `noma_gym.snapshot.Dynamics`.

    Observation: float32 (N, 4): reported `gain_db / 10`, the share of battery left, data
        delivered (the node's rates so far over `n_steps`, in bit/s/Hz) and the share of steps
        left. Rows are strongest first at reset, and then stay with their nodes.
    Action: as `NomaLpwa-v0`, by row. It is repaired on the reported gains and scored on the
        actual ones. A packet that costs more than the battery holds empties it and is lost.
    Reward: the rise of the least data delivered, so the return is the least mean rate.
    Ending: after `n_steps`.
    Info: that of `NomaLpwa-v0` for the step, min_mean_rate_bps, airtime_s, energy_j,
        n_outage and n_empty.
    """

    game_type = DynamicGame


class NomaLpwaDynamicVectorEnv(BatchEnv):
    game_type = DynamicGame
