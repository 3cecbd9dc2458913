"""The one way to play through a user's wrappers: on a copy of them, around another environment.

The user's own wrappers are never stepped, so they keep their state and their running episode.
"""

import io
import pickle
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np

from noma_gym._util.checks import InputError
from noma_gym.envs import spec_of
from noma_gym.envs.adapters.stand_ins import RepeatedEnv, action_masks_of
from noma_gym.envs.adapters.wrappers import is_transparent, parallel_env_in, unwrap
from noma_gym.envs.core.game import Game
from noma_gym.envs.core.single import SingleEnv


class WrapperStack:
    """A user's environment, taken apart. Lists are outermost first.

    Attributes:
        vector_wrappers, batch: those around a vector environment, and that environment or None.
        single_wrappers, bare: those around a single environment, or around the first of `batch`;
            and that environment. A native batch has none, so one like it is made.
        game: the one that the user's environment plays.
        is_parallel: whether that is in PettingZoo's form, with an agent for each node.
    """

    def __init__(self, env: Any) -> None:
        outer, base = unwrap(env)
        if isinstance(base, gym.vector.AsyncVectorEnv):
            raise InputError("cannot play through an AsyncVectorEnv; make it with the mode 'sync'")
        self.batch = base if hasattr(base, "num_envs") else None
        self.vector_wrappers = [] if self.batch is None else outer
        parallel = parallel_env_in(base)
        self.is_parallel = parallel is not None
        if self.is_parallel:
            self.single_wrappers = []
            bare = getattr(parallel, "env", parallel)
        elif self.batch is None:
            self.single_wrappers = outer
            bare = base
        elif hasattr(base, "envs"):
            self.single_wrappers, bare = unwrap(base.envs[0])
        else:
            self.single_wrappers = []
            bare = None
        holder = base if bare is None else bare
        if hasattr(holder, "has_attr"):  # Stable-Baselines3's
            game = holder.get_attr("game")[0] if holder.has_attr("game") else None
        else:
            game = getattr(holder, "game", None)
        if not isinstance(game, Game):
            raise InputError(f"env must be a noma-gym environment, not {type(holder).__name__}")
        self.game = game
        self.bare: SingleEnv = new_env(game) if bare is None else bare

    @property
    def changing(self) -> list[Any]:
        """The wrappers that may change observations or actions."""
        return [x for x in self.vector_wrappers + self.single_wrappers if not is_transparent(x)]

    def copy(self, wrappers: Sequence[Any], single: Any, batch: Any = None) -> "CopiedStack":
        """Copy some of the wrappers. Normalising ones stop updating their statistics.

        Args:
            wrappers: those to keep.
            single: goes in place of `bare`.
            batch: goes in place of the vector environment. Default: each row repeats `single`.
        """
        stand_ins = {id(self.bare): single}  # what takes each original's place

        def stacked(originals: list[Any], top: Any) -> Any:
            for original in reversed(originals):
                if any(original is kept for kept in wrappers):
                    top = object.__new__(type(original))  # filled in below
                stand_ins[id(original)] = top
            return top

        top = single = stacked(self.single_wrappers, single)
        if self.batch is not None:
            stand_ins[id(self.batch)] = rows = batch or RepeatedEnv(single, self.batch)
            vector = stacked(self.vector_wrappers, rows)
            if vector is not rows or batch:
                top = vector
        for original in wrappers:
            copy = stand_ins[id(original)]
            vars(copy).update(_copied(vars(original), stand_ins))
            _stop_updating(copy)
        return CopiedStack(top, single)


class CopiedStack:
    """One episode, whichever API the outermost wrapper speaks."""

    def __init__(self, top: Any, single: Any) -> None:
        self._top = top
        self._single = single

    def reset(self) -> Any:
        if self._top is self._single:
            return self._top.reset()[0]
        return _first_row(self.reset_all_rows())

    def reset_all_rows(self) -> Any:
        started = self._top.reset()
        return started[0] if isinstance(started, tuple) else started  # Gymnasium adds an info

    def step(self, action: Any) -> Any:
        """Return the next observation."""
        if self._top is self._single:
            return self._top.step(action)[0]
        return _first_row(self._top.step(np.stack([action] * self._top.num_envs))[0])

    def action_masks(self) -> Any:
        """Those of the outermost wrapper that has any, or the environment's; else None."""
        if self._top is not self._single:
            for wrapper in unwrap(self._top)[0]:
                if "action_masks" in vars(wrapper) or hasattr(type(wrapper), "action_masks"):
                    return wrapper.action_masks()[0]
                if _answers_env_method(wrapper):
                    return wrapper.env_method("action_masks")[0]
        return action_masks_of(self._single)


def new_env(game: Game) -> Any:
    """A single environment with a game's settings, and no wrappers."""
    return gym.make(spec_of(game.env_id), **game.keywords).unwrapped


def _answers_env_method(wrapper: Any) -> bool:
    """That is how sb3-contrib asks for masks, so a user's VecEnvWrapper may give them there."""
    method = getattr(type(wrapper), "env_method", None)
    return method is not None and not method.__module__.startswith("stable_baselines3.")


def _first_row(rows: Any) -> Any:
    return {name: _first_row(x) for name, x in rows.items()} if isinstance(rows, dict) else rows[0]


def _stop_updating(wrapper: Any) -> None:
    if hasattr(type(wrapper), "update_running_mean"):  # Gymnasium's normalisers
        wrapper.update_running_mean = False
    if "training" in vars(wrapper) and vars(wrapper).keys() & {"obs_rms", "ret_rms"}:
        wrapper.training = False  # Stable-Baselines3's VecNormalize


def _copied(attributes: dict[str, Any], stand_ins: dict[int, Any]) -> dict[str, Any]:
    """A deep copy. An attribute that cannot be copied, such as an open file, is shared."""
    # A VecEnvWrapper lists its class's methods there, and many of them cannot be copied.
    shared = {id(x): x for name, x in attributes.items() if name == "class_attributes"}
    try:
        return _deep_copy(attributes, shared | stand_ins)
    except Exception:
        for value in attributes.values():
            try:
                _deep_copy(value, shared | stand_ins)
            except Exception:
                shared[id(value)] = value
    return _deep_copy(attributes, shared | stand_ins)


def _deep_copy(value: Any, stand_ins: dict[int, Any]) -> Any:
    """Copy by cloudpickle, with each object in `stand_ins` replaced wherever it is held.

    Unlike `copy.deepcopy`, this also reaches the wrappers that a user's lambda holds on to.
    """
    stand_ins = dict(stand_ins)

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, held: Any) -> int | None:
            is_model = hasattr(type(held), "predict")  # too large to copy
            if is_model or isinstance(held, type | ModuleType):
                stand_ins.setdefault(id(held), held)
            return id(held) if id(held) in stand_ins else None

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, key: int) -> Any:
            return stand_ins[key]

    buffer = io.BytesIO()
    Pickler(buffer).dump(value)
    buffer.seek(0)
    return Unpickler(buffer).load()
