"""What a copy of vector wrappers gets in place of the user's vector environment."""

from typing import Any

import gymnasium as gym
import numpy as np


class _StandIn:
    """Has the attributes of `original`, of either library, but never steps it."""

    def __init__(self, original: Any) -> None:
        self._original = original
        self._is_gymnasium = isinstance(original, gym.vector.VectorEnv)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)

    @property
    def unwrapped(self) -> Any:
        return self

    def close(self, **_: Any) -> None:
        """A wrapper that is dropped may call this, and must not close the original."""

    def __del__(self) -> None:
        """Likewise, in older versions of Gymnasium."""

    def _started(self, observation: Any) -> Any:
        return (observation, {}) if self._is_gymnasium else observation


class ShownRows(_StandIn):
    """Its `reset` shows `observation`, which may have any number of rows."""

    observation: Any

    def reset(self, **_: Any) -> Any:
        return self._started(self.observation)


class RepeatedEnv(_StandIn):
    """Every row is the one episode of the environment `single`."""

    def __init__(self, single: Any, original: Any) -> None:
        super().__init__(original)
        self.single = single

    @property
    def networks(self) -> list[Any]:
        return self.get_attr("network")

    def action_masks(self) -> Any:
        return self._rows(action_masks_of(self.single))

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
        return self._started(self._rows(self.single.reset()[0]))

    def step(self, actions: Any) -> tuple[Any, ...]:
        observation, reward, terminated, truncated, info = self.single.step(actions[0])
        if self._is_gymnasium:
            return tuple(map(self._rows, (observation, reward, terminated, truncated, info)))
        ended = terminated or truncated
        if ended:
            info = info | {"terminal_observation": observation}
        rows = map(self._rows, (observation, reward, ended))
        return *rows, [dict(info) for _ in range(self.num_envs)]

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, ...]:
        return self.step(self._actions)

    def _rows(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: self._rows(x) for name, x in value.items()}
        return np.stack([value] * self.num_envs)


def action_masks_of(single: Any) -> Any:
    has_masks = single.has_wrapper_attr("action_masks")
    return single.get_wrapper_attr("action_masks")() if has_masks else None
