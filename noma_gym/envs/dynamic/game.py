"""The multi-step environment: gains go stale and batteries run down."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Floats32
from noma_gym._util.checks import InputError
from noma_gym._util.settings import about, setting
from noma_gym._util.units import from_db, to_db
from noma_gym.envs import DYNAMIC_ID
from noma_gym.envs.core.actions import ACTION_MODES, ActionOptions, WholeActions
from noma_gym.envs.core.game import MAX_OBSERVED_GAIN, Game, Step
from noma_gym.envs.core.networks import Networks
from noma_gym.envs.core.single import SingleEnv
from noma_gym.envs.core.vector import BatchEnv
from noma_gym.envs.dynamic.fading import Fading
from noma_gym.envs.dynamic.state import State, fork, observation_of
from noma_gym.envs.dynamic.transmission import send
from noma_gym.envs.noma_lpwa import EMPTY_INFO
from noma_gym.model import lora
from noma_gym.model.allocation import Allocation, checked_copy
from noma_gym.model.batch import summarize
from noma_gym.model.network import Network, decoding_order
from noma_gym.model.objectives import Objective
from noma_gym.model.snapshot import Dynamics, Snapshot
from noma_gym.pictures.scene import Scene

_MAX_BPS_PER_HZ = 100.0


@dataclass(frozen=True, kw_only=True)
class DynamicOptions(ActionOptions, Dynamics):
    """The keywords that `NomaLpwaDynamic-v0` takes beside a Scenario's."""

    node_rates: bool = setting(
        False,
        "Put each node's rate in info['rate_bps'], by row",
        affects="learning",
        has_flag=False,
    )


class DynamicGame(Game):
    env_id = DYNAMIC_ID
    options_type = DynamicOptions
    objective = Objective()
    empty_info = EMPTY_INFO | {
        "min_mean_rate_bps": 0.0,
        "airtime_s": 0.0,
        "energy_j": 0.0,
        "n_outage": 0,
        "n_empty": 0,
    }
    state: State
    resumed: State | None = None  # if set, every episode starts from there

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        scenario = self.scenario
        self.dynamics = Dynamics(**{name: getattr(self.options, name) for name in about(Dynamics)})
        if scenario.max_power_dbm - scenario.antenna_gain_db >= lora.CURRENT_MA.size - 1 + 1e-9:
            raise InputError("batteries cannot honour max_power_dbm above 20 at the connector")
        self.node_rates = self.options.node_rates
        self.size_in_nodes = scenario.n_nodes * (2 + self.dynamics.delay_steps // 16)
        self.actions: WholeActions = ACTION_MODES[self.options.action_mode](scenario)
        limits = [[-MAX_OBSERVED_GAIN, 0, 0, 0], [MAX_OBSERVED_GAIN, 1, _MAX_BPS_PER_HZ, 1]]
        low, high = np.array(limits, np.float32)[:, None].repeat(scenario.n_nodes, axis=1)
        self.observation_space = spaces.Box(low, high)

    def _start(self, networks: Networks, rngs: Sequence[Generator]) -> State:
        if self.resumed is not None:
            return self.resumed
        dynamics = self.dynamics
        draw = networks.draw
        first = [self.source.network(networks, row) for row in range(len(rngs))]
        first_db = np.stack([network.gain_db for network in first])
        start = np.take_along_axis(draw.fading, decoding_order(draw.gain_db), 1)
        fading = Fading.start(start, dynamics.fading_correlation, dynamics.delay_steps, rngs)
        nothing = np.zeros_like(start)
        steps_left = np.full(len(rngs), dynamics.n_steps)
        so_far = nothing, nothing, steps_left, from_db(first_db)
        return State(first, first_db, start, fading, first_db, *so_far)

    def observe(self) -> Floats32:
        state = self.state
        dynamics = self.dynamics
        return observation_of(
            state.reported_db,
            1 - state.spent_j / dynamics.battery_j,
            state.delivered_bps / self.scenario.bandwidth_hz,
            state.steps_left[:, None] / dynamics.n_steps,
        )

    def step(self, actions: Any) -> Step:
        state = self.state
        scenario = self.scenario
        battery_j = self.dynamics.battery_j
        if not state.steps_left.any():
            raise ResetNeeded("the episode is over; call reset")
        choice = self.actions.decode(actions)
        actual_db = state.actual_gain_db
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
        state = state._replace(spent_j=spent_j, delivered_bps=delivered_bps)
        self.state = state.advanced(self.dynamics)
        ended = self.state.steps_left == 0
        return Step(self.observe(), rise_bps / scenario.bandwidth_hz, ended, info)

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
            fork=partial(fork, state, row),
        )

    def encode(self, allocation: Allocation, row: int) -> Any:
        if self.state is None:
            raise ResetNeeded("call reset first: the order of the nodes depends on the step")
        own = checked_copy(self.scenario, allocation)
        place = np.argsort(self.network(row).ids)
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

    def _sorted(self, gain_db: Floats, row: int) -> Network:
        first = self.state.first[row]
        in_reach_db = np.maximum(gain_db, self.scenario.min_gain_db)
        return Network.sorted(self.scenario, in_reach_db, first.distance_m, first.position_m)


class NomaLpwaDynamicEnv(SingleEnv):
    """`NomaLpwaDynamic-v0`: allocate again at each step, on late gains and finite batteries.

    Observation: float32 (N, 4): reported `gain_db / 10`, the share of battery left, data
        delivered (the node's rates so far over `n_steps`, in bit/s/Hz) and the share of steps
        left. Rows are strongest first at reset, and then stay with their nodes.
    Action: as `NomaLpwa-v0`, by row. It is repaired on the reported gains and scored on the
        actual ones. A packet that costs more than the battery holds empties it and is lost.
    Reward: the rise of the least data delivered, so the return is the least mean rate.
    Ending: after `n_steps`.
    Reset: a network in its options is taken as the mean gains, and is what the agent sees first.
    Info: that of `NomaLpwa-v0` for the step, min_mean_rate_bps, airtime_s, energy_j,
        n_outage (nodes below their threshold) and n_empty (nodes with an empty battery).
    Keywords: the fields of `Scenario` and `DynamicOptions`; and those in `SingleEnv`.
    """

    game_type = DynamicGame


class NomaLpwaDynamicVectorEnv(BatchEnv):
    """A batch of `NomaLpwaDynamic-v0`; `NomaLpwaDynamicEnv` describes one episode."""

    game_type = DynamicGame
