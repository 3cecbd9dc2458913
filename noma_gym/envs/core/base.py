"""What the single and the vector environment share: a game, whose settings are attributes."""

from typing import TYPE_CHECKING, Any, ClassVar

from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from noma_gym._util.checks import InputError, warn_unused
from noma_gym.envs.core.configuration import Configuration, setting_names
from noma_gym.envs.core.game import Game, keyword_names
from noma_gym.model.allocation import checked_arrays
from noma_gym.pictures.viewer import RENDER_MODES, Viewer

METADATA = {"render_modes": list(RENDER_MODES), "render_fps": 2}


class GameEnv:
    """A setting that is assigned holds from the next episode, or is refused."""

    game_type: ClassVar[type[Game]]
    _viewer: Viewer
    _next_game: Game | None = None  # under changed settings, until the next episode starts
    _is_borrowed = False  # see `SingleEnv.borrowed`

    def __init__(self, render_mode: str | None, configuration: Configuration) -> None:
        self.render_mode = render_mode
        self.game = configuration.game
        self.env_id = self.game.env_id
        self.scenario = self.game.scenario
        self._configuration = configuration  # last, since from now on an assignment changes it

    @property
    def given_keywords(self) -> dict[str, Any]:
        """The keywords that it was made with, and any that were set since."""
        return dict(self._configuration.keywords)

    def to_actions(
        self, channel: ArrayLike, sf: ArrayLike, power_dbm: ArrayLike | None = None
    ) -> Any:
        """Turn arrays of choices into actions, for one episode or a batch, and any number of nodes.

        Args:
            channel: (..., N) whole numbers from 0, in the order of the observation's rows.
            sf: 7 to 12. The three arrays broadcast.
            power_dbm: rounded and clipped to the allowed powers. Leave it out where they are exact.

        Returns:
            The actions, with the same leading axes.
        """
        actions = self.game.actions
        if power_dbm is None and actions.has_power:
            raise InputError("give power_dbm, since this environment's action holds powers")
        if power_dbm is not None and not actions.has_power:
            warn_unused("to_actions", ["power_dbm"], "this environment sets exact powers")
        choices = channel, sf, 0.0 if power_dbm is None else power_dbm
        return actions.from_arrays(*checked_arrays(self.game.scenario, *choices))

    if not TYPE_CHECKING:  # so that mypy still finds a misspelt attribute

        def __getattr__(self, name: str) -> Any:
            if "_configuration" in vars(self) and name in keyword_names(self.game_type):
                game = self.game if self._is_borrowed else self._configuration.game
                values = game.keywords | {"gain_model": self.given_keywords.get("gain_model")}
                if name in values:
                    return values[name]
            return object.__getattribute__(self, name)

        def __setattr__(self, name: str, value: Any) -> None:
            if "_configuration" in vars(self) and self._is_setting(name):
                self._change(name, value)
                return
            if name == "render_mode":
                self._viewer = Viewer(value)
            object.__setattr__(self, name, value)

    def _is_setting(self, name: str) -> bool:
        if name == "scenario" or name in keyword_names(self.game_type):
            return True
        is_plain = name.startswith("_") or name == "game" or hasattr(type(self), name)
        return not is_plain and name in setting_names()  # which loads every id

    def _change(self, name: str, value: Any) -> None:
        if self._is_borrowed:
            return
        configuration = self._configuration.changed(name, value)
        self._check_size(configuration.game)
        if name in vars(self):  # a subclass's copy would hide the new value
            delattr(self, name)
        object.__setattr__(self, "scenario", configuration.game.scenario)
        self._configuration = configuration
        self._next_game = configuration.game
        if self.game.state is None:
            self._take_next_game()

    def _check_size(self, game: Game) -> None:
        """Refuse a game that would take too much memory."""

    def _take_next_game(self) -> None:
        if self._next_game is not None:
            self.game = self._next_game
            self._next_game = None

    def _running(self) -> Game:
        if self.game.state is None:
            raise ResetNeeded("call reset first")
        return self.game
