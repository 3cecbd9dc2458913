"""The one scorer: SINR and Shannon rates behind a SIC receiver.

With q = power (mW) * normalized gain, and sums over the other nodes i on n's channel:

    SINR_n = q_n / (1 + sum_{i weaker} c(n, i) q_i + sic_residual * sum_{i stronger} c(n, i) q_i)
    rate_n = B log2(1 + SINR_n), or 0 where q_n is under its SF's threshold

c is `lora.OVERLAP`. Coding, duty cycles and packet loss are left out.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from noma_gym.allocation import Allocation, checked_copy
from noma_gym.arrays import Bools, Floats, Ints
from noma_gym.checks import InputError
from noma_gym.compiled import Radio, inlined, kernel
from noma_gym.lora import DECODABLE, MIN_SF, N_SF, OVERLAP, airtime_s, transmit_energy_j
from noma_gym.network import Network
from noma_gym.scenario import Scenario
from noma_gym.units import from_db

_MAX_POWER_DBM = 300  # far past any radio, and far short of overflow


@dataclass(frozen=True, eq=False)
class Result:
    """The score of an allocation. Arrays are (N,), in the network's order.

    Attributes:
        sinr: linear. airtime_s, energy_j: of one packet from each node.
        bottleneck: the position, in the network's order, of the first node with the least rate.
        jain_index: of the rates: 1 when all are equal, 0 when none is decoded.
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


def evaluate(network: Network, allocation: Allocation) -> Result:
    """Score exactly what is given, in O(N). `repair` it first to enforce the constraints."""
    scenario = network.scenario
    allocation = checked_copy(scenario, allocation)
    if allocation.power_dbm.max() > _MAX_POWER_DBM:
        raise InputError(f"power_dbm must be at most {_MAX_POWER_DBM}; is it in mW?")
    power_mw = from_db(allocation.power_dbm)
    sinr, decoded = np.empty(network.n_nodes), np.empty(network.n_nodes, bool)
    fill_sinr(
        scenario.radio, network.gain, allocation.channel, allocation.sf, power_mw, sinr, decoded
    )
    rate_bps = shannon_rate_bps(scenario, sinr * decoded)
    time_on_air_s = airtime_s(allocation.sf, scenario.payload_bytes, scenario.bandwidth_hz)
    energy_j = transmit_energy_j(time_on_air_s, allocation.power_dbm)
    figures = {name: x.item() for name, x in summarize(rate_bps[None], power_mw[None]).items()}
    return Result(sinr, rate_bps, time_on_air_s, energy_j, **figures)


def shannon_rate_bps(scenario: Scenario, sinr: Any) -> Any:
    return np.log1p(sinr) * (scenario.bandwidth_hz / math.log(2))


def sinr_for_rate(scenario: Scenario, rate_bps: float) -> float:
    return math.expm1(rate_bps * math.log(2) / scenario.bandwidth_hz)


def summarize(rate_bps: Floats, power_mw: Floats) -> dict[str, Any]:
    """Result's single figures for each row of (B, N) arrays."""
    bottleneck = rate_bps.argmin(axis=1)
    sum_rate_bps = rate_bps.sum(axis=1)
    squares = np.maximum(np.einsum("bn,bn->b", rate_bps, rate_bps), 1e-300)
    return {
        "min_rate_bps": rate_bps[np.arange(len(rate_bps)), bottleneck],
        "bottleneck": bottleneck,
        "sum_rate_bps": sum_rate_bps,
        "jain_index": sum_rate_bps**2 / (rate_bps.shape[1] * squares),
        "total_power_mw": power_mw.sum(axis=1),
    }


@inlined
def add_interference(heard: Floats, row: int, sf_index: int, received: float) -> None:
    """Add one signal to `heard[row]`, the interference that each SF meets on its channel."""
    for victim in range(N_SF):
        heard[row, victim] += OVERLAP[sf_index, victim] * received


@kernel
def fill_sinr(
    radio: Radio,
    gain: Floats,
    channel: Ints,
    sf: Ints,
    power_mw: Floats,
    sinr: Floats,
    decoded: Bools,
) -> None:
    """Fill `sinr` and `decoded` for one network.

    Gains span 130 dB, so each direction has its own running sums: taking a node's own term
    back out of a total would lose the weak nodes to rounding.
    """
    heard = np.zeros((radio.n_channels, N_SF))
    sinr[:] = 1.0  # the noise; it holds the denominator until the last pass
    if radio.sic_residual > 0:
        for n in range(gain.size):
            sinr[n] += radio.sic_residual * heard[channel[n], sf[n] - MIN_SF]
            add_interference(heard, channel[n], sf[n] - MIN_SF, power_mw[n] * gain[n])
        heard[:] = 0.0
    for n in range(gain.size - 1, -1, -1):
        received, sf_index = power_mw[n] * gain[n], sf[n] - MIN_SF
        sinr[n] = received / (sinr[n] + heard[channel[n], sf_index])
        decoded[n] = received >= DECODABLE[sf_index]
        add_interference(heard, channel[n], sf_index, received)
