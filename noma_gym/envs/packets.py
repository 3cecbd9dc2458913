"""The environment of the packet model: one plan, and then a simulated run."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Unpack

import numpy as np
from gymnasium import spaces
from numpy.random import Generator

from noma_gym._util.arrays import Floats32, Ints
from noma_gym._util.checks import check_choice, check_integer
from noma_gym.envs import PACKETS_ID
from noma_gym.envs.core.actions import ACTION_MODES, HoppingActions, WholeActions
from noma_gym.envs.core.game import MAX_OBSERVED_GAIN, Game, Step, observed_gain
from noma_gym.envs.core.keywords import PacketKeywords
from noma_gym.envs.core.packet_model import PacketModelGame
from noma_gym.envs.core.single import SingleEnv
from noma_gym.envs.core.vector import BatchEnv
from noma_gym.model.allocation import Allocation, Allocator
from noma_gym.model.network import MAX_GAIN_DB, Network
from noma_gym.model.objectives import PacketObjective
from noma_gym.packets import PacketNetwork, PacketResult, PacketScenario, simulate
from noma_gym.packets.network import require_packets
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


class PacketGame(PacketModelGame):
    """The rules of `NomaLpwaPackets-v0`.

    Args:
        action_mode: "continuous" (the default) for a Box, or "discrete" for a MultiDiscrete.
        objective: "worst_tenth" (the default), "mean_delivery", "bits_per_joule", "least_cost",
            or a function of a `PacketResult` for which higher is better.
        packets_per_node: the mean number that a node sends in an episode; 200 by default.
    """

    env_id, scenario_type = PACKETS_ID, PacketScenario
    space_settings = (*Game.space_settings, "n_gateways", "hopping")
    reference_policy = "adr"
    default_policies = ("paper-fast", "adr", "explora", "balance", "least-cost")
    default_training: ClassVar = {"policy": "packets"}
    objective = PacketObjective("worst_tenth")
    figures = dict.fromkeys(
        [*_FIGURES, *(f"lost_to_{cause}" for cause in CAUSES), "objective"], 0.0
    )
    scenario: PacketScenario
    actions: WholeActions
    state: _State

    def __init__(
        self,
        action_mode: str = "continuous",
        objective: Any = "worst_tenth",
        packets_per_node: int = PACKETS_PER_NODE,
        **keywords: Any,
    ) -> None:
        super().__init__(**keywords)
        self.objective = PacketObjective(objective)
        self.packets_per_node = check_integer("packets_per_node", packets_per_node, _LEAST_PACKETS)
        self.action_mode = check_choice("action_mode", action_mode, ACTION_MODES)
        self.actions = self._actions_for(self.scenario, action_mode)
        shape = self.scenario.n_nodes, self.scenario.n_gateways
        self.observation_space = spaces.Box(-MAX_OBSERVED_GAIN, MAX_OBSERVED_GAIN, shape)

    @property
    def keywords(self) -> dict[str, Any]:
        own = {"action_mode": self.action_mode, "packets_per_node": self.packets_per_node}
        return super().keywords | own | {"objective": self.objective.given}

    @staticmethod
    def _actions_for(scenario: Any, action_mode: str) -> WholeActions:
        actions = ACTION_MODES[action_mode](scenario)
        return HoppingActions(actions) if scenario.hopping else actions

    @property
    def size_in_nodes(self) -> int:
        return self.scenario.n_nodes * (1 + self.scenario.n_gateways // 4)

    def _start(self, networks: list[PacketNetwork], rngs: Sequence[Generator]) -> _State:
        seeds = np.array([rng.integers(2**63) for rng in rngs])
        return _State(networks, seeds, [PacketScene(network) for network in networks])

    def observe(self) -> Floats32:
        return np.stack([self._observation_of(network)[0] for network in self.state.networks])

    @staticmethod
    def _observation_of(network: Network) -> tuple[Floats32, slice]:
        gain_db = require_packets(network, "this agent").link_gain_db
        return observed_gain(np.maximum(gain_db, -MAX_GAIN_DB)), slice(None)

    def step(self, actions: Any) -> Step:
        plans = zip(*self.actions.decode(actions), strict=True)
        scenes = [self._played(Allocation(*plan), row) for row, plan in enumerate(plans)]
        self.state = self.state._replace(scenes=scenes)
        figures = [self._figures_of(scene.result) for scene in scenes]  # type: ignore[arg-type]
        info = {name: np.array([one[name] for one in figures]) for name in self.figures}
        reward = info["objective"] * self.objective.reward_scale
        return Step(self.observe(), reward, np.ones(len(scenes), bool), info)

    def _played(self, allocation: Allocation, row: int) -> PacketScene:
        network, seed = self.state.networks[row], int(self.state.seeds[row])
        return PacketScene(
            network, allocation, simulate(network, allocation, self.packets_per_node, seed)
        )

    def _figures_of(self, result: PacketResult) -> dict[str, float]:
        losses = {f"lost_to_{cause}": float(np.nanmean(x)) for cause, x in result.losses.items()}
        own = {name: getattr(result, name) for name in _FIGURES}
        return own | losses | {"objective": self.objective.score(result)}

    def network(self, row: int) -> PacketNetwork:
        return self.state.networks[row]

    def scene(self, row: int) -> Any:
        return self.state.scenes[row]

    def score_episode(self, allocator: Allocator) -> dict[str, Any]:
        result: Any = self._played(allocator(self.network(0)), 0).result
        return {name: getattr(result, name) for name in _FIGURES[:3]} | {
            "score": self.objective.score(result),
            "min_rate_bps": None,
            "airtime_s": float(result.airtime_s.sum()),
            "energy_j": float(result.energy_j.sum()),
        }

    def showing(self, network: Network) -> Game:
        return super().showing(require_packets(network, "this policy"))


class NomaLpwaPacketsEnv(SingleEnv):
    """`NomaLpwaPackets-v0`: choose every node's SF and power, for packets at several gateways.

    Observation: float32 (N, G), mean `gain_db / 10`, by best link; -20 where there is no link.
    Action: Box(-1, 1, (N, 2)) for SF and power; without hopping, as `NomaLpwa-v0`.
    Reward: the worst tenth's delivery; or another `objective`.
    Ending: after one step.
    Info: worst_tenth, mean_delivery, bits_per_joule, energy_per_sent_j, cost, objective, and the
        mean share lost_to_ each cause.
    """

    game_type = PacketGame

    if TYPE_CHECKING:

        def __init__(self, **keywords: Unpack[PacketKeywords]) -> None: ...


class NomaLpwaPacketsVectorEnv(BatchEnv):
    """A batch of `NomaLpwaPackets-v0`; `NomaLpwaPacketsEnv` describes one episode."""

    game_type = PacketGame
