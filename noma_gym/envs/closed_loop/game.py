"""The environment in which a policy sees only the frames that arrive, and answers with commands."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Floats32
from noma_gym._util.checks import InputError
from noma_gym.envs import ADR_ID
from noma_gym.envs.closed_loop.actions import (
    DEVICE_ACTIONS,
    CommandActions,
    device_entries,
    wanted_settings,
)
from noma_gym.envs.core.game import Game, Predict, Step, no_figures
from noma_gym.envs.core.keywords import AdrKeywords
from noma_gym.envs.core.packet_model import PacketModelGame
from noma_gym.envs.core.single import SingleEnv
from noma_gym.envs.core.vector import BatchEnv
from noma_gym.model import lora
from noma_gym.model.objectives import COST, PacketObjective
from noma_gym.packets import PacketNetwork
from noma_gym.packets.loop import AdrScenario
from noma_gym.packets.loop.episode import Episode, check_load, checked_settings
from noma_gym.packets.loop.links import Traces
from noma_gym.packets.loop.server import MAX_ENTRY, OBSERVATION_NAMES, RAW_NAMES, require_server
from noma_gym.pictures.loop_scene import LoopScene
from noma_gym.readers.traces import read_link_traces

PER_DEVICE = "per_device"  # the action mode of a policy that one row of `per_device` trained


class AdrGame(PacketModelGame):
    """The rules of `NomaLpwaAdr-v0`.

    Args:
        link_traces: measured series that links replay, in place of the model of fading and drift:
            arrays of SNRs in dB, or the path of a log. Default: none.
    """

    env_id, scenario_type, objective = ADR_ID, AdrScenario, PacketObjective(COST)
    space_settings = ()  # a policy for one device plays any network
    reference_policy = "chirpstack"
    default_policies = "chirpstack", "tts", "adr-plus", "adr-estimate"
    default_training: ClassVar = {"policy": "adr"}
    # A rollout has a row for each device, so Stable-Baselines3's own sizes would be far too large.
    device_training: ClassVar = {
        **{"n_steps": 40, "batch_size": 2000, "n_epochs": 4, "train_freq": 1, "gradient_steps": 2},
        **{"gamma": 0.8, "gae_lambda": 0.8, "learning_rate": 1.5e-3},
    }
    figures = dict.fromkeys(
        ["cost", "mean_delivery", "worst_tenth", "mj_per_frame", "commands_per_frame"], 0.0
    )
    scenario: AdrScenario
    state: list[Episode]
    device_reward: Floats  # (B, N), of the last step
    _resumed: Episode | None = None  # where every episode starts, in a game from `showing`

    def __init__(self, link_traces: Any = None, **keywords: Any) -> None:
        super().__init__(**keywords)
        scenario, self.traces = self.scenario, _traces(link_traces)
        if self.traces and not scenario.fading:
            raise InputError("link_traces cannot honour fading=False: a trace is its fading")
        measured: Any = self.sampler.measured or scenario
        frame_bytes = np.max(measured.payload_bytes) + lora.FRAME_OVERHEAD_BYTES
        longest_s = lora.airtime_s(lora.MAX_SF, frame_bytes, scenario.bandwidth_hz).item()
        check_load(scenario, longest_s, 1 / np.mean(1 / measured.period_s))
        self.observation_names = OBSERVATION_NAMES + RAW_NAMES * scenario.raw_history
        shape = scenario.n_nodes, len(self.observation_names)
        self.observation_space = spaces.Box(-MAX_ENTRY, MAX_ENTRY, shape)
        self.actions = CommandActions(scenario)

    @property
    def keywords(self) -> dict[str, Any]:
        return super().keywords | {"link_traces": self.traces}

    @property
    def size_in_nodes(self) -> int:
        return self.scenario.n_nodes * (6 + self.scenario.n_gateways // 2)

    def _start(self, networks: list[PacketNetwork], rngs: Sequence[Generator]) -> list[Episode]:
        if self._resumed:
            return [
                copy.deepcopy(self._resumed, {id(self._resumed.network): self._resumed.network})
            ]
        pairs = zip(networks, rngs, strict=True)
        return [Episode(network, self.scenario, self.traces, rng) for network, rng in pairs]

    def observe(self) -> Floats32:
        states = (episode.server_state(is_copy=False) for episode in self.state)
        return np.stack([state.observation(self.scenario.raw_history) for state in states])

    def step(self, actions: Any) -> Step:
        if all(episode.is_over for episode in self.state):
            raise ResetNeeded("the episode is over; call reset")
        cost, info = np.zeros((len(actions), self.scenario.n_nodes)), no_figures(self, len(actions))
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

    def network(self, row: int) -> Any:
        return self.state[row].server_state()

    def allocation(self, row: int) -> Any:
        return self._wanted[row] if self.state[row].frame else None

    def scene(self, row: int) -> Any:
        episode = self.state[row]
        return LoopScene(self.scenario, episode.frame, episode.timeline.copy(), episode.figures())

    def score_episode(self, allocator: Any) -> dict[str, Any]:
        episode = self.state[0]
        while not episode.is_over:
            episode.step(checked_settings(allocator(episode.server_state()), self.scenario.n_nodes))
        figures = episode.figures()
        return {"score": -figures.pop("cost"), "min_rate_bps": None} | figures

    @classmethod
    def unscored_keywords(cls, keywords: Mapping[str, Any]) -> dict[str, str]:
        is_set = keywords.get("raw_history")
        return {"raw_history": "each policy sees what it was trained to see"} if is_set else {}

    @classmethod
    def action_mode_of(cls, space: spaces.Space[Any]) -> str:
        return PER_DEVICE if isinstance(space, spaces.Discrete) else "discrete"

    def policy_spaces(self, action_mode: str) -> tuple[Any, Any]:
        if action_mode != PER_DEVICE:
            return super().policy_spaces(action_mode)
        row = spaces.Box(-MAX_ENTRY, MAX_ENTRY, (len(self.observation_names),))
        return row, spaces.Discrete(len(DEVICE_ACTIONS))

    @classmethod
    def allocate(cls, network: Any, predict: Predict, action_mode: str, trained: Any) -> Any:
        state = require_server(network, "this agent")
        observation = state.observation(trained.raw_history)
        if action_mode == PER_DEVICE:
            return wanted_settings(
                device_entries(predict(observation), state.n_nodes), state.settings
            )
        _check_size(trained, state.scenario)
        return wanted_settings(predict(observation[None]), state.settings)

    def showing(self, network: Any) -> Game:
        state = require_server(network, "this policy")
        if state.episode is None:
            raise InputError(f"this policy needs a state that came from {self.env_id}")
        _check_size(self.scenario, state.scenario)
        game = AdrGame(**asdict(state.scenario) | {"raw_history": self.scenario.raw_history})
        game._resumed, game.given = state.episode(), state.episode().network
        game.reset([np.random.default_rng(0)], None)
        return game

    def follows(self, state: Any) -> bool:
        return bool(state) and (state[0].seed, state[0].frame) == (
            self.state[0].seed,
            self.state[0].frame,
        )


def _check_size(trained: AdrScenario, played: AdrScenario) -> None:
    if trained.n_nodes != played.n_nodes:
        raise InputError(
            f"this policy of a whole network is tied to n_nodes={trained.n_nodes}, and cannot play "
            f"n_nodes={played.n_nodes}; one that was trained per device plays any size"
        )


def _traces(given: Any) -> Traces | None:
    if given is None or isinstance(given, Traces):
        return given
    listed = given if isinstance(given, list | tuple) else [given]
    if listed and all(isinstance(x, str | Path) for x in listed):
        given = [series for path in listed for series in read_link_traces([path])]
    return Traces(given)


class NomaLpwaAdrEnv(SingleEnv):
    """`NomaLpwaAdr-v0`: command each device's SF, power and repeats, from the frames that arrive.

    Observation: float32 (N, 16), a row for each device, as `observation_names` lists.
    Action: MultiDiscrete (4N,): SF - 7, power index, nb_trans - 1, and whether to send the command.
        It reaches only a device that was heard in the last step.
    Reward: minus the step's cost for each frame, averaged over the devices.
    Ending: after `n_frames` frames of every device.
    Info: cost, mean_delivery, mj_per_frame and commands_per_frame of the episode so far; and on the
        last step, worst_tenth.
    """

    game_type = AdrGame
    observation_names = property(lambda self: self.game.observation_names)

    if TYPE_CHECKING:

        def __init__(self, **keywords: Unpack[AdrKeywords]) -> None: ...


class NomaLpwaAdrVectorEnv(BatchEnv):
    """A batch of `NomaLpwaAdr-v0`; `NomaLpwaAdrEnv` describes one episode."""

    game_type = AdrGame
    observation_names = property(lambda self: self.game.observation_names)
