"""Split a record that has a list for each role into its receptions.

The lists run in parallel:

    gateways        rssi                  gateway  rssi
    [north, south]  [-110, -117]    ->    north    -110
                                          south    -117
"""

import csv
import re
from typing import Any

from noma_gym._util.checks import InputError
from noma_gym.readers.fields.cells import DASHES, Cells, is_missing, looks_like_number

# The roles that have a value for each reception.
LISTED_ROLES = ("rssi", "snr", "gateway", "gateway_eui", "gateway_lat", "gateway_lon", "distance")
_BRACKETED = re.compile(r"[\[({](.*)[\])}]", re.DOTALL)
_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"")


def singular(name: str) -> str:
    """The name of one item of a list: "gateway_ids" gives "gateway_id", and "SNR list" "SNR"."""
    return re.sub(r"(?i)(?<=[^\Ws])s(?![^\W_])|list|array", "", name)


def is_rssi_list(cell: str) -> bool:
    """Whether a cell is like "[-110]" or "-110; -117", and unlike "-110,5" or a title."""
    text = cell.translate(DASHES)
    if not re.search(r"^[\[({].*-\d|.[;|, ]-\d", text):
        return False
    return all(looks_like_number(x) or is_missing(x) for x in _items(text))


def may_be_list(cell: str) -> bool:
    return len(_items(cell)) > 1 or bool(_BRACKETED.fullmatch(cell))


def split_receptions(cells: Cells) -> list[Cells]:
    """The cells of each reception. A listed column's value is a list, or the text of one."""
    listed = {role: cell for role, cell in cells.items() if cell[0].is_list}
    if "rssi" not in listed or is_missing(str(rssi := listed["rssi"][1])):
        return [cells]
    n_receptions = len(_items(rssi)) if isinstance(rssi, list) or is_rssi_list(rssi) else 1
    receptions = [{k: x for k, x in cells.items() if k not in listed} for _ in range(n_receptions)]
    for role, (column, value) in listed.items():
        # Beside "[-110, -117]", "Old mill" is one gateway and not two.
        is_unlike = _BRACKETED.fullmatch(str(rssi)) and not _BRACKETED.fullmatch(str(value))
        items = _items(value, is_single=n_receptions == 1 or bool(is_unlike))
        if items and len(items) != n_receptions:
            without = "" if role == "gateway" else f", or give --column {role}="
            raise InputError(
                f"{listed['rssi'][0].header!r} lists {n_receptions} receptions, but "
                f"{column.header!r} has {len(items)}; name the right list with --column "
                f"{role}=NAME{without}"
            )
        for reception, item in zip(receptions, items, strict=False):
            if item not in (None, ""):
                reception[role] = column, item
    return receptions


def _items(value: Any, is_single: bool = False) -> list[Any]:
    """The items of a JSON list, or of a list as Python, NumPy, SQL or a person writes it.

    If one item is expected, a space or a comma outside brackets is taken as part of it.
    """
    if isinstance(value, list):
        return value
    bracketed = _BRACKETED.fullmatch(value)
    text = " ".join((bracketed[1] if bracketed else value).split()).removesuffix(",")
    separators = ";|, "  # a comma comes late, since it may be a decimal mark
    if is_single:
        separators = ";|," if bracketed else ";|"
    separator = next((x for x in separators if x in _QUOTED.sub("", text)), ";")
    quote = "'" if text.startswith("'") else '"'
    rows = csv.reader([text], delimiter=separator, quotechar=quote, skipinitialspace=True)
    return [] if is_missing(value) else [item.strip() for item in next(rows)]
