"""The paper's power stage: bisection on the rate, with a CVXPY linear program at each step."""

import warnings

import cvxpy as cp
import numpy as np
from scipy import sparse

from noma_gym.allocation import Allocation
from noma_gym.arrays import Floats, Ints
from noma_gym.baselines.bound import weakest_alone_bps
from noma_gym.checks import InputError, SolverError
from noma_gym.constraints import repair
from noma_gym.lora import MIN_SF, N_SF, OVERLAP, THRESHOLD
from noma_gym.network import Network
from noma_gym.rates import evaluate, sinr_for_rate
from noma_gym.units import to_db

TOLERANCE_BPS = 1e-6
# Returned powers may miss the target by this share before the solve counts as a failure.
_SHORTFALL = 1e-7
_HIGHS = {"solver": cp.HIGHS, "primal_feasibility_tolerance": 1e-9, "small_matrix_value": 1e-12}
_ATTEMPTS = (
    # Dantzig's pivot rule without presolve takes half the time on these chains.
    _HIGHS
    | {"presolve": "off", "simplex_dual_edge_weight_strategy": 0, "simplex_update_limit": 30},
    _HIGHS,
    _HIGHS | {"presolve": "off", "simplex_strategy": 4},
    {"solver": cp.CLARABEL},
)


def bisect_power_dbm(network: Network, channel: Ints, sf: Ints) -> Floats:
    """For each channel, the least powers that reach its highest minimum rate."""
    if network.scenario.power_step_db:
        raise InputError(
            "the 'cvxpy' power stage cannot honour power_step_db, as a linear program has no "
            "grid; use 'exact' (or 'paper-fast' in place of 'paper')"
        )
    power_dbm = np.empty(network.n_nodes)
    for k in np.unique(channel):
        nodes = np.flatnonzero(channel == k)
        power_dbm[nodes] = _bisect(network.subset(nodes), sf[nodes])
    return power_dbm


def _bisect(network: Network, sf: Ints) -> Floats:
    program, scenario = _Program(network, sf), network.scenario
    low_bps = program.min_rate_bps(np.full(sf.size, scenario.max_power_dbm)) * (1 - _SHORTFALL)
    high_bps = weakest_alone_bps(network)
    best_dbm = program.solve(low_bps)
    if best_dbm is None:
        raise SolverError("CVXPY called a rate infeasible that full power reaches")
    while high_bps - low_bps > min(TOLERANCE_BPS, low_bps * _SHORTFALL):
        rate_bps = (low_bps + high_bps) / 2
        if not low_bps < rate_bps < high_bps:
            break
        if (power_dbm := program.solve(rate_bps)) is None:
            high_bps = rate_bps
        else:
            low_bps, best_dbm = rate_bps, power_dbm
    return best_dbm


class _Program:
    """One channel's least powers under C1-C3 and a rate, which is the one changing parameter.

    Each row is divided by its node's gain, so that it reads in mW however strong the node is.
    """

    def __init__(self, network: Network, sf: Ints) -> None:
        self.network, self.sf = network, sf
        radio = network.scenario.radio
        gain, sf_index = network.gain[::-1], sf[::-1] - MIN_SF  # weakest first
        floor_mw = np.clip(THRESHOLD[sf_index] / gain, radio.min_power_mw, radio.max_power_mw)
        self.power_mw = cp.Variable(sf.size, bounds=[floor_mw, radio.max_power_mw])
        self.target = cp.Parameter(nonneg=True)

        heard, constraints = _interference(self.power_mw, gain, sf_index, gain)
        if radio.sic_residual:
            unit = np.full(sf.size, gain[-1])
            left, more = _interference(self.power_mw[::-1], gain[::-1], sf_index[::-1], unit)
            heard, constraints = heard + radio.sic_residual * left[::-1], constraints + more
        chain = np.zeros_like(sf_index) if radio.order_by_channel else sf_index
        below = _links(_latest_before(chain)[np.arange(sf.size), chain], gain, 1 / gain)
        constraints += [
            self.power_mw >= below @ self.power_mw,
            self.power_mw >= self.target * (1 / gain + heard),
        ]
        self.problem = cp.Problem(cp.Minimize(cp.sum(self.power_mw)), constraints)

    def solve(self, rate_bps: float) -> Floats | None:
        """Powers that the scorer confirms to reach the rate, or None if it is infeasible."""
        self.target.value = sinr_for_rate(self.network.scenario, rate_bps)
        failures = []
        for options in _ATTEMPTS:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", UserWarning)  # the status says the same
                    self.problem.solve(warm_start=False, **options)
            except (cp.SolverError, ValueError) as error:
                failures.append(str(error))
                continue
            status, power_mw = self.problem.status, self.power_mw.value
            if status == cp.INFEASIBLE:
                return None
            if status == cp.OPTIMAL and power_mw is not None:
                power_dbm = repair(self.network, self._allocation(to_db(power_mw[::-1]))).power_dbm
                if self.min_rate_bps(power_dbm) >= rate_bps * (1 - _SHORTFALL):
                    return power_dbm
                status = "its powers miss the rate"
            failures.append(status)
        raise SolverError(
            f"CVXPY failed at {rate_bps:g} bit/s ({'; '.join(dict.fromkeys(failures))}); "
            "the 'exact' power stage needs no solver"
        )

    def min_rate_bps(self, power_dbm: Floats) -> float:
        return evaluate(self.network, self._allocation(power_dbm)).min_rate_bps

    def _allocation(self, power_dbm: Floats) -> Allocation:
        return Allocation(np.zeros_like(self.sf), self.sf, power_dbm)


def _interference(
    power_mw: cp.Expression, gain: Floats, sf_index: Ints, unit: Floats
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """What each node hears from earlier ones, over its gain, and the sums that define it.

    One running sum per SF, counted in each node's `unit`, keeps the program sparse.
    """
    latest, total = _latest_before(sf_index), cp.Variable(gain.size)
    carry = _links(latest[np.arange(gain.size), sf_index], unit, 1 / unit)
    heard = sum(_links(latest[:, f], unit, OVERLAP[f, sf_index] / gain) for f in range(N_SF))
    return heard @ total, [total == carry @ total + cp.multiply(gain / unit, power_mw)]


def _latest_before(group: Ints) -> Ints:
    """(N, 6): for each node, the last earlier node of each group, or -1."""
    marks = np.where(group[:, None] == np.arange(N_SF), np.arange(group.size)[:, None], -1)
    return np.maximum.accumulate(np.vstack([np.full(N_SF, -1), marks[:-1]]))


def _links(source: Ints, source_weight: Floats, row_weight: Floats) -> sparse.csr_array:
    """A matrix whose row n picks entry `source[n]`, where there is one."""
    rows = np.flatnonzero(source >= 0)
    weights = source_weight[source[rows]] * row_weight[rows]
    return sparse.csr_array((weights, (rows, source[rows])), shape=(source.size, source.size))
