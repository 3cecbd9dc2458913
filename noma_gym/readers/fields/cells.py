"""What a cell of a table, or a field of a JSON record, holds."""

import math
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from noma_gym._util.checks import InputError
from noma_gym._util.files import unguarded
from noma_gym.readers.fields.roles import normalise, split_header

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
DASHES = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-") | {"\u2019": "'"})
_NUMBER = re.compile(r"'?([-+]?) ?([\d.,' ]*\d\.?(?:e[-+]?\d+)?) ?(\D*)")
_DECIMAL = re.compile(r"\W?\d+([.,])\d+")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*")
_EXCEL_TEXT = re.compile(r'="(.*)"')  # how exports keep leading zeros
_MISSING = frozenset(
    ["", "-", "--", "---", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nil"]
) | {"\\n", "undefined", "inf", "-inf", "infinity", "-infinity", "missing"}


@dataclass(frozen=True)
class Column:
    """Where a role's values come from. `rank` is that of its name, as in `roles`."""

    role: str
    header: str
    index: int = 0
    unit: str | None = None
    decimal_mark: str | None = "."  # of the table, where it shows
    rank: int = 0

    def number(self, cell: Any) -> float | None:
        """The cell in dB, dBm, metres or degrees; None if it is blank or N/A."""
        unit = self.unit
        try:
            is_length = _UNITS[self.role] is _METRES
            if isinstance(cell, bool) or (isinstance(cell, str) and ("_" in cell or is_length)):
                raise ValueError  # float() would misread True, "1_0" and a length of "1.200"
            value = float(cell)
        except (ValueError, OverflowError):
            if is_missing(str(cell)):
                return None
            value, unit = self._parse_formatted(str(cell))
        if unit:
            value *= _UNITS[self.role].get(unit, 1.0)
            if unit in ("mw", "w"):
                value = 10 * math.log10(value) if value > 0 else -math.inf
        return None if math.isnan(value) else value

    def _parse_formatted(self, cell: str) -> tuple[float, str | None]:
        """A number as people type it: any minus, either decimal mark, perhaps a unit."""
        match = _NUMBER.fullmatch(normalise(cell).translate(DASHES))
        if match and match[3] in ("", *_UNITS[self.role]):
            sign, digits, unit = match.groups()
            if _UNITS[self.role] is _METRES:
                digits = self._without_thousands(digits, unit or self.unit)
            with suppress(ValueError):
                return float(sign + digits.replace(",", ".")), unit or self.unit
        raise InputError(f"{self.header!r} must be a number, got {cell!r:.40}")

    def _without_thousands(self, digits: str, unit: str | None) -> str:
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


Cells = dict[str, tuple[Column, Any]]  # by role


def is_missing(cell: str) -> bool:
    return normalise(cell).translate(DASHES) in _MISSING


def id_text(cell: Any) -> str:
    """An id as text, in one spelling for those that look the same."""
    text = str(cell).strip()
    if text.startswith(("=", "'")):
        text = unguarded(match[1] if (match := _EXCEL_TEXT.fullmatch(text)) else text).strip()
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def looks_like_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(normalise(cell).translate(DASHES)))


def find_decimal_mark(cells: list[str], delimiter: str) -> str | None:
    """From a row's numbers that cannot be thousands; else a point, unless semicolons hint not."""
    for cell in cells:
        if (match := _DECIMAL.fullmatch(cell)) and not _GROUPED.fullmatch(cell):
            return match[1]
    return None if delimiter == ";" else "."


def unit_of(role: str, header: str) -> str | None:
    unit = split_header(header)[1] if role in _UNITS else None
    if unit and unit not in _UNITS[role]:
        raise InputError(
            f"unknown unit {unit!r} in column {header!r}; valid: {', '.join(_UNITS[role])}"
        )
    return unit
