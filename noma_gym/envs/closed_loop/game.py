"""The environment in which a policy sees only the frames that arrive, and answers with commands."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Floats32, Ints
from noma_gym._util.checks import InputError
from noma_gym._util.settings import Settings, setting
from noma_gym.envs import ADR_ID
from noma_gym.envs.closed_loop.actions import (
    CommandActions,
    wanted_settings,
)
from noma_gym.envs.core.game import Game, Step, zero_info
from noma_gym.envs.core.packet_networks import PacketSource
from noma_gym.envs.core.single import SingleEnv
from noma_gym.envs.core.vector import BatchEnv
from noma_gym.model import lora
from noma_gym.model.objectives import COST, PacketObjective
from noma_gym.packets import PacketNetwork
from noma_gym.packets.loop import AdrScenario
from noma_gym.packets.loop.episode import Episode, check_load
from noma_gym.packets.loop.links import Traces
from noma_gym.packets.loop.server import MAX_ENTRY, observation_names, observed_parts
from noma_gym.pictures.loop_scene import LoopScene


@dataclass(frozen=True, kw_only=True)
class AdrOptions(Settings):
    """The keyword that the closed loop takes beside its scenario's."""

    link_traces: Any = setting(
        None,
        "Measured series that links replay, in place of the model of fading and drift: arrays of "
        "SNRs in dB, the path of a log, or a dict of its `path` and options of `read_deployment`",
        has_flag=False,
    )

    def __post_init__(self) -> None:
        self._store("link_traces", _traces(self.link_traces))


class AdrGame(Game):
    env_id = ADR_ID
    scenario_type = AdrScenario
    options_type = AdrOptions
    source_type = PacketSource
    objective = PacketObjective(COST)
    episode_type: ClassVar[Any] = Episode
    empty_info = dict.fromkeys(Episode.figure_names, 0.0)
    scenario: AdrScenario
    state: list[Episode]
    device_reward: Floats  # (B, N), of the last step
    resumed: Episode | None = None  # if set, every episode starts from a copy of it

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        scenario = self.scenario
        self.traces = self.options.link_traces
        if self.traces and not scenario.fading:
            raise InputError("link_traces cannot honour fading=False: a trace is its fading")
        measured: Any = self.source.sampler.measured or scenario
        frame_bytes = np.max(measured.payload_bytes) + lora.FRAME_OVERHEAD_BYTES
        longest_s = lora.airtime_s(lora.MAX_SF, frame_bytes, scenario.bandwidth_hz).item()
        check_load(scenario, longest_s, 1 / np.mean(1 / measured.period_s))
        self.observation_names = observation_names(scenario)
        shape = scenario.n_nodes, len(self.observation_names)
        self.observation_space = spaces.Box(-MAX_ENTRY, MAX_ENTRY, shape)
        self.actions = CommandActions(scenario)
        self.size_in_nodes = scenario.n_nodes * (6 + scenario.n_gateways // 2)

    def _start(self, networks: list[PacketNetwork], rngs: Sequence[Generator]) -> list[Episode]:
        if self.resumed:
            return [copy.deepcopy(self.resumed, {id(self.resumed.network): self.resumed.network})]
        pairs = zip(networks, rngs, strict=True)
        return [self.episode_type(one, self.scenario, self.traces, rng) for one, rng in pairs]

    def observe(self) -> Floats32:
        states = (episode.server_state() for episode in self.state)
        return np.stack([state.observation(*observed_parts(self.scenario)) for state in states])

    def step(self, actions: Any) -> Step:
        if all(episode.is_over for episode in self.state):
            raise ResetNeeded("the episode is over; call reset")
        cost = np.zeros((len(actions), self.scenario.n_nodes))
        info = zero_info(self, len(actions))
        self._wanted = [
            wanted_settings(x, y.settings) for x, y in zip(actions, self.state, strict=True)
        ]
        for row, episode in enumerate(self.state):
            if not episode.is_over:
                cost[row] = episode.step(self._wanted[row]).cost
                for name, value in episode.figures().items():
                    info[name][row] = value
        self.device_reward = -cost / self.scenario.uplinks_per_step
        ended = np.array([episode.is_over for episode in self.state])
        return Step(self.observe(), self.device_reward.mean(axis=1), ended, info)

    def device_order(self) -> Ints:
        """(B, N) for each row of each episode, its device's place in the network."""
        return np.stack([episode.device_order for episode in self.state])

    def network(self, row: int) -> Any:
        return self.state[row].server_state()

    def allocation(self, row: int) -> Any:
        return self._wanted[row] if self.state[row].frame else None

    def scene(self, row: int) -> Any:
        episode = self.state[row]
        timelines = copy.deepcopy((episode.timeline, getattr(episode, "downlink_timeline", None)))
        return LoopScene(
            self.scenario, episode.frame, timelines[0], episode.figures(), timelines[1]
        )


def _traces(given: Any) -> Traces | None:
    if given is None or isinstance(given, Traces):
        return given
    listed = given if isinstance(given, list | tuple) else [given]
    if listed and all(isinstance(x, str | Path | dict) for x in listed):
        from noma_gym.readers.traces import read_entry  # loaded only when a file is read

        given = [series for entry in listed for series in read_entry(entry)]
    elif any(isinstance(x, dict) for x in listed):
        raise InputError("link_traces must be logs or arrays, and not both")
    return Traces(given)


class NomaLpwaAdrEnv(SingleEnv):
    """`NomaLpwaAdr-v0`: command each device's SF, power and repeats, from the frames that arrive.

    Observation: float32 (N, 16), a row for each device, as `observation_names` lists. The order of
        the rows is drawn for each episode.
    Action: MultiDiscrete (4N,): SF - 7, power index, nb_trans - 1, and whether to send the command.
        It reaches only a device that was heard in the last step.
    Reward: minus the step's cost for each frame, averaged over the devices.
    Ending: after `n_frames` frames of every device.
    Info: cost, mean_delivery, mj_per_frame and commands_per_frame of the episode so far; and on the
        last step, worst_tenth. That tenth is chosen on every second block of ten frames, and
        measured on the others.
    Keywords: the fields of `AdrScenario` and `AdrOptions`; and those in `SingleEnv`.
    """

    game_type = AdrGame
    game: AdrGame
    observation_names = property(lambda self: self.game.observation_names)

    @property
    def device_order(self) -> Ints:
        """(N,) each row's place in the network, which is sorted by gain. No policy may look."""
        self._running()
        return self.game.device_order()[0]


class NomaLpwaAdrVectorEnv(BatchEnv):
    """A batch of `NomaLpwaAdr-v0`; `NomaLpwaAdrEnv` describes one episode."""

    game_type = AdrGame
    observation_names = property(lambda self: self.game.observation_names)
    game: AdrGame

    @property
    def device_order(self) -> Ints:
        """(B, N), as for `NomaLpwaAdrEnv`, of the episodes that are running."""
        self._running()
        return self.game.device_order()
