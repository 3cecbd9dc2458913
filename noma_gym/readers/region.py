"""Choosing the region that a log is planned for."""

from typing import Any

import numpy as np

from noma_gym._util.checks import InputError
from noma_gym.packets import PacketScenario
from noma_gym.packets.regions import EU868, POWER_STEP_DB, REGIONS, Region
from noma_gym.readers.fields import parsers
from noma_gym.readers.uplinks.survey import Survey

DEFAULT_REGION = EU868
_OLD_MAX_POWER_INDEX = 10  # up to LoRaWAN 1.0.2B, a higher one fails the whole LinkADRReq


def assumed_powers_dbm(keywords: dict[str, Any], flag: str | None) -> dict[str | None, float]:
    """The power of records that state none, by the log's region, as `read_deployment` takes it."""
    requested = _requested(keywords, flag)
    if requested in REGIONS:
        return {None: REGIONS[requested].max_power_dbm}
    limits: dict[str | None, float] = {name: one.max_power_dbm for name, one in REGIONS.items()}
    return limits | {None: limits[DEFAULT_REGION]}


def choose_region(
    survey: Survey, keywords: dict[str, Any], flag: str | None, notes: list[str]
) -> tuple[Region, dict[str, Any]]:
    """Choose the region that the user asked for (`flag`), else the log's, else the default.

    Returns its limits, and the settings of `PacketScenario` that follow from them. The user's
    `keywords` override those, and are checked against the limits. Choices are added to `notes`.
    """
    name = _name(survey, _requested(keywords, flag), notes)
    rules = _with_dwell_time(REGIONS[name], survey, notes)
    settings = {x: getattr(rules, x) for x in ("min_power_dbm", "max_power_dbm", "duty_cycle")}
    scenario = PacketScenario.from_preset(**settings | keywords)
    _check_powers(scenario, name)
    old_min_dbm = rules.index_0_dbm - POWER_STEP_DB * _OLD_MAX_POWER_INDEX
    if scenario.min_power_dbm < old_min_dbm:
        why = f"devices up to LoRaWAN 1.0.2B reject power indexes above {_OLD_MAX_POWER_INDEX}"
        if "min_power_dbm" in keywords or scenario.max_power_dbm < old_min_dbm:
            notes.append(f"warning: powers under {old_min_dbm:g} dBm are allowed, but {why}")
        else:
            settings["min_power_dbm"] = old_min_dbm
            notes.append(
                f"no power is under {old_min_dbm:g} dBm, as {why}; "
                f"--min-power-dbm {rules.min_power_dbm:g} allows them"
            )
    if scenario.bandwidth_hz != 125e3:
        notes.append(
            "warning: bandwidth_hz sets only the model's noise and airtime; the log's SFs, the "
            "plan's data rates and the payload limits are still those of 125 kHz"
        )
    return rules, settings


def _requested(keywords: dict[str, Any], flag: str | None) -> str:
    """The region that the user chose, in its usual spelling, or ""."""
    name = parsers.region_name(flag) or flag or ""
    if keywords.get("preset") != "eu868":
        return name
    if name not in ("", "EU868"):
        raise InputError(f"the preset eu868 cannot honour --region {flag}")
    return "EU868"


def _name(survey: Survey, requested: str, notes: list[str]) -> str:
    logged = survey.region
    named = survey.named_regions
    name = requested or logged or DEFAULT_REGION
    if name not in REGIONS:
        message = f"the region {name} cannot be planned; only {', '.join(REGIONS)} can"
        if not requested and name not in named:
            message += ". The frequencies suggest it; if they mislead, give --region"
        raise InputError(message)
    if not requested:
        why = "as the log names it" if name in named else "by the frequencies"
        notes.append(f"region {name}, {why}" if logged else f"assumed the region {name}")
        if name in ("AU915", "AS923") and name not in named:
            notes.append(
                "AU915 and AS923 share channels, and their power indexes are 14 dB apart; "
                f"if {name} is wrong, give --region"
            )
    if logged not in (None, name, *named):
        notes.append(f"warning: planned for {name}, though the log's frequencies are {logged}'s")
    if others := [x for x in named if x != name]:
        notes.append(f"warning: planned for {name}, though the log names {', '.join(others)}")
    return name


def _with_dwell_time(rules: Region, survey: Survey, notes: list[str]) -> Region:
    """Apply the optional limit of 400 ms, unless the log shows that the network has none."""
    if not rules.dwell_payload_bytes:
        return rules
    limited = rules._replace(max_payload_bytes=rules.dwell_payload_bytes)
    payload_bytes = np.nan_to_num(survey.payload_bytes).astype(np.int64)
    if n_over := int((survey.sf > limited.max_sf(payload_bytes)).sum()):
        notes.append(f"assumed no dwell time limit, as {n_over:,} nodes send for over 400 ms")
        return rules
    notes.append("assumed a dwell time limit of 400 ms: no SF11 or SF12, and 11 bytes at SF10")
    return limited


def _check_powers(scenario: PacketScenario, name: str) -> None:
    """Refuse power levels that a network server cannot command in this region."""
    rules = REGIONS[name]
    low, high = scenario.min_power_dbm, scenario.max_power_dbm
    step_db = scenario.power_step_db
    is_on_grid = step_db and step_db % POWER_STEP_DB == low % POWER_STEP_DB == 0
    if not (is_on_grid and rules.min_power_dbm <= low and high <= rules.index_0_dbm):
        raise InputError(
            f"{name} cannot honour these min_power_dbm, max_power_dbm and power_step_db: it has "
            f"{rules.min_power_dbm:g} to {rules.index_0_dbm:g} dBm in steps of {POWER_STEP_DB:g}"
        )
