"""The one-step environments: one network, one allocation, one reward."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
from gymnasium import spaces
from numpy.random import Generator

from noma_gym._util.arrays import Bools, Floats, Floats32
from noma_gym._util.checks import check_choice
from noma_gym._util.compiled import kernel, unsigned
from noma_gym._util.units import NEPERS_PER_DB, from_db
from noma_gym.envs import ASSIGN_ID, FULL_ID, SEQUENTIAL_ID
from noma_gym.envs.core.actions import ACTION_MODES, DiscreteActions, WholeActions
from noma_gym.envs.core.game import DB_PER_UNIT, MAX_OBSERVED_GAIN, Networks, Predict, Step
from noma_gym.envs.core.keywords import AssignKeywords, FullKeywords
from noma_gym.envs.core.one_shot import OneShotGame
from noma_gym.envs.core.single import SingleEnv
from noma_gym.envs.core.vector import BatchEnv
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Network
from noma_gym.model.power import with_exact_power
from noma_gym.pictures.scene import Scene


class _State(NamedTuple):
    networks: Networks
    gain: Floats
    observation: Floats32
    is_played: Bools


@kernel
def _strongest_first(rising_db: Floats, log_gain: Floats, observation: Floats32) -> None:
    """Fill the gains' logs and their observation in one pass."""
    for b in range(len(rising_db)):
        for n in range(rising_db.shape[1]):
            gain_db = rising_db[b, unsigned(rising_db.shape[1] - 1 - n)]
            log_gain[b, n], observation[b, n] = gain_db * NEPERS_PER_DB, gain_db / DB_PER_UNIT


class OneStepGame(OneShotGame):
    """The whole allocation is one action."""

    state: _State
    actions: WholeActions

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        shape = (self.scenario.n_nodes,)
        self.observation_space = spaces.Box(-MAX_OBSERVED_GAIN, MAX_OBSERVED_GAIN, shape)

    def _start(self, networks: Networks, rngs: Sequence[Generator]) -> _State:
        # Sorting values alone is several times faster; ids wait until someone asks.
        gain_db = networks.draw.gain_db.copy()
        gain_db.sort()
        log_gain, observation = np.empty(gain_db.shape), np.empty(gain_db.shape, np.float32)
        _strongest_first(gain_db, log_gain, observation)
        return _State(networks, np.exp(log_gain, log_gain), observation, np.zeros(len(rngs), bool))

    def observe(self) -> Floats32:
        return self.state.observation.copy()

    def step(self, actions: Any) -> Step:
        networks, gain, observation, is_played = self.state
        channel, sf, power_dbm = self.actions.decode(actions)
        reward, info, self._played = self._reward(
            range(len(gain)), gain, channel, sf, from_db(power_dbm, power_dbm)
        )
        is_played = is_played.copy()
        is_played.fill(True)
        self.state = _State(networks, gain, observation, is_played)
        return Step(observation.copy(), reward, is_played.copy(), info)

    def network(self, row: int) -> Network:
        return self._first_network(self.state.networks, row)

    def scene(self, row: int) -> Scene:
        if not self.state.is_played[row]:
            return Scene(self.network(row))
        return Scene(self.network(row), self._played.allocation(row), self._played.rate_bps[row])


class FullGame(OneStepGame):
    """The rules of `NomaLpwa-v0`.

    Args:
        action_mode: "continuous" (the default) for a Box, or "discrete" for a MultiDiscrete.
    """

    env_id = FULL_ID

    def __init__(self, action_mode: str = "continuous", **keywords: Any) -> None:
        super().__init__(**keywords)
        self.action_mode = check_choice("action_mode", action_mode, ACTION_MODES)
        self.actions = self._actions_for(self.scenario, action_mode)

    @property
    def keywords(self) -> dict[str, Any]:
        return super().keywords | {"action_mode": self.action_mode}


class AssignGame(OneStepGame):
    """The rules of `NomaLpwaAssign-v0`."""

    env_id, _chooses_power, scores_alike_in = ASSIGN_ID, False, (FULL_ID, SEQUENTIAL_ID)

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.actions = DiscreteActions(self.scenario, with_power=False)

    @classmethod
    def allocate(
        cls, network: Network, predict: Predict, action_mode: str, trained: Any
    ) -> Allocation:
        actions = predict(cls._observation_of(network)[0][None])
        channel, sf, _ = DiscreteActions(network.scenario, with_power=False).decode(actions)
        return with_exact_power(network, channel[0], sf[0])


class NomaLpwaEnv(SingleEnv):
    """`NomaLpwa-v0`: choose every node's channel, SF and power.

    Observation: float32 (N,), `gain_db / 10`, strongest first.
    Action: Box(-1, 1, (N, 3)) for channel, SF and power; finite values outside are clipped.
        With `action_mode="discrete"`, a MultiDiscrete (3N,), node by node.
    Reward: the minimum rate after repair, in bit/s/Hz; or another `objective`.
    Ending: after one step.
    Info: min_rate_bps, bottleneck, sum_rate_bps, jain_index, total_power_mw, n_repaired;
        and with `node_rates=True`, rate_bps (N,).
    """

    game_type = FullGame

    if TYPE_CHECKING:

        def __init__(self, **keywords: Unpack[FullKeywords]) -> None: ...


class NomaLpwaAssignEnv(SingleEnv):
    """`NomaLpwaAssign-v0`: as `NomaLpwa-v0`, but power is exact.

    Action: MultiDiscrete (2N,): channel and SF - 7, node by node.
    """

    game_type = AssignGame

    if TYPE_CHECKING:

        def __init__(self, **keywords: Unpack[AssignKeywords]) -> None: ...


class NomaLpwaVectorEnv(BatchEnv):
    """A batch of `NomaLpwa-v0`; `NomaLpwaEnv` describes one episode."""

    game_type = FullGame


class NomaLpwaAssignVectorEnv(BatchEnv):
    """A batch of `NomaLpwaAssign-v0`; `NomaLpwaAssignEnv` describes one episode."""

    game_type = AssignGame
