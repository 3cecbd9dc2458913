"""Line 26 of Algorithm 1: find powers that reach a rate tau on one channel, with CVXPY.

The last constraint is the paper's (7), with powers p, gains g over the noise and SIC residual r.
Dividing by the noise takes the place of the paper's scaling by 1e11.

    minimise sum_n p_n  subject to C1-C3 (see `noma_gym.model.constraints`) and
    p_n g_n >= s_n (1 + sum_{i weaker} c_in p_i g_i + r sum_{i stronger} c_in p_i g_i),

where c_in is the rate model's coupling at the two nodes' SFs, and s_n the SINR that gives tau at
n's SF. In the paper's model that is 2^(tau / B) - 1 for all.

The simplex method takes quadratic time on this program. Under perfect SIC only weaker nodes
interfere, so it splits into blocks of nodes that are solved from the weakest up, in linear time.
With a residual, a channel is one block.
"""

import math
import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.checks import SolverError
from noma_gym._util.compiled import Radio
from noma_gym._util.units import to_db
from noma_gym.model.allocation import Allocation
from noma_gym.model.constraints import repair
from noma_gym.model.lora import MIN_SF, N_SF, THRESHOLD
from noma_gym.model.network import Network
from noma_gym.model.rate_model import needed_sinr
from noma_gym.model.rates import evaluate, sinr_for_rate

# Returned powers may miss the target by this share before the solve counts as a failure.
SHORTFALL = 1e-7
_BLOCK = 125
_HIGHS = {"solver": cp.HIGHS, "primal_feasibility_tolerance": 1e-9, "small_matrix_value": 1e-12}
_ATTEMPTS = (
    # Dantzig's pivot rule without presolve takes half the time on these chains.
    _HIGHS
    | {"presolve": "off", "simplex_dual_edge_weight_strategy": 0, "simplex_update_limit": 30},
    _HIGHS,
    _HIGHS | {"presolve": "off", "simplex_strategy": 4},
    {"solver": cp.CLARABEL},
)


class LinearProgram:
    """One channel's least powers under C1-C3 and a rate."""

    def __init__(self, network: Network, sf: Ints) -> None:
        self.network = network
        self.sf = sf
        radio = network.scenario.radio
        n_blocks = 1 if radio.sic_residual else math.ceil(sf.size / _BLOCK)
        parts = np.array_split(np.arange(sf.size)[::-1], n_blocks)
        self.blocks = [_Block(radio, network.gain[nodes], sf[nodes] - MIN_SF) for nodes in parts]

    def solve(self, rate_bps: float) -> Floats | None:
        """Powers in dBm that reach the rate, checked by `evaluate`; or None if it is infeasible."""
        scenario = self.network.scenario
        equivalent = sinr_for_rate(scenario, rate_bps)
        target = np.array([needed_sinr(equivalent, x) for x in scenario.rate_tables.spreading])
        failures = []
        for options in _ATTEMPTS:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", UserWarning)  # the status says the same
                    power_mw = self._solve_blocks(target, options)
            except (cp.SolverError, ValueError) as error:
                failures.append(str(error))
                continue
            if power_mw is None:
                return None
            power_dbm = repair(self.network, self._allocation(to_db(power_mw[::-1]))).power_dbm
            if self.min_rate_bps(power_dbm) >= rate_bps * (1 - SHORTFALL):
                return power_dbm
            failures.append("its powers miss the rate")
        raise SolverError(
            f"CVXPY failed at {rate_bps:g} bit/s ({'; '.join(dict.fromkeys(failures))}); "
            "the 'exact' power stage needs no solver"
        )

    def _solve_blocks(self, target: Floats, options: dict[str, Any]) -> Floats | None:
        interference, below = np.zeros((2, N_SF))
        for block in self.blocks:
            block.target.value = target
            block.needed.value = target * (1 + interference)
            block.below.value = below
            block.problem.solve(warm_start=False, **options)
            if block.problem.status == cp.INFEASIBLE:
                return None
            if block.problem.status != cp.OPTIMAL:
                raise cp.SolverError(block.problem.status)
            received = block.power_mw.value * block.gain
            interference += received @ self.network.scenario.radio.coupling[block.sf_index]
            np.maximum.at(below, block.chain, received)
        return np.concatenate([block.power_mw.value for block in self.blocks])

    def min_rate_bps(self, power_dbm: Floats) -> float:
        return evaluate(self.network, self._allocation(power_dbm)).min_rate_bps

    def _allocation(self, power_dbm: Floats) -> Allocation:
        return Allocation(np.zeros_like(self.sf), self.sf, power_dbm)


class _Block:
    """The linear program of some consecutive nodes, weakest first. It is compiled once.

    Each constraint is divided by its node's gain, so that all are in mW and well scaled.

    Attributes:
        target: (6,) by SF, the SINR s.
        needed: (6,) by SF, s (1 + the interference from earlier blocks).
        below: (6,) for each group that C3 orders, the last received power of earlier blocks.
    """

    def __init__(self, radio: Radio, gain: Floats, sf_index: Ints) -> None:
        self.gain = gain
        self.sf_index = sf_index
        self.chain = np.zeros_like(sf_index) if radio.order_by_channel else sf_index
        floor_mw = np.clip(THRESHOLD[sf_index] / gain, radio.min_power_mw, radio.max_power_mw)
        self.power_mw: Any = cp.Variable(gain.size, bounds=[floor_mw, radio.max_power_mw])
        self.target = cp.Parameter(N_SF, nonneg=True)
        self.needed = cp.Parameter(N_SF)
        self.below = cp.Parameter(N_SF)

        interference, constraints = _interference(radio, self.power_mw, gain, sf_index, gain)
        if radio.sic_residual:
            unit = np.full(gain.size, gain[-1])
            strongest_first = self.power_mw[::-1], gain[::-1], sf_index[::-1]
            stronger, more = _interference(radio, *strongest_first, unit)
            interference += radio.sic_residual * stronger[::-1]
            constraints += more
        previous = _latest_before(self.chain)[np.arange(gain.size), self.chain]
        from_before = cp.multiply(np.where(previous < 0, 1 / gain, 0.0), self.below[self.chain])
        for_order = from_before + _selection(previous, gain, 1 / gain) @ self.power_mw
        for_rate = cp.multiply(1 / gain, self.needed[sf_index])
        for_rate += cp.multiply(self.target[sf_index], interference)
        constraints += [self.power_mw >= for_order, self.power_mw >= for_rate]
        self.problem = cp.Problem(cp.Minimize(cp.sum(self.power_mw)), constraints)


def _interference(
    radio: Radio, power_mw: cp.Expression, gain: Floats, sf_index: Ints, unit: Floats
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """Each node's interference from earlier nodes over its gain, and the constraints defining it.

    One running sum per SF, scaled by each node's `unit`, keeps the program sparse.
    """
    latest = _latest_before(sf_index)
    total = cp.Variable(gain.size)
    carry = _selection(latest[np.arange(gain.size), sf_index], unit, 1 / unit)
    weight = radio.coupling[:, sf_index] / gain
    pick = sum(_selection(latest[:, f], unit, weight[f]) for f in range(N_SF))
    return pick @ total, [total == carry @ total + cp.multiply(gain / unit, power_mw)]


def _latest_before(group: Ints) -> Ints:
    """(N, 6): for each node, the last earlier node of each group, or -1."""
    marks = np.where(group[:, None] == np.arange(N_SF), np.arange(group.size)[:, None], -1)
    return np.maximum.accumulate(np.vstack([np.full(N_SF, -1), marks[:-1]]))


def _selection(source: Ints, source_weight: Floats, row_weight: Floats) -> sparse.csr_array:
    """M[n, source[n]] = row_weight[n] source_weight[source[n]]; row n is 0 if source[n] is -1."""
    rows = np.flatnonzero(source >= 0)
    weights = source_weight[source[rows]] * row_weight[rows]
    return sparse.csr_array((weights, (rows, source[rows])), shape=(source.size, source.size))
