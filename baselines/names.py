"""Allocators by name."""

from collections.abc import Callable
from functools import partial

from numpy.random import Generator

from noma_gym.allocation import Allocation, Allocator
from noma_gym.baselines.adr import adr
from noma_gym.baselines.bands import bands
from noma_gym.baselines.budget import BudgetRule, WithoutEmptyNodes
from noma_gym.baselines.greedy import greedy
from noma_gym.baselines.hindsight import Hindsight
from noma_gym.baselines.optimal import optimal
from noma_gym.baselines.packets.balance import balance
from noma_gym.baselines.packets.explora import explora
from noma_gym.baselines.search import search
from noma_gym.baselines.stages import CHANNEL_STAGES, POWER_STAGES, SF_STAGES, StagedAllocator
from noma_gym.checks import InputError, check_choice, check_number, seeded_generator

ALIASES = {
    "paper": "cluster+unfair+cvxpy",
    "paper-fast": "cluster+unfair+exact",
    "interleave": "cluster+interleave+exact",
    "random": "random+random+random",
}
_JOINT: dict[str, Callable[..., Allocation]] = {
    "bands": bands,
    "greedy": greedy,
    "search": search,
    "optimal": optimal,
    "adr": adr,
    "budget": BudgetRule(),
    "explora": explora,
    "balance": balance,
}
# What the number in "name@number" sets, and its range.
_TUNABLE = {
    "search": ("effort", 1e-6, 1e4),
    "adr": ("margin_db", -50, 100),
    "explora": ("margin_db", -50, 100),
    "balance": ("target_delivery", 0.01, 0.9999),
}
HINDSIGHT = "hindsight"
NAMES = (*ALIASES, *_JOINT, HINDSIGHT)
VALID_NAMES = (
    f"{', '.join(NAMES)}, search@EFFORT, adr@MARGIN, explora@MARGIN, balance@DELIVERY, "
    "or channel+sf+power with "
    f"channel: {', '.join(CHANNEL_STAGES)}; sf: {', '.join(SF_STAGES)}; "
    f"power: {', '.join(POWER_STAGES)}"
)


def is_baseline(name: str) -> bool:
    return name in NAMES or name.partition("@")[0] in _TUNABLE or name.count("+") == 2


def make_allocator(
    name: str, seed: int | Generator | None = 0, *, effort: float | None = None
) -> Allocator:
    """Return a baseline: a callable from Network to Allocation.

    Args:
        name: paper, paper-fast, interleave, random, adr, budget, bands, greedy, search, optimal,
            explora, balance, or three stages such as "cluster+fair+max". "adr@15" has a margin of
            15 dB, and "balance@0.9" a target delivery.
        seed: fixes the random choices of the allocator's successive calls.
        effort: for search only, its work relative to the default. "search@4" means effort=4.
    """
    if not isinstance(name, str) or not is_baseline(name):
        raise InputError(f"unknown allocator {name!r}; valid: {VALID_NAMES}")
    allocator = _build(name, seeded_generator(seed), effort)
    return allocator if name in ("budget", HINDSIGHT) else WithoutEmptyNodes(allocator)


def _build(name: str, rng: Generator, effort: float | None) -> Allocator:
    if effort is not None:
        if name != "search":
            raise InputError(f"only 'search' takes an effort, not {name!r}")
        return _tuned(name, effort, rng)
    if (stem := name.partition("@")[0]) != name and stem in _TUNABLE:
        return _tuned(stem, _number_in(name), rng)
    if name == HINDSIGHT:
        return Hindsight(rng)
    if name in _JOINT:
        return partial(_JOINT[name], rng=rng)
    channel, sf, power = ALIASES.get(name, name).split("+")
    return StagedAllocator(
        CHANNEL_STAGES[check_choice("channel stage", channel, CHANNEL_STAGES)],
        SF_STAGES[check_choice("SF stage", sf, SF_STAGES)],
        POWER_STAGES[check_choice("power stage", power, POWER_STAGES)],
        rng,
    )


def _tuned(name: str, value: float, rng: Generator) -> Allocator:
    keyword, low, high = _TUNABLE[name]
    return partial(_JOINT[name], rng=rng, **{keyword: check_number(keyword, value, low, high)})


def _number_in(name: str) -> float:
    stem, _, number = name.partition("@")
    try:
        return float(number)
    except ValueError:
        what, _, high = _TUNABLE[stem]
        example = f"{stem}@{4 if high > 1 else 0.9}"
        raise InputError(f"the {what} in {name!r} must be a number, as in {example}") from None
