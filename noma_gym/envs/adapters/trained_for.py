"""What a policy was trained for, and the warning when it is scored on something else."""

import shlex
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from noma_gym._util.checks import SettingWarning
from noma_gym.envs import ASSIGN_ID, FULL_ID, SEQUENTIAL_ID
from noma_gym.envs.adapters.problem import as_text, settings_of
from noma_gym.envs.core.game import Game

# The size and the length of a run show in every table, and changing them is the usual test.
_NOT_COMPARED = (
    "n_nodes",
    "packets_per_node",
    "n_frames",
    "raw_history",
    "server_view",
    "outage_rate",
)
# Other ids in which a policy that chooses only channels and SFs gets the same score.
_SCORES_ALIKE_IN = {ASSIGN_ID: (FULL_ID, SEQUENTIAL_ID), SEQUENTIAL_ID: (FULL_ID, ASSIGN_ID)}


@dataclass
class TrainedFor:
    """The problem that a policy was trained on.

    Attributes:
        env_id: the environment.
        settings: from `as_text`. One that is missing is not known, and is not compared.
        ranges: the settings that were drawn anew for each network, as in a training config.
        has_warned: a policy warns once.
    """

    env_id: str
    settings: dict[str, Any]
    ranges: dict[str, Any] = field(default_factory=dict)
    has_warned: bool = False

    @classmethod
    def of(cls, games: Sequence[Game]) -> "TrainedFor":
        """For a policy that was trained on these, of one id. Settings that differ are ranges."""
        every = [as_text(settings_of(game)) for game in games]
        values = {key: [one.get(key) for one in every] for key in every[0].keys() - _NOT_COMPARED}
        ranges = {key: x for key, x in sorted(values.items()) if x.count(x[0]) < len(x)}
        return cls(games[0].env_id, every[0], ranges)

    def warn_once(self, name: str, env_id: str, played: Iterable[Mapping[str, Any]]) -> None:
        """Warn of each setting that differs from training, and say how to match it.

        `played` has the settings of each problem that the policy is scored on, from `as_text`.
        """
        differing = {key: x for one in played for key, x in one.items() if self._differs(key, one)}
        trained = {key: self.ranges.get(key, self.settings[key]) for key in differing}
        if env_id not in (self.env_id, *_SCORES_ALIKE_IN.get(self.env_id, ())):
            differing = {"env": env_id} | differing
            trained = {"env": self.env_id} | trained
        if self.has_warned or not differing:
            return
        self.has_warned = True
        message = f"{name} was not trained for {listed(differing)}, but for {listed(trained)}"
        if matching := {key: x for key, x in trained.items() if key not in self.ranges}:
            flags = " ".join(_flag(key, x) for key, x in matching.items())
            message += f". To match, give those keywords ({flags}), or like= (--like)"
        warnings.warn(message, SettingWarning, stacklevel=3)

    def _differs(self, key: str, played: Mapping[str, Any]) -> bool:
        # Under the paper's model these set only energy, which rates do not depend on.
        is_idle = key in ("payload_bytes", "antenna_gain_db")
        is_idle &= not {"battery_j", "period_s"} & self.settings.keys()
        is_idle &= self.settings.get("objective", "min_rate") == "min_rate"
        if key not in self.settings or key in _NOT_COMPARED or is_idle:
            return False
        if key in self.ranges:
            return not in_range(self.ranges[key], played[key])
        ours = self.settings[key]
        theirs = played[key]
        if isinstance(ours, str) and isinstance(theirs, str):  # "module:f" is the function f
            return ours.rpartition(":")[2] != theirs.rpartition(":")[2]
        return bool(ours != theirs)


def in_range(given: Any, value: Any) -> bool:
    """Whether a config's range holds a value: a value, a `low` and a `high`, or a list of such."""
    if isinstance(given, list):
        return any(in_range(one, value) for one in given)
    if isinstance(given, dict):
        return value is not None and given["low"] <= value <= given["high"]
    return bool(given == value)


def listed(settings: dict[str, Any]) -> str:
    """Settings or their ranges for a person, as in "n_nodes=100 to 5000, radius_m=3000"."""

    def shown(value: Any) -> str:
        if isinstance(value, list):
            return " or ".join(dict.fromkeys(map(shown, value)))
        return f"{value['low']} to {value['high']}" if isinstance(value, dict) else str(value)

    return ", ".join(f"{key}={shown(value)}" for key, value in settings.items())


def _flag(key: str, value: Any) -> str:
    flag = key.replace("_", "-")
    if isinstance(value, bool):
        return f"--{'' if value else 'no-'}{flag}"
    return f"[no --{flag}]" if value is None else f"--{flag} {shlex.quote(str(value))}"
