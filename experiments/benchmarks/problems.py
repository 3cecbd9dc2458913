"""What a policy is scored on, and the one way in which it is scored."""

import hashlib
import time
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from noma_gym._util.checks import check_choice
from noma_gym._util.user_code import name_of
from noma_gym.envs import ENV_IDS, FULL_ID
from noma_gym.envs.core.game import Game
from noma_gym.envs.core.single import SingleEnv
from noma_gym.envs.packets import PacketGame
from noma_gym.model.allocation import Allocation, Allocator
from noma_gym.model.constraints import repair
from noma_gym.model.network import Network
from noma_gym.model.power import with_exact_power
from noma_gym.model.rates import evaluate, jain_index
from noma_gym.model.sampling import stream

SPLITS = ("test", "validation")
_NOT_SHOWN = "n_nodes", "objective"  # results have a column for each


@dataclass(frozen=True)
class Problem:
    """An environment, its keywords, and a numbered, frozen series of its networks.

    With `as_measured`, the measured network in `keywords` is played as it is, without new fading.
    `site` is its name in results.
    """

    env_id: str = FULL_ID
    keywords: dict[str, Any] = field(default_factory=dict)
    split: str = "test"
    as_measured: bool = False
    site: str = "measured"

    def __post_init__(self) -> None:
        check_choice("environment", self.env_id, ENV_IDS)
        check_choice("split", self.split, SPLITS)
        _ = self.env  # refuse bad keywords at once

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "env"}

    @cached_property
    def env(self) -> SingleEnv:
        env = gym.make(f"noma_gym:{self.env_id}", **self.keywords).unwrapped
        assert isinstance(env, SingleEnv)
        return env

    @property
    def game(self) -> Game:
        return self.env.game

    @property
    def n_nodes(self) -> int:
        return self.env.scenario.n_nodes

    @property
    def has_bound(self) -> bool:
        """The bound is on one step's minimum rate; a mean over steps can pass it."""
        return self.game.objective.is_min_rate and not self.game.replans

    @property
    def label(self) -> str:
        """The keywords that were set, apart from the size."""
        shown = {name: name_of(value).replace(" ", "") for name, value in self.keywords.items()}
        if (measured := self.game.sampler.measured) is not None:
            digest = hashlib.sha256(
                getattr(measured, "link_gain_db", measured.gain_db).round(6).astype("<f8").tobytes()
            ).hexdigest()
            shown["network"] = f"{'_'.join(self.site.split())}#{digest[:6]}"
        return " ".join(f"{k}={v}" for k, v in sorted(shown.items()) if k not in _NOT_SHOWN)

    def network(self, index: int) -> Network:
        """Start episode `index`, and return what it shows first."""
        self.env.np_random = stream(self.split, self.n_nodes, index)
        measured = self.game.sampler.measured if self.as_measured else None
        self.env.reset(options={"network": measured})
        return self.env.network

    def score(self, allocator: Allocator, index: int) -> dict[str, float]:
        """Figures of one episode. Over several steps a rate is a node's mean, the rest per step."""
        network = self.network(index)
        if self.game.replans:
            return self._score_steps(allocator)
        start = time.perf_counter()
        allocation = allocator(network)
        decision_s = time.perf_counter() - start
        if isinstance(self.game, PacketGame):
            return self._score_packets(self.game, allocation) | {"decision_s": decision_s}
        allocation = repair(network, allocation)
        if self.game.exact_power:
            allocation = with_exact_power(network, allocation.channel, allocation.sf)
        result = evaluate(network, allocation)
        return {
            "score": self.game.objective.score(result, allocation.power_dbm),
            "min_rate_bps": result.min_rate_bps,
            "sum_rate_bps": result.sum_rate_bps,
            "jain_index": result.jain_index,
            "total_power_mw": result.total_power_mw,
            "airtime_s": float(result.airtime_s.sum()),
            "energy_j": float(result.energy_j.sum()),
            "decision_s": decision_s,
        }

    def _score_packets(self, game: PacketGame, allocation: Allocation) -> dict[str, Any]:
        result: Any = game.played(allocation, 0).result
        return {
            "score": game.objective.score(result),
            "min_rate_bps": None,
            "worst_tenth": result.worst_tenth,
            "mean_delivery": result.mean_delivery,
            "bits_per_joule": result.bits_per_joule,
            "airtime_s": float(result.airtime_s.sum()),
            "energy_j": float(result.energy_j.sum()),
        }

    def _score_steps(self, allocator: Allocator) -> dict[str, float]:
        steps, ended = [], False
        while not ended:
            network, start = self.env.network, time.perf_counter()
            allocation = allocator(network)
            decision_s = time.perf_counter() - start
            observation, _, ended, _, info = self.env.step(self.env.encode(allocation))
            steps.append(info | {"decision_s": decision_s})
        mean_rate_bps = observation[:, 2].astype(float) * self.env.scenario.bandwidth_hz
        sums = float(mean_rate_bps.sum()), float(np.square(mean_rate_bps).sum())
        per_step = ("sum_rate_bps", "total_power_mw", "airtime_s", "energy_j", "decision_s")
        return {name: float(np.mean([step[name] for step in steps])) for name in per_step} | {
            "score": info["min_mean_rate_bps"],
            "min_rate_bps": info["min_mean_rate_bps"],
            "jain_index": jain_index(*sums, self.n_nodes),
        }
