"""`NomaLpwa-v0`, the paper's problem P1: one network, one allocation, one reward."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.random import Generator

from noma_gym._util.arrays import Bools, Floats, Floats32
from noma_gym._util.compiled import kernel, unsigned
from noma_gym._util.settings import Settings, setting
from noma_gym._util.units import NEPERS_PER_DB, to_db
from noma_gym.envs import FULL_ID
from noma_gym.envs.core.actions import ACTION_MODES, ActionOptions, WholeActions
from noma_gym.envs.core.game import DB_PER_UNIT, MAX_OBSERVED_GAIN, Game, Step
from noma_gym.envs.core.networks import Networks
from noma_gym.envs.core.single import SingleEnv
from noma_gym.envs.core.vector import BatchEnv
from noma_gym.model.batch import Played, repair_and_rate, summarize
from noma_gym.model.network import Network
from noma_gym.model.objectives import MIN_RATE, Objective
from noma_gym.model.rates import evaluate
from noma_gym.pictures.scene import Scene

EMPTY_INFO = {
    "min_rate_bps": 0.0,
    "bottleneck": 0,
    "sum_rate_bps": 0.0,
    "jain_index": 0.0,
    "total_power_mw": 0.0,
    "n_repaired": 0,
}


@dataclass(frozen=True, kw_only=True)
class RewardOptions(Settings):
    """The keywords of the ids that score one allocation under the paper's model."""

    objective: Any = setting(
        MIN_RATE,
        "'min_rate', 'sum_rate', 'proportional_fair', 'energy_efficiency', or a function "
        "of a Result for which higher is better",
        has_flag=False,
    )
    node_rates: bool = setting(
        False,
        "Put each node's rate in info['rate_bps'], strongest first",
        affects="learning",
        has_flag=False,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store("objective", Objective(self.objective))

    @property
    def empty_info(self) -> dict[str, float]:
        return EMPTY_INFO if self.objective.is_min_rate else EMPTY_INFO | {"objective": 0.0}


@dataclass(frozen=True, kw_only=True)
class NomaLpwaOptions(ActionOptions, RewardOptions):
    """The keywords that `NomaLpwa-v0` takes beside a Scenario's."""


class State(NamedTuple):
    """A batch of episodes. `gain` is (B, N), linear and strongest first."""

    networks: Networks
    gain: Floats
    observation: Floats32
    is_played: Bools


class NomaLpwaGame(Game):
    env_id = FULL_ID
    options_type: ClassVar[type[Settings]] = NomaLpwaOptions
    state: State
    actions: WholeActions

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        n_nodes = self.scenario.n_nodes
        self.observation_space = spaces.Box(-MAX_OBSERVED_GAIN, MAX_OBSERVED_GAIN, (n_nodes,))
        self.actions = self._actions()
        self.objective = self.options.objective
        self.empty_info = self.options.empty_info
        self.node_rates = self.options.node_rates
        self.size_in_nodes = n_nodes

    def _actions(self) -> WholeActions:
        return ACTION_MODES[self.options.action_mode](self.scenario)

    def _start(self, networks: Networks, rngs: Sequence[Generator]) -> State:
        # Sorting values alone is several times faster; ids wait until someone asks.
        rising_db = networks.draw.gain_db.copy()
        rising_db.sort()
        log_gain = np.empty(rising_db.shape)
        observation = np.empty(rising_db.shape, np.float32)
        _strongest_first(rising_db, log_gain, observation)
        gain = np.exp(log_gain, out=log_gain)
        return State(networks, gain, observation, is_played=np.zeros(len(rngs), bool))

    def observe(self) -> Floats32:
        return self.state.observation.copy()

    def step(self, actions: Any) -> Step:
        # Decode: each node's three numbers become a channel, an SF and a power within C1.
        channel, sf, power_dbm = self.actions.decode(actions)
        # Repair: raise SFs and powers until C2 and C3 hold, as `model.constraints` defines it.
        # Rates: each node's SINR behind SIC, and its Shannon rate, as `model.rates` defines them.
        played = repair_and_rate(self.scenario, self.state.gain, channel, sf, power_dbm)
        # Reward: the lowest of those rates, over the bandwidth.
        reward, info = reward_and_info(self, played, rows=range(len(actions)))
        return self._end(played, reward, info)

    def _end(self, played: Played, reward: Floats, info: dict[str, Any]) -> Step:
        networks, gain, observation, is_played = self.state
        is_played = is_played.copy()
        is_played.fill(True)
        self.state = State(networks, gain, observation, is_played)
        self._played = played
        return Step(observation.copy(), reward, is_played.copy(), info)

    def network(self, row: int) -> Network:
        return self.source.network(self.state.networks, row)

    def scene(self, row: int) -> Scene:
        if not self.state.is_played[row]:
            return Scene(self.network(row))
        return Scene(self.network(row), self._played.allocation(row), self._played.rate_bps[row])


def reward_and_info(
    game: Game, played: Played, rows: Iterable[int]
) -> tuple[Floats, dict[str, Any]]:
    """The reward and the `info` of the episodes `rows`, whose allocations are in `played`."""
    scenario = game.scenario
    objective = game.objective
    info = summarize(played.rate_bps, played.power_mw)
    info["n_repaired"] = played.n_repaired
    if game.node_rates:
        info["rate_bps"] = played.rate_bps.copy()
    if objective.is_min_rate:  # the paper's objective, (6a)
        return info["min_rate_bps"] / scenario.bandwidth_hz, info

    connector_dbm = to_db(played.power_mw) - scenario.antenna_gain_db
    if objective.formula:
        info["objective"] = objective.formula(played.rate_bps, connector_dbm)
        return info["objective"] / scenario.bandwidth_hz, info
    # A user's function takes a Result, and its value is the reward as it stands.
    scores = [
        objective.score(evaluate(game.network(row), played.allocation(index)), connector_dbm[index])
        for index, row in enumerate(rows)
    ]
    info["objective"] = np.array(scores)
    return np.array(scores), info


@kernel
def _strongest_first(rising_db: Floats, log_gain: Floats, observation: Floats32) -> None:
    """Fill the gains' logs and their observation in one pass."""
    for b in range(len(rising_db)):
        for n in range(rising_db.shape[1]):
            gain_db = rising_db[b, unsigned(rising_db.shape[1] - 1 - n)]
            log_gain[b, n] = gain_db * NEPERS_PER_DB
            observation[b, n] = gain_db / DB_PER_UNIT


class NomaLpwaEnv(SingleEnv):
    """`NomaLpwa-v0`: choose every node's channel, SF and power.

    Observation: float32 (N,), `gain_db / 10`, strongest first.
    Action: Box(-1, 1, (N, 3)) for channel, SF and power; finite values outside are clipped.
        With `action_mode="discrete"`, a MultiDiscrete (3N,), node by node.
    Reward: the minimum rate after repair, in bit/s/Hz; or another `objective`.
    Ending: after one step.
    Info: min_rate_bps, bottleneck, sum_rate_bps, jain_index, total_power_mw, n_repaired;
        and with `node_rates=True`, rate_bps (N,).
    Keywords: the fields of `Scenario` and `NomaLpwaOptions`; and those in `SingleEnv`.
    """

    game_type = NomaLpwaGame


class NomaLpwaVectorEnv(BatchEnv):
    """A batch of `NomaLpwa-v0`; `NomaLpwaEnv` describes one episode."""

    game_type = NomaLpwaGame
