"""Playing through a user's Gymnasium or Stable-Baselines3 wrappers, with our own Game inside."""

import copy
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import gymnasium as gym
import numpy as np

from noma_gym._util.checks import InputError
from noma_gym.envs.core.game import Game
from noma_gym.envs.core.single import SingleEnv

# Wrappers of those two libraries that change no observation or action.
TRANSPARENT = frozenset(
    [
        "HumanRendering",
        "Monitor",
        "NormalizeReward",
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "RecordVideo",
        "RenderCollection",
        "TimeLimit",
        "VecCheckNan",
        "VecMonitor",
        "VecVideoRecorder",
    ]
)
_GYMNASIUM_WRAPPERS = gym.Wrapper, gym.vector.VectorWrapper
# What stops the running means of NormalizeObservation and VecNormalize.
_LEARNING_FLAGS = "_update_running_mean", "training"


def unwrap(env: Any) -> tuple[list[Any], Any]:
    """Walk down through Gymnasium's and Stable-Baselines3's wrappers, single or vector.

    Args:
        env: any environment.

    Returns:
        Its wrappers, outermost first; and the bare or vector environment inside them.
    """
    wrappers = []
    while "venv" in getattr(env, "__dict__", ()) or isinstance(env, _GYMNASIUM_WRAPPERS):
        wrappers.append(env)
        env = getattr(env, _link(env))
    return wrappers, env


def is_transparent(wrapper: Any) -> bool:
    """Recognise a stock wrapper that only records, checks or changes rewards.

    Args:
        wrapper: of either library.

    Returns:
        Whether it is known to leave observations and actions as they are.
    """
    kind = type(wrapper)
    is_stock = kind.__module__.startswith(("gymnasium.", "stable_baselines3."))
    return is_stock and kind.__name__ in TRANSPARENT


def names_in_subprocesses(env: Any) -> list[str]:
    """List wrappers that are out of `unwrap`'s reach.

    Args:
        env: a SubprocVecEnv.

    Returns:
        The class names of those in its processes that may change observations or actions.
    """
    chains = env.env_method("__str__")  # as in <Monitor<OrderEnforcing<NomaLpwaEnv<id>>>>
    return sorted({name for chain in chains for name in chain.split("<")[1:-2]} - TRANSPARENT)


class Wrapped:
    """A user's environment as vector wrappers, around single wrappers, around `bare`.

    Args:
        env: single or vector, with any wrappers of Gymnasium or Stable-Baselines3.
    """

    def __init__(self, env: Any) -> None:
        outer, self._batch = unwrap(env)
        inner, bare = unwrap(_one_of(self._batch))
        self._vector = [x for x in outer if not isinstance(x, gym.Wrapper)]
        self._single = [x for x in outer + inner if isinstance(x, gym.Wrapper)]
        if not isinstance(bare, SingleEnv):
            raise InputError(f"env must be a noma-gym environment, not {type(bare).__name__}")
        self.bare = bare
        self.wrappers = [x for x in self._vector + self._single if not is_transparent(x)]
        self._shared = [*outer, *inner, self._batch, bare]
        self._states: list[dict[str, Any]] = []  # each wrapper's attributes, in our own episode

    @contextmanager
    def playing(self, game: Game, is_start: bool) -> Iterator["Episode"]:
        """Put `game` inside for a while. Normalisers do not learn, and recorders see nothing.

        The wrappers themselves play, since a user's functions may hold on to them. They do so on a
        copy of their attributes, which is taken at the start of each episode.

        Args:
            game: to play in place of the environment's own.
            is_start: whether an episode starts, or goes on from the last call.

        Yields:
            The episode.
        """
        if is_start:
            copies = {id(x): x for x in self._shared}
            self._states = [_copied_state(wrapper, copies) for wrapper in self.wrappers]
        quiet = {"render_mode": None, "_np_random": np.random.default_rng(0), "_is_lent": True}
        lent = vars(self.bare) | quiet | {"game": game, "scenario": game.scenario}
        lent["_settings"] = self.bare._settings.showing(game)
        with ExitStack() as undo:
            for owner, state in zip(
                [self.bare, *self.wrappers], [lent, *self._states], strict=True
            ):
                undo.callback(setattr, owner, "__dict__", vars(owner))
                owner.__dict__ = state
            single = _chained(self._single, self.bare)
            rows = _Copies(single, self._batch)
            top = _chained(self._vector, rows)
            yield Episode(single, None) if top is rows else Episode(top, rows)


class Episode:
    """One episode, whichever API the outermost wrapper speaks."""

    def __init__(self, env: Any, copies: "_Copies | None") -> None:
        self._env, self._copies = env, copies

    def action_masks(self) -> Any:
        """Those of the outermost wrapper that has any, or the environment's; else None."""
        if self._copies is None:
            return _masks_of(self._env)
        for wrapper in unwrap(self._env)[0]:
            if "action_masks" in vars(wrapper) or hasattr(type(wrapper), "action_masks"):
                return wrapper.action_masks()[0]
            if _answers_env_method(wrapper):
                return wrapper.env_method("action_masks")[0]
        return _masks_of(self._copies.single)

    def reset(self) -> Any:
        started = self._env.reset()
        if self._copies is None:
            return started[0]
        return _first(started[0] if isinstance(started, tuple) else started)

    def step(self, action: Any) -> Any:
        if self._copies is None:
            return self._env.step(action)[0]
        return _first(self._env.step(np.stack([action] * self._copies.num_envs))[0])


class _Copies:
    """Stands in for the vector environment under vector wrappers: every row is one episode."""

    def __init__(self, single: Any, original: Any) -> None:
        self.single, self._original = single, original
        self._is_gymnasium = isinstance(original, gym.vector.VectorEnv)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)

    @property
    def unwrapped(self) -> "_Copies":
        return self

    @property
    def networks(self) -> list[Any]:
        return self.get_attr("network")

    def action_masks(self) -> Any:
        return self._rows(_masks_of(self.single))

    def get_attr(self, name: str, indices: Any = None) -> Any:
        if not self.single.has_wrapper_attr(name):
            return self._original.get_attr(name)
        return [self.single.get_wrapper_attr(name)] * self.num_envs

    def env_method(self, name: str, *args: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        if name == "action_masks":
            return list(self.action_masks())
        return [self.get_attr(name)[0](*args, **keywords)] * self.num_envs

    def call(self, name: str, *args: Any, **keywords: Any) -> list[Any]:
        values = self.get_attr(name)
        return self.env_method(name, *args, **keywords) if callable(values[0]) else values

    def set_attr(self, name: str, value: Any, indices: Any = None) -> None:
        """A curriculum must reach neither the live environment nor the one that is scored."""

    def reset(self, **_: Any) -> Any:
        observation = self._rows(self.single.reset()[0])
        return (observation, {}) if self._is_gymnasium else observation

    def step(self, actions: Any) -> tuple[Any, ...]:
        observation, reward, ended, _, info = self.single.step(actions[0])
        rows = [self._rows(x) for x in (observation, reward, ended)]
        if self._is_gymnasium:
            return *rows, self._rows(False), {name: self._rows(x) for name, x in info.items()}
        info = info | ({"terminal_observation": observation} if ended else {})
        return *rows, [dict(info) for _ in range(self.num_envs)]

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, ...]:
        return self.step(self._actions)

    def _rows(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: self._rows(x) for name, x in value.items()}
        return np.stack([value] * self.num_envs)


def _first(rows: Any) -> Any:
    return {name: _first(x) for name, x in rows.items()} if isinstance(rows, dict) else rows[0]


def _link(wrapper: Any) -> str:
    return "venv" if "venv" in vars(wrapper) else "env"


def _one_of(env: Any) -> Any:
    """A single environment like those of a vector one."""
    if hasattr(env, "envs"):
        return env.envs[0]
    if not hasattr(env, "num_envs"):
        return env
    if hasattr(env, "remotes") and (names := names_in_subprocesses(env)):
        raise InputError(f"cannot play through {', '.join(names)} in a subprocess; use DummyVecEnv")
    if isinstance(env, gym.vector.AsyncVectorEnv):
        raise InputError("cannot play through an AsyncVectorEnv; make it with the mode 'sync'")
    game = env.get_attr("game")[0] if hasattr(env, "get_attr") else getattr(env, "game", None)
    if not isinstance(game, Game):
        return env
    single: Any = gym.make(game.env_id, **game.keywords).unwrapped
    single.game = game
    return single


def _masks_of(single: Any) -> Any:
    has_masks = single.has_wrapper_attr("action_masks")
    return single.get_wrapper_attr("action_masks")() if has_masks else None


def _answers_env_method(wrapper: Any) -> bool:
    """That is how sb3-contrib asks for masks, so a user's VecEnvWrapper may give them there."""
    method = getattr(type(wrapper), "env_method", None)
    return method is not None and not method.__module__.startswith("stable_baselines3.")


def _chained(wrappers: list[Any], inner: Any) -> Any:
    for wrapper in reversed(wrappers):
        if not is_transparent(wrapper):
            vars(wrapper)[_link(wrapper)] = inner
            inner = wrapper
    return inner


def _copied_state(wrapper: Any, copies: dict[int, Any]) -> dict[str, Any]:
    state = dict(vars(wrapper))
    for name, value in state.items():
        # A model is too large to copy, and class_attributes is Stable-Baselines3's list of methods.
        if name != "class_attributes" and not hasattr(type(value), "predict"):
            with suppress(Exception):  # an open file, for one, stays shared
                state[name] = copy.deepcopy(value, copies)
    if "obs_rms" in state or "ret_rms" in state:
        state |= {name: False for name in _LEARNING_FLAGS if name in state}
    return state
