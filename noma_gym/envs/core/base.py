"""What the single and the vector environment share: their game, and its keywords in `help()`."""

import inspect
import re
from typing import TYPE_CHECKING, Any, ClassVar

from gymnasium.error import ResetNeeded

from noma_gym.envs.core.game import Game
from noma_gym.envs.core.settings import SETTINGS, Settings
from noma_gym.pictures.viewer import RENDER_MODES, Viewer

METADATA = {"render_modes": list(RENDER_MODES), "render_fps": 2}
_ARGUMENT = re.compile(r"^ {4}([\w, ]+): .*(?:\n {8}.*)*", re.MULTILINE)


class GameEnv:
    """An environment whose rules are a `Game`.

    Its settings are attributes. One that is assigned holds from the next episode, or is refused.

    Args:
        render_mode: None (the default), "rgb_array", "human" or "ansi".
        keywords: the game's.
    """

    game_type: ClassVar[type[Game]]
    __signature__: ClassVar[inspect.Signature | None]
    _viewer: Viewer
    _next_game: Game | None = None  # under changed settings, until the next episode starts
    _is_lent = False  # to `as_allocator`, whose game must stay

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        self.render_mode = render_mode
        settings = Settings(self.game_type, keywords)
        self.game = settings.game
        self.env_id, self.scenario = self.game.env_id, self.game.scenario
        self._settings = settings  # last, since from now on an assignment changes them

    if not TYPE_CHECKING:  # so that a misspelt attribute is still found

        def __getattr__(self, name: str) -> Any:
            if name in SETTINGS and "_settings" in vars(self):
                return self._settings.value(name)
            return object.__getattribute__(self, name)

        def __setattr__(self, name: str, value: Any) -> None:
            if name in SETTINGS and "_settings" in vars(self):
                return self._change(name, value)
            if name == "render_mode":
                self._viewer = Viewer(value)
            return object.__setattr__(self, name, value)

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

    @property
    def given_keywords(self) -> dict[str, Any]:
        """The keywords that it was made with, and any that were set since."""
        return dict(self._settings._keywords)

    def _change(self, name: str, value: Any) -> None:
        if not self._is_lent:
            settings = self._settings.changed(name, value)
            self._check_size(settings.game)
            vars(self).pop(name, None)  # a subclass's copy would hide the new value
            vars(self)["scenario"] = settings.game.scenario
            self._settings, self._next_game = settings, settings.game
            if self.game.state is None:
                self._take_next_game()

    def _check_size(self, game: Game) -> None:
        """Refuse a game that would take too much memory."""

    def _take_next_game(self) -> None:
        if self._next_game is not None and not self._is_lent:
            self.game, self._next_game = self._next_game, None

    def _running(self) -> Game:
        if self.game.state is None:
            raise ResetNeeded("call reset first")
        return self.game
