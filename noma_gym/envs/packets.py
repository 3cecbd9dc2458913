"""The environment of the packet model: one plan, and then a simulated run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.random import Generator

from noma_gym._util.arrays import Floats32, Ints
from noma_gym._util.settings import setting
from noma_gym.envs import PACKETS_ID
from noma_gym.envs.core.actions import ACTION_MODES, ActionOptions, HoppingActions, WholeActions
from noma_gym.envs.core.game import MAX_OBSERVED_GAIN, Game, Step, observed_gain
from noma_gym.envs.core.packet_networks import PacketSource
from noma_gym.envs.core.single import SingleEnv
from noma_gym.envs.core.vector import BatchEnv
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import MAX_GAIN_DB
from noma_gym.model.objectives import PacketObjective
from noma_gym.packets import PacketNetwork, PacketResult, PacketScenario, simulate
from noma_gym.packets.reception import CAUSES
from noma_gym.packets.simulation import PACKETS_PER_NODE
from noma_gym.pictures.packet_scene import PacketScene

_FIGURES = ("worst_tenth", "mean_delivery", "bits_per_joule", "energy_per_sent_j", "cost")
_LEAST_PACKETS = 20  # so that each half of a run has some of every node


class _State(NamedTuple):
    """`seeds` fix each episode's traffic and fading, before any action."""

    networks: list[PacketNetwork]
    seeds: Ints
    scenes: list[PacketScene]


@dataclass(frozen=True, kw_only=True)
class PacketOptions(ActionOptions):
    """The keywords that `NomaLpwaPackets-v0` takes beside a PacketScenario's."""

    objective: Any = setting(
        "worst_tenth",
        "'worst_tenth', 'mean_delivery', 'bits_per_joule', 'least_cost', or a function of a "
        "PacketResult for which higher is better",
        has_flag=False,
    )
    packets_per_node: int = setting(
        PACKETS_PER_NODE,
        "The mean number that a node sends in an episode",
        (_LEAST_PACKETS, math.inf),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store("objective", PacketObjective(self.objective))


class PacketGame(Game):
    env_id = PACKETS_ID
    scenario_type = PacketScenario
    options_type = PacketOptions
    source_type = PacketSource
    empty_info = dict.fromkeys(
        [*_FIGURES, *(f"lost_to_{cause}" for cause in CAUSES), "objective"], 0.0
    )
    scenario: PacketScenario
    actions: WholeActions
    state: _State

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        scenario = self.scenario
        shape = scenario.n_nodes, scenario.n_gateways
        self.observation_space = spaces.Box(-MAX_OBSERVED_GAIN, MAX_OBSERVED_GAIN, shape)
        self.actions = packet_actions(scenario, self.options.action_mode)
        self.objective = self.options.objective
        self.size_in_nodes = scenario.n_nodes * (1 + scenario.n_gateways // 4)

    def _start(self, networks: list[PacketNetwork], rngs: Sequence[Generator]) -> _State:
        seeds = np.array([rng.integers(2**63) for rng in rngs])
        return _State(networks, seeds, [PacketScene(network) for network in networks])

    def observe(self) -> Floats32:
        return np.stack([observed_links(network) for network in self.state.networks])

    def step(self, actions: Any) -> Step:
        plans = zip(*self.actions.decode(actions), strict=True)
        scenes = [self.simulated(Allocation(*plan), row) for row, plan in enumerate(plans)]
        self.state = self.state._replace(scenes=scenes)
        figures = [self._figures_of(scene.result) for scene in scenes]  # type: ignore[arg-type]
        info = {name: np.array([one[name] for one in figures]) for name in self.empty_info}
        reward = info["objective"] * self.objective.reward_scale
        return Step(self.observe(), reward, np.ones(len(scenes), bool), info)

    def simulated(self, allocation: Allocation, row: int) -> PacketScene:
        """Run a plan under the traffic and fading of an episode, and leave that as it is."""
        network = self.state.networks[row]
        seed = int(self.state.seeds[row])
        result = simulate(network, allocation, self.options.packets_per_node, seed)
        return PacketScene(network, allocation, result)

    def _figures_of(self, result: PacketResult) -> dict[str, float]:
        losses = {f"lost_to_{cause}": float(np.nanmean(x)) for cause, x in result.losses.items()}
        own = {name: getattr(result, name) for name in _FIGURES}
        return own | losses | {"objective": self.objective.score(result)}

    def network(self, row: int) -> PacketNetwork:
        return self.state.networks[row]

    def scene(self, row: int) -> Any:
        return self.state.scenes[row]


def packet_actions(scenario: PacketScenario, action_mode: str) -> WholeActions:
    actions = ACTION_MODES[action_mode](scenario)
    return HoppingActions(actions) if scenario.hopping else actions


def observed_links(network: PacketNetwork) -> Floats32:
    return observed_gain(np.maximum(network.link_gain_db, -MAX_GAIN_DB))


class NomaLpwaPacketsEnv(SingleEnv):
    """`NomaLpwaPackets-v0`: choose every node's SF and power, for packets at several gateways.

    Observation: float32 (N, G), mean `gain_db / 10`, by best link; -20 where there is no link.
    Action: Box(-1, 1, (N, 2)) for SF and power; without hopping, as `NomaLpwa-v0`.
    Reward: the worst tenth's delivery; or another `objective`.
    Ending: after one step.
    Info: worst_tenth, mean_delivery, bits_per_joule, energy_per_sent_j, cost, objective, and the
        mean share lost_to_ each cause.
    Keywords: the fields of `PacketScenario` and `PacketOptions`; and those in `SingleEnv`.
    """

    game_type = PacketGame


class NomaLpwaPacketsVectorEnv(BatchEnv):
    """A batch of `NomaLpwaPackets-v0`; `NomaLpwaPacketsEnv` describes one episode."""

    game_type = PacketGame
