"""The environment that decides one node a step, so that stock algorithms can learn it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.random import Generator

from noma_gym._util.arrays import Bools, Floats, Floats32, Ints
from noma_gym._util.checks import check_number
from noma_gym._util.settings import setting
from noma_gym.envs import SEQUENTIAL_ID
from noma_gym.envs.core.actions import NodeActions
from noma_gym.envs.core.game import Game, Step, zero_info
from noma_gym.envs.core.networks import Networks
from noma_gym.envs.core.single import SingleEnv
from noma_gym.envs.core.vector import BatchEnv
from noma_gym.envs.noma_lpwa import RewardOptions, reward_and_info
from noma_gym.envs.sequential import steps
from noma_gym.model.allocation import Allocation, checked_copy
from noma_gym.model.batch import rate_with_exact_power
from noma_gym.model.lora import DECODABLE, MIN_SF, N_SF
from noma_gym.model.network import Network
from noma_gym.model.power import with_exact_power
from noma_gym.model.rate_model import PAPER
from noma_gym.model.rates import evaluate, shannon_rate_bps
from noma_gym.pictures.scene import Scene


class _State(NamedTuple):
    networks: Networks
    episodes: steps.Episodes


@dataclass(frozen=True, kw_only=True)
class SequentialOptions(RewardOptions):
    """The keywords that `NomaLpwaSequential-v0` takes beside a Scenario's."""

    shaping: float = setting(
        None,
        "The weight of the dense reward: by default 1, or 0 under another objective",
        affects="learning",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        shaping = float(self.objective.is_min_rate) if self.shaping is None else self.shaping
        self._store("shaping", check_number("shaping", shaping, 0, 1e6))


class SequentialGame(Game):
    """`steps` has the equation of the dense reward."""

    env_id = SEQUENTIAL_ID
    options_type = SequentialOptions
    state: _State

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.objective = self.options.objective
        self.empty_info = self.options.empty_info
        self.node_rates = self.options.node_rates
        self.size_in_nodes = self.scenario.n_nodes + 8 * self.scenario.n_channels
        self.actions = NodeActions(self.scenario)
        ranks = range(self.scenario.n_channels)
        per_channel = (f"channel{rank}.{name}" for rank in ranks for name in steps.CHANNEL_ENTRIES)
        self.observation_names = (*per_channel, *steps.NODE_ENTRIES)
        self.observation_space = spaces.Box(
            -steps.MAX_ENTRY, steps.MAX_ENTRY, (len(self.observation_names),)
        )

    def caution(self) -> str | None:
        if not self.options.shaping or self.scenario.rate_tables == PAPER:
            return None
        return (
            f"the dense reward of {self.env_id} follows the paper's rate model, and not "
            f"rate_model={self.scenario.rate_model}; shaping=0 leaves the true reward alone"
        )

    def _start(self, networks: Networks, rngs: Sequence[Generator]) -> _State:
        return _State(networks, steps.new_episodes(self.scenario.radio, networks.draw.gain_db))

    def observe(self) -> Floats32:
        return self.state.episodes.observation.copy()

    def step(self, actions: Ints) -> Step:
        state = self.state.episodes
        n_rows = len(actions)
        running = state.n_placed < self.scenario.n_nodes
        reward = np.zeros(n_rows)
        n_ended = steps.place_nodes(self.scenario.radio, *state, actions, reward)
        reward *= self.options.shaping
        ended = running & (state.n_placed == self.scenario.n_nodes) if n_ended else ~running
        if not n_ended and ended.all():
            raise ResetNeeded("the episode is over; call reset")
        info = self._finish(np.flatnonzero(ended), reward) if n_ended else None
        return Step(self.observe(), reward, ended, info)

    def action_masks(self) -> Bools:
        """(B, actions): false for an SF that the node cannot reach, which would be lifted."""
        state = self.state.episodes
        scenario = self.scenario
        node = np.minimum(state.n_placed, scenario.n_nodes - 1)
        most = scenario.radio.max_power_mw * state.nodes[np.arange(node.size), node, steps.GAIN]
        return np.tile(most[:, None] >= DECODABLE, scenario.n_channels)

    def network(self, row: int) -> Network:
        return self.source.network(self.state.networks, row)

    def encode(self, allocation: Allocation, row: int) -> Any:
        if self.state is None or self.state.episodes.n_placed[row] == self.scenario.n_nodes:
            raise ResetNeeded("call reset first: an action is for the next node to be placed")
        state = self.state.episodes
        copy = checked_copy(self.scenario, allocation)
        node = -1 - state.n_placed[row]
        rank = state.ranking[row].tolist().index(copy.channel[node])
        return rank * N_SF + copy.sf[node] - MIN_SF

    def allocation(self, row: int) -> Allocation | None:
        is_over = self.state.episodes.n_placed[row] == self.scenario.n_nodes
        return self.scene(row).allocation if is_over else None

    def scene(self, row: int) -> Scene:
        # The nodes placed so far, with exact power.
        network = self.network(row)
        n_placed = self.state.episodes.n_placed[row]
        if n_placed == 0:
            return Scene(network)
        placed = network.subset(np.arange(network.n_nodes - n_placed, network.n_nodes))
        allocation = with_exact_power(
            placed, *steps.decoded(self.state.episodes.choices[row, :n_placed])
        )
        rate_bps = evaluate(placed, allocation).rate_bps
        return Scene(placed, allocation, rate_bps, n_waiting=network.n_nodes - n_placed)

    def _finish(self, rows: Ints, reward: Floats) -> dict[str, Any]:
        """Add the true reward of the episodes that end, and return every episode's figures."""
        state = self.state.episodes
        gain = np.ascontiguousarray(state.nodes[rows, ::-1, steps.GAIN])
        played = rate_with_exact_power(self.scenario, gain, *steps.decoded(state.choices[rows]))
        earned, figures = reward_and_info(self, played, rows)
        target_bps = shannon_rate_bps(self.scenario, state.target[rows, steps.SINR])
        reward[rows] += earned + self.options.shaping * figures["min_rate_bps"] / target_bps
        info = zero_info(self, reward.size)
        for name, values in figures.items():
            info[name][rows] = values
        return info


class NomaLpwaSequentialEnv(SingleEnv):
    """`NomaLpwaSequential-v0`: give one node a channel and an SF each step, weakest node first.

    Observation: float32 (14 K + 7,), as `observation_names` lists; see `steps`.
    Action: Discrete(6 K): 6 * the channel's rank, by rising interference, + SF - 7.
    Reward: on the last step, that of `NomaLpwaAssign-v0`; and on each, `shaping` times a dense one.
    Ending: after N steps.
    Info: that of `NomaLpwaAssign-v0` on the last step, and zeros before.
    Keywords: the fields of `Scenario` and `SequentialOptions`; and those in `SingleEnv`.
    """

    game_type = SequentialGame
    observation_names = property(lambda self: self.game.observation_names)

    game: SequentialGame

    def action_masks(self) -> Bools:
        """(6 K,): false for an SF that the next node cannot reach, which would be lifted."""
        self._running()
        return self.game.action_masks()[0]


class NomaLpwaSequentialVectorEnv(BatchEnv):
    """A batch of `NomaLpwaSequential-v0`; `NomaLpwaSequentialEnv` describes one episode."""

    game_type = SequentialGame
    observation_names = property(lambda self: self.game.observation_names)
    game: SequentialGame

    def action_masks(self) -> Bools:
        """(B, 6 K): false for an SF that the next node cannot reach, which would be lifted."""
        self._running()
        return self.game.action_masks()
