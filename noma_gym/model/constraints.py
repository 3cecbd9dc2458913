"""The constraints of the paper's problem P1, and the rule that makes any allocation meet them.

With p a node's transmit power and q = p * normalized gain its received power over the noise:

    C1   P_min <= p_n <= P_max, and p_n is on the power grid if there is one
    C2   q_n >= the SNR threshold of its SF
    C3   q_n >= q_m, for each weaker node m of its order group

An *order group* is a (channel, SF) cluster, or the whole channel under `power_order="channel"`.
"""

import math

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.compiled import Radio, inlined, kernel, unsigned
from noma_gym._util.units import NEPERS_PER_DB, from_db, to_db
from noma_gym.model.allocation import Allocation, checked_copy, warn_if_milliwatts
from noma_gym.model.lora import MAX_SF, MIN_SF, N_SF, ROUNDING, THRESHOLD
from noma_gym.model.network import Network

# A shortfall this small is rounding error. Ignoring it makes repair idempotent.
_TOLERANCE = 1 - ROUNDING / 100
_REACHABLE_SNR = THRESHOLD * _TOLERANCE
# Float32 actions round powers by about 1e-6, and so small a rise is not counted as a repair.
COUNTED_RISE = 1 + 1e-5


def repair(network: Network, allocation: Allocation) -> Allocation:
    """Make an allocation meet C1 to C3, in O(N).

    Each power goes to the nearest that C1 allows. Each SF rises until its node reaches it at full
    power. Then, from the weakest node up, powers rise just enough for C2 and C3. In a
    `SelectiveNetwork`, a node that cannot reach SF12 on its channel first moves to its best.

    Args:
        network: N nodes, strongest first.
        allocation: any choice for those nodes. It is not modified.

    Returns:
        A feasible allocation. It equals the given one if that was feasible.
    """
    scenario = network.scenario
    copy = checked_copy(scenario, allocation)
    warn_if_milliwatts(scenario, copy.power_dbm)
    channel = network.reachable(copy.channel)
    decoding = network.decoding(channel)
    sf = copy.sf[decoding.order]
    power_dbm = scenario.nearest_power_dbm(copy.power_dbm[decoding.order])
    asked_mw = from_db(power_dbm)
    power_mw = asked_mw.copy()
    last_q = np.zeros((scenario.n_channels, N_SF))
    gain = from_db(decoding.gain_db)
    repair_nodes(scenario.radio, gain, channel[decoding.order], sf, power_mw, last_q)
    raised_dbm = scenario.nearest_power_dbm(to_db(power_mw))
    power_dbm = np.where(power_mw > asked_mw, raised_dbm, power_dbm)
    return Allocation(channel, decoding.restored(sf), decoding.restored(power_dbm))


def lowest_sf(network: Network) -> Ints:
    """(N,) the lowest SF whose threshold each node reaches at full power, on its best channel."""
    max_snr = network.scenario.radio.max_power_mw * from_db(network.best_gain_db)
    return MAX_SF - np.searchsorted(_REACHABLE_SNR[-2::-1], max_snr, side="right")


@inlined
def lifted_sf(radio: Radio, gain: float, sf: int) -> int:
    """The higher of `sf` and the `lowest_sf` of a node with this linear gain."""
    lowest = MIN_SF
    for f in range(N_SF - 1):
        lowest += radio.max_power_mw * gain < _REACHABLE_SNR[f]  # adds 0 or 1, with no branch
    return lowest if sf < lowest else sf


@inlined
def order_group(radio: Radio, sf_index: int) -> int:
    """Which of its channel's order groups a node is in. C3 holds within each."""
    return 0 if radio.order_by_channel else sf_index


@inlined
def least_allowed(radio: Radio, gain: float, wanted: float) -> float:
    """The least q >= `wanted` that C1 allows at a linear gain, or q at full power if none is."""
    floor = radio.min_power_mw * gain
    if radio.power_step_db > 0 and wanted > floor:
        step = radio.power_step_db * NEPERS_PER_DB
        wanted = floor * math.exp(step * math.ceil(math.log(wanted * _TOLERANCE / floor) / step))
    return min(max(wanted, floor), radio.max_power_mw * gain)


@kernel
def repair_nodes(
    radio: Radio, gain: Floats, channel: Ints, sf: Ints, power_mw: Floats, last_q: Floats
) -> int:
    """Meet C2 and C3 in place, given powers that meet C1. Return how many nodes changed.

    `last_q` is (K, 6) zeros, in which each order group keeps the q of its latest node.
    """
    n_repaired = 0
    for n in range(gain.size - 1, -1, -1):
        asked_sf = sf[n]
        sf[n] = lifted_sf(radio, gain[n], sf[n])
        q = repaired_q(radio, gain[n], channel[n], sf[n], power_mw[n] * gain[n], last_q)
        power_mw[n], has_risen = transmit_power(gain[n], power_mw[n], q)
        n_repaired += (sf[n] != asked_sf) | has_risen  # adds 0 or 1, with no branch
    return n_repaired


@inlined
def repaired_q(radio: Radio, gain: float, k: int, sf: int, asked_q: float, last_q: Floats) -> float:
    """The next stronger node's q: `asked_q`, raised if C2 or C3 needs more. Updates `last_q`."""
    group = unsigned(k), unsigned(order_group(radio, sf - MIN_SF))
    wanted = max(THRESHOLD[unsigned(sf - MIN_SF)], last_q[group])
    raised = least_allowed(radio, gain, wanted)
    last_q[group] = q = raised if asked_q < wanted * _TOLERANCE else asked_q
    return q


@inlined
def transmit_power(gain: float, asked_mw: float, q: float) -> tuple[float, bool]:
    """The transmit power in mW that gives q, and whether its rise counts as a repair."""
    power_mw = asked_mw if q == asked_mw * gain else q / gain
    return power_mw, power_mw > asked_mw * COUNTED_RISE
