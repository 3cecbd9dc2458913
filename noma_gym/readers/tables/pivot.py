"""Turn a table with a row for each field, as from InfluxDB, into one with a column for each.

    time,  node, field, value            time,  node, rssi, snr
    10:00, a,    rssi,  -110      ->     10:00, a,    -110, 4
    10:00, a,    snr,   4

The fields of one reception may be far apart, so those that have a role are held in memory.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from sys import intern

from noma_gym._util.checks import InputError
from noma_gym.readers.fields.roles import header_roles, name_key, normalise
from noma_gym.readers.io.text import NotDataError, Text
from noma_gym.readers.tables.columns import best_columns, measurement_index
from noma_gym.readers.tables.headers import find_by_names
from noma_gym.readers.tables.rows import Rows

MAX_HELD_VALUES = 5_000_000
_FIELD_NAMES: tuple[str, ...] = ("field", "fieldname", "key", "metric", "variable", "parameter")
_FIELD_NAMES += ("measurement", "name")  # last, since they may name a series or a device
_UPLINK_ROLES = ("time", "counter", "node")  # together, one uplink
_RECEPTION_ROLES = ("gateway", "antenna")  # and these, one of its receptions
_MAX_FIELDS = 200


@dataclass
class _HeldRows(Rows):
    """Rows in memory, each with the number of its first line in the file, for errors."""

    held: list[tuple[int, list[str]]] = field(default_factory=list)

    def __iter__(self) -> Iterator[list[str]]:
        for line, row in self.held:
            self.text.line_number = line
            yield row

    def sample(self, count: int) -> list[list[str]]:
        return [row for _, row in self.held[:count]]


def pivoted_rows(text: Text, mapping: Mapping[str, str]) -> Rows | None:
    """A row for each reception; or None for another kind of table, which is left unread.

    The user's `mapping` may name a field as well as a column.
    """
    if not (rows := find_by_names(text, lambda cells: _is_header(cells, mapping))):
        return None
    names = [name_key(header) for header in rows.headers]
    name_at = names.index(next(x for x in _FIELD_NAMES if x in names))
    value_at = names.index("value")
    kept = [index for index in range(len(names)) if index not in (name_at, value_at)]
    headers = [rows.headers[index] for index in kept]
    of_uplink = _key_columns(headers, mapping, _UPLINK_ROLES)
    of_reception = _key_columns(headers, mapping, _RECEPTION_ROLES)
    keys = of_uplink + of_reception
    asked = set(map(normalise, mapping.values())) - {""}
    places: dict[str, int | None] = {}  # of each field in `headers`; None if it has no role
    by_spelling: dict[str, int] = {}
    held: dict[tuple[str | int, ...], tuple[int, list[str]]] = {}
    repeats: Counter[tuple[str | int, ...]] = Counter()
    n_values = 0
    for row in rows:
        if rows.headers[name_at] in row and rows.headers[value_at] in row:
            raise InputError(f"line {text.line_number}: other columns begin; give it its own file")
        name = row[name_at]
        if name not in places:
            places[name] = None
            if header_roles(name) or normalise(name) in asked:
                places[name] = by_spelling.setdefault(normalise(name), len(headers))
                if places[name] == len(headers):
                    headers.append(name)
        if (place := places[name]) is None:
            continue
        n_values += 1
        if n_values > MAX_HELD_VALUES or len(headers) > _MAX_FIELDS:
            raise InputError(
                f"a table with a row for each field may have {MAX_HELD_VALUES:,} values of "
                f"{_MAX_FIELDS} fields; export less, or with a column for each field"
            )
        shared = [intern(row[index]) for index in kept]
        key: tuple[str | int, ...] = tuple(shared[index] for index in keys)
        if key in held and any(held[key][1][place : place + 1]):  # pair the nth of each field
            repeats[*key, place] += 1
            key = (*key, repeats[*key, place])
        cells = held.setdefault(key, (text.line_number, shared))[1]
        cells += [""] * (place + 1 - len(cells))
        cells[place] = intern(row[value_at] or "nan")
    if (signal := measurement_index(headers, mapping)) is None:
        raise NotDataError(
            f"no field in {rows.headers[name_at]!r} is a gain_db or RSSI, among "
            f"{', '.join(places) or 'none':.500}; name one with --column rssi=NAME"
        )
    merged = set()
    for key, (_, cells) in held.items():
        cells += [""] * (len(headers) - len(cells))
        # An uplink's own fields, such as its SF, name no gateway, and hold for all its receptions.
        own = (*key[: len(of_uplink)], *[""] * len(of_reception), *key[len(keys) :])
        if own != key and own in held and not any(held[own][1][signal : signal + 1]):
            cells[:] = [x or other for x, other in zip_longest(cells, held[own][1], fillvalue="")]
            merged.add(own)
    receptions = [row for key, row in held.items() if key not in merged]
    return _HeldRows(text, headers, rows.delimiter, rows.decimal_mark, rows.cut_line, receptions)


def _is_header(cells: list[str], mapping: Mapping[str, str]) -> bool | None:
    """True for this kind's header, False for an ordinary table's, and None for any other row."""
    names = {name_key(cell) for cell in cells if len(cell) < 100}
    if measurement_index(cells, mapping) is not None:
        return False if len(cells) > 1 else None  # a title may mention RSSI
    if "value" in names and names.intersection(_FIELD_NAMES) and len(cells) > 2:
        others = [x for x in cells if name_key(x) != "name"]
        return bool(_key_columns(others, mapping, _UPLINK_ROLES + _RECEPTION_ROLES)) or None
    return None


def _key_columns(headers: list[str], mapping: Mapping[str, str], keys: Sequence[str]) -> list[int]:
    """The columns that tell receptions apart. Others, such as a unit, may differ by field."""
    roles = dict(enumerate(map(header_roles, headers)))
    asked = {normalise(mapping[role]) for role in keys if mapping.get(role)}
    found = [i for role in keys if role not in mapping for i in best_columns(role, roles)]
    return found + [index for index, header in enumerate(headers) if normalise(header) in asked]
