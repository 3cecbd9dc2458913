"""`NomaLpwaSelective-v0`: the paper's problem, with its gain for each node and channel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Floats32
from noma_gym._util.settings import setting
from noma_gym.envs import SELECTIVE_ID
from noma_gym.envs.core.actions import ACTION_MODES, DiscreteActions, WholeActions
from noma_gym.envs.core.game import DB_PER_UNIT, MAX_OBSERVED_GAIN, Step
from noma_gym.envs.core.networks import Networks
from noma_gym.envs.core.single import SingleEnv
from noma_gym.envs.core.vector import BatchEnv
from noma_gym.envs.noma_lpwa import NomaLpwaGame, RewardOptions, State, reward_and_info
from noma_gym.envs.selective.networks import SelectiveSource
from noma_gym.model.batch import rate_selective
from noma_gym.model.network import Scenario
from noma_gym.model.selective import SelectiveScenario

ASSIGN_MODE = "assign"


@dataclass(frozen=True, kw_only=True)
class SelectiveOptions(RewardOptions):
    """The keywords that `NomaLpwaSelective-v0` takes beside a Scenario's."""

    action_mode: str = setting(
        ASSIGN_MODE,
        "'assign' for channels and SFs, with exact power; with 'continuous' (a Box) or 'discrete' "
        "the policy sets the powers too",
        choices=(ASSIGN_MODE, *ACTION_MODES),
    )


class SelectiveGame(NomaLpwaGame):
    """Its state's `gain` is unused, since the gains that count follow from the action."""

    env_id = SELECTIVE_ID
    scenario_type = SelectiveScenario
    options_type = SelectiveOptions
    source_type = SelectiveSource

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        shape = self.scenario.n_nodes, self.scenario.n_channels
        self.observation_space = spaces.Box(-MAX_OBSERVED_GAIN, MAX_OBSERVED_GAIN, shape)
        self.size_in_nodes = shape[0] * (1 + shape[1] // 4)

    def _actions(self) -> WholeActions:
        return selective_actions(self.scenario, self.options.action_mode)

    def _start(self, networks: Networks, rngs: Sequence[Generator]) -> State:
        observation = observed_channels(networks.draw.gain_db)
        return State(networks, np.empty((len(rngs), 0)), observation, np.zeros(len(rngs), bool))

    def step(self, actions: Any) -> Step:
        channel, sf, power_dbm = self.actions.decode(actions)
        given_dbm = power_dbm if self.actions.has_power else None
        played = rate_selective(
            self.scenario, self.state.networks.draw.gain_db, channel, sf, given_dbm
        )
        reward, info = reward_and_info(self, played, rows=range(len(actions)))
        return self._end(played, reward, info)


def selective_actions(scenario: Scenario, action_mode: str) -> WholeActions:
    if action_mode == ASSIGN_MODE:
        return DiscreteActions(scenario, with_power=False)
    return ACTION_MODES[action_mode](scenario)


def observed_channels(gain_db: Floats) -> Floats32:
    """Gains scaled for a neural network. A channel in a fade too deep to matter is clipped."""
    observation = np.multiply(gain_db, 1 / DB_PER_UNIT, out=np.empty(gain_db.shape, np.float32))
    return np.maximum(observation, -MAX_OBSERVED_GAIN, out=observation)


class NomaLpwaSelectiveEnv(SingleEnv):
    """`NomaLpwaSelective-v0`: choose every node's channel and SF, from its gain on each channel.

    Observation: float32 (N, K), `channel_gain_db / 10`, by falling mean gain.
    Action: MultiDiscrete (2N,): channel and SF - 7, node by node; powers are exact. With
        `action_mode="continuous"` or `"discrete"`, that of `NomaLpwa-v0`.
    Reward: the minimum rate after repair, in bit/s/Hz; or another `objective`.
    Ending: after one step.
    Info: that of `NomaLpwa-v0`, with nodes in the observation's order.
    Keywords: the fields of `SelectiveScenario` and `SelectiveOptions`; and those in `SingleEnv`.
    """

    game_type = SelectiveGame


class NomaLpwaSelectiveVectorEnv(BatchEnv):
    """A batch of `NomaLpwaSelective-v0`; `NomaLpwaSelectiveEnv` describes one episode."""

    game_type = SelectiveGame
