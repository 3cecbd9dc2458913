"""Messages for the user on what was read, skipped and assumed, and on what looks wrong."""

import numpy as np

from noma_gym._util.arrays import Ints
from noma_gym._util.checks import InputError
from noma_gym.readers.fields.roles import ROLES
from noma_gym.readers.uplinks.receptions import NO_POSITION, UplinkLog
from noma_gym.readers.uplinks.survey import Links, Survey
from noma_gym.readers.uplinks.window import AFTER, BEFORE

NOISE_TOLERANCE_DB = 3.0
_NAMES_SHOWN = 3
_GATEWAYS_SHOWN = 3
_SHOWN_ROLES = (*ROLES[: ROLES.index("gateway_lat")], "forwarder", "time", "counter", "sf", "crc")


def skipped(log: UplinkLog) -> list[str]:
    lines = [f"skipped {count:,} records {why}" for why, count in log.skipped.items()]
    return lines + [f"skipped {count:,} receptions {why}" for why, count in log.dropped.items()]


def check_usable(log: UplinkLog, advice: str) -> None:
    """Raise an `InputError`, ending with `advice`, if no record is usable or most are not."""
    if log.window:
        log.window.check_not_empty(log.warnings)
    n_usable, n_unusable = len(log.records.node), log.unusable.total()
    n_records = n_usable + n_unusable + sum(log.skipped[x] for x in (NO_POSITION, BEFORE, AFTER))
    if n_unusable > n_records / 2 or not n_usable:
        what = f"most records are unusable ({n_unusable:,} of {n_records:,})"
        parts = what if n_usable else "no usable measurements", *skipped(log), log.example
        raise InputError("; ".join(filter(None, [*parts, *log.warnings, advice])))


def summary(log: UplinkLog, n_uplinks: int, is_radiated: bool) -> list[str]:
    """The lines that say what was read, skipped and assumed.

    `is_radiated` says that the assumed transmit power is radiated, not measured at the connector.
    """
    n_records = len(log.records.node)
    used = log.used
    sources = (
        f"{role} from {short_list([repr(_short(x)) for x in used[role]])}"
        for role in _SHOWN_ROLES
        if role in used
    )
    what = f"{log.n_rows:,} rows" if log.n_rows else f"{n_uplinks:,} uplinks"
    lines = [f"read {what}: {', '.join(sources)}"]
    n_repeats = n_records - n_uplinks
    if n_repeats > 0:
        lines.append(f"found {n_repeats:,} further records of uplinks already read")
    if not log.has_gains:
        n_unknown = int(np.isnan(log.records.tx_power_dbm).sum())
        if n_unknown:
            radiated = " radiated" if is_radiated else ""
            where = f" in {n_unknown:,} records without one" if n_unknown < n_records else ""
            lines.append(f"assumed a transmit power of {log.tx_power_dbm:g} dBm{radiated}{where}")
        if "snr" not in used:
            lines.append("assumed that RSSI is signal power, as there is no SNR")
        elif n_without := sum(np.isnan(one.snr_db).sum() for one in log.gateways.values()):
            lines.append(f"assumed an SNR of 0 dB in {n_without:,} receptions without one")
    if "node" not in used and log.node_by == "device":
        lines.append("assumed that each row is a node; --column node=NAME groups rows")
    return lines + skipped(log)


def unused_flags(log: UplinkLog, has_power: bool) -> list[str]:
    """Warn of each --column that gave no value, and of a --tx-power-dbm that changes no gain."""
    records = log.records
    values = {x: getattr(records, x) for x in ("counter", "address")} | {"time": records.time_s}
    values |= {"tx_power": records.tx_power_dbm, "frequency": records.frequency_mhz}
    values |= dict.fromkeys(("payload", "payload_size", "frame_size"), records.payload_bytes)
    values["snr"] = np.concatenate([one.snr_db for one in log.gateways.values()])
    is_used = {role: not np.isnan(x).all() for role, x in values.items()}
    is_used |= dict.fromkeys(("sf", "data_rate"), any(records.sf_code))
    is_used |= dict.fromkeys(("lat", "lon", "x", "y"), bool(log.positions))
    is_used |= {"node": log.node_by != "file", "rssi": not log.has_gains, "name": bool(log.labels)}
    is_used |= {"gateway": any(log.gateways), "region": bool(log.named_regions)}
    unused = [f"{role}={x}" for role, x in log.mapping.items() if x and not is_used.get(role, True)]
    lines = [f"--column {x} gave no value that could be used" for x in unused]
    if has_power and log.has_gains:
        lines.append("--tx-power-dbm changes no gain, as the table holds the gains themselves")
    elif has_power and not np.isnan(records.tx_power_dbm).any():
        why = "every record states a power; add --column tx_power= to set those aside"
        lines.append(f"--tx-power-dbm is not used, as {why}")
    return lines


def noise_warning(measured_dbm: float, assumed_dbm: float) -> list[str]:
    """A warning if the floor was measured, and is over `NOISE_TOLERANCE_DB` from the assumed."""
    excess_db = measured_dbm - assumed_dbm
    if not abs(excess_db) > NOISE_TOLERANCE_DB:
        return []
    return [
        f"the log shows a noise floor of {measured_dbm:.0f} dBm, {abs(excess_db):.0f} dB "
        f"{'above' if excess_db > 0 else 'below'} the assumed one; --noise measured uses it"
    ]


def copies_warning(chosen: Links, uplink: Ints, counted: Ints) -> list[str]:
    """A warning if some uplinks count twice at the chosen gateway.

    `uplink` is from `merge_repeats`, and `counted` is the same after `split_late_copies`.
    """
    own = chosen.gateway.records
    n_twice = np.unique(counted[own]).size - np.unique(uplink[own]).size
    message = f"{n_twice:,} uplinks come again much later, and weigh twice in the gains"
    return [f"{message}; --drop-copies counts them once"] if n_twice > 0 else []


def coverage_notes(survey: Survey, chosen: int, min_gain_db: float) -> list[str]:
    """Name up to three gateways, picked greedily, that reach nodes which the chosen one does not.

    `chosen` indexes `survey.gateways`. A node is in reach from a gain of `min_gain_db` on.
    """
    reached = [nodes[gain_db >= min_gain_db] for nodes, gain_db in survey.links]
    is_left = np.ones(len(survey.names), bool)
    own = survey.gateways[chosen] or "this one"
    lines: list[str] = []
    is_left[reached[chosen]] = False
    for _ in range(_GATEWAYS_SHOWN):
        other = int(np.argmax([is_left[nodes].sum() for nodes in reached]))
        nodes = reached[other][is_left[reached[other]]]
        if not nodes.size:
            break
        is_left[nodes] = False
        count = f"{nodes.size:,} more" if lines else f"{nodes.size:,}"
        name = survey.gateways[other] or "(unnamed)"
        names = short_list([survey.names[node] for node in nodes[: _NAMES_SHOWN + 1]])
        lines.append(f"gateway {name} reaches {count} nodes that {own} does not: {names}")
    return lines


def _short(header: str) -> str:
    """The last two keys of a dotted path."""
    return ".".join(header.split(".")[-2:])


def short_list(names: list[str], most: int = _NAMES_SHOWN) -> str:
    more = ", ..." if len(names) > most else ""
    return ", ".join(names[:most]) + more
