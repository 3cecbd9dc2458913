"""What the columns of a table mean, and what their cells hold."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from noma_gym.checks import InputError
from noma_gym.readers.receptions import in_range

# Headers without case, spaces, punctuation and units. An earlier group wins over a later one.
_NAMES = {
    "node": (
        "node nodeid nodename",
        "deveui deviceeui eui",
        "device deviceid devid enddevice enddeviceid sensor sensorid",
        "devicename name devaddr",
        "id",
    ),
    "gain_db": ("gain normalizedgain normalisedgain",),
    "rssi": ("rssi rss signalstrength",),
    "snr": ("snr lsnr lorasnr",),
    "tx_power": ("txpower transmitpower transmissionpower txpwr ptx tx",),
    "gateway": ("gateway gatewayid gw gwid", "gatewayeui gweui", "gatewayname"),
    "distance": ("distance dist",),
    "x": ("x east",),
    "y": ("y north",),
    "lat": ("lat latitude devicelat devicelatitude gpslat",),
    "lon": ("lon lng long longitude devicelon devicelongitude gpslon",),
    "gateway_lat": ("gatewaylat gatewaylatitude gwlat",),
    "gateway_lon": ("gatewaylon gatewaylongitude gwlon gwlng",),
}
ROLES = tuple(_NAMES)
_METRES = {"m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1e3, "ft": 0.3048, "mi": 1609.344}
_DEGREES = dict.fromkeys(("deg", "degrees", "°", "°n", "°e", "wgs84"), 1.0)
# What to multiply by. Powers in watts are then in mW, and go through a logarithm.
_UNITS = {
    "gain_db": {"db": 1.0},
    "rssi": {"dbm": 1.0, "db": 1.0},
    "snr": {"db": 1.0},
    "tx_power": {"dbm": 1.0, "mw": 1.0, "w": 1e3},
    **dict.fromkeys(("distance", "x", "y"), _METRES),
    **dict.fromkeys(("lat", "lon", "gateway_lat", "gateway_lon"), _DEGREES),
}
_ALL_UNITS = {unit for units in _UNITS.values() for unit in units}
_MAX_HEADER_CHARS = 100
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
DASHES = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-") | {"\u2019": "'"})
_NUMBER = re.compile(r"'?([-+]?) ?([\d.,' ]*\d\.?(?:e[-+]?\d+)?) ?(\D*)")
_DECIMAL = re.compile(r"\W?\d+([.,])\d+")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*")


@dataclass(frozen=True)
class Column:
    role: str
    index: int
    header: str
    unit: str | None
    decimal_mark: str | None  # of the table, where it shows

    def number(self, cell: str) -> float:
        """The cell in dB, dBm, metres or degrees."""
        try:
            if "_" in cell or self.role in ("distance", "x", "y"):
                raise ValueError  # these need the closer look
            value, unit = float(cell), self.unit
        except ValueError:
            value, unit = self._typed(cell)
        value *= _UNITS[self.role].get(unit or "", 1.0)
        if unit in ("mw", "w"):
            value = 10 * math.log10(value) if value > 0 else -math.inf
        return in_range(self.role, value)

    def _typed(self, cell: str) -> tuple[float, str | None]:
        """A number as people type it: any minus, either decimal mark, perhaps a unit."""
        match = _NUMBER.fullmatch(_plain(cell).translate(DASHES))
        if match and match[3] in ("", *_UNITS[self.role]):
            sign, digits, unit = match.groups()
            if _UNITS[self.role] is _METRES:
                digits = self._ungrouped(digits, unit or self.unit)
            try:
                return float(sign + digits.replace(",", ".")), unit or self.unit
            except ValueError:
                pass
        raise InputError(f"{self.header!r} must be a number, got {cell!r:.40}")

    def _ungrouped(self, digits: str, unit: str | None) -> str:
        """Lengths alone are large enough for thousands separators."""
        if not (group := _GROUPED.match(digits)):
            return digits
        mark, rest = group[1], digits[group.end() :]
        if rest[:1].isdigit():
            return digits
        if mark in ".," and not rest and digits.count(mark) == 1:
            if mark == self.decimal_mark or unit in ("km", "mi"):
                return digits
            if self.decimal_mark != ",":
                raise InputError(
                    f"{digits!r} in {self.header!r} may be a decimal or thousands; "
                    "save the column without thousands separators, and not with three decimals"
                )
        return group[0].replace(mark, "") + rest


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _words(header: str) -> tuple[list[str], str | None]:
    """A header's words and its unit."""
    text, unit = _plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header)), None
    if bracket := _BRACKETS.search(text):
        text, unit = text[: bracket.start()], bracket[1].strip()
    words = re.findall(r"[^\W_]+", re.sub(r"\bd b(m?)\b", r"db\1", text))
    if len(words) > 1 and words[-1] in _ALL_UNITS:
        unit = words.pop()
        words = words[:-1] if words[-1] == "in" else words
    return words, unit


def _fits(role: str, header: str) -> int | None:
    """How well a header names a role: 0 is best, None not at all."""
    words, unit = _words(header)
    if role in ("rssi", "snr") and role in words:
        return 0
    joined = "".join(words)
    if role == "gain_db" and joined == "gain" and unit != "db":
        return None  # it could be linear, or an antenna's
    names = {joined, joined.removesuffix("dbm"), joined.removesuffix("db")}
    return next((i for i, group in enumerate(_NAMES[role]) if names & set(group.split())), None)


def measurement_index(cells: list[str], mapping: Mapping[str, str]) -> int | None:
    """Where a row names a gain or RSSI column, if it does; a named or a gain column first."""
    short = {index: cell for index, cell in enumerate(cells) if len(cell) < _MAX_HEADER_CHARS}
    roles = ("gain_db", "rssi")
    asked = {_plain(mapping[role]) for role in roles if role in mapping}
    found = [index for index, cell in short.items() if _plain(cell) in asked]
    found += [i for role in roles for i, cell in short.items() if _fits(role, cell) is not None]
    return found[0] if found else None


def looks_like_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_plain(cell).translate(DASHES)))


def find_decimal_mark(cells: list[str], delimiter: str) -> str | None:
    """From a row's numbers that cannot be thousands; else a point, unless semicolons hint not."""
    for cell in cells:
        if (match := _DECIMAL.fullmatch(cell)) and not _GROUPED.fullmatch(cell):
            return match[1]
    return None if delimiter == ";" else "."


def find_columns(
    headers: list[str], mapping: Mapping[str, str], decimal_mark: str | None
) -> dict[str, Column]:
    """The column for each role that the table has. `mapping` overrides the usual names."""
    found: dict[str, int] = {}
    for role, name in mapping.items():
        matches = [i for i, header in enumerate(headers) if _plain(header) == _plain(name)]
        if len(matches) != 1:
            raise InputError(
                f"--column {role}={name}: {len(matches)} columns have that name, among "
                f"{', '.join(map(repr, headers))}"
            )
        found[role] = matches[0]
    for role in ROLES:
        if role in found or (role == "gain_db" and "rssi" in mapping):
            continue
        if role in ("rssi", "snr", "tx_power") and "gain_db" in found:
            continue
        fits = {i: _fits(role, h) for i, h in enumerate(headers) if i not in found.values()}
        best = min((fit for fit in fits.values() if fit is not None), default=-1)
        matches = [i for i, fit in fits.items() if fit == best]
        if len(matches) > 1:
            names = [headers[i] for i in matches]
            way_out = f'choose one with --column "{role}={names[-1]}"'
            raise InputError(
                f"{len(names)} columns could be the {role}: {', '.join(map(repr, names))}; "
                f"{way_out if len(set(names)) > 1 else 'rename or remove one'}"
            )
        if matches:
            found[role] = matches[0]
    return {
        role: Column(role, i, headers[i], _unit(role, headers[i]), decimal_mark)
        for role, i in found.items()
    }


def _unit(role: str, header: str) -> str | None:
    unit = _words(header)[1] if role in _UNITS else None
    if unit and unit not in _UNITS[role]:
        raise InputError(
            f"unknown unit {unit!r} in column {header!r}; valid: {', '.join(_UNITS[role])}"
        )
    return unit
