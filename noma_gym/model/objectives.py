"""The scores that an environment can reward. Higher is better."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from noma_gym._util.arrays import Floats
from noma_gym._util.checks import InputError
from noma_gym._util.user_code import UserFunction
from noma_gym.model.lora import transmit_energy_j
from noma_gym.model.rates import Result

MIN_RATE = "min_rate"
COST = "least_cost"  # the score is minus the cost. Tables show the cost, where lower is better.


def _geometric_mean(rate_bps: Floats, power_dbm: Floats) -> Any:
    """exp(mean ln rate). It ranks allocations as the sum of log rates does, but is in bit/s."""
    with np.errstate(divide="ignore"):
        return np.exp(np.log(rate_bps).mean(-1))


def _bits_per_joule(rate_bps: Floats, power_dbm: Floats) -> Any:
    """The sum rate over the power that the radios draw while they send."""
    return rate_bps.sum(-1) / transmit_energy_j(1.0, power_dbm).sum(-1)


# Each takes rates and powers at the connector, with nodes along the last axis.
FORMULAS: dict[str, Callable[[Floats, Floats], Any]] = {
    MIN_RATE: lambda rate_bps, _: rate_bps.min(-1),
    "sum_rate": lambda rate_bps, _: rate_bps.sum(-1),
    "proportional_fair": _geometric_mean,
    "energy_efficiency": _bits_per_joule,
}
TITLES = {
    MIN_RATE: "min rate (bit/s)",
    "sum_rate": "sum rate (bit/s)",
    "proportional_fair": "geometric mean rate (bit/s)",
    "energy_efficiency": "energy efficiency (bit/J)",
}
PACKET_TITLES = {
    "worst_tenth": "worst tenth's delivery",
    "mean_delivery": "mean delivery",
    "bits_per_joule": "delivered bit/J",
}
TITLES |= PACKET_TITLES | {COST: "cost"}


class Objective:
    """The objective of the paper's model.

    `given` is a name in `FORMULAS`, a function from a `Result` to a number, or such a function's
    name as `module:function`.

    Attributes:
        formula: the entry of `FORMULAS`, which also takes batches; None for a user's function.
        name: what tables and errors call it.
        is_min_rate: whether this is the paper's objective.
    """

    def __init__(self, given: str | Callable[[Result], float] = MIN_RATE) -> None:
        if isinstance(given, UserFunction):
            given = given.given
        self.given = given
        self.formula = FORMULAS.get(given) if isinstance(given, str) else None
        if self.formula is None:
            self._function = UserFunction(given, "objective", FORMULAS)
        self.name = str(given) if self.formula else self._function.name
        self.is_min_rate = self.formula is FORMULAS[MIN_RATE]

    def __reduce__(self) -> tuple[Any, ...]:
        return Objective, (self.given if self.formula else self._function,)

    def score(self, result: Result, power_dbm: Floats) -> float:
        """In bit/s or bit/J, or else the user's unit. The (N,) powers are at the connector."""
        if self.formula:
            return float(self.formula(result.rate_bps, power_dbm))
        return _checked(self._function(result), self.name)


class PacketObjective:
    """The objective of the packet model.

    `given` is a name in `PACKET_TITLES`, "least_cost", a function from a `PacketResult` to a
    number, or such a function's name as `module:function`.

    Attributes:
        name: what tables and errors call it.
        reward_scale: the factor from score to reward.
    """

    is_min_rate = False

    def __init__(self, given: Any) -> None:
        names = [*PACKET_TITLES, COST]
        is_field = isinstance(given, str) and given in names
        self._function = None if is_field else UserFunction(given, "objective", names)
        self.name = self._function.name if self._function else given
        self.reward_scale = 1e-3 if self.name == "bits_per_joule" else 1.0

    @property
    def given(self) -> Any:
        return self._function.given if self._function else self.name

    def score(self, result: Any) -> float:
        """The objective of a `PacketResult`, before `reward_scale`."""
        if self.given == COST:
            return -float(result.cost)
        value = self._function(result) if self._function else getattr(result, self.name)
        return _checked(value, self.name)


def _checked(value: Any, name: str) -> float:
    is_number = np.ndim(value) == 0 and np.asarray(value).dtype.kind in "fiub"
    if not (is_number and math.isfinite(value)):
        raise InputError(f"objective {name} must return a finite number, got {value!r:.60}")
    return float(value)
