"""Stage 3, lines 21 to 32 of Algorithm 1 and Section III-C: a transmit power for each node.

Channels do not interfere, so each has its own highest rate tau that all its nodes can reach. For a
fixed tau, equation (7) is linear in the powers. So bisection on tau solves the channel, with one
linear program at each step.
"""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.checks import InputError, SolverError
from noma_gym.model.network import Network, Scenario
from noma_gym.model.power import with_exact_power
from noma_gym.model.rates import node_rate_bps

# Given the (N,) channels and SFs, gives (N,) powers in dBm, in the network's order.
PowerRule = Callable[[Network, Ints, Ints, Generator], Floats]

TOLERANCE_BPS = 1e-6  # the paper's epsilon
_LONG_S = 60


def bisect_power_dbm(
    network: Network, channel: Ints, sf: Ints, rng: Generator | None = None
) -> Floats:
    """The paper's way: for each channel, the least powers that reach its highest minimum rate."""
    if network.scenario.power_step_db:
        raise InputError(
            "the 'cvxpy' power stage cannot honour power_step_db, as a linear program has no "
            "grid; use 'exact' (or 'paper-fast' in place of 'paper')"
        )
    _warn_if_slow(network.scenario, np.bincount(channel))
    power_dbm = np.empty(network.n_nodes)
    for k in np.unique(channel):  # line 21
        nodes = np.flatnonzero(channel == k)
        power_dbm[nodes] = _bisect_channel(network.subset(nodes), sf[nodes])
    return power_dbm


def _bisect_channel(network: Network, sf: Ints) -> Floats:
    """Lines 23 to 30. One program sets all the channel's powers, so line 22 needs no loop."""
    # Imported here, since CVXPY takes a second to load.
    from noma_gym.baselines.paper.linear_program import SHORTFALL, LinearProgram

    program = LinearProgram(network, sf)  # line 24
    # Line 23 starts from 0 and from the strongest node's rate alone. These bounds are tighter:
    # the rate at full power, and the lowest rate that a node has alone.
    full_power_dbm = np.full(sf.size, network.scenario.max_power_dbm)
    low_bps = program.min_rate_bps(full_power_dbm) * (1 - SHORTFALL)
    snr = network.scenario.radio.max_power_mw * network.gain
    high_bps = float(node_rate_bps(network.scenario, snr, sf).min())
    best_dbm = program.solve(low_bps)
    if best_dbm is None:
        raise SolverError("CVXPY called a rate infeasible that full power reaches")

    while high_bps - low_bps > min(TOLERANCE_BPS, low_bps * SHORTFALL):  # line 25
        rate_bps = (low_bps + high_bps) / 2
        if not low_bps < rate_bps < high_bps:  # no float lies between them
            break
        power_dbm = program.solve(rate_bps)  # line 26
        if power_dbm is None:  # line 29
            high_bps = rate_bps
        else:  # line 27
            low_bps = rate_bps
            best_dbm = power_dbm
    return best_dbm


def exact_power(network: Network, channel: Ints, sf: Ints, rng: Generator | None = None) -> Floats:
    """The powers of `bisect_power_dbm`, from the recursion in `model.power`, with no solver."""
    return with_exact_power(network, channel, sf).power_dbm


def max_power(network: Network, channel: Ints, sf: Ints, rng: Generator | None = None) -> Floats:
    """Full power for all, as in Figures 1 and 2."""
    return np.full(network.n_nodes, network.scenario.max_power_dbm)


def _warn_if_slow(scenario: Scenario, channel_sizes: Ints) -> None:
    expected_s = 2.5e-3 * channel_sizes.sum() + 0.15 * np.count_nonzero(channel_sizes)
    if scenario.sic_residual:
        expected_s += 6e-5 * np.square(channel_sizes).sum()
    if expected_s > _LONG_S:
        warnings.warn(
            f"CVXPY will take minutes or more for these {scenario.n_nodes:,} nodes; 'paper-fast', "
            "or the 'exact' power stage, gives the same answer at once",
            stacklevel=3,
        )
