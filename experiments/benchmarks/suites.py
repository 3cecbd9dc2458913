"""Frozen sets of named scenarios. Never change one: add a suite."""

from functools import cache
from typing import Any

from noma_gym._util.checks import check_choice
from noma_gym.envs import ADR_ID, DOWNLINKS_ID, FULL_ID
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.results import Row

SETTINGS: dict[str, dict[str, Any]] = {
    "default": {"n_nodes": 100},
    "tiny": {"n_nodes": 16, "n_channels": 4},
    "large": {"n_nodes": 4000},
    "one-channel": {"n_nodes": 60, "n_channels": 1},
    "many-channels": {"n_nodes": 1000, "n_channels": 16, "shadowing_db": 4},
    "crowded-centre": {"n_nodes": 300, "placement": "radius"},
    "open-field": {"n_nodes": 300, "path_loss_exponent": 2.7, "max_power_dbm": 14},
    "dense-city": {"n_nodes": 500, "path_loss_exponent": 4, "radius_m": 400, "shadowing_db": 8},
    "power-steps": {"n_nodes": 200, "min_power_dbm": 2, "max_power_dbm": 16, "power_step_db": 2},
    "channel-order": {"n_nodes": 1000, "power_order": "channel"},
    "residual-1e-4": {"n_nodes": 100, "sic_residual": 1e-4},
    "residual-1e-3": {"n_nodes": 2000, "sic_residual": 1e-3},
    "residual-1e-2": {"n_nodes": 1000, "sic_residual": 1e-2},
    "no-sic": {"n_nodes": 100, "sic_residual": 1},
    "stepped-residual": {"n_nodes": 200, "n_channels": 6, "sic_residual": 0.1, "power_step_db": 1},
    "ordered-centre": {"n_nodes": 200, "power_order": "channel", "placement": "radius"},
}
# The closed loop at one uplink a step, as real servers decide. Four gateways cover a wider area.
_FOUR = {"n_gateways": 4, "radius_m": 5000}
ADR: dict[str, dict[str, Any]] = {
    "100-one": {"uplinks_per_step": 1, "n_nodes": 100},
    "1000-one": {"uplinks_per_step": 1, "n_nodes": 1000},
    "4000-one": {"uplinks_per_step": 1, "n_nodes": 4000},
    "1000-four": {"uplinks_per_step": 1, "n_nodes": 1000} | _FOUR,
    "4000-four": {"uplinks_per_step": 1, "n_nodes": 4000} | _FOUR,
}
DOWNLINKS: dict[str, dict[str, Any]] = {
    **{f"{n}-one": {"uplinks_per_step": 1, "n_nodes": n} for n in (100, 1000, 2000, 4000)},
    **{f"{n}-four": {"uplinks_per_step": 1, "n_nodes": n} | _FOUR for n in (1000, 4000)},
}
SUITES = {"settings": SETTINGS, "adr": ADR, "downlinks": DOWNLINKS}
SUITE_ENVS = {"settings": FULL_ID, "adr": ADR_ID, "downlinks": DOWNLINKS_ID}
SUITE_POLICIES = {"settings": ("paper-fast", "interleave", "bands")}  # else the environment's own
# For each scenario. In the settings suite, so many have a best-known rate.
N_NETWORKS = {"test": 8, "validation": 4}


def suite_problems(suite: str, split: str) -> list[Problem]:
    scenarios = SUITES[check_choice("suite", suite, SUITES)]
    return [Problem(SUITE_ENVS[suite], keywords, split) for keywords in scenarios.values()]


def scenario_name(row: Row) -> str | None:
    """The name of a result's scenario in the settings suite, or None."""
    return _names().get((row.n_nodes, row.scenario))


@cache
def _names() -> dict[tuple[int, str], str]:
    named = ((name, Problem(keywords=x)) for name, x in SETTINGS.items())
    return {(problem.n_nodes, problem.label): name for name, problem in named}
