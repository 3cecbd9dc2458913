"""Rate models: how much one SF interferes with another, and the rate that an SINR gives.

A model is a *coupling* c(own SF, other SF), which weights interference in the SINR of `rates`, and
a *spreading* G(SF). With the bandwidth B,

    rate = (B / G) log2(1 + G SINR)

    name       coupling               spreading
    "paper"    min(T_n, T_i) / T_n    1               the paper's equations (4) and (5)
    "shannon"  1                      1               the multiple-access channel
    "spread"   1                      T = 2^SF / SF   a higher SF gains SINR, and pays in time

With a coupling of 1, a channel's rates sum to at most its capacity, B log2(1 + sum q). They do at
G = 1 by the chain rule of SIC, and log(1 + G x) / G falls as G rises. The paper's rates pass it.

Nodes at different SFs need different SINRs for one rate. So solvers name a rate by its *equivalent
SINR* z, for which rate = B log2(1 + z). Where G is 1, z is the SINR itself.
"""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from noma_gym._util.checks import InputError, check_keywords, finite_array
from noma_gym._util.compiled import inlined
from noma_gym.model.lora import DURATION, N_SF, OVERLAP

_MAX_ENTRY = 1e6  # far past any radio, and far short of overflow
_MAX_NATS = 100.0  # likewise, of G ln(1 + z)


@dataclass(frozen=True, init=False)
class RateModel:
    """A rate model of your own, for the keyword `rate_model`.

    A node's rate is (B / G) log2(1 + G SINR), where G is its SF's spreading. In its SINR, another
    node's received power is multiplied by the coupling of their SFs. Both tables start at SF7.

    Args:
        coupling: (6, 6), from 0 up. Its row is the node's own SF, and its column the other node's.
            `np.eye(6)` makes the SFs perfectly orthogonal.
        spreading: (6,), from 1 up.
    """

    coupling: tuple[tuple[float, ...], ...]
    spreading: tuple[float, ...]

    def __init__(self, coupling: ArrayLike, spreading: ArrayLike) -> None:
        rows = _checked_table("coupling", coupling, (N_SF, N_SF), 0)
        by_sf = _checked_table("spreading", spreading, (N_SF,), 1)
        object.__setattr__(self, "coupling", tuple(map(tuple, rows)))  # the class is frozen
        object.__setattr__(self, "spreading", tuple(by_sf))

    def __repr__(self) -> str:
        """All its numbers, as results store them. `rate_model` takes this text too."""
        tables = json.dumps([self.coupling, self.spreading], separators=(",", ":"))
        return f"RateModel({tables[1:-1].replace('.0,', ',').replace('.0]', ']')})"

    @cached_property
    def spreads(self) -> bool:
        """Whether any SF's spreading is above 1."""
        return max(self.spreading) > 1


def _checked_table(name: str, values: ArrayLike, shape: tuple[int, ...], least: int) -> list[Any]:
    table = finite_array(f"a rate model's {name}", values, shape)
    if wrong := table[(table < least) | (table > _MAX_ENTRY)].tolist():
        raise InputError(
            f"a rate model's {name} must be from {least} to {_MAX_ENTRY:g}, got {wrong[0]:g}; "
            "it is linear, and not in dB"
        )
    return list((table + 0.0).tolist())  # adding 0 turns -0 into 0


PAPER = RateModel(OVERLAP.T, np.ones(N_SF))
RATE_MODELS = {
    "paper": PAPER,
    "shannon": RateModel(np.ones((N_SF, N_SF)), np.ones(N_SF)),
    "spread": RateModel(np.ones((N_SF, N_SF)), DURATION),
}


def checked_rate_model(given: Any) -> str | RateModel:
    """A name in `RATE_MODELS`; or a RateModel, from itself, its text, or a table of its fields."""
    if isinstance(given, RateModel) or (isinstance(given, str) and given in RATE_MODELS):
        return given
    if isinstance(given, Mapping):
        check_keywords("key of rate_model", given, ("coupling", "spreading"))
        if len(given) == 2:
            return RateModel(**given)
    elif isinstance(given, str) and given.startswith("RateModel(") and given.endswith(")"):
        try:
            coupling, spreading = json.loads(f"[{given.removeprefix('RateModel(')[:-1]}]")
        except ValueError:
            pass
        else:
            return RateModel(coupling, spreading)
    shown = repr(given)[:80] if isinstance(given, str) else f"of type {type(given).__name__}"
    raise InputError(
        f"unknown rate_model {shown}; valid: {', '.join(RATE_MODELS)}, or "
        "RateModel(coupling, spreading) with a (6, 6) and a (6,) table"
    )


@inlined
def nats_per_hz(sinr: Any, spreading: Any, log1p: Callable[[Any], Any]) -> Any:
    """The rate over the bandwidth, ln(1 + G SINR) / G, in nat/s/Hz.

    `log1p` is that of `math`, NumPy or PyTorch, whichever the linear `sinr` and G belong to.
    """
    return log1p(spreading * sinr) / spreading


@inlined
def equivalent_sinr(sinr: float, spreading: float) -> float:
    """The z for which ln(1 + z) is `nats_per_hz`."""
    return sinr if spreading == 1 else math.expm1(nats_per_hz(sinr, spreading, math.log1p))


@inlined
def needed_sinr(equivalent: float, spreading: float) -> float:
    """The inverse: the SINR ((1 + z)^G - 1) / G that gives the rate of the equivalent SINR z."""
    if spreading == 1:
        return equivalent
    return math.expm1(min(spreading * math.log1p(equivalent), _MAX_NATS)) / spreading
