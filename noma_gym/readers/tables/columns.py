"""Locate a table of measurements, and assign a role to each column."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

from noma_gym._util.checks import InputError
from noma_gym.readers.fields.cells import Column, is_missing, looks_like_number, unit_of
from noma_gym.readers.fields.lists import LISTED_ROLES, is_rssi_list, may_be_list, singular
from noma_gym.readers.fields.roles import ROLES, UNIT_WORDS, header_roles, normalise, split_header
from noma_gym.readers.fields.values import NO_SIGNAL_DBM, RANGES
from noma_gym.readers.io.text import Text
from noma_gym.readers.tables.headers import NoHeaderError, find_by_header, find_by_values
from noma_gym.readers.tables.rows import Rows

WIDE_ADVICE = "if each is a gateway or a node, give --wide gateways or --wide nodes"
_MAX_HEADER_CHARS = 100
# Where two columns could have one of these, the user must choose. Else the first is taken.
_ESSENTIAL = ROLES[: ROLES.index("name")]
# Roles that a wide table may repeat for each of its RSSI columns.
_PAIRED_ROLES = ("snr", "gateway", "forwarder", "tx_power", "sf", "counter", "distance")
_WEAKEST_DBM, _STRONGEST_DBM = -200, -20
_AROUND_A_LABEL = " _-.,:/()[]{}\uff08\uff09"  # the last two are full-width brackets
_NOT_NORTH_OR_EAST = re.compile(r"\b(s|w|south|west|k?m)\b")
_WANTED = (
    "a gain_db or RSSI column",
    "name one with --column rssi=NAME or --column gain_db=NAME, or by its number from 1 if there "
    "is no header. If there is a column for each gateway or node, give --wide gateways or "
    "--wide nodes, which need a header",
)
Columns = dict[str, Column]


class Layout(NamedTuple):
    """The roles of a table's columns.

    Attributes:
        shared: the columns that apply to the whole row, by role.
        groups: in a wide table, the columns of each gateway or node, by its label. Else empty.
        has_several: the table has more than one RSSI column.
    """

    shared: Columns
    groups: dict[str, Columns]
    has_several: bool


def find_rows(text: Text, mapping: Mapping[str, str], wide: str | None) -> Rows:
    """Find the table by its header, or by its values if it is wide or has numbered columns."""
    asked = mapping.get("gain_db") or mapping.get("rssi") or ""
    if asked.isdecimal() and len(asked) < 5 and int(asked) >= 1:
        index = int(asked) - 1

        def numbered(cells: list[str]) -> int | None:
            return index if index < len(cells) and looks_like_number(cells[index]) else None

        if rows := find_by_values(text, numbered, looks_like_number):
            return rows
    try:
        return find_by_header(text, lambda cells: measurement_index(cells, mapping), *_WANTED)
    except NoHeaderError:

        def first_signal(cells: list[str]) -> int | None:
            return max((i for i, cell in enumerate(cells) if is_signal(cell)), default=None)

        if wide:
            rows = find_by_values(text, first_signal, lambda x: as_rssi(x) is not None)
            if rows:
                return rows
        raise


def measurement_index(cells: list[str], mapping: Mapping[str, str]) -> int | None:
    """The index of a gain or RSSI header in a row, or None. The user's choice wins, then a gain."""
    short = {index: cell for index, cell in enumerate(cells) if len(cell) < _MAX_HEADER_CHARS}
    roles = ("gain_db", "rssi")
    asked = {normalise(mapping[role]) for role in roles if mapping.get(role)}
    found = [index for index, cell in short.items() if normalise(cell) in asked]
    found += [i for role in roles for i, cell in short.items() if role in header_roles(cell)]
    return found[0] if found else None


def as_rssi(cell: str) -> float | None:
    """The cell's value if it is a plausible RSSI or a placeholder for "not heard"; else None."""
    try:
        value = Column("rssi", "").number(cell)
    except InputError:
        return None
    is_plausible = value is not None and _WEAKEST_DBM < value <= _STRONGEST_DBM
    return value if is_plausible or value in NO_SIGNAL_DBM else None


def is_signal(cell: str) -> bool:
    return as_rssi(cell) not in (None, *NO_SIGNAL_DBM)


def find_layout(
    rows: Rows, mapping: Mapping[str, str], wide: str | None, sample: list[list[str]]
) -> Layout:
    """Assign roles to columns, and raise an `InputError` if an essential one is ambiguous.

    The user's `mapping` overrides the names. In a wide table, RSSI columns may be recognised by
    their values in `sample`, the first rows.
    """
    headers = rows.headers
    found = {role: _column_index(role, name, headers) for role, name in mapping.items() if name}
    candidates = {i: header_roles(h) for i, h in enumerate(headers) if i not in found.values()}
    signals = best_columns("rssi", dict(enumerate(map(header_roles, headers))))
    per_group = {"rssi", "snr", "gain_db", wide.removesuffix("s")} if wide else set()
    if wide:
        if refused := per_group & set(mapping):
            raise InputError(f"--wide {wide} cannot honour --column {min(refused)}")
        signals = signals or _rssi_columns_by_value(headers, candidates, sample)
    if "rssi" in found and found["rssi"] not in signals:
        signals.append(found["rssi"])
    listed = [i for i in signals if not wide and any(is_rssi_list(row[i]) for row in sample)]
    for index in candidates if listed else ():
        if any(may_be_list(row[index]) for row in sample):  # so "gateways" is not their number
            roles = header_roles(singular(headers[index]))
            of_items = {role: rank for role, rank in roles.items() if role in LISTED_ROLES}
            candidates[index] = of_items | candidates[index]
    labels = {index: _label(headers[index]) for index in signals}
    paired = {index: _paired_columns(labels, index, headers) for index in signals}
    groups = {i: {k: x for k, x in own.items() if k not in mapping} for i, own in paired.items()}
    if len(signals) > 1 or wide:
        claimed = {*signals, *(index for group in paired.values() for index in group.values())}
        claimed -= {i for i in claimed if not wide and i in signals and "rssi" not in mapping}
        candidates = {index: roles for index, roles in candidates.items() if index not in claimed}

    for role in (role for role in ROLES if role not in mapping and role not in per_group):
        if role == "gain_db" and mapping.get("rssi"):
            continue
        if role in ("rssi", "snr", "tx_power") and "gain_db" in found:
            continue
        matches = best_columns(role, candidates)
        if role == "node":
            matches = _varying_devices(matches, candidates, headers, sample) or matches
        own = groups.get(found.get("rssi", -1), {})
        if role in own and (role == "snr" or len(matches) != 1 or len(signals) > 1):
            matches = [own[role]]
        if len(matches) > 1 and role in _ESSENTIAL:
            raise InputError(_ambiguity_message(role, matches, groups, headers))
        if matches:
            found[role] = matches[0]

    def column(role: str, index: int) -> Column:
        header = headers[index]
        rank = 0 if role in mapping else header_roles(header).get(role, 0)
        cells = (row[index] for row in sample)
        unit = unit_of(role, header, _has_remark(role, header, labels.values(), cells))
        is_list = role in LISTED_ROLES and found.get("rssi") in listed
        return Column(role, header, index, unit, rows.decimal_mark, rank, is_list)

    def columns(indices: dict[str, int]) -> Columns:
        return {role: column(role, index) for role, index in indices.items()}

    if not wide and not {"rssi", "gain_db"} & set(found):
        raise InputError("no gain_db or RSSI column is left; name one with --column rssi=NAME")
    if found.get("rssi") in listed and "gateway" not in found:
        raise InputError(
            f"{headers[found['rssi']]!r} holds lists; name the column that lists their gateways "
            "with --column gateway=NAME"
        )
    if wide and (len(signals) < 2 or len(set(labels.values())) < len(signals)):
        raise InputError(f"--wide {wide} needs two or more columns of RSSI, each with its own name")
    by_label = {labels[i] or headers[i]: columns({"rssi": i} | groups[i]) for i in signals if wide}
    return Layout(columns(found), by_label, len(signals) > 1)


def pairing_warning(layout: Layout) -> list[str]:
    """A warning, if the user paired one gateway's RSSI with another's SNR."""
    if not (layout.has_several and {"rssi", "snr"} <= set(layout.shared)):
        return []
    rssi, snr = (layout.shared[role].header for role in ("rssi", "snr"))
    digits = [re.findall(r"\d+", _label(header)) for header in (rssi, snr)]
    differ = digits[0] != digits[1] and all(digits) and not (rssi + snr).isdecimal()
    return [f"{rssi!r} and {snr!r} look like those of different gateways"] if differ else []


def _column_index(role: str, name: str, headers: list[str]) -> int:
    matches = [i for i, header in enumerate(headers) if normalise(header) == normalise(name)]
    if not matches and name.isdecimal() and 1 <= int(name[:9]) <= len(headers):
        return int(name) - 1
    if len(matches) != 1:
        raise InputError(
            f"--column {role}={name}: {len(matches)} columns have that name, among "
            f"{', '.join(map(repr, headers)):.2000}; a column's number from 1 will do too"
        )
    return matches[0]


def best_columns(role: str, candidates: dict[int, dict[str, int]]) -> list[int]:
    """The columns that match a role best, given each one's `header_roles` by its index."""
    ranks = {index: roles[role] for index, roles in candidates.items() if role in roles}
    return [index for index, rank in ranks.items() if rank == min(ranks.values())]


def _varying_devices(
    best: list[int], roles: dict[int, dict[str, int]], headers: list[str], sample: list[list[str]]
) -> list[int]:
    """The best columns of devices, if the `best` of nodes are constant, like a server's name."""
    varying = {i for i in roles if len({row[i] for row in sample} - {""}) > 1}
    if any(i in varying or "eui" in headers[i].lower() for i in best):
        return []
    # One device may have several sensors, and gets a new address when it joins again.
    devices = (i for i in varying if re.search("(?i)dev|eui", headers[i]))
    return best_columns("node", {i: roles[i] for i in devices if "address" not in roles[i]})


def _label(header: str) -> str:
    """The header without "RSSI", "SNR" and the unit: "RSSI gw2 (dBm)" gives "gw2"."""
    label = re.sub(r"(?i)rssi|snr", " ", header)
    if label != header:
        units = "|".join(unit for unit in UNIT_WORDS if unit.startswith("db"))
        label = re.sub(rf"(?i)(?<![^\W_])({units})(?![^\W_])", " ", label)
    return " ".join(label.split()).strip(_AROUND_A_LABEL)


def _has_remark(role: str, header: str, labels: Iterable[str], cells: Iterable[str]) -> bool:
    """Whether a header's brackets may hold something else than a unit.

    That is one of the `labels` of RSSI columns, as in "snr (north)", or a position's reference
    system, as in "lat (EPSG:4326)". Most `cells` must bear it out, by fitting the usual unit.
    """
    if role not in RANGES or not (text := split_header(header)[1]):
        return False
    if role.endswith(("lat", "lon")):
        is_remark = not _NOT_NORTH_OR_EAST.search(text)
    else:
        own = set(_label_words(text)) - {"db", "dbm"}
        is_remark = any(own and own <= set(_label_words(label)) for label in labels)
    low, high = (_WEAKEST_DBM, _STRONGEST_DBM) if role == "rssi" else RANGES[role]
    fits = []
    for cell in cells:
        with suppress(InputError):
            value = Column(role, header).number(cell)
            if value is not None and value not in NO_SIGNAL_DBM:
                fits.append(low <= value <= high)
    return is_remark and 2 * sum(fits) >= len(fits)


def _label_words(label: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", normalise(label))


def _paired_columns(labels: dict[int, str], signal: int, headers: list[str]) -> dict[str, int]:
    """The columns that go with one RSSI column, as "snr_2" and "gateway_2" do with "rssi_2"."""
    own = _label_words(labels[signal])
    candidates = {}
    for index, header in enumerate(headers):
        if index in labels:
            continue
        roles = header_roles(header)
        words = _label_words(_label(header))
        if "snr" in roles:
            candidates[index] = roles if words == own else {}
        elif own:
            place = _find(own, words)
            if place is None:
                continue
            rest = " ".join(words[:place] + words[place + len(own) :])
            if not re.search(r"\d", rest):
                rest_roles = {"gateway": 9} if rest in ("id", "eui") else header_roles(rest)
                candidates[index] = roles or rest_roles
        elif not re.search(r"\d", header):
            candidates[index] = {role: rank for role, rank in roles.items() if role == "gateway"}
    best = {role: best_columns(role, candidates) for role in _PAIRED_ROLES}
    snrs = [index for index, header in enumerate(headers) if "snr" in header_roles(header)]
    if snrs == [index + 1 for index in sorted(labels)] and not any(
        _label(headers[i]) for i in snrs
    ):
        best["snr"] = [signal + 1]  # only their places tell them apart
    return {role: indices[0] for role, indices in best.items() if indices}


def _find(part: list[str], words: list[str]) -> int | None:
    return next((i for i in range(len(words)) if words[i : i + len(part)] == part), None)


def _rssi_columns_by_value(
    headers: list[str], candidates: dict[int, dict[str, int]], sample: list[list[str]]
) -> list[int]:
    """Columns whose values look like RSSI, and empty columns that are named like those."""
    certain: list[int] = []
    empty: list[int] = []
    unnamed = (i for i, roles in candidates.items() if headers[i] and roles.keys() <= {"x", "y"})
    for index in unnamed:
        cells = {row[index] for row in sample if not is_missing(row[index])}
        if all(as_rssi(cell) is not None for cell in cells):
            is_certain = any(is_signal(cell) or as_rssi(cell) == _WEAKEST_DBM for cell in cells)
            (certain if is_certain else empty).append(index)

    def stem(index: int) -> str:
        return re.sub(r"\d+", "", "".join(split_header(headers[index])[0]))

    return sorted(certain + [i for i in empty if stem(i) in set(map(stem, certain))])


def _ambiguity_message(
    role: str, matches: list[int], groups: dict[int, dict[str, int]], headers: list[str]
) -> str:
    names = [headers[index] for index in matches]
    start = f"{len(names)} columns could be the {role}: {', '.join(map(repr, names)):.500}; "
    if len(set(names)) == 1:
        return start + "rename or remove one"
    if role == "snr":  # none is named like the RSSI, so any one of them may be another gateway's
        advice = "name the one that goes with the RSSI in --column snr=NAME, or give --column snr="
        return start + advice
    pair = {role: matches[-1]}
    if "snr" in groups.get(matches[-1], {}):
        pair["snr"] = groups[matches[-1]]["snr"]
    keys = [normalise(header) for header in headers]
    given = {k: headers[i] if keys.count(keys[i]) == 1 else i + 1 for k, i in pair.items()}
    flags = " ".join(f'--column "{name}={header}"' for name, header in given.items())
    return (
        start + (f"{WIDE_ADVICE}; or " if role == "rssi" else "") + f"choose one, as with {flags}"
    )
