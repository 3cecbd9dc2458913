"""Finding where a series of gains changed its level, by binary segmentation.

Cut n gains into the first k and the rest, with the means m1 and m2. Let s be their pooled standard
deviation, and at least 1.5 dB. The cut is a change if |m2 - m1| is 3 dB or more, and

    z = |m2 - m1| / (s sqrt(1 / k + 1 / (n - k))) > 5.

The change of highest z is taken, and both parts are searched again.
"""

from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats

_LEAST_STEP_DB = 3.0
_LEAST_SPREAD_DB = 1.5
_LEAST_Z = 5.0
_LEAST_FRAMES = 3  # on each side, as one deep fade is no change
_NEW_FRAMES = 20
_FALLING_FRAMES = 5
_FALLING_Z = 3.0


class Level(NamedTuple):
    """What a series of gains has come to.

    Attributes:
        start: the index from which it describes the link as it is now.
        step_db: the mean from there on, less the mean before; 0 if `start` is 0.
        is_wandering: whether it changed more than once, and not only downwards.
        is_new: whether its last change was under 20 gains ago.
        is_falling: whether its last 1 to 5 gains lie lower, with z > 3; too few for a change.
    """

    start: int = 0
    step_db: float = 0.0
    is_wandering: bool = False
    is_new: bool = False
    is_falling: bool = False


def present_level(gain_db: Floats) -> Level:
    """The last level. A wandering link will not stay at it, so there it counts only if low."""
    starts = _changes(gain_db)
    parts = np.split(gain_db, starts)
    is_falling = bool((_z(parts[-1])[-_FALLING_FRAMES:] < -_FALLING_Z).any())
    if not starts:
        return Level(is_falling=is_falling)
    means_db = np.array([part.mean() for part in parts])
    is_wandering = len(starts) > 1 and bool(np.diff(means_db).max() > 0)
    is_new = parts[-1].size < _NEW_FRAMES
    step_db = means_db[-1] - gain_db[: starts[-1]].mean()
    if is_wandering and step_db > -_LEAST_STEP_DB:
        return Level(0, 0.0, is_wandering, is_new, is_falling)
    return Level(starts[-1], step_db, is_wandering, is_new, is_falling)


def _changes(gain_db: Floats) -> list[int]:
    """The index at which each level but the first starts, rising."""
    starts = []
    parts = [(0, gain_db.size)]
    while parts:
        low, high = parts.pop()
        z = np.abs(_z(gain_db[low:high]))[_LEAST_FRAMES - 1 : 1 - _LEAST_FRAMES]
        if (z > _LEAST_Z).any():
            cut = low + _LEAST_FRAMES + int(z.argmax())
            starts.append(cut)
            parts += [(low, cut), (cut, high)]
    return sorted(starts)


def _z(gain_db: Floats) -> Floats:
    """z for k from 1 to n - 1, with the sign of m2 - m1; 0 where that is under 3 dB."""
    n = gain_db.size
    if n < 2 * _LEAST_FRAMES:
        return np.zeros(0)
    k = np.arange(1, n)
    deviation_db = gain_db - gain_db.mean()
    weight = 1 / k + 1 / (n - k)
    step_db = -deviation_db.cumsum()[:-1] * weight
    variance = (deviation_db @ deviation_db - step_db**2 / weight) / (n - 2)
    z = step_db / np.sqrt(np.maximum(variance, _LEAST_SPREAD_DB**2) * weight)
    return np.where(np.abs(step_db) < _LEAST_STEP_DB, 0.0, z)
