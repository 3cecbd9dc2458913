"""A channel's state while nodes join it from the weakest up, in O(1) for each node.

This is the recursion of `noma_gym.power` at a fixed target SINR, and under perfect SIC it is exact.
With a residual r, later nodes raise the noise of earlier ones by a factor v, which is estimated.
Beside the real levels run *pure* ones, which no floor lifts and so are proportional to v. Then

    v = max(1 + r * real, (1 + r * lifted) / (1 - r * pure))

where `real` and `pure` sum those levels after an SF's first node, and `lifted` what floors added.
"""

import math

import numpy as np

from noma_gym.arrays import Floats
from noma_gym.compiled import Radio, inlined
from noma_gym.constraints import least_allowed, order_group
from noma_gym.lora import GROWTH_WEIGHT, N_SF, OVERLAP, THRESHOLD

# A ledger is (K, N_ROWS, 6): for each channel, these rows by SF.
HEARD, BELOW, PURE, REAL_AFTER, PURE_AFTER, LIFTED_AFTER, PURE_LOAD, N_ROWS = range(8)
_RUNAWAY = 1e-12


def new_ledgers(n_episodes: int, n_channels: int) -> Floats:
    return np.zeros((n_episodes, n_channels, N_ROWS, N_SF))


@inlined
def levels(
    radio: Radio, ledger: Floats, k: int, f: int, gain: float, target: float
) -> tuple[float, float, float]:
    """For a node that joins channel k at SF index f: the power it needs, arrives with, and pure."""
    need = target * (1 + ledger[k, HEARD, f])
    wanted = max(need, max(THRESHOLD[f], ledger[k, BELOW, order_group(radio, f)]))
    pure = target * (1 + (1 - radio.sic_residual) * ledger[k, PURE, f])
    return need, least_allowed(radio, gain, wanted), min(pure, radio.max_power_mw * gain)


@inlined
def loudness(ledger: Floats, k: int) -> float:
    """The mean over SFs of the log of noise plus interference."""
    total = 0.0
    for victim in range(N_SF):
        total += GROWTH_WEIGHT[victim] * math.log1p(ledger[k, HEARD, victim])
    return total


@inlined
def growth(ledger: Floats, k: int, f: int, level: float) -> float:
    """What a node would add to its channel's loudness."""
    total = 0.0
    for victim in range(N_SF):
        added = OVERLAP[f, victim] * level / (1 + ledger[k, HEARD, victim])
        total += GROWTH_WEIGHT[victim] * math.log(1 + added)
    return total


@inlined
def load(radio: Radio, ledger: Floats, k: int, f: int, gain: float, target: float) -> float:
    """The most power that a node, or one that its residue hits, would need over what it has."""
    need, level, pure = levels(radio, ledger, k, f, gain, target)
    residual, most = radio.sic_residual, radio.max_power_mw * gain
    worst = need / most
    for victim in range(N_SF if residual else 0):
        pure_load = ledger[k, PURE_LOAD, victim]
        if pure_load:
            overlap = OVERLAP[f, victim]
            lifted = ledger[k, LIFTED_AFTER, victim] + overlap * _lift(need, level, pure)
            pure_after = ledger[k, PURE_AFTER, victim] + overlap * pure
            real = ledger[k, REAL_AFTER, victim] + overlap * level
            pure_load = max(pure_load, pure / most) if victim == f else pure_load
            worst = max(worst, pure_load * noise_factor(residual, real, pure_after, lifted))
    return worst


@inlined
def join(radio: Radio, ledger: Floats, k: int, f: int, gain: float, target: float) -> None:
    need, level, pure = levels(radio, ledger, k, f, gain, target)
    for victim in range(N_SF):
        overlap = OVERLAP[f, victim]
        ledger[k, HEARD, victim] += overlap * level
        ledger[k, PURE, victim] += overlap * pure
        if ledger[k, PURE_LOAD, victim]:
            ledger[k, REAL_AFTER, victim] += overlap * level
            ledger[k, PURE_AFTER, victim] += overlap * pure
            ledger[k, LIFTED_AFTER, victim] += overlap * _lift(need, level, pure)
    ledger[k, BELOW, order_group(radio, f)] = level
    ledger[k, PURE_LOAD, f] = max(ledger[k, PURE_LOAD, f], pure / (radio.max_power_mw * gain))


@inlined
def noise_factor(residual: float, real: float, pure: float, lifted: float) -> float:
    return max(1 + residual * real, (1 + residual * lifted) / max(1 - residual * pure, _RUNAWAY))


@inlined
def _lift(need: float, level: float, pure: float) -> float:
    return level - pure if level > need else 0.0
