"""Decode the data rates in a log: SF7 to SF12 at 125 kHz, which the models cover, and others."""

import numpy as np

from noma_gym._util.arrays import Bools, Floats, Ints
from noma_gym.model.lora import MAX_SF, MIN_SF
from noma_gym.readers.fields.parsers import FSK, INDEX_OR_SF, LR_FHSS, PER_KHZ, SF8_AND_DR4

# The code of each uplink data rate, from DR0. 0 is one that the region does not define.
_COMMON = (12, 11, 10, 9, 8, 7)
_SF7_250, _SF8_500 = 7 + PER_KHZ * 250, 8 + PER_KHZ * 500
_BY_DATA_RATE = {
    "EU868": (*_COMMON, _SF7_250, FSK, *[LR_FHSS] * 4, 6, 5),
    "US915": (10, 9, 8, 7, _SF8_500, LR_FHSS, LR_FHSS, 6, 5),
    "AU915": (*_COMMON, _SF8_500, LR_FHSS, 0, 6, 5),
    "AS923": (*_COMMON, _SF7_250, FSK),
    "ISM2400": tuple(sf + PER_KHZ * 812 for sf in range(12, 4, -1)),
}


def sfs(code: Ints, region: str | None) -> Floats:
    """(R,) SFs from 7 to 12, from the `parsers.sf_code` of all the log's R records.

    NaN where the rate is unknown or `is_other`. Without a region, a data-rate index tells no SF.
    """
    code = decode(code, region)
    return np.where((code >= MIN_SF) & (code <= MAX_SF), code, np.nan)


def is_other(code: Ints, region: str | None) -> Bools:
    """(R,) whether each record is known not to be LoRa at 125 kHz and SF7 to SF12."""
    return (decode(code, region) != 0) & np.isnan(sfs(code, region))


def decode(code: Ints, region: str | None) -> Ints:
    """Replace data-rate indexes by what they mean. One above 5 stays if that is not known."""
    code = code.astype(np.int64)
    # A "data rate" from 7 to 12 is an SF, unless the log has indexes too.
    has_indexes = ((code > INDEX_OR_SF) & (code < 0)).any()
    is_either = code < INDEX_OR_SF
    number = INDEX_OR_SF - code[is_either]
    code[is_either] = -1 - number if has_indexes else number
    meanings = _BY_DATA_RATE.get(region, _COMMON) if region else [0] * len(_COMMON)
    for rate, meaning in enumerate(meanings):
        if meaning or not region:
            code[code == -1 - rate] = meaning
    code[code == SF8_AND_DR4] = meanings[4] or 8
    return code


def other_name(code: float) -> str:
    """Name a decoded rate, such as "SF7 at 250 kHz". "" for NaN, and SF7 to SF12 at 125 kHz."""
    if np.isnan(code) or MIN_SF <= code <= MAX_SF:
        return ""
    if code < 0:
        return f"DR{-1 - code:.0f}"
    khz, sf = divmod(int(code), PER_KHZ)
    lora = f"SF{sf} at {khz} kHz" if khz else f"SF{sf}"
    return {FSK: "FSK", LR_FHSS: "LR-FHSS"}.get(sf, lora)
