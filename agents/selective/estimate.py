"""An estimate of the SINR that a good allocation reaches. It scales the policy's inputs.

All SFs are given one coupling c, which stands for a good mix of them. At an SINR s, a channel's
interference plus noise H then grows from its weakest node up, as

    need_j = s H_j,    H_(j+1) = H_j + c max(need_j, floor_j),

where a floor is the received power at the lowest transmit power. The estimate is the highest s at
which no place needs more than its node's SNR at full power. It makes no choice.
"""

import math

import numpy as np

from noma_gym._util.arrays import Floats
from noma_gym._util.compiled import Radio, inlined, kernel
from noma_gym.model.lora import GROWTH_WEIGHT, N_SF
from noma_gym.model.network import Scenario
from noma_gym.model.rate_model import RateModel, equivalent_sinr, needed_sinr

_LEAST_LOG_SINR, _N_TABLED = -4, 10  # c is tabled at ln s = -4, -3, ... 5
_TABLES: dict[RateModel, Floats] = {}


def coupling_table(scenario: Scenario) -> Floats:
    """The rate model's c at each tabled SINR, for `coupling_at`."""
    if scenario.rate_tables not in _TABLES:
        sinrs = np.exp(_LEAST_LOG_SINR + np.arange(_N_TABLED))
        table = [_steady_coupling(scenario.radio, sinr) for sinr in sinrs]
        _TABLES[scenario.rate_tables] = np.maximum(table, 1e-3)
    return _TABLES[scenario.rate_tables]


@kernel
def _steady_coupling(radio: Radio, sinr: float) -> float:
    """The c for which ln(1 + c s) is the least that each node of a long channel adds to its level.

    The level is sum_f w_f ln H_f, where w is `lora.GROWTH_WEIGHT`. There are no limits on power.
    """
    target = equivalent_sinr(sinr, radio.spreading.min())
    heard = np.ones(N_SF)
    n_nodes = 40 + int(20 / sinr)
    total = 0.0
    for n in range(2 * n_nodes):  # the first half only settles the ratios between the SFs
        least, best = math.inf, heard
        for f in range(N_SF):
            after = heard + radio.coupling[f] * needed_sinr(target, radio.spreading[f]) * heard[f]
            rise = (GROWTH_WEIGHT * np.log(after / heard)).sum()
            if rise < least:
                least, best = rise, after
        heard = np.maximum(best / best.max(), 1e-100)
        total += least if n >= n_nodes else 0.0
    return math.expm1(total / n_nodes) / sinr


@inlined
def coupling_at(table: Floats, sinr: float) -> float:
    """c, by interpolation in a `coupling_table`."""
    position = min(max(math.log(sinr) - _LEAST_LOG_SINR, 0.0), _N_TABLED - 1.001)
    below = int(position)
    return table[below] + (position - below) * (table[below + 1] - table[below])


@kernel
def estimated_sinr(table: Floats, snr: Floats, floor: Floats) -> float:
    """By bisection on its log. `snr` and `floor` are by place, weakest first."""
    high = math.log(snr[0])
    low = high - 40
    for _ in range(16):
        middle = (low + high) / 2
        sinr = math.exp(middle)
        coupling = coupling_at(table, sinr)
        heard = 1.0
        j = 0
        while j < snr.size and sinr * heard <= snr[j]:
            heard += coupling * max(sinr * heard, floor[j])
            j += 1
        low, high = (middle, high) if j == snr.size else (low, middle)
    return math.exp(low)


@kernel
def tolerated(log_snr: Floats, growth: float) -> Floats:
    """For each j, min over m >= j of (log_snr[m] - (m - j) growth).

    If needs rise by `growth` from each node to the next, this is the highest ln need at node j with
    which it and all later nodes reach the target.
    """
    limit = log_snr.copy()
    for j in range(limit.size - 2, -1, -1):
        limit[j] = min(limit[j], limit[j + 1] - growth)
    return limit
