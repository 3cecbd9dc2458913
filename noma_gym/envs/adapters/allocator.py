"""Any policy of any environment as an allocator, so that it can be benchmarked."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol, runtime_checkable

import numpy as np

from noma_gym._util.checks import InputError, warn_unused
from noma_gym.envs.adapters.device_allocator import observation_filters
from noma_gym.envs.adapters.trained_with import check_trained_with
from noma_gym.envs.adapters.wrappers import Wrapped, unwrap
from noma_gym.envs.closed_loop.devices import DeviceEnv
from noma_gym.envs.closed_loop.game import PER_DEVICE
from noma_gym.envs.core.game import Game
from noma_gym.envs.core.problem import as_text, settings_of
from noma_gym.envs.core.trained_for import TrainedFor
from noma_gym.model.allocation import Allocation, Allocator
from noma_gym.model.network import Network


@runtime_checkable
class AnySize(Protocol):
    """A policy whose weights do not depend on the size of the network, such as `NodePolicy`."""

    def playing(self, game: Game) -> AbstractContextManager[None]:
        """Within the block, its `predict` takes the observations of `game`."""


def as_allocator(policy: Any, env: Any, *, deterministic: bool = True) -> Allocator:
    """Return a function from Network to Allocation that plays `policy` through `env`'s wrappers.

    Normalising wrappers do not update meanwhile, and `env` keeps its episode, its seed and the
    state of its wrappers. A `predict` that takes `action_masks` gets the outermost wrapper's. A
    `NodePolicy` plays any size, unless a wrapper changes its observations or actions.

    Args:
        policy: an object with `predict`, or a function from observation to action.
        env: what the policy was trained on, single or vector, with all its wrappers. With
            `per_device`, the policy is given a batch with a row for each device.
        deterministic: passed to a `predict` that takes it; true by default.

    Returns:
        The allocator, for `compare`.
    """
    outer, base = unwrap(env)
    if rows := device_rows(base):
        check_trained_with(getattr(policy, "__self__", policy), outer)
        return _DevicePlayer(policy, rows.game, outer, deterministic)
    wrapped = Wrapped(env)
    check_trained_with(getattr(policy, "__self__", policy), wrapped.wrappers)
    return _Player(policy, wrapped, deterministic)


def device_rows(env: Any) -> Any:
    """Recognise an environment that has a row for each device.

    Args:
        env: with no wrappers, of Gymnasium or of Stable-Baselines3.

    Returns:
        The `DeviceEnv` that it is or holds; or None.
    """
    rows = vars(env).get("rows", env) if hasattr(env, "__dict__") else None
    return rows if isinstance(rows, DeviceEnv) else None


class _Policy:
    """A user's model or function, and the way to call it."""

    __name__ = "policy"  # in a comparison that gives it no name

    def __init__(self, policy: Any, game: Game, deterministic: bool) -> None:
        self._deterministic, self._memory = deterministic, None
        self.trained_for = TrainedFor(game.env_id, as_text(settings_of(game)))
        self._predict = getattr(policy, "predict", policy)
        if not callable(self._predict):
            raise InputError(
                f"policy must have predict or be a function, not {type(policy).__name__}"
            )
        try:
            self._takes = set(inspect.signature(self._predict).parameters)
        except (TypeError, ValueError):  # compiled functions have no signature
            self._takes = set()
        if not deterministic and "deterministic" not in self._takes:
            warn_unused("as_allocator", ["deterministic=False"], "the policy has no such argument")

    def _act(self, observation: Any, is_start: Any, masks: Callable[[], Any] = lambda: None) -> Any:
        offered = {"deterministic": self._deterministic}
        if "episode_start" in self._takes:  # Stable-Baselines3's signature, for recurrent policies
            offered |= {"state": self._memory, "episode_start": np.atleast_1d(is_start)}  # type: ignore[dict-item]
        if "action_masks" in self._takes and (allowed := masks()) is not None:
            offered["action_masks"] = allowed
        answer = self._predict(
            observation, **{k: v for k, v in offered.items() if k in self._takes}
        )
        if (
            isinstance(answer, tuple)
            and len(answer) == 2
            and getattr(self._predict, "__name__", "") == "predict"
        ):
            answer, self._memory = answer
        return answer.detach().cpu().numpy() if hasattr(answer, "detach") else answer


class _DevicePlayer(_Policy):
    """Plays a policy of single devices, for all devices at once."""

    def __init__(self, policy: Any, game: Game, wrappers: list[Any], deterministic: bool) -> None:
        super().__init__(policy, game, deterministic)
        self._game, self._filters = game, observation_filters(wrappers)

    def __call__(self, state: Any) -> Any:
        def predict(observation: Any) -> Any:
            # Only at the start of an episode has no device any history.
            is_start = not (state.heard.any() or state.n_entries.any())
            self._memory = None if is_start else self._memory
            for apply in self._filters:
                observation = apply(observation)
            return self._act(observation, np.full(state.n_nodes, is_start))

        return self._game.allocate(state, predict, PER_DEVICE, self._game.scenario)


class _Player(_Policy):
    """Plays a policy through the user's wrappers, on a game of its own."""

    def __init__(self, policy: Any, env: Wrapped, deterministic: bool) -> None:
        super().__init__(policy, env.bare.game, deterministic)
        # Between the steps of an episode: the network that comes next, and how it looks.
        self._env, self._expected, self._observation = env, None, None
        model = getattr(policy, "__self__", policy)
        layers = getattr(model, "policy", model)
        # Wrappers are made for one size, so they tie any policy to it.
        self._any_size = layers if isinstance(layers, AnySize) and not env.wrappers else None

    def __call__(self, network: Network) -> Allocation:
        own = self._env.bare.game
        game = own.showing(network)
        if self._any_size is None:
            _check_spaces(own, game)
        fitted = nullcontext() if self._any_size is None else self._any_size.playing(game)
        is_start = not game.follows(self._expected)
        with fitted, self._env.playing(game, is_start) as episode:
            if is_start:
                self._observation, self._memory = episode.reset(), None
            for _ in range(game.steps_per_allocation):
                action = self._act(self._observation, is_start, episode.action_masks)
                self._observation = episode.step(action)
                is_start = False
        self._expected = game.state
        if (allocation := game.allocation(0)) is None:
            raise InputError("a wrapper kept the episode from its end")
        return allocation


def _check_spaces(own: Game, asked: Game) -> None:
    if (own.observation_space, own.actions.space) != (asked.observation_space, asked.actions.space):
        for name in own.space_settings:
            ours, theirs = getattr(own.scenario, name), getattr(asked.scenario, name)
            if ours != theirs:
                raise InputError(
                    f"this policy is tied to {name}={ours} by the spaces of {own.env_id}, and "
                    f"cannot play {name}={theirs}"
                )
