"""Any policy of any environment as an allocator, so that it can be benchmarked."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np
from numpy.random import Generator

from noma_gym._util.checks import InputError, warn_unused
from noma_gym.envs.adapters.games import (
    for_network,
    goes_on_from,
    space_settings,
    steps_per_allocation,
)
from noma_gym.envs.adapters.stack import CopiedStack, WrapperStack
from noma_gym.envs.adapters.stand_ins import ShownRows
from noma_gym.envs.adapters.trained_for import TrainedFor
from noma_gym.envs.adapters.trained_with import check_trained_with, trained_for_of
from noma_gym.envs.adapters.wrappers import names_in_subprocesses
from noma_gym.envs.closed_loop.actions import device_entries, wanted_settings
from noma_gym.envs.closed_loop.devices import DeviceEnv
from noma_gym.envs.core.game import Game
from noma_gym.model.allocation import Allocation, Allocator
from noma_gym.model.network import Network
from noma_gym.packets.loop.server import require_server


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
    stack = WrapperStack(env)
    if hasattr(stack.batch, "remotes") and (names := names_in_subprocesses(stack.batch)):
        raise InputError(f"cannot play through {', '.join(names)} in a subprocess; use DummyVecEnv")
    check_trained_with(getattr(policy, "__self__", policy), stack.changing)
    # Our VecEnv for Stable-Baselines3 holds the rows of `per_device` as `rows`.
    if isinstance(getattr(stack.batch, "rows", stack.batch), DeviceEnv):
        return _DevicePlayer(policy, stack, deterministic)
    return _Player(policy, stack, deterministic)


class _Policy:
    """A user's model or function, and the way to call it."""

    __name__ = "policy"  # in a comparison that gives it no name

    def __init__(self, policy: Any, game: Game, deterministic: bool) -> None:
        self._deterministic = deterministic
        self._memory = None
        self._model = getattr(policy, "__self__", policy)  # of a bound `predict`
        self.trained_for = trained_for_of(self._model) or TrainedFor.of([game])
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

    def seeded(self, rng: Generator) -> Self:
        """A benchmark seeds the global generators. DQN also explores by its action space's own."""
        if not self._deterministic and hasattr(self._model, "exploration_rate"):
            self._model.action_space.seed(int(rng.integers(2**32)))
        return self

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

    def __init__(self, policy: Any, stack: WrapperStack, deterministic: bool) -> None:
        super().__init__(policy, stack.game, deterministic)
        self._stack = stack
        self._normalizers = [x for x in stack.changing if not hasattr(type(x), "rewards")]
        for wrapper in self._normalizers:
            if not (hasattr(type(wrapper), "normalize_obs") or "obs_rms" in vars(wrapper)):
                raise InputError(
                    f"as_allocator cannot play through {type(wrapper).__name__} by device, where "
                    "the number of rows changes; it takes normalising wrappers, and "
                    "raw_history=True replaces a frame stack"
                )
        self._rows = ShownRows(stack.batch)
        self._copy: CopiedStack | None = None

    def __call__(self, network: Any) -> Any:
        state = require_server(network, "this agent")
        # Only at the start of an episode has no device any history.
        is_start = not (state.heard.any() or state.n_entries.any())
        if is_start or self._copy is None:
            self._copy = self._stack.copy(self._normalizers, self._stack.bare, self._rows)
            self._memory = None
        self._rows.observation = state.observation(self._stack.game.keywords["raw_history"])
        actions = self._act(self._copy.reset_all_rows(), np.full(state.n_nodes, is_start))
        return wanted_settings(device_entries(actions, state.n_nodes), state.settings)


class _Player(_Policy):
    """Plays a policy through a copy of the user's wrappers, on a game of its own."""

    _copy: CopiedStack  # made at the start of each episode

    def __init__(self, policy: Any, stack: WrapperStack, deterministic: bool) -> None:
        super().__init__(policy, stack.game, deterministic)
        self._stack = stack
        layers = getattr(self._model, "policy", self._model)
        # Wrappers are made for one size, so they tie any policy to it.
        self._any_size = layers if isinstance(layers, AnySize) and not stack.changing else None
        # Between the decisions of an episode: where the last one left it, and how that looks.
        self._last_state = self._observation = None

    def __call__(self, network: Network) -> Allocation:
        bare = self._stack.bare
        game = for_network(bare.game, network)
        if self._any_size is None:
            _check_spaces(bare.game, game)
        fitted = nullcontext() if self._any_size is None else self._any_size.playing(game)
        is_start = not goes_on_from(game, self._last_state)
        with fitted, bare.borrowed(game):
            if is_start:
                self._copy = self._stack.copy(self._stack.changing, bare)
                self._observation = self._copy.reset()
                self._memory = None
            for _ in range(steps_per_allocation(game)):
                action = self._act(self._observation, is_start, self._copy.action_masks)
                self._observation = self._copy.step(action)
                is_start = False
        self._last_state = game.state
        if (allocation := game.allocation(0)) is None:
            raise InputError("a wrapper kept the episode from its end")
        return allocation


def _check_spaces(own: Game, asked: Game) -> None:
    if (own.observation_space, own.actions.space) != (asked.observation_space, asked.actions.space):
        for name in space_settings(own.env_id):
            ours = getattr(own.scenario, name)
            theirs = getattr(asked.scenario, name)
            if ours != theirs:
                raise InputError(
                    f"this policy is tied to {name}={ours} by the spaces of {own.env_id}, and "
                    f"cannot play {name}={theirs}"
                )
