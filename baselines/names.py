"""Allocators by name."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from noma_gym._util.checks import InputError, WarnOnce, check_choice, check_number, seeded_generator
from noma_gym.baselines.closed_loop.downlink_estimate import VIEW_RULE, ViewEstimate, estimate
from noma_gym.baselines.closed_loop.estimate import Oracle
from noma_gym.baselines.closed_loop.servers import chirpstack, things_stack
from noma_gym.baselines.packets.balance import balance
from noma_gym.baselines.packets.explora import explora
from noma_gym.baselines.packets.least_cost import least_cost
from noma_gym.baselines.paper import algorithm
from noma_gym.baselines.paper.power import exact_power
from noma_gym.baselines.rules.adr_at_rest import adr_at_rest
from noma_gym.baselines.rules.bands import bands
from noma_gym.baselines.rules.budget import BudgetRule
from noma_gym.baselines.rules.constant import constant
from noma_gym.baselines.rules.greedy import greedy
from noma_gym.baselines.rules.live_nodes import WithoutEmptyNodes
from noma_gym.baselines.rules.paper_planned import PaperPlanned
from noma_gym.baselines.search.coarse_to_fine import search
from noma_gym.baselines.search.hindsight import Hindsight
from noma_gym.baselines.search.optimal import optimal
from noma_gym.baselines.selective.matching import best_channel, matching
from noma_gym.baselines.stages import CHANNEL_STAGES, POWER_STAGES, SF_STAGES
from noma_gym.model.allocation import Allocator

ALIASES = {
    "interleave": "cluster+interleave+exact",
    "random": "random+random+random",
}
HINDSIGHT = "hindsight"
ORACLE = "adr-oracle"


class Number(NamedTuple):
    """The keyword that the number in "name@number" sets, and its range."""

    keyword: str
    low: float
    high: float


class Baseline(NamedTuple):
    """An entry of the table of baselines.

    Attributes:
        allocate: a function of a Network and `rng`; or, to keep state between calls, a class that
            is built from the Generator and called with a Network.
        number: the parameter that "name@number" sets, if there is one.
        optimises_min_rate: whether the minimum rate is its objective.
        knows_batteries: if False, nodes with empty batteries are hidden from it.
        plans_by_paper: whether its channels and SFs were made for the paper's rate model alone.
    """

    allocate: Callable[..., Any]
    number: Number | None = None
    optimises_min_rate: bool = True
    knows_batteries: bool = False
    plans_by_paper: bool = False


_MARGIN = Number("margin_db", -50, 100)
BASELINES = {
    "paper": Baseline(algorithm.allocate),
    "paper-fast": Baseline(partial(algorithm.allocate, power_rule=exact_power)),
    "bands": Baseline(bands, plans_by_paper=True),
    "greedy": Baseline(greedy, plans_by_paper=True),
    "constant": Baseline(constant, knows_batteries=True),  # so that the size never changes
    "best-channel": Baseline(best_channel),
    "matching": Baseline(matching),
    "search": Baseline(search, Number("effort", 1e-6, 1e4)),
    "optimal": Baseline(optimal),
    "adr": Baseline(adr_at_rest, _MARGIN, optimises_min_rate=False),
    "budget": Baseline(BudgetRule(), knows_batteries=True, plans_by_paper=True),
    "explora": Baseline(explora, _MARGIN, optimises_min_rate=False),
    "balance": Baseline(balance, Number("target_delivery", 0.01, 0.9999), optimises_min_rate=False),
    "least-cost": Baseline(least_cost, optimises_min_rate=False),
    "chirpstack": Baseline(chirpstack, _MARGIN, optimises_min_rate=False),
    "tts": Baseline(things_stack, _MARGIN, optimises_min_rate=False),
    "adr-plus": Baseline(partial(chirpstack, use_mean=True), _MARGIN, optimises_min_rate=False),
    "adr-estimate": Baseline(estimate, optimises_min_rate=False),
    VIEW_RULE: Baseline(ViewEstimate(), optimises_min_rate=False),
    ORACLE: Baseline(Oracle(), optimises_min_rate=False),
    HINDSIGHT: Baseline(Hindsight, knows_batteries=True),
}
NAMES = (*BASELINES, *ALIASES)
_NUMBERS = {name: one.number for name, one in BASELINES.items() if one.number}
VALID_NAMES = (
    f"{', '.join(NAMES)}, {', '.join(f'{k}@{x.keyword.upper()}' for k, x in _NUMBERS.items())}, "
    f"or channel+sf+power with channel: {', '.join(CHANNEL_STAGES)}; sf: {', '.join(SF_STAGES)}; "
    f"power: {', '.join(POWER_STAGES)}"
)


def is_baseline(name: str) -> bool:
    """Whether a name is in NAMES, or has the form "name@number" or "channel+sf+power".

    Its stages and number are not checked.
    """
    return name in NAMES or name.partition("@")[0] in _NUMBERS or name.count("+") == 2


def optimises_min_rate(name: str) -> bool:
    """Whether a baseline's objective is the minimum rate; others have none, or packet delivery."""
    stem = name.partition("@")[0]
    if stem in BASELINES:
        return BASELINES[stem].optimises_min_rate
    return ALIASES.get(name, name).rpartition("+")[2] in ("exact", "cvxpy")


def make_allocator(
    name: str, seed: int | Generator | None = 0, *, effort: float | None = None
) -> Allocator:
    """Return a baseline: a callable from Network to Allocation.

    Args:
        name: one of NAMES, such as "paper" or "search", or three stages such as "cluster+fair+max".
            "adr@15" has a margin of 15 dB, and "balance@0.9" a target delivery.
        seed: fixes the random choices of the allocator's successive calls.
        effort: for search only, its work relative to the default. "search@4" means effort=4.

    Returns:
        A function that takes a Network of N nodes and gives an Allocation of (N,) arrays in the
        network's order.
    """
    return allocator_factory(name, effort)(seeded_generator(seed))


def allocator_factory(name: str, effort: float | None = None) -> Callable[[Generator], Allocator]:
    """Check a name, and return what makes its allocators. Between them, they warn only once."""
    if not isinstance(name, str) or not is_baseline(name):
        raise InputError(f"unknown allocator {name!r}; valid: {VALID_NAMES}")
    _build(name, np.random.default_rng(0), effort)
    entry = BASELINES.get(name)
    plans_by_paper = entry.plans_by_paper if entry else "interleave" in name
    warn = WarnOnce()

    def make(rng: Generator) -> Allocator:
        allocator = _build(name, rng, effort)
        if plans_by_paper:
            allocator = PaperPlanned(name, allocator, warn)
        return allocator if entry and entry.knows_batteries else WithoutEmptyNodes(allocator)

    return make


def _build(name: str, rng: Generator, effort: float | None) -> Allocator:
    if effort is not None and name != "search":
        raise InputError(f"only 'search' takes an effort, not {name!r}")
    stem, at_sign, _ = name.partition("@")
    if effort is not None or (at_sign and stem in _NUMBERS):
        keyword, low, high = _NUMBERS[stem]
        value = check_number(keyword, _number_in(name) if effort is None else effort, low, high)
        return partial(BASELINES[stem].allocate, rng=rng, **{keyword: value})
    if name in BASELINES:
        allocate = BASELINES[name].allocate
        return allocate(rng) if isinstance(allocate, type) else partial(allocate, rng=rng)
    channel, sf, power = ALIASES.get(name, name).split("+")
    return partial(
        algorithm.allocate,
        rng=rng,
        channel_rule=CHANNEL_STAGES[check_choice("channel stage", channel, CHANNEL_STAGES)],
        sf_rule=SF_STAGES[check_choice("SF stage", sf, SF_STAGES)],
        power_rule=POWER_STAGES[check_choice("power stage", power, POWER_STAGES)],
    )


def _number_in(name: str) -> float:
    stem, _, number = name.partition("@")
    try:
        return float(number)
    except ValueError:
        what, _, high = _NUMBERS[stem]
        example = f"{stem}@{4 if high > 1 else 0.9}"
        raise InputError(f"the {what} in {name!r} must be a number, as in {example}") from None
