"""The interference state of each channel, as nodes join it from the weakest up.

It lets a policy see, in O(1), what one more node would cost. All powers are received powers over
the noise. Each node takes the least that gives it a fixed target SINR s, as in `power`. With I_f
the interference that SF f meets so far, and c = `lora.OVERLAP`, a node that joins at SF f has

    needed power     s (1 + I_f)
    received power   q = that, raised to its floors: C1, C2 and C3
    load             needed power / its received power at full transmit power
    growth           the rise of L when every I_g becomes I_g + c(f, g) q

where L = sum_g w_g ln(1 + I_g) is the channel's mean log interference plus noise, and
w = `lora.GROWTH_WEIGHT`. The target is feasible if no load is above 1.

It plans by the paper's rate model, whichever scores the result.

This is exact under perfect SIC. With a residual r, later nodes also raise the noise of earlier
ones, by a factor v. To estimate v, a second recursion leaves out the floors, so that its
*unfloored* powers are proportional to v. With sums over the nodes after an SF's first,

    v = max(1 + r * received, (1 + r * added by floors) / (1 - r * unfloored))

In every function k is the channel and f the SF less 7. The node's normalized `gain` and the SINR
`target` are linear.
"""

import math

from noma_gym._util.arrays import Floats
from noma_gym._util.compiled import Radio, inlined
from noma_gym.model.constraints import least_allowed, order_group
from noma_gym.model.lora import GROWTH_WEIGHT, N_SF, OVERLAP, THRESHOLD

# A state is (K, N_ROWS, 6), all zeros at first. Each channel has these rows, by SF:
INTERFERENCE = 0  # I_f
LAST_POWER = 1  # of each order group's last node, which is the next one's floor
UNFLOORED = 2  # I_f in the second recursion
UNFLOORED_LOAD = 3  # the SF's highest load in the second recursion
LATER, LATER_UNFLOORED, LATER_FLOORS = 4, 5, 6  # the three sums in v
N_ROWS = 7
_MIN_DENOMINATOR = 1e-12


@inlined
def received_powers(
    radio: Radio, state: Floats, k: int, f: int, gain: float, target: float
) -> tuple[float, float, float]:
    """The needed, received and unfloored power of a node if it joined a channel now."""
    needed = target * (1 + state[k, INTERFERENCE, f])
    wanted = max(needed, max(THRESHOLD[f], state[k, LAST_POWER, order_group(radio, f)]))
    unfloored = target * (1 + (1 - radio.sic_residual) * state[k, UNFLOORED, f])
    return needed, least_allowed(radio, gain, wanted), min(unfloored, radio.max_power_mw * gain)


@inlined
def log_interference(state: Floats, k: int) -> float:
    """L = sum_g w_g ln(1 + I_g), a channel's mean log interference plus noise; 0 if it is empty."""
    total = 0.0
    for victim in range(N_SF):
        total += GROWTH_WEIGHT[victim] * math.log1p(state[k, INTERFERENCE, victim])
    return total


@inlined
def growth(state: Floats, k: int, f: int, received: float) -> float:
    """What one more node would add to L: sum_g w_g ln(1 + c(f, g) q / (1 + I_g))."""
    total = 0.0
    for victim in range(N_SF):
        added = OVERLAP[f, victim] * received / (1 + state[k, INTERFERENCE, victim])
        total += GROWTH_WEIGHT[victim] * math.log(1 + added)
    return total


@inlined
def load(radio: Radio, state: Floats, k: int, f: int, gain: float, target: float) -> float:
    """The highest load that a node would cause: its own, or through the SIC residual another's.

    Above 1, some node misses the target.
    """
    needed, received, unfloored = received_powers(radio, state, k, f, gain, target)
    residual = radio.sic_residual
    max_received = radio.max_power_mw * gain
    worst = needed / max_received
    added = _added_by_floors(needed, received, unfloored)
    for victim in range(N_SF if residual else 0):
        peak = state[k, UNFLOORED_LOAD, victim]
        if peak:
            overlap = OVERLAP[f, victim]
            floors = state[k, LATER_FLOORS, victim] + overlap * added
            later_unfloored = state[k, LATER_UNFLOORED, victim] + overlap * unfloored
            later = state[k, LATER, victim] + overlap * received
            peak = max(peak, unfloored / max_received) if victim == f else peak
            worst = max(worst, peak * noise_factor(residual, later, later_unfloored, floors))
    return worst


@inlined
def join(radio: Radio, state: Floats, k: int, f: int, gain: float, target: float) -> None:
    """Add a node to a channel, updating `state` in place."""
    needed, received, unfloored = received_powers(radio, state, k, f, gain, target)
    added = _added_by_floors(needed, received, unfloored)
    for victim in range(N_SF):
        overlap = OVERLAP[f, victim]
        state[k, INTERFERENCE, victim] += overlap * received
        state[k, UNFLOORED, victim] += overlap * unfloored
        if state[k, UNFLOORED_LOAD, victim]:
            state[k, LATER, victim] += overlap * received
            state[k, LATER_UNFLOORED, victim] += overlap * unfloored
            state[k, LATER_FLOORS, victim] += overlap * added
    state[k, LAST_POWER, order_group(radio, f)] = received
    own_load = unfloored / (radio.max_power_mw * gain)
    state[k, UNFLOORED_LOAD, f] = max(state[k, UNFLOORED_LOAD, f], own_load)


@inlined
def noise_factor(residual: float, received: float, unfloored: float, floors: float) -> float:
    """v of the module's docstring, from its three sums."""
    with_feedback = (1 + residual * floors) / max(1 - residual * unfloored, _MIN_DENOMINATOR)
    return max(1 + residual * received, with_feedback)


@inlined
def _added_by_floors(needed: float, received: float, unfloored: float) -> float:
    return received - unfloored if received > needed else 0.0
