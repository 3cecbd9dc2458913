"""Action spaces, and how their points map to channels, SFs and powers."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.checks import InputError
from noma_gym._util.compiled import inlined, kernel
from noma_gym._util.settings import Settings, setting
from noma_gym.model.allocation import Allocation, checked_copy, warn_if_milliwatts
from noma_gym.model.lora import MIN_SF, N_SF
from noma_gym.model.network import Scenario

_NOT_FINITE = "action must be finite, but holds NaN or infinity"


class Actions:
    """An action space, with its checks."""

    space: Any
    has_power = True
    _checks_as_it_decodes = False

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def checked(self, action: Any, batch_shape: tuple[int, ...]) -> Any:
        """Refuse an action that is not in the space. Return it as an array with one batch axis.

        `batch_shape` is () for a single environment, and (B,) for a vector one.
        """
        shape = batch_shape + self.space.shape
        try:
            array = np.asarray(action)
        except ValueError:
            raise InputError(f"action must be an array of shape {shape}") from None
        if array.dtype.kind not in "fiub":
            raise InputError(
                f"action must be an array of numbers, got {type(action).__name__}; "
                "env.unwrapped.encode turns an Allocation into one"
            )
        if array.shape != shape:
            raise InputError(f"action must have shape {shape}, got {array.shape}")
        if not self._checks_as_it_decodes and not np.isfinite(array).all():
            raise InputError(_NOT_FINITE)
        return array if batch_shape else array[None]

    def encode(self, allocation: Allocation) -> Any:
        """Where one action holds a whole allocation, the nearest; it has no batch axis."""
        allocation = checked_copy(self.scenario, allocation)
        if self.has_power:
            warn_if_milliwatts(self.scenario, allocation.power_dbm)
        return self.from_arrays(allocation.channel, allocation.sf, allocation.power_dbm)

    def from_arrays(self, channel: Ints, sf: Ints, power_dbm: Floats) -> Any:
        """The actions nearest to valid (..., N) arrays. N need not be the scenario's."""
        raise InputError("this environment's action is not an allocation of all nodes; use encode")


class NodeActions(Actions):
    """One node's choice: 6 * the rank of its channel + SF - 7."""

    has_power = False

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._count = scenario.n_channels * N_SF
        self.space = spaces.Discrete(self._count)

    def checked(self, action: Any, batch_shape: tuple[int, ...]) -> Ints:
        if not batch_shape and isinstance(action, int | np.integer) and 0 <= action < self._count:
            return np.array([action], np.int64)  # the usual case, without NumPy's slow checks
        if np.shape(action) == (*batch_shape, 1):  # as PyTorch code often has it
            action = np.reshape(action, batch_shape)
        array = super().checked(action, batch_shape)
        if not ((array >= 0) & (array < self._count) & (array % 1 == 0)).all():
            raise InputError(f"action must be a whole number from 0 to {self._count - 1}")
        return array.astype(np.int64)


class WholeActions(Actions, ABC):
    """An action that is an allocation."""

    @abstractmethod
    def decode(self, actions: Any) -> tuple[Ints, Ints, Floats]:
        """From B checked actions to new (B, N) arrays of channel, SF and power in dBm."""


class BoxActions(WholeActions):
    """(N, 3) in [-1, 1]: channel and SF by equal bins, and power linear in dBm."""

    _checks_as_it_decodes = True

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.space = spaces.Box(-1, 1, (scenario.n_nodes, 3), np.float32)
        self._span_db = scenario.power_span_db

    def decode(self, actions: Any) -> tuple[Ints, Ints, Floats]:
        scenario = self.scenario
        shape = actions.shape[:2]
        if actions.dtype != np.float32:
            actions = actions.astype(np.float64)
        channel, sf, power_dbm, is_finite = _unbox(
            actions.ravel(),
            shape,
            scenario.n_channels,
            scenario.min_power_dbm,
            self._span_db,
        )
        if not is_finite:
            raise InputError(_NOT_FINITE)
        if scenario.power_step_db:
            power_dbm = scenario.nearest_power_dbm(power_dbm)
        return channel, sf, power_dbm

    def from_arrays(self, channel: Ints, sf: Ints, power_dbm: Floats) -> Any:
        scenario = self.scenario
        columns = (
            bin_centre(channel, scenario.n_channels),
            bin_centre(sf - MIN_SF, N_SF),
            box_power(scenario.nearest_power_dbm(power_dbm), scenario),
        )
        return np.stack(columns, axis=-1).astype(np.float32)


class DiscreteActions(WholeActions):
    """Flat, node by node: channel, SF - 7, and any power level (1 dB apart, or on the grid)."""

    def __init__(self, scenario: Scenario, *, with_power: bool = True) -> None:
        super().__init__(scenario)
        self.has_power = with_power
        self.step_db = scenario.power_step_db or 1.0
        n_levels = math.ceil(scenario.power_span_db / self.step_db - 1e-9) + 1
        self.sizes = np.array([scenario.n_channels, N_SF, n_levels][: 2 + with_power])
        self.space = spaces.MultiDiscrete(np.tile(self.sizes, scenario.n_nodes))

    def decode(self, actions: Any) -> tuple[Ints, Ints, Floats]:
        scenario = self.scenario
        columns = np.moveaxis(actions.reshape(len(actions), -1, self.sizes.size), 2, 0)
        choices = []
        for name, column, size in zip(
            ("channel", "SF", "power"), columns, self.sizes, strict=False
        ):
            fractional = column.dtype.kind == "f" and (column != np.rint(column)).any()
            if fractional or column.min() < 0 or column.max() >= size:
                raise InputError(f"each {name} action must be a whole number from 0 to {size - 1}")
            choices.append(column.astype(np.int64, order="C"))
        level = choices[2] if len(choices) == 3 else np.zeros_like(choices[0])
        power_dbm = np.minimum(
            scenario.min_power_dbm + self.step_db * level, scenario.max_power_dbm
        )
        return choices[0], choices[1] + MIN_SF, power_dbm

    def from_arrays(self, channel: Ints, sf: Ints, power_dbm: Floats) -> Any:
        above_db = self.scenario.nearest_power_dbm(power_dbm) - self.scenario.min_power_dbm
        columns = channel, sf - MIN_SF, np.rint(above_db / self.step_db)
        by_node = np.stack(columns[: self.sizes.size], axis=-1).astype(np.int64)
        return by_node.reshape(*channel.shape[:-1], -1)


class HoppingActions(WholeActions):
    """For packets that take a random channel: either kind of action, less its channel column."""

    def __init__(self, whole: WholeActions) -> None:
        super().__init__(whole.scenario)
        self._whole = whole
        self._is_box = isinstance(whole, BoxActions)
        if self._is_box:
            self.space = spaces.Box(-1, 1, (self.scenario.n_nodes, 2), np.float32)
        else:
            self.space = spaces.MultiDiscrete(whole.space.nvec.reshape(-1, 3)[:, 1:].ravel())

    def decode(self, actions: Any) -> tuple[Ints, Ints, Floats]:
        rows = np.insert(actions.reshape(len(actions), -1, 2), 0, 0, axis=2)
        return self._whole.decode(rows.reshape(-1, *self._whole.space.shape))

    def from_arrays(self, channel: Ints, sf: Ints, power_dbm: Floats) -> Any:
        by_node = self._whole.from_arrays(channel, sf, power_dbm).reshape(*sf.shape, 3)[..., 1:]
        return by_node if self._is_box else by_node.reshape(*sf.shape[:-1], -1)


ACTION_MODES: dict[str, type[WholeActions]] = {
    "continuous": BoxActions,
    "discrete": DiscreteActions,
}


@dataclass(frozen=True, kw_only=True)
class ActionOptions(Settings):
    """The keyword of the ids whose action is a whole allocation."""

    action_mode: str = setting(
        "continuous",
        "'continuous' for a Box, or 'discrete' for a MultiDiscrete",
        choices=tuple(ACTION_MODES),
        affects="learning",
        has_flag=False,
    )


def bin_centre(index: Any, n_bins: int) -> Any:
    """A channel or an SF, from 0, as an entry of a Box action: the middle of its bin in [-1, 1]."""
    return (2 * index + 1) / n_bins - 1


def box_power(power_dbm: Any, scenario: Scenario) -> Any:
    """A power as an entry of a Box action: -1 at the lowest, 1 at the highest, linear in dBm."""
    return 2 * (power_dbm - scenario.min_power_dbm) / (scenario.power_span_db or 1.0) - 1


@kernel
def _unbox(
    flat: Floats, shape: tuple[int, int], n_channels: int, min_power_dbm: float, span_db: float
) -> tuple[Ints, Ints, Floats, bool]:
    """Flat arrays let the compiler take several nodes at once."""
    size = flat.size // 3
    n_finite = 0
    for i in range(flat.size):
        n_finite += abs(flat[i]) < math.inf
    channel = np.empty(size, np.int64)
    sf = np.empty(size, np.int64)
    power_dbm = np.empty(size)
    for n in range(size):
        channel[n] = int(_scaled(flat[3 * n], n_channels, n_channels - 1.0))
        sf[n] = MIN_SF + int(_scaled(flat[3 * n + 1], N_SF, N_SF - 1.0))
        power_dbm[n] = min_power_dbm + span_db * _scaled(flat[3 * n + 2], 1, 1.0)
    return (
        channel.reshape(shape),
        sf.reshape(shape),
        power_dbm.reshape(shape),
        n_finite == flat.size,
    )


@inlined
def _scaled(value: float, length: int, most: float) -> float:
    return min(max((value + 1.0) / 2 * length, 0.0), most)
