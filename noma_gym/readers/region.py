"""Choosing the region that a log is planned for."""

from noma_gym._util.checks import InputError
from noma_gym.packets import PacketScenario
from noma_gym.packets.regions import POWER_STEP_DB, REGIONS

DEFAULT_REGION = "EU868"


def region_name(
    logged: str | None, requested: str | None, flag: str | None, notes: list[str]
) -> str:
    """Choose the requested region, else the logged one, else the default, and note the choice."""
    name = requested or logged or DEFAULT_REGION
    if flag not in (None, requested):
        raise InputError(f"the preset eu868 cannot honour --region {flag}")
    if name not in REGIONS:
        raise InputError(f"the region {name} cannot be planned; only {' and '.join(REGIONS)} can")
    if logged not in (None, name):
        notes.append(f"warning: planned for {name}, though the log's frequencies are {logged}'s")
    elif not requested:
        note = f"region {name}, by the frequencies" if logged else f"assumed the region {name}"
        notes.append(note)
    return name


def check_powers(scenario: PacketScenario, name: str) -> None:
    """Refuse power levels that a network server cannot command in this region."""
    rules, low, high = REGIONS[name], scenario.min_power_dbm, scenario.max_power_dbm
    step_db = scenario.power_step_db
    is_on_grid = step_db and step_db % POWER_STEP_DB == low % POWER_STEP_DB == 0
    if not (is_on_grid and rules.min_power_dbm <= low and high <= rules.index_0_dbm):
        raise InputError(
            f"{name} cannot honour these min_power_dbm, max_power_dbm and power_step_db: it has "
            f"{rules.min_power_dbm:g} to {rules.index_0_dbm:g} dBm in steps of {POWER_STEP_DB:g}"
        )
