"""The multi-step environment: gains go stale and batteries run down."""

import copy
from collections.abc import Sequence
from dataclasses import asdict, fields
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Floats32, Ints
from noma_gym._util.checks import InputError, check_choice
from noma_gym._util.units import from_db, to_db
from noma_gym.envs import DYNAMIC_ID
from noma_gym.envs.core.actions import ACTION_MODES, WholeActions
from noma_gym.envs.core.game import MAX_OBSERVED_GAIN, Game, Networks, Step, observed_gain
from noma_gym.envs.core.rows import one_row
from noma_gym.envs.core.single import SingleEnv
from noma_gym.envs.core.vector import BatchEnv
from noma_gym.envs.dynamic.fading import Fading
from noma_gym.envs.dynamic.transmission import send
from noma_gym.model import lora
from noma_gym.model.allocation import Allocation, checked_copy
from noma_gym.model.batch import summarize
from noma_gym.model.network import MAX_GAIN_DB, Network, decoding_order
from noma_gym.model.snapshot import Dynamics, Snapshot, require_snapshot
from noma_gym.pictures.scene import Scene

DYNAMICS_KEYWORDS = tuple(field.name for field in fields(Dynamics))
_MAX_BPS_PER_HZ = 100.0


class _State(NamedTuple):
    """`first` are the networks at reset, whose gains `first_db` include the fading `start`."""

    first: list[Network]
    first_db: Floats
    start: Floats
    fading: Fading
    seen_db: Floats
    spent_j: Floats
    delivered_bps: Floats
    steps_left: Ints
    seen_sum: Floats  # of the linear gains reported so far

    def gain_db(self, fading: Floats) -> Floats:
        return np.clip(self.first_db + to_db(fading / self.start), -MAX_GAIN_DB, MAX_GAIN_DB)

    @property
    def actual_gain_db(self) -> Floats:
        """What the next step will be scored on. No policy may look."""
        return self.gain_db(self.fading.actual)


class DynamicGame(Game):
    env_id, replans = DYNAMIC_ID, True
    own_keywords = ("action_mode", *DYNAMICS_KEYWORDS)
    figures = Game.figures | {
        "min_mean_rate_bps": 0.0,
        "airtime_s": 0.0,
        "energy_j": 0.0,
        "n_outage": 0,
        "n_empty": 0,
    }
    state: _State
    resumed: _State | None = None  # where every episode starts, in a game from `showing`

    def __init__(self, action_mode: str = "continuous", **keywords: Any) -> None:
        own = {name: keywords.pop(name) for name in DYNAMICS_KEYWORDS if name in keywords}
        super().__init__(**keywords)
        scenario, self.dynamics = self.scenario, Dynamics(**own)
        if scenario.max_power_dbm >= lora.CURRENT_MA.size - 1 + 1e-9:
            raise InputError("batteries cannot honour max_power_dbm above 20: no current is known")
        self.action_mode = check_choice("action_mode", action_mode, ACTION_MODES)
        self.actions: WholeActions = self.actions_for(scenario, action_mode)
        limits = [[-MAX_OBSERVED_GAIN, 0, 0, 0], [MAX_OBSERVED_GAIN, 1, _MAX_BPS_PER_HZ, 1]]
        low, high = np.array(limits, np.float32)[:, None].repeat(scenario.n_nodes, axis=1)
        self.observation_space = spaces.Box(low, high)

    @property
    def keywords(self) -> dict[str, Any]:
        return super().keywords | asdict(self.dynamics) | {"action_mode": self.action_mode}

    @property
    def size_in_nodes(self) -> int:
        return self.scenario.n_nodes * (2 + self.dynamics.delay_steps // 16)

    def start(self, networks: Networks, rngs: Sequence[Generator]) -> _State:
        if self.resumed is not None:
            return self.resumed
        dynamics, draw = self.dynamics, networks.draw
        first = [self.first_network(networks, row) for row in range(len(rngs))]
        first_db = np.stack([network.gain_db for network in first])
        start = np.take_along_axis(draw.fading, decoding_order(draw.gain_db), 1)
        fading = Fading.start(start, dynamics.fading_correlation, dynamics.delay_steps, rngs)
        nothing, steps_left = np.zeros_like(start), np.full(len(rngs), dynamics.n_steps)
        return _State(
            first,
            first_db,
            start,
            fading,
            first_db,
            nothing,
            nothing,
            steps_left,
            from_db(first_db),
        )

    def observe(self) -> Floats32:
        state, dynamics = self.state, self.dynamics
        return _observation(
            state.seen_db,
            1 - state.spent_j / dynamics.battery_j,
            state.delivered_bps / self.scenario.bandwidth_hz,
            state.steps_left[:, None] / dynamics.n_steps,
        )

    def step(self, actions: Any) -> Step:
        state, scenario, battery_j = self.state, self.scenario, self.dynamics.battery_j
        if not state.steps_left.any():
            raise ResetNeeded("the episode is over; call reset")
        choice, actual_db = self.actions.decode(actions), state.actual_gain_db
        sent = send(scenario, battery_j, state.seen_db, actual_db, state.spent_j, choice)
        self._shown_db = state.seen_db
        self._played = actual_db, choice[0], sent.sf, sent.power_dbm, sent.rate_bps
        spent_j = sent.spent_j
        delivered_bps = state.delivered_bps + sent.rate_bps / self.dynamics.n_steps
        info = summarize(sent.rate_bps, sent.power_mw) | {
            "n_repaired": sent.n_repaired,
            "min_mean_rate_bps": delivered_bps.min(axis=1),
            "airtime_s": sent.airtime_s.sum(axis=1),
            "energy_j": (spent_j - state.spent_j).sum(axis=1),
            "n_outage": ((sent.power_mw > 0) & (sent.rate_bps == 0)).sum(axis=1),
            "n_empty": (spent_j >= battery_j).sum(axis=1),
        }
        rise_bps = info["min_mean_rate_bps"] - state.delivered_bps.min(axis=1)
        self.state = self._next(state._replace(spent_j=spent_j, delivered_bps=delivered_bps))
        ended = self.state.steps_left == 0
        return Step(self.observe(), rise_bps / scenario.bandwidth_hz, ended, info)

    def network(self, row: int) -> Snapshot:
        state = self.state
        seen = self._sorted(state.seen_db[row], row)
        n_seen = self.dynamics.n_steps + 1 - max(state.steps_left[row], 1)
        return Snapshot(
            **vars(seen),
            dynamics=self.dynamics,
            battery_left=1 - state.spent_j[row, seen.ids] / self.dynamics.battery_j,
            delivered_bps=state.delivered_bps[row, seen.ids],
            steps_left=int(state.steps_left[row]),
            mean_gain_db=to_db(state.seen_sum[row, seen.ids] / n_seen),
            fork=partial(_fork, state, row),
        )

    def showing(self, network: Network) -> Game:
        snapshot = require_snapshot(network, "this policy")
        if snapshot.fork is None:
            raise InputError(f"this policy needs a network that came from {self.env_id}")
        settings = asdict(snapshot.scenario) | asdict(snapshot.dynamics)
        game = DynamicGame(self.action_mode, **settings)
        game.state = game.resumed = snapshot.fork()
        return game

    def foresee(self) -> tuple[Floats, Floats]:
        """(steps left, N) reported and actual gains in dB. No legal policy may look."""
        state, reported, actual = _fork(self.state, 0), [], []
        while state.steps_left[0]:
            reported.append(state.seen_db[0])
            actual.append(state.actual_gain_db[0])
            state = self._next(state)
        return np.array(reported), np.array(actual)

    def follows(self, state: Any) -> bool:
        return (
            state is not None
            and state.first[0] is self.state.first[0]
            and state.steps_left[0] == self.state.steps_left[0]
        )

    @staticmethod
    def observation_of(network: Network) -> tuple[Floats32, Ints]:
        state = require_snapshot(network, "this agent")
        delivered = state.delivered_bps / state.scenario.bandwidth_hz
        time_left = state.steps_left / state.dynamics.n_steps
        observation = _observation(state.gain_db, state.battery_left, delivered, time_left)
        return observation[state.ids.argsort()], state.ids

    def encode(self, allocation: Allocation, row: int) -> Any:
        if self.state is None:
            raise ResetNeeded("call reset first: the order of the nodes depends on the step")
        own, place = checked_copy(self.scenario, allocation), np.argsort(self.network(row).ids)
        by_row = Allocation(own.channel[place], own.sf[place], own.power_dbm[place])
        return self.actions.encode(by_row)

    def allocation(self, row: int) -> Allocation | None:
        if self.state.steps_left[row] == self.dynamics.n_steps:
            return None
        nodes = self._sorted(self._shown_db[row], row).ids
        return Allocation(*(array[row, nodes] for array in self._played[1:4]))

    def scene(self, row: int) -> Scene:
        if self.state.steps_left[row] == self.dynamics.n_steps:
            return Scene(self.network(row))
        network = self._sorted(self._played[0][row], row)
        channel, sf, power_dbm, rate_bps = (array[row, network.ids] for array in self._played[1:])
        return Scene(network, Allocation(channel, sf, power_dbm), rate_bps)

    def preview(self, channel: Ints, sf: Ints, power_dbm: Floats) -> tuple[Floats, Floats]:
        """Rates and energies if the first episode played each of these (G, N) choices now."""
        state = self.state
        seen_db, actual_db, before_j = (
            x[:1].repeat(len(sf), 0) for x in (state.seen_db, state.actual_gain_db, state.spent_j)
        )
        choice, battery_j = (channel, sf, power_dbm), self.dynamics.battery_j
        sent = send(self.scenario, battery_j, seen_db, actual_db, before_j, choice)
        return sent.rate_bps, sent.spent_j - before_j

    def _next(self, state: _State) -> _State:
        """Count the step, and fade on where another follows."""
        steps_left = np.maximum(state.steps_left - 1, 0)
        fading = state.fading.advanced(self.dynamics.fading_correlation, steps_left > 0)
        seen_db = np.where(steps_left[:, None] > 0, state.gain_db(fading.reported), state.seen_db)
        seen_sum = state.seen_sum + from_db(seen_db) * (steps_left[:, None] > 0)
        return state._replace(
            fading=fading, seen_db=seen_db, steps_left=steps_left, seen_sum=seen_sum
        )

    def _sorted(self, gain_db: Floats, row: int) -> Network:
        first, in_reach_db = self.state.first[row], np.maximum(gain_db, self.scenario.min_gain_db)
        return Network.sorted(self.scenario, in_reach_db, first.distance_m, first.position_m)


def _observation(
    gain_db: Floats, battery_left: Floats, delivered: Floats, time_left: Any
) -> Floats32:
    columns = observed_gain(gain_db), battery_left, delivered, np.full_like(gain_db, time_left)
    return np.stack(columns, axis=-1, dtype=np.float32)


def _fork(state: _State, row: int) -> _State:
    """One episode by itself, with its own copy of the generator."""
    alone = one_row(state, row)
    return alone._replace(fading=alone.fading._replace(rngs=copy.deepcopy(alone.fading.rngs)))


class NomaLpwaDynamicEnv(SingleEnv):
    """`NomaLpwaDynamic-v0`: allocate again at each step, on late gains and finite batteries.

    Takes the keywords of `NomaLpwa-v0` and of `noma_gym.model.snapshot.Dynamics`.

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
