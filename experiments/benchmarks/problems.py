"""What a policy is scored on."""

import re
import time
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from noma_gym._util.checks import check_choice
from noma_gym._util.naming import name_of
from noma_gym.envs import ENV_IDS, FULL_ID, spec_of
from noma_gym.envs.adapters.problem import DRAWING, gains_digest
from noma_gym.envs.core.game import Game
from noma_gym.envs.core.single import SingleEnv
from noma_gym.experiments.benchmarks.scoring import (
    score_episode,
)
from noma_gym.model.allocation import Allocation, Allocator
from noma_gym.model.network import KEYWORDS, Network
from noma_gym.model.rate_model import RateModel
from noma_gym.model.sampling import stream

SPLITS = ("test", "validation")
_NOT_SHOWN = "n_nodes", "objective"  # results have a column for each


@dataclass(frozen=True)
class Problem:
    """An environment, its keywords, and a numbered, frozen series of its networks.

    Attributes:
        env_id, keywords: as for `gym.make`.
        split: "test" or "validation", the seed stream that the networks come from.
        as_measured: play the measured network in `keywords` as it is, with no new fading.
        site: that network's name in results.
    """

    env_id: str = FULL_ID
    keywords: dict[str, Any] = field(default_factory=dict)
    split: str = "test"
    as_measured: bool = False
    site: str = "measured"

    def __post_init__(self) -> None:
        check_choice("environment", self.env_id, ENV_IDS)
        check_choice("split", self.split, SPLITS)
        _ = self.label  # refuse bad keywords at once, and name functions before their state changes

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "env"}

    @cached_property
    def env(self) -> SingleEnv:
        env = gym.make(spec_of(self.env_id), **self.keywords).unwrapped
        assert isinstance(env, SingleEnv)
        if model := getattr(env.game.source.sampler, "model", None):
            model.split = self.split
        return env

    @property
    def game(self) -> Game:
        return self.env.game

    @property
    def n_nodes(self) -> int:
        return self.env.scenario.n_nodes

    @cached_property
    def label(self) -> str:
        """The settings that were given, apart from the size."""
        shown = {name: name_of(value).replace(" ", "") for name, value in self.keywords.items()}
        for name, value in self.keywords.items():
            own = self.game.keywords.get(name)
            if isinstance(own, RateModel):  # in whichever form it was given
                shown[name] = str(own)
                continue
            value = [value] if isinstance(value, dict) else value
            if isinstance(value, list | tuple | np.ndarray) and not isinstance(own, tuple):
                are_logs = all(isinstance(x, str | dict) for x in value)  # else known by a hash
                shown[name] = "+".join(map(_log_label, value)) if are_logs else str(own)
        measured = self.game.source.sampler.measured
        if measured is not None:
            shown["network"] = f"{'_'.join(self.site.split())}#{gains_digest(measured)}"
            shown = self._carried_by(measured) | shown
        return " ".join(f"{k}={v}" for k, v in sorted(shown.items()) if k not in _NOT_SHOWN)

    def _carried_by(self, measured: Network) -> dict[str, str]:
        """The settings, such as a rate model, that came with a network and not as keywords."""
        own = measured.scenario
        usual = type(own).from_preset(**{k: x for k, x in self.keywords.items() if k == "preset"})
        values = {name: getattr(own, name) for name in KEYWORDS if name not in DRAWING}
        return {k: str(x).replace(" ", "") for k, x in values.items() if x != getattr(usual, k)}

    def network(self, index: int) -> Network:
        """Start episode `index` of the split, counted from 0, and return its first network."""
        self.env.np_random = stream(self.split, self.n_nodes, index)
        measured = self.game.source.sampler.measured if self.as_measured else None
        self.env.reset(options={"network": measured})
        return self.env.network

    def score(self, allocator: Allocator, index: int) -> dict[str, Any]:
        """The figures of `score_episode` for episode `index`, and the mean `decision_s`."""
        times_s = []

        def timed(network: Network) -> Allocation:
            start_s = time.perf_counter()
            allocation = allocator(network)
            times_s.append(time.perf_counter() - start_s)
            return allocation

        self.network(index)
        return score_episode(self.game, timed) | {"decision_s": float(np.mean(times_s))}


def _log_label(entry: str | dict[str, Any]) -> str:
    """A log and how it is read, as in "log.csv[since:2024-03-01,wide:gateways]".

    Spaces and "=" separate the parts of a problem's label, so it adds neither.
    """
    options: dict[str, Any] = dict(entry) if isinstance(entry, dict) else {"path": entry}
    path = options.pop("path")
    options |= {f"column.{role}": x for role, x in options.pop("columns", {}).items()}
    text = ",".join(f"{key}:{value}" for key, value in sorted(options.items()))
    return str(path).replace(" ", "") + (f"[{re.sub(r'[ =]', '_', text)}]" if text else "")
