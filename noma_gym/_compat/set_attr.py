"""Keeps Stable-Baselines3's `set_attr` working on a DummyVecEnv or a SubprocVecEnv.

It assigns to the outermost wrapper, which passes nothing on, and an environment has no link to its
wrappers. So at each reset they are looked for among the callers. That misses a wrapper that calls
`reset` through several functions of other names, and leaves alone a name that the wrapper's own
code uses. `env_method("set_wrapper_attr", name, value)` has neither limit, and the manual teaches
that.
"""

import inspect
import sys
from collections.abc import Callable, Collection
from functools import cache
from types import FrameType
from typing import Any

import gymnasium as gym


def take_from_wrappers(env: gym.Env[Any, Any], settings: Callable[[], Collection[str]]) -> None:
    """Move any of the `settings` that were assigned to a wrapper on to `env`, from its `reset`."""
    frame: FrameType | None = sys._getframe(2)
    n_others = 0  # in a row: a checker or a decorator may stand between two wrappers
    while frame is not None and n_others < 3:
        n_others += 1
        if frame.f_code.co_name in ("reset", "step"):
            n_others = 0
            caller = frame.f_locals.get("self")
            if isinstance(caller, gym.Wrapper):
                kind: Any = type(caller)
                assigned, own = vars(caller), _names_used_by(kind)
                if not own.issuperset(assigned) and caller.unwrapped is env:
                    for name in [x for x in assigned if x not in own and x in settings()]:
                        setattr(env, name, assigned.pop(name))
        frame = frame.f_back


@cache
def _names_used_by(wrapper_type: Any) -> frozenset[str]:
    members = (x for base in wrapper_type.__mro__ for x in vars(base).values())
    functions = filter(inspect.isfunction, (getattr(x, "fget", x) for x in members))
    return frozenset(name for x in functions for name in inspect.unwrap(x).__code__.co_names)
