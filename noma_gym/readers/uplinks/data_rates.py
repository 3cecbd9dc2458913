"""From the data rates in a log to SFs."""

import numpy as np

from noma_gym._util.arrays import Floats, Ints

# The SF of each uplink data rate.
SF_BY_DATA_RATE = {"US915": (10, 9, 8, 7, 8), "AU915": (12, 11, 10, 9, 8, 7, 8)}
DEFAULT_SF_BY_DATA_RATE = (12, 11, 10, 9, 8, 7, 7)


def sfs(code: Ints, region: str | None) -> Floats:
    """Decode `parsers.sf_code` into SFs. A data-rate index gives NaN if the region is unknown."""
    sf = np.where(code > 0, code, np.nan)
    by_data_rate = SF_BY_DATA_RATE.get(region, DEFAULT_SF_BY_DATA_RATE) if region else ()
    for rate, value in enumerate(by_data_rate):
        sf[code == -1 - rate] = value
    return sf
