"""Changing an environment's settings after it is made, as a curriculum does."""

import warnings
from dataclasses import fields
from functools import cache
from typing import Any

import cloudpickle

from noma_gym._util.checks import InputError, SettingWarning
from noma_gym._util.settings import about
from noma_gym.envs import ENV_IDS, game_class
from noma_gym.envs.core.game import Game, keyword_names
from noma_gym.model.network import Scenario

_INSTEAD = {
    "preset": "set scenario to Scenario.from_preset(...)",
    "network": "pass options={'network': network} to reset",
}


class Configuration:
    """The keywords that an environment was given, and the game that they make."""

    def __init__(self, game_type: type[Game], keywords: dict[str, Any]) -> None:
        self.game = game_type(**keywords)
        self.keywords = keywords
        if caution := self.game.caution():
            warnings.warn(caution, SettingWarning, stacklevel=2)
        if (measured := self.game.source.sampler.measured) is not None:
            self.keywords = keywords | {"network": measured}  # so that a change reads no file again

    def __getstate__(self) -> tuple[Game, bytes]:
        return self.game, cloudpickle.dumps(self.keywords)  # which may hold a lambda

    def __setstate__(self, state: tuple[Game, bytes]) -> None:
        self.game = state[0]
        self.keywords = cloudpickle.loads(state[1])

    def changed(self, name: str, value: Any) -> "Configuration":
        """Return a new one with a setting replaced, or refuse it by name."""
        old = self.game
        if name in _INSTEAD:
            raise InputError(f"cannot set {name} on an environment; {_INSTEAD[name]}")
        changes = _differences(old, value) if name == "scenario" else {name: value}
        new = Configuration(type(old), self.keywords | changes)
        spaces = [(game.observation_space, game.actions.space) for game in (old, new.game)]
        if spaces[0] != spaces[1]:
            raise InputError(
                f"cannot set {', '.join(changes)}: the observation or action space of "
                f"{old.env_id} would change; make a new environment"
            )
        return new


def _differences(game: Game, scenario: Any) -> dict[str, Any]:
    has_same_keywords = isinstance(scenario, Scenario) and about(type(scenario)) == about(
        game.scenario_type
    )
    if not has_same_keywords:
        raise InputError(
            f"scenario must be a {game.scenario_type.__name__}, not {type(scenario).__name__}"
        )
    values = ((x.name, getattr(scenario, x.name)) for x in fields(scenario))
    return {name: value for name, value in values if value != getattr(game.scenario, name)}


@cache
def setting_names() -> frozenset[str]:
    """Those of every id, so that one which an environment lacks is refused, and not just stored."""
    return frozenset({"scenario"}.union(*(keyword_names(game_class(x)) for x in ENV_IDS)))
