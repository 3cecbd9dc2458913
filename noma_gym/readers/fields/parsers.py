"""Parse an uplink's metadata: time, frame counter, SF, payload size, region and status flags.

These fields are optional, so a value that cannot be parsed is unknown and never an error.
"""

import math
import re
from base64 import b64decode
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from noma_gym.model.lora import FRAME_OVERHEAD_BYTES, MAX_SF, MIN_SF
from noma_gym.readers.fields.cells import Cells, Column, is_missing
from noma_gym.readers.fields.roles import name_key, normalise

# Servers name a region by its prefix and either its usual number or the start of its band.
_REGION = re.compile(r"(?<![a-z])(as|au|cn|eu|in|ism|kr|kz|ma|ru|us)[ _-]?([4789]\d\d|2400)(?!\d)")
_REGION_ALIASES = {"EU863": "EU868", "US902": "US915", "AS920": "AS923", "AS915": "AS923"}
_YES = frozenset(["1", "1.0", "true", "yes", "y", "t", "wahr"])
_NO = frozenset(["0", "0.0", "false", "no", "n", "f", "falsch"])
_FAILED = re.compile(r"-1|false|bad|fail|err|invalid|wrong")
_SF = re.compile(r"sf[ _]?(\d\d?)(?!\d)(?:\W*_?(?:bw)?[ _]?((?<=bw)\d+|125|250|500))?")
_INDEX = re.compile(r"(dr[ _]*)?(\d\d?)([.,]0)?")
_NAMED_INDEX = re.compile("dr|index|idx")
_FSK = re.compile(r"fsk|^50000(\.0)?$")
_LR_FHSS = re.compile(r"fhss|^m\d+cw\d+")
_HEX = re.compile(r"([0-9a-f]{2})*|([0-9A-F]{2})*")
_BASE64 = re.compile(r"[\w+/-]+={0,2}", re.ASCII)
_DATES = (
    re.compile(r"(?P<y>\d{4})[/.](?P<m>\d\d?)[/.](?P<d>\d\d?)[ ,T]+(?P<clock>.*)"),
    re.compile(r"(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>\d{4})[ ,T]+(?P<clock>.*)"),
)
_DAY_AND_MONTH = re.compile(
    r"(\d\d?)[/-](\d\d?)[/-](\d{4})[ ,T]+(\d\d?)(:[\d:.]+)\s*([ap]m)?(.*)", re.IGNORECASE
)
# The codes of `sf_code`, beside SFs and data-rate indexes.
FSK = 1
LR_FHSS = 2
SF8_AND_DR4 = 3
PER_KHZ = 16
INDEX_OR_SF = -100
_FIRST_EPOCH_S = 6e8  # 1989; a smaller number is not taken as a Unix time


def rejection_reason(cells: Cells) -> str | None:
    """Why a reception does not measure a direct link, to follow "skipped 3 records"; or None."""
    if "simulated" in cells and _text(cells["simulated"][1]) in _YES:
        return "that are simulated"
    if "relayed" in cells and _is_relayed(*cells["relayed"]):
        return "that came through a relay"
    if "crc_error" in cells and _text(cells["crc_error"][1]) in _YES:
        return "that failed their CRC"
    if "crc" in cells and _failed(_text(cells["crc"][1]), cells["crc"][0].rank):
        return "that failed their CRC"
    return None


def is_other_event(cells: Cells) -> bool:
    """Whether a record is marked as something other than an uplink, such as a join or a status."""
    if "event" not in cells:
        return False
    column, value = cells["event"]
    if column.rank < 0:
        return True
    text = _text(value)
    return not re.search(r"up|rx|\d", text) or "join" in text


def is_join(cells: Cells) -> bool:
    """Whether a record's type is a join. A device that has not joined takes no commands."""
    return "event" in cells and cells["event"][0].rank >= 0 and "join" in _text(cells["event"][1])


def counter(cells: Cells) -> float:
    """The frame counter (FCnt), from 0 to under 2**32, or NaN if unknown."""
    value = _float(cells["counter"][1]) if "counter" in cells else math.nan
    return value if 0 <= value < 2**32 else math.nan


def address(cells: Cells) -> float:
    """The record's `address_number`."""
    return address_number(cells["address"][1]) if "address" in cells else math.nan


@lru_cache(4096)
def address_number(cell: Any) -> float:
    """A device address (DevAddr) written in hex, in base64 or in decimal; or NaN."""
    text = str(cell).strip()
    digits = re.sub(r"^0x|[ :-]", "", text.lower())
    if re.fullmatch(r"[0-9a-f]{8}", digits):
        return int(digits, 16)
    if re.fullmatch(r"[A-Za-z0-9+/]{6}==", text):
        return int.from_bytes(b64decode(text))
    return int(text) if re.fullmatch(r"[0-9]{9,10}", text) else math.nan


def time_s(cells: Cells) -> float:
    """The time of reception in seconds since 1970; NaN if unknown or ambiguous, as 01/02/2024 is.

    It may be ISO 8601, year/month/day, day.month.year, a clock time alone, or a number of s, ms, us
    or ns since 1970. A time without a zone is taken as UTC.
    """
    if "time" not in cells:
        return math.nan
    cell = cells["time"][1]
    if not isinstance(cell, str) or ":" not in cell:
        value = _float(cell)
        while 1000 * _FIRST_EPOCH_S <= value < math.inf:
            value /= 1000
        return value if _FIRST_EPOCH_S <= value < math.inf else math.nan
    return _date_s(cell.strip("'"))


def times_either_way_s(cells: Cells) -> tuple[float, float] | None:
    """Seconds since 1970 of a time such as "01/02/2024 10:00", day first and month first.

    A reading that is no date is NaN. If neither is one, the result is None.
    """
    if "time" not in cells:
        return None
    match = _DAY_AND_MONTH.fullmatch(str(cells["time"][1]))
    if not match:
        return None
    first, second, year, hour, rest, half, zone = match.groups()
    if half:
        hour = str(int(hour) % 12 + (12 if half.lower() == "pm" else 0))
    clock = f"{hour}{rest}{zone}"
    times = _date_s(f"{year}/{second}/{first} {clock}"), _date_s(f"{year}/{first}/{second} {clock}")
    return None if all(map(math.isnan, times)) else times


def sf_code(cells: Cells) -> int:
    """Parse the SF or the data rate. `data_rates.sfs` decodes the result once the region is known.

    The code is one of these, or 0 if unknown:

    - the SF, from 5 to 12, plus `PER_KHZ` times the bandwidth in kHz if that is not 125;
    - `FSK` or `LR_FHSS`;
    - `SF8_AND_DR4` for those two with no bandwidth, which is 500 kHz in US915;
    - -1 - DR for the data-rate index DR;
    - `INDEX_OR_SF` - n for a "data rate" n from 7 to 12, which some logs use for the SF.
    """
    found = [cells.get(role) for role in ("sf", "data_rate", "bandwidth", "modulation")]
    sf, rate, bandwidth, modulation = (x[1] if x else "" for x in found)
    if found[3] and found[3][0].rank < 0:  # a field inside an object named after the modulation
        modulation = found[3][0].header if modulation and not is_missing(str(modulation)) else ""
    return _sf_code(sf, rate, found[1][0].header if found[1] else "", bandwidth, modulation)


def payload_bytes(cells: Cells) -> float:
    """The size without LoRaWAN's headers, from a size field or hex or base64 content; or NaN."""
    for role, size, overhead in _SIZES:
        if role in cells:
            value = size(cells[role][1]) - overhead
            if 0 <= value <= 255:
                return value
    return math.nan


def region(cells: Cells) -> str | None:
    """The region that a record names, as "EU868" for "eu868" or "EU_863_870_TTN"; or None.

    AS923's four groups are all "AS923".
    """
    return region_name(cells["region"][1]) if "region" in cells else None


def frequency_mhz(cells: Cells) -> float | None:
    """The frequency to two decimals, whether logged in Hz, kHz or MHz; None if unknown."""
    return _frequency_mhz(cells["frequency"][1]) if "frequency" in cells else None


@lru_cache(1024, typed=True)
def _text(cell: Any) -> str:
    return normalise(str(cell)).replace("\u2212", "-")


def _is_relayed(column: Column, cell: Any) -> bool:
    """True for a relay flag that is set, or for any value inside a relay's metadata (rank < 0)."""
    return not is_missing(str(cell)) if column.rank < 0 else _text(cell) in _YES


def _failed(text: str, rank: int) -> bool:
    """Whether a CRC field reports a failure.

    The rank says how to read it. 0 ("crc_ok") is a flag. 1 ("crc") may be a checksum, so 0 is no
    failure. 2 ("status") counts only if its text mentions the CRC.
    """
    if rank == 2:
        return "crc" in text and bool(_FAILED.search(text))
    return bool(_FAILED.match(text.removeprefix("crc").strip("_ "))) or (rank == 0 and text in _NO)


def _float(cell: Any) -> float:
    try:
        return float(cell.replace(",", ".") if isinstance(cell, str) else cell)
    except (ValueError, OverflowError):
        return math.nan


def _date_s(cell: str) -> float:
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        try:
            moment = datetime.fromisoformat(_as_iso(cell))
        except ValueError:
            return math.nan
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _as_iso(cell: str) -> str:
    text = cell.removesuffix("UTC").strip()
    for pattern in _DATES:
        if match := pattern.fullmatch(text):
            return f"{match['y']}-{match['m']:0>2}-{match['d']:0>2} {_two_digits(match['clock'])}"
    return f"1970-01-01 {_two_digits(text)}" if re.match(r"\d\d?:", text) else text


def _two_digits(clock: str) -> str:
    return f"0{clock}" if clock[1:2] == ":" else clock


@lru_cache(1024)
def _sf_code(sf: Any, rate: Any, rate_header: str, bandwidth: Any, modulation: Any) -> int:
    texts = [_text(x) for x in (sf, rate, modulation)]
    for code, pattern in (FSK, _FSK), (LR_FHSS, _LR_FHSS):
        if any(map(pattern.search, texts)):
            return code
    spelled = next(filter(None, map(_SF.search, texts)), None)
    khz = _khz(spelled[2] if spelled and spelled[2] else bandwidth)
    own, index = map(_INDEX.fullmatch, texts[:2])
    if own and own[1]:  # "DR5" in the SF's column
        own, index = None, own
    value = int(spelled[1]) if spelled else int(own[2]) if own else 0
    number = int(index[2]) if index else -1
    is_index = (index and index[1]) or _NAMED_INDEX.search(name_key(rate_header.split(".")[-1]))
    if not value and MIN_SF <= number <= MAX_SF and not is_index:
        if not khz:
            return INDEX_OR_SF - number
        value = number
    if (value, number) == (8, 4) and not khz:
        return SF8_AND_DR4
    # DR6 is 125 kHz LoRa in no region, so it tells more than an SF without a bandwidth.
    if 5 <= value <= MAX_SF and (khz or number != 6 or value == 6):
        return value if khz == 125 else value + PER_KHZ * khz
    return -1 - number if number < 16 else 0


def _khz(cell: Any) -> int:
    """A bandwidth given in Hz or kHz; 0 if unknown, as a radio's code for it is."""
    match = re.search(r"\d+", _text(cell)[:20])
    khz = int(match[0]) if match else 0
    khz = khz // 1000 if khz > 2000 else khz
    return khz if 10 <= khz <= 2000 else 0


def _encoded_bytes(cell: Any) -> float:
    if not isinstance(cell, str):
        return math.nan
    if _HEX.fullmatch(cell) and (len(cell) % 4 or not cell.isalpha()):
        return len(cell) // 2
    return len(cell.rstrip("=")) * 3 // 4 if _BASE64.fullmatch(cell) else math.nan


_SIZES = (
    ("payload_size", _float, 0),
    ("payload", _encoded_bytes, 0),
    ("frame_size", _float, FRAME_OVERHEAD_BYTES),
    ("frame", _encoded_bytes, FRAME_OVERHEAD_BYTES),
)


@lru_cache(1024)
def region_name(cell: Any) -> str | None:
    """A region's name in its usual spelling, such as "EU868"; None if the value holds none."""
    if not (match := _REGION.search(_text(cell))):
        return None
    name = match[1].upper() + match[2]
    return _REGION_ALIASES.get(name, name)


@lru_cache(1024)
def _frequency_mhz(cell: Any) -> float | None:
    """Read the first three digits as MHz, or four at 2.4 GHz, which holds in any unit."""
    digits = re.sub(r"\D", "", _text(cell).partition("e")[0])
    if _float(cell) < 100 and not 2.4 < _float(cell) < 2.5:  # such as a channel's number
        return None
    n = 4 if digits.startswith("24") else 3
    mhz = float(f"0{digits[:n].ljust(n, '0')}.{digits[n:]}")
    return round(mhz, 2) if mhz >= 100 else None
