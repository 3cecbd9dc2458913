"""Any policy of any environment as an allocator, so that it can be benchmarked."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np
from numpy.random import Generator

from noma_gym._util.checks import InputError, warn_unused
from noma_gym.envs import DYNAMIC_ID
from noma_gym.envs.adapters.by_row import decision, is_first_step, observed_rows, per_agent_mode
from noma_gym.envs.adapters.games import (
    check_space_settings,
    for_network,
    goes_on_from,
    steps_per_allocation,
)
from noma_gym.envs.adapters.stack import CopiedStack, WrapperStack
from noma_gym.envs.adapters.stand_ins import ShownRows
from noma_gym.envs.adapters.trained_for import TrainedFor
from noma_gym.envs.adapters.trained_with import (
    check_trained_with,
    trained_for_of,
    warn_if_untrained,
)
from noma_gym.envs.adapters.wrappers import names_in_subprocesses
from noma_gym.envs.closed_loop.devices import PER_DEVICE, DeviceEnv
from noma_gym.envs.core.game import Game
from noma_gym.model.allocation import Allocation, Allocator
from noma_gym.model.network import Network
from noma_gym.model.power import with_exact_power
from noma_gym.model.selective import SelectiveNetwork
from noma_gym.model.snapshot import require_snapshot
from noma_gym.packets.loop.server import require_server


@runtime_checkable
class AnySize(Protocol):
    """A policy whose weights do not depend on the size of the network, such as `NodePolicy`."""

    def playing(self, game: Game) -> AbstractContextManager[None]:
        """Within the block, its `predict` takes the observations of `game`."""


def as_allocator(
    policy: Any, env: Any, *, deterministic: bool = True, any_size: bool = False
) -> Allocator:
    """Return a function from Network to Allocation that plays `policy` through `env`'s wrappers.

    Normalising wrappers do not update meanwhile, and `env` keeps its episode, its seed and the
    state of its wrappers. A `predict` that takes `action_masks` gets the outermost wrapper's. A
    `NodePolicy` plays any size, unless a wrapper changes its observations or actions.

    What cannot be copied from the wrappers is shared, such as an open file. If `env` lacks a
    wrapper that a Stable-Baselines3 model was trained with, that is an error or a warning; for a
    model that was loaded from a file, only a missing `VecNormalize` can be detected.

    Args:
        policy: an object with `predict`, or a function from observation to action.
        env: what the policy was trained on, single or vector, with all its wrappers. With
            `per_device` or the PettingZoo form, which SuperSuit may have made a vector
            environment, all nodes share the policy, and it is given a row for each.
        deterministic: passed to a `predict` that takes it; true by default.
        any_size: the policy takes observations of any number of nodes, so it may be scored at other
            sizes than `env` has; false by default.

    Returns:
        The allocator, for `compare`.
    """
    stack = WrapperStack(env)
    if hasattr(stack.batch, "remotes") and (names := names_in_subprocesses(stack.batch)):
        raise InputError(f"cannot play through {', '.join(names)} in a subprocess; use DummyVecEnv")
    check_trained_with(getattr(policy, "__self__", policy), stack.changing)
    # Our VecEnv for Stable-Baselines3 holds the rows of `per_device` as `rows`.
    if isinstance(getattr(stack.batch, "rows", stack.batch), DeviceEnv):
        return _RowPlayer(policy, stack, deterministic, PER_DEVICE)
    if stack.is_parallel:
        return _RowPlayer(policy, stack, deterministic, per_agent_mode(stack.game.actions.space))
    return _Player(policy, stack, deterministic, any_size)


class _Policy:
    """A user's model or function, and the way to call it."""

    __name__ = "policy"  # in a comparison that gives it no name

    def __init__(self, policy: Any, game: Game, deterministic: bool) -> None:
        self._deterministic = deterministic
        self._memory = None
        self._has_acted = False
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
        if not self._has_acted:
            self._has_acted = True
            warn_if_untrained(self._model)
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


class _RowPlayer(_Policy):
    """Plays a policy that all nodes share. `mode` is one of `by_row.ROW_MODES`."""

    def __init__(self, policy: Any, stack: WrapperStack, deterministic: bool, mode: str) -> None:
        super().__init__(policy, stack.game, deterministic)
        self._stack = stack
        self._mode = mode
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
        stack = self._stack
        scenario = stack.game.scenario
        is_dynamic = stack.game.env_id == DYNAMIC_ID
        state = (require_snapshot if is_dynamic else require_server)(network, "this agent")
        if self._mode == "per_agent_discrete":  # a Box has the same shape under any settings
            check_space_settings(stack.game.env_id, scenario, state.scenario, any_size=True)
        is_start = is_first_step(state)
        if is_start or self._copy is None:
            self._copy = stack.copy(self._normalizers, stack.bare, self._rows)
            self._memory = None
        rows = self._rows.observation = observed_rows(state, scenario)
        if self._normalizers:
            rows = self._copy.reset_all_rows()
        return decision(state, self._act(rows, np.full(len(rows), is_start)), self._mode)


class _Player(_Policy):
    """Plays a policy through a copy of the user's wrappers, on a game of its own."""

    _copy: CopiedStack  # made at the start of each episode

    def __init__(
        self, policy: Any, stack: WrapperStack, deterministic: bool, any_size: bool
    ) -> None:
        super().__init__(policy, stack.game, deterministic)
        self._stack = stack
        self._takes_any_size = any_size
        if any_size and stack.changing:
            names = ", ".join(type(wrapper).__name__ for wrapper in stack.changing)
            raise InputError(f"cannot honour any_size through {names}, made for one size")
        layers = getattr(self._model, "policy", self._model)
        # Wrappers are made for one size, so they tie any policy to it.
        self._any_size = layers if isinstance(layers, AnySize) and not stack.changing else None
        # Between the decisions of an episode: where the last one left it, and how that looks.
        self._last_state = self._observation = None

    def __call__(self, network: Network) -> Allocation:
        bare = self._stack.bare
        game = for_network(bare.game, network)
        if self._any_size is None:
            _check_spaces(bare.game, game, self._takes_any_size)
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
        if isinstance(network, SelectiveNetwork) and not game.actions.has_power:
            return with_exact_power(network, allocation.channel, allocation.sf)  # by the true gains
        return allocation


def _check_spaces(own: Game, asked: Game, any_size: bool) -> None:
    if (own.observation_space, own.actions.space) != (asked.observation_space, asked.actions.space):
        check_space_settings(own.env_id, own.scenario, asked.scenario, any_size)
