"""The multi-step environment: gains go stale and batteries run down."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from functools import partial
from inspect import Parameter, signature
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Floats32, Ints
from noma_gym._util.checks import InputError, check_choice, check_flag
from noma_gym._util.units import from_db, to_db
from noma_gym.envs import DYNAMIC_ID
from noma_gym.envs.core.actions import ACTION_MODES, WholeActions
from noma_gym.envs.core.game import MAX_OBSERVED_GAIN, Game, Networks, Step, observed_gain
from noma_gym.envs.core.keywords import DynamicKeywords
from noma_gym.envs.core.rows import one_row
from noma_gym.envs.core.single import SingleEnv
from noma_gym.envs.core.vector import BatchEnv
from noma_gym.envs.dynamic.fading import Fading
from noma_gym.envs.dynamic.transmission import send
from noma_gym.model import lora
from noma_gym.model.allocation import Allocation, Allocator, checked_copy
from noma_gym.model.batch import summarize
from noma_gym.model.network import MAX_GAIN_DB, Network, decoding_order
from noma_gym.model.rates import jain_index
from noma_gym.model.snapshot import Dynamics, Snapshot, require_snapshot
from noma_gym.pictures.scene import Scene

_MEAN_OVER_STEPS = "sum_rate_bps", "total_power_mw", "airtime_s", "energy_j"
_MAX_BPS_PER_HZ = 100.0


class _State(NamedTuple):
    """A batch of episodes. Arrays are (B, N), by row of the observation.

    Attributes:
        first, first_db: the networks at reset, and their gains.
        start: the fading that those gains include, as a power ratio.
        reported_db: the late gains that the agent sees now.
        delivered_bps: each node's rates so far, summed and divided by `n_steps`.
    """

    first: list[Network]
    first_db: Floats
    start: Floats
    fading: Fading
    reported_db: Floats
    spent_j: Floats
    delivered_bps: Floats
    steps_left: Ints
    reported_sum: Floats  # of the linear gains reported so far

    def gain_db(self, fading: Floats) -> Floats:
        return np.clip(self.first_db + to_db(fading / self.start), -MAX_GAIN_DB, MAX_GAIN_DB)

    @property
    def actual_gain_db(self) -> Floats:
        """What the next step will be scored on. No policy may look."""
        return self.gain_db(self.fading.actual)


class DynamicGame(Game):
    """The rules of `NomaLpwaDynamic-v0`.

    Args:
        action_mode: "continuous" (the default) for a Box, or "discrete" for a MultiDiscrete.
        n_steps: the length of an episode; 50 by default.
        fading_correlation: of the complex fading amplitude from step to step; 0.9 by default.
        delay_steps: the age of the gains that the agent sees; 1 by default.
        battery_j: each node's energy at the start; 1 by default, and `math.inf` for no limit.
        node_rates: put each node's rate in `info["rate_bps"]`, by row; false by default.
    """

    env_id, rule_policy, replays_measured = DYNAMIC_ID, "budget", False
    default_policies = "paper-fast", "budget", "adr", "random"
    figures = Game.figures | {
        "min_mean_rate_bps": 0.0,
        "airtime_s": 0.0,
        "energy_j": 0.0,
        "n_outage": 0,
        "n_empty": 0,
    }
    state: _State
    resumed: _State | None = None  # where every episode starts, in a game from `showing`

    def __init__(
        self, action_mode: str = "continuous", node_rates: bool = False, **keywords: Any
    ) -> None:
        own = {x.name: keywords.pop(x.name) for x in fields(Dynamics) if x.name in keywords}
        super().__init__(**keywords)
        scenario, self.dynamics = self.scenario, Dynamics(**own)
        if scenario.max_power_dbm - scenario.antenna_gain_db >= lora.CURRENT_MA.size - 1 + 1e-9:
            raise InputError("batteries cannot honour max_power_dbm above 20 at the connector")
        self.action_mode = check_choice("action_mode", action_mode, ACTION_MODES)
        self.node_rates = check_flag("node_rates", node_rates)
        self.actions: WholeActions = self._actions_for(scenario, action_mode)
        limits = [[-MAX_OBSERVED_GAIN, 0, 0, 0], [MAX_OBSERVED_GAIN, 1, _MAX_BPS_PER_HZ, 1]]
        low, high = np.array(limits, np.float32)[:, None].repeat(scenario.n_nodes, axis=1)
        self.observation_space = spaces.Box(low, high)

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        return super().parameters() | dict(signature(Dynamics).parameters)

    @property
    def keywords(self) -> dict[str, Any]:
        own = {"action_mode": self.action_mode, "node_rates": self.node_rates}
        return super().keywords | asdict(self.dynamics) | own

    @property
    def size_in_nodes(self) -> int:
        return self.scenario.n_nodes * (2 + self.dynamics.delay_steps // 16)

    def _start(self, networks: Networks, rngs: Sequence[Generator]) -> _State:
        if self.resumed is not None:
            return self.resumed
        dynamics, draw = self.dynamics, networks.draw
        first = [self._first_network(networks, row) for row in range(len(rngs))]
        first_db = np.stack([network.gain_db for network in first])
        start = np.take_along_axis(draw.fading, decoding_order(draw.gain_db), 1)
        fading = Fading.start(start, dynamics.fading_correlation, dynamics.delay_steps, rngs)
        nothing, steps_left = np.zeros_like(start), np.full(len(rngs), dynamics.n_steps)
        so_far = nothing, nothing, steps_left, from_db(first_db)
        return _State(first, first_db, start, fading, first_db, *so_far)

    def observe(self) -> Floats32:
        state, dynamics = self.state, self.dynamics
        return _observation(
            state.reported_db,
            1 - state.spent_j / dynamics.battery_j,
            state.delivered_bps / self.scenario.bandwidth_hz,
            state.steps_left[:, None] / dynamics.n_steps,
        )

    def step(self, actions: Any) -> Step:
        state, scenario, battery_j = self.state, self.scenario, self.dynamics.battery_j
        if not state.steps_left.any():
            raise ResetNeeded("the episode is over; call reset")
        choice, actual_db = self.actions.decode(actions), state.actual_gain_db
        sent = send(scenario, battery_j, state.reported_db, actual_db, state.spent_j, choice)
        self._shown_db = state.reported_db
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
        if self.node_rates:
            info["rate_bps"] = sent.rate_bps.copy()
        rise_bps = info["min_mean_rate_bps"] - state.delivered_bps.min(axis=1)
        self.state = self._next(state._replace(spent_j=spent_j, delivered_bps=delivered_bps))
        ended = self.state.steps_left == 0
        return Step(self.observe(), rise_bps / scenario.bandwidth_hz, ended, info)

    def score_episode(self, allocator: Allocator) -> dict[str, Any]:
        infos: list[Any] = []
        while self.state.steps_left[0]:
            infos.append(self.step(self.encode(allocator(self.network(0)), 0)[None]).info)
        rate_bps = self.state.delivered_bps[0]  # each node's mean over the episode
        return {name: float(np.mean([x[name][0] for x in infos])) for name in _MEAN_OVER_STEPS} | {
            "score": float(rate_bps.min()),
            "min_rate_bps": float(rate_bps.min()),
            "jain_index": float(jain_index(rate_bps.sum(), rate_bps @ rate_bps, rate_bps.size)),
        }

    @classmethod
    def unscored_keywords(cls, keywords: Mapping[str, Any]) -> dict[str, str]:
        return {}  # allocations are played as actions, so even action_mode counts

    def network(self, row: int) -> Snapshot:
        state = self.state
        reported = self._sorted(state.reported_db[row], row)
        n_reports = self.dynamics.n_steps + 1 - max(state.steps_left[row], 1)
        return Snapshot(
            **vars(reported),
            dynamics=self.dynamics,
            battery_left=1 - state.spent_j[row, reported.ids] / self.dynamics.battery_j,
            delivered_bps=state.delivered_bps[row, reported.ids],
            steps_left=int(state.steps_left[row]),
            mean_gain_db=to_db(state.reported_sum[row, reported.ids] / n_reports),
            fork=partial(_fork, state, row),
        )

    def showing(self, network: Network) -> Game:
        snapshot = require_snapshot(network, "this policy")
        if snapshot.fork is None:
            raise InputError(f"this policy needs a network that came from {self.env_id}")
        settings = asdict(snapshot.scenario) | asdict(snapshot.dynamics)
        game = DynamicGame(self.action_mode, self.node_rates, **settings)
        game.state = game.resumed = snapshot.fork()
        return game

    def foresee(self) -> tuple[Floats, Floats]:
        """(steps left, N) reported and actual gains in dB. No legal policy may look."""
        state, reported, actual = _fork(self.state, 0), [], []
        while state.steps_left[0]:
            reported.append(state.reported_db[0])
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
    def _observation_of(network: Network) -> tuple[Floats32, Ints]:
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
        """Try G allocations on the next step of the first episode, and leave it as it is.

        Args:
            channel, sf, power_dbm: (G, N), by row of the observation.

        Returns:
            (G, N) rates in bit/s, and energies in joules.
        """
        state = self.state
        reported_db, actual_db, before_j = (
            x[:1].repeat(len(sf), 0)
            for x in (state.reported_db, state.actual_gain_db, state.spent_j)
        )
        choice, battery_j = (channel, sf, power_dbm), self.dynamics.battery_j
        sent = send(self.scenario, battery_j, reported_db, actual_db, before_j, choice)
        return sent.rate_bps, sent.spent_j - before_j

    def _next(self, state: _State) -> _State:
        """Count the step, and fade on where another follows."""
        steps_left = np.maximum(state.steps_left - 1, 0)
        fading = state.fading.advanced(self.dynamics.fading_correlation, steps_left > 0)
        reported_db = np.where(
            steps_left[:, None] > 0, state.gain_db(fading.reported), state.reported_db
        )
        reported_sum = state.reported_sum + from_db(reported_db) * (steps_left[:, None] > 0)
        return state._replace(
            fading=fading, reported_db=reported_db, steps_left=steps_left, reported_sum=reported_sum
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

    if TYPE_CHECKING:

        def __init__(self, **keywords: Unpack[DynamicKeywords]) -> None: ...


class NomaLpwaDynamicVectorEnv(BatchEnv):
    """A batch of `NomaLpwaDynamic-v0`; `NomaLpwaDynamicEnv` describes one episode."""

    game_type = DynamicGame
