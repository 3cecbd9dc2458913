"""The one scorer: SINR and rates behind a SIC receiver.

By default these are the paper's equations (4) and (5), and with sic_residual = 1 its (3). With q =
power (mW) * normalized gain, and sums over the other nodes i on n's channel:

    SINR_n = q_n / (1 + sum_{i weaker} c(n, i) q_i + sic_residual * sum_{i stronger} c(n, i) q_i)
    rate_n = (B / G_n) log2(1 + G_n SINR_n), or 0 where q_n is under its SF's threshold

The coupling c and the spreading G depend on the SFs, as `rate_model` tables them. In the paper G is
1, and c(n, i) = min(T_n, T_i) / T_n is its col_(i,n): the share of n's packet that i's overlaps,
with T = 2^SF / SF. The paper splits the sum into I_intra, over n's own SF, where c is 1, and
I_inter. Coding, duty cycles and packet loss are left out.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from noma_gym._util.arrays import Bools, Floats, Ints
from noma_gym._util.checks import InputError
from noma_gym._util.compiled import Radio, inlined, kernel, unsigned
from noma_gym._util.units import from_db
from noma_gym.model.allocation import Allocation, checked_copy
from noma_gym.model.lora import DECODABLE, MIN_SF, N_SF, airtime_s
from noma_gym.model.network import Network, Scenario
from noma_gym.model.rate_model import equivalent_sinr, nats_per_hz

_MAX_POWER_DBM = 300  # far past any radio, and far short of overflow


@dataclass(frozen=True, eq=False)
class Result:
    """The score of an allocation. Arrays are in the network's order.

    Attributes:
        sinr: (N,) linear.
        rate_bps: (N,) 0 for a node under its SF's threshold.
        airtime_s, energy_j: (N,) of one packet from each node.
        min_rate_bps: the lowest rate, which is the paper's objective.
        bottleneck: the position, in the network's order, of the first node with that rate.
        sum_rate_bps: the sum of the rates.
        jain_index: the fairness of the rates: 1 when all are equal, 0 when none is decoded.
        total_power_mw: the sum of the transmit powers.
        allocation: the channels, SFs and powers that were scored.
    """

    sinr: Floats
    rate_bps: Floats
    airtime_s: Floats
    energy_j: Floats
    min_rate_bps: float
    bottleneck: int
    sum_rate_bps: float
    jain_index: float
    total_power_mw: float
    allocation: Allocation = None  # type: ignore[assignment]  # optional for a Result made by hand


def evaluate(network: Network, allocation: Allocation) -> Result:
    """Score an allocation exactly as it is given, in O(N).

    Args:
        network: N nodes, strongest first.
        allocation: a choice for each of them. `repair` it first to enforce the constraints.

    Returns:
        Each node's SINR, rate, airtime and energy, and the network's totals.
    """
    scenario = network.scenario
    allocation = checked_copy(scenario, allocation)
    if allocation.power_dbm.max() > _MAX_POWER_DBM:
        raise InputError(f"power_dbm must be at most {_MAX_POWER_DBM}; is it in mW?")
    power_mw = from_db(allocation.power_dbm)
    sinr = np.empty(network.n_nodes)
    decoded = np.empty(network.n_nodes, bool)
    decoding = network.decoding(allocation.channel)
    order = decoding.order
    choices = allocation.channel[order], allocation.sf[order], power_mw[order]
    scratch = np.empty((scenario.n_channels, N_SF))
    fill_sinr(scenario.radio, from_db(decoding.gain_db), *choices, sinr, decoded, scratch)
    sinr = decoding.restored(sinr)
    rate_bps = node_rate_bps(scenario, sinr * decoding.restored(decoded), allocation.sf)
    time_on_air_s = airtime_s(allocation.sf, scenario.payload_bytes, scenario.bandwidth_hz)
    energy_j = scenario.energy_j(time_on_air_s, allocation.power_dbm)
    sum_rate_bps = float(rate_bps.sum())
    return Result(
        sinr,
        rate_bps,
        time_on_air_s,
        energy_j,
        min_rate_bps=float(rate_bps.min()),
        bottleneck=int(rate_bps.argmin()),
        sum_rate_bps=sum_rate_bps,
        jain_index=jain_index(sum_rate_bps, float(np.square(rate_bps).sum()), network.n_nodes),
        total_power_mw=float(power_mw.sum()),
        allocation=allocation,
    )


def min_equivalent_sinr(network: Network, allocation: Allocation) -> float:
    """The minimum rate of a feasible allocation, in the form that solvers take as a target."""
    result = evaluate(network, allocation)
    spreading = network.scenario.radio.spreading[allocation.sf[result.bottleneck] - MIN_SF]
    return float(equivalent_sinr(result.sinr[result.bottleneck], spreading))


def node_rate_bps(scenario: Scenario, sinr: Any, sf: Any, out: Floats | None = None) -> Any:
    """The rates of nodes with these linear SINRs and SFs. `out` may be `sinr` itself."""
    if not scenario.rate_tables.spreads:  # the same, with no look-up for each node
        return shannon_rate_bps(scenario, sinr, out)
    nats = nats_per_hz(sinr, scenario.radio.spreading[sf - MIN_SF], np.log1p)
    return np.multiply(nats, scenario.bandwidth_hz / math.log(2), out)


def shannon_rate_bps(scenario: Scenario, sinr: Any, out: Floats | None = None) -> Any:
    """B log2(1 + z): the rate at the equivalent SINR z, which is the SINR at a spreading of 1."""
    return np.multiply(np.log1p(sinr, out), scenario.bandwidth_hz / math.log(2), out)


def sinr_for_rate(scenario: Scenario, rate_bps: float) -> float:
    """The inverse of `shannon_rate_bps`: the equivalent SINR 2^(rate / B) - 1."""
    return math.expm1(rate_bps * math.log(2) / scenario.bandwidth_hz)


@inlined
def jain_index(total: float, sum_of_squares: float, count: int) -> float:
    """Jain's fairness index of n values x, (sum x)^2 / (n sum x^2).

    It runs from 1 / n to 1, where all are equal; and is 0 if all are 0.
    """
    return total * total / (count * max(sum_of_squares, 1e-300))


@inlined
def add_interference(
    radio: Radio, interference: Floats, row: int, sf_index: int, received: float
) -> None:
    """Add one node's signal to the interference on its channel, weighted by the coupling.

    `interference` is (rows, 6): what each SF meets, over the noise as `received` is. A row is
    usually a channel.
    """
    coupling = radio.coupling
    for victim in range(N_SF):
        interference[unsigned(row), victim] += coupling[unsigned(sf_index), victim] * received


@inlined
def next_sinr(
    radio: Radio, interference: Floats, k: int, sf_index: int, received: float, noise: float
) -> float:
    """The SINR of the next stronger node on channel k. Also adds it to `interference`."""
    sinr = received / (noise + interference[unsigned(k), unsigned(sf_index)])
    add_interference(radio, interference, k, sf_index, received)
    return sinr


@inlined
def clear(table: Floats) -> None:
    """Zero a (rows, 6) table. This compiles faster than assigning to a slice."""
    for row in range(len(table)):
        for f in range(N_SF):
            table[row, f] = 0.0


@kernel
def fill_sinr(
    radio: Radio,
    gain: Floats,
    channel: Ints,
    sf: Ints,
    power_mw: Floats,
    sinr: Floats,
    decoded: Bools,
    interference: Floats,
) -> None:
    """Fill `sinr`, and `decoded` (whether C2 holds), for one network.

    `interference` is (K, 6) scratch space. One pass sums the stronger nodes and another the weaker.
    Gains span 130 dB, so subtracting from a single total would lose the weak nodes to rounding.

    Under perfect SIC the environments run a faster twin, `batch._repair_and_fill_sinr`, which
    repairs in the same pass. tests/model/test_batch.py holds the two equal.
    """
    clear(interference)
    for n in range(gain.size):
        sinr[n] = 1.0  # holds noise plus residual interference until the second pass
        if radio.sic_residual > 0:
            sinr[n] += radio.sic_residual * interference[channel[n], sf[n] - MIN_SF]
            add_interference(radio, interference, channel[n], sf[n] - MIN_SF, power_mw[n] * gain[n])
    clear(interference)
    for n in range(gain.size - 1, -1, -1):
        received = power_mw[n] * gain[n]
        sf_index = sf[n] - MIN_SF
        sinr[n] = next_sinr(radio, interference, channel[n], sf_index, received, sinr[n])
        decoded[n] = received >= DECODABLE[sf_index]
