"""What the single and the vector environment share: their game, and its keywords in `help()`."""

import inspect
import re
from typing import Any, ClassVar

from gymnasium.error import ResetNeeded

from noma_gym.envs.core.game import Game
from noma_gym.pictures.viewer import RENDER_MODES, Viewer

METADATA = {"render_modes": list(RENDER_MODES), "render_fps": 2}
_ARGUMENT = re.compile(r"^ {4}([\w, ]+): .*(?:\n {8}.*)*", re.MULTILINE)


class GameEnv:
    """An environment whose rules are a `Game`.

    Args:
        render_mode: None (the default), "rgb_array", "human" or "ansi".
        keywords: the game's.
    """

    game_type: ClassVar[type[Game]]
    __signature__: ClassVar[inspect.Signature | None]

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        self.render_mode, self._viewer = render_mode, Viewer(render_mode)
        self.game = self.game_type(**keywords)
        self.env_id, self.scenario = self.game.env_id, self.game.scenario

    def __init_subclass__(cls) -> None:
        """In the signature and the docstring, spell out the keywords that go on to the game."""
        cls.__signature__ = None
        if "game_type" not in vars(cls):
            return
        *own, _ = inspect.signature(cls).parameters.values()
        game = cls.game_type
        cls.__signature__ = inspect.Signature([*own, *game.parameters().values()])
        owners = *cls.__mro__[1:], *game.__mro__, *game.scenario_type.__mro__
        lines: dict[str, str] = {}
        for found in _ARGUMENT.finditer("\n".join(inspect.getdoc(x) or "" for x in owners)):
            for name in found[1].split(", "):
                lines.setdefault(name, found[0])
        listed = dict.fromkeys(lines.get(name, "") for name in cls.__signature__.parameters)
        cls.__doc__ = "\n".join([inspect.cleandoc(cls.__doc__ or ""), "", "Args:", *listed])

    def _running(self) -> Game:
        if self.game.state is None:
            raise ResetNeeded("call reset first")
        return self.game
