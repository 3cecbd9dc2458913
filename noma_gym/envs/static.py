"""The one-step environments: one network, one allocation, one reward."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.random import Generator

from noma_gym.allocation import Allocation
from noma_gym.arrays import Floats32
from noma_gym.checks import check_choice
from noma_gym.envs import ASSIGN_ID, FULL_ID
from noma_gym.envs.actions import ACTION_MODES, Actions, DiscreteActions
from noma_gym.envs.adapters import BatchEnv, SingleEnv
from noma_gym.envs.batch import over_rows, play_rows, play_rows_with_exact_power
from noma_gym.envs.game import MAX_OBSERVED_GAIN, Game, Step, observed_gain
from noma_gym.network import Network
from noma_gym.pictures.scene import Scene
from noma_gym.rates import shannon_rate_bps, summarize
from noma_gym.units import from_db, to_db


class OneStepGame(Game):
    # The batch kernel, and the fewest nodes that repay a thread for it.
    play: tuple[Any, int]

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        shape = (self.scenario.n_nodes,)
        self.observation_space = spaces.Box(-MAX_OBSERVED_GAIN, MAX_OBSERVED_GAIN, shape)

    def reset(self, rngs: Sequence[Generator], given: Sequence[Network] | None) -> Floats32:
        self._given, self._played = given, None
        if given is None:
            # Sorting values alone is several times faster; ids wait until someone asks.
            self._draw = self.sampler.draw(rngs)
            self._gain_db = -np.sort(-self._draw.gain_db)
        else:
            self._gain_db = np.stack([network.gain_db for network in given])
        self._observation = observed_gain(self._gain_db)
        return self._observation.copy()

    def step(self, actions: Any) -> Step:
        scenario, gain = self.scenario, from_db(self._gain_db)
        channel, sf, power_dbm = self.actions.decode(actions)
        power_mw = from_db(power_dbm)
        sinr, n_repaired = np.empty_like(gain), np.empty(len(gain), np.int64)
        over_rows(*self.play, scenario.radio, gain, channel, sf, power_mw, sinr, n_repaired)
        rate_bps = shannon_rate_bps(scenario, sinr)
        self._played = channel, sf, power_mw, rate_bps
        info = summarize(rate_bps, power_mw) | {"n_repaired": n_repaired}
        reward = info["min_rate_bps"] / scenario.bandwidth_hz
        return Step(self._observation.copy(), reward, True, info)

    def network(self, row: int) -> Network:
        return self.sampler.network(self._draw, row) if self._given is None else self._given[row]

    def scene(self, row: int) -> Scene:
        if self._played is None:
            return Scene(self.network(row))
        channel, sf, power_mw, rate_bps = (array[row] for array in self._played)
        return Scene(self.network(row), Allocation(channel, sf, to_db(power_mw)), rate_bps)


class FullGame(OneStepGame):
    env_id, own_keywords = FULL_ID, ("action_mode",)
    play = play_rows, 50_000

    def __init__(self, action_mode: str = "continuous", **keywords: Any) -> None:
        super().__init__(**keywords)
        mode = check_choice("action_mode", action_mode, ACTION_MODES)
        self.actions: Actions = ACTION_MODES[mode](self.scenario)


class AssignGame(OneStepGame):
    env_id, exact_power = ASSIGN_ID, True
    play = play_rows_with_exact_power, 4_000

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.actions = DiscreteActions(self.scenario, with_power=False)


class NomaLpwaEnv(SingleEnv):
    """`NomaLpwa-v0`: choose every node's channel, SF and power.

    Observation: float32 (N,), `gain_db / 10`, strongest first.
    Action: Box(-1, 1, (N, 3)) for channel, SF and power; finite values outside are clipped.
        With `action_mode="discrete"`, a MultiDiscrete (3N,), node by node.
    Reward: the minimum rate after repair, in bit/s/Hz.
    Ending: after one step.
    Info: min_rate_bps, bottleneck, sum_rate_bps, jain_index, total_power_mw, n_repaired.
    """

    game_type = FullGame


class NomaLpwaAssignEnv(SingleEnv):
    """`NomaLpwaAssign-v0`: as `NomaLpwa-v0`, but power is exact.

    Action: MultiDiscrete (2N,): channel and SF - 7, node by node.
    """

    game_type = AssignGame


class NomaLpwaVectorEnv(BatchEnv):
    game_type = FullGame


class NomaLpwaAssignVectorEnv(BatchEnv):
    game_type = AssignGame
