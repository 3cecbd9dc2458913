"""Read ids, numbers and positions from a record, and define the valid range of each quantity."""

from noma_gym.readers.fields.cells import Cells, id_text
from noma_gym.readers.fields.roles import name_key, split_path

Position = tuple[float, float]
# The values that a measurement can have. Anything else is a sentinel.
RANGES = {
    "gain_db": (-200, 200),
    "rssi": (-200, 20),
    "snr": (-50, 50),
    "tx_power": (-50, 50),
    "distance": (0, 2e7),
    "x": (-2e7, 2e7),
    "y": (-2e7, 2e7),
    "lat": (-90, 90),
    "lon": (-180, 180),
    "gateway_lat": (-90, 90),
    "gateway_lon": (-180, 180),
}
NO_SIGNAL_DBM = (0, 100, -200, -255, -999, -9999)  # what loggers write for "not heard"
_NO_NAME = frozenset(["", "n/a", "#n/a", "null", "nan"])


def identifier(cells: Cells, role: str) -> str | None:
    """The id in a role such as "node"; None if it is absent or a placeholder such as "null"."""
    if role not in cells:
        return None
    column = cells[role][0]
    name = id_text(cells[role][1])
    is_unknown = name.casefold() in _NO_NAME or (name == "-1" and "addr" in column.header.lower())
    return None if is_unknown else name


def device_name(cells: Cells) -> str | None:
    """The display name. A bare "name" in another object than the id may be anything's."""
    if "name" not in cells:
        return None
    column = cells["name"][0]
    owner = split_path(cells["node"][0].header)[0] if "node" in cells else ""
    is_elsewhere = column.rank > 0 and split_path(column.header)[0] != owner
    is_bare = name_key(split_path(column.header)[1]) == "name"
    return None if is_bare and is_elsewhere else identifier(cells, "name")


def optional_number(cells: Cells, role: str) -> float | None:
    """A role's value in dB, dBm, metres or degrees; None if it is absent or outside `RANGES`."""
    value = cells[role][0].number(cells[role][1]) if role in cells else None
    return value if value is not None and RANGES[role][0] <= value <= RANGES[role][1] else None


def position_in(cells: Cells, first: str, second: str) -> Position | None:
    """Two roles, such as "lat" and "lon", in degrees or metres; None if incomplete or 0 N, 0 E."""
    if first not in cells:
        return None
    one, other = optional_number(cells, first), optional_number(cells, second)
    if one is None or other is None or (one == other == 0 and first != "x"):  # no GPS fix
        return None
    return one, other
