"""Conversions between decibels and linear ratios (or dBm and mW)."""

import math
from typing import Any

import numpy as np

NEPERS_PER_DB = math.log(10) / 10


def from_db(value_db: Any, out: Any = None) -> Any:
    return np.exp(np.multiply(value_db, NEPERS_PER_DB, out), out)


def to_db(ratio: Any) -> Any:
    return 10 * np.log10(ratio)
