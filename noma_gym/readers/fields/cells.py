"""Parse one table cell or JSON value as a number with a unit, an id, or a missing value."""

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
# Scale factors by role and unit. Watts are scaled to mW, and then converted to dBm.
_UNITS = {
    "gain_db": {"db": 1.0},
    "rssi": {"dbm": 1.0, "db": 1.0},
    "snr": {"db": 1.0},
    "tx_power": {"dbm": 1.0, "mw": 1.0, "w": 1e3},
    **dict.fromkeys(("distance", "x", "y"), _METRES),
    **dict.fromkeys(("lat", "lon", "gateway_lat", "gateway_lon"), _DEGREES),
}
# Units whose values could pass for those of dBm, dB or degrees.
_OTHER_UNITS = re.compile(r"\b(db[^m\W]\w*|dbm\w+|mw|lin(ear)?|g?rad(ians?)?|gon|dms|dd\W?mm\w*)\b")
DASHES = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-") | {"\u2019": "'"})
_SPACES = str.maketrans("\xa0\u2007\u2009\u202f", "    ", "\u200b\u2060")  # the last have no width
_NUMBER = re.compile(r"'?([-+]?) ?([\d.,' ]*\d\.?(?:e[-+]?\d+)?) ?(\D*)")
_DECIMAL = re.compile(r"\W?\d+([.,])\d+")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*")
_EXCEL_TEXT = re.compile(r'="(.*)"')  # how exports keep leading zeros
_MISSING = frozenset(
    {"", "-", "--", "---", "?", "\\n", "[]", "{}", "missing", "not heard", "no signal"}
    | {"na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "nil", "undefined"}
    | {"nan", "inf", "-inf", "infinity", "-infinity"}
)


@dataclass(frozen=True)
class Column:
    """A table column or JSON field that has a role.

    Attributes:
        role: one of `roles.ROLES`.
        header: the column's header, or the field's dotted path.
        index: the column's position from 0, or the field's nesting depth.
        unit: the unit in the header, such as "km" or "mw", or None.
        decimal_mark: "." or ",", or None if the table does not show which it uses.
        rank: how well the header matches the role; lower is better.
        is_list: a cell lists the values of several receptions.
    """

    role: str
    header: str
    index: int = 0
    unit: str | None = None
    decimal_mark: str | None = "."
    rank: int = 0
    is_list: bool = False

    def number(self, cell: Any) -> float | None:
        """A cell's value in dB, dBm, metres or degrees; None if it is blank or N/A.

        A unit in the cell overrides the header's. A cell that is no number raises an `InputError`.
        """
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
        """Parse a number with any minus sign, either decimal mark and an optional unit."""
        match = _NUMBER.fullmatch(normalise(cell).translate(DASHES))
        if match and match[3] in ("", *_UNITS[self.role]):
            sign, digits, unit = match.groups()
            if _UNITS[self.role] is _METRES:
                digits = self._without_thousands(digits, unit or self.unit)
            with suppress(ValueError):
                return float(sign + digits.replace(",", ".")), unit or self.unit
        raise InputError(f"{self.header!r} must be a number, got {cell!r:.40}")

    def _without_thousands(self, digits: str, unit: str | None) -> str:
        """Remove thousands separators, which only lengths are large enough to have."""
        if not (group := _GROUPED.match(digits)):
            return digits
        mark = group[1]
        rest = digits[group.end() :]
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
    """Whether a cell is blank or a marker such as "N/A", "null" or "-"."""
    return normalise(cell).translate(DASHES) in _MISSING


def id_text(cell: Any) -> str:
    """An id as text: in Unicode form NFC, with plain spaces and no spreadsheet's escaping."""
    text = str(cell).strip()
    if text.startswith(("=", "'")):
        match = _EXCEL_TEXT.fullmatch(text)
        text = unguarded(match[1] if match else text).strip()
    return text if text.isascii() else unicodedata.normalize("NFC", text).translate(_SPACES).strip()


def looks_like_number(cell: str) -> bool:
    """Whether a cell is digits with an optional sign, separators and trailing unit."""
    return bool(_NUMBER.fullmatch(normalise(cell).translate(DASHES)))


def find_decimal_mark(cells: list[str], delimiter: str) -> str | None:
    """The mark of a row's first number in which it cannot be a thousands separator.

    Failing that ".", or None if the delimiter is ";", as such tables often have decimal commas.
    """
    for cell in cells:
        match = _DECIMAL.fullmatch(cell)
        if match and not _GROUPED.fullmatch(cell):
            return match[1]
    return None if delimiter == ";" else "."


def unit_of(role: str, header: str, may_be_remark: bool = False) -> str | None:
    """The lower-case unit in a header such as "Distance (km)"; None if it or the role has none.

    Other text in its place raises an `InputError`, unless it `may_be_remark` and is no known unit.
    """
    unit = split_header(header)[1] if role in _UNITS else None
    if unit and unit not in _UNITS[role]:
        if may_be_remark and not _OTHER_UNITS.search(unit):
            return None
        raise InputError(
            f"unknown unit {unit!r} in column {header!r}; valid: {', '.join(_UNITS[role])}"
        )
    return unit
