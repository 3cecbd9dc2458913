"""Conversions between decibels and linear ratios (or dBm and mW)."""

import math
from typing import Any

import numpy as np

NEPERS_PER_DB = math.log(10) / 10


def from_db(value_db: Any, out: Any = None) -> Any:
    """Convert dB to a linear ratio, or dBm to mW: 10^(x / 10)."""
    return np.exp(np.multiply(value_db, NEPERS_PER_DB, out), out)


def to_db(ratio: Any) -> Any:
    """Convert a linear ratio to dB, or mW to dBm: 10 log10(x)."""
    return 10 * np.log10(ratio)
