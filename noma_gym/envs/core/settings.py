"""Changing an environment's settings after it is made, as a curriculum does."""

import inspect
import sys
from dataclasses import fields
from functools import cache
from types import FrameType
from typing import Any

import cloudpickle
import gymnasium as gym

from noma_gym._util.checks import InputError
from noma_gym.envs.core import keywords as keyword_types
from noma_gym.envs.core.game import Game

_KEYWORDS = (x for name, x in vars(keyword_types).items() if name.endswith("Keywords"))
# Those of every id, so that one which an environment lacks is refused too.
SETTINGS = frozenset({"scenario"}.union(*(x.__annotations__ for x in _KEYWORDS)) - {"render_mode"})
_INSTEAD = {
    "preset": "set scenario to Scenario.from_preset(...)",
    "network": "pass options={'network': network} to reset",
}


class Settings:
    """An environment's keywords, and the game that they make.

    Args:
        game_type: the environment's rules.
        keywords: as given to `gym.make`.
    """

    def __init__(self, game_type: type[Game], keywords: dict[str, Any]) -> None:
        self.game, self._keywords = game_type(**keywords), keywords
        if self.game.sampler.measured is not None:  # so that a change reads no file again
            self._keywords = keywords | {"network": self.game.sampler.measured}

    def __getstate__(self) -> tuple[Game, bytes]:
        return self.game, cloudpickle.dumps(self._keywords)  # which may hold a lambda

    def __setstate__(self, state: tuple[Game, bytes]) -> None:
        self.game, self._keywords = state[0], cloudpickle.loads(state[1])

    def value(self, name: str) -> Any:
        """A setting's value, or an AttributeError if this environment has no such setting."""
        if name in (values := self.game.keywords):
            return values[name]
        if name == "gain_model":
            return self._keywords.get(name)
        raise AttributeError(f"{self.game.env_id} has no attribute {name!r}")

    def showing(self, game: Game) -> "Settings":
        """Return a copy whose values are those of another game."""
        shown = object.__new__(Settings)
        shown.game, shown._keywords = game, self._keywords
        return shown

    def changed(self, name: str, value: Any) -> "Settings":
        """Return the settings with one replaced, or refuse it by name."""
        old, changes = self.game, {name: value}
        if name in _INSTEAD:
            raise InputError(f"cannot set {name} on an environment; {_INSTEAD[name]}")
        if name == "scenario":
            if type(value) is not old.scenario_type:
                raise InputError(
                    f"scenario must be a {old.scenario_type.__name__}, not {type(value).__name__}"
                )
            values = ((x.name, getattr(value, x.name)) for x in fields(value))
            changes = {key: x for key, x in values if x != getattr(old.scenario, key)}
        new = Settings(type(old), self._keywords | changes)
        spaces = [(game.observation_space, game.actions.space) for game in (old, new.game)]
        if spaces[0] != spaces[1]:
            raise InputError(
                f"cannot set {', '.join(changes)}: the observation or action space of "
                f"{old.env_id} would change; make a new environment"
            )
        return new


def take_from_wrappers(env: gym.Env[Any, Any]) -> None:
    """Move settings that were assigned to a wrapper on to `env`. Its `reset` calls this.

    Stable-Baselines3's `set_attr` assigns to the outermost wrapper, which passes nothing on. An
    environment has no link to its wrappers, so they are found among the callers of its `reset`.
    """
    frame: FrameType | None = sys._getframe(2)
    n_others = 0  # in a row: a checker or a decorator may stand between two wrappers
    while frame is not None and n_others < 3:
        n_others += 1
        if frame.f_code.co_name in ("reset", "step"):
            caller, n_others = frame.f_locals.get("self"), 0
            if isinstance(caller, gym.Wrapper) and not SETTINGS.isdisjoint(own := vars(caller)):
                kind: Any = type(caller)
                for name in [x for x in own if x in SETTINGS and not _uses(kind, x)]:
                    if caller.unwrapped is env:
                        setattr(env, name, own.pop(name))
        frame = frame.f_back


@cache
def _uses(wrapper_type: Any, name: str) -> bool:
    """Whether a wrapper's code names an attribute, which is then the wrapper's own."""
    members = (x for base in wrapper_type.__mro__ for x in vars(base).values())
    functions = filter(inspect.isfunction, (getattr(x, "fget", x) for x in members))
    return any(name in inspect.unwrap(x).__code__.co_names for x in functions)
