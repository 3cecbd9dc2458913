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


class Level(NamedTuple):
    """What a series of gains has come to.

    Attributes:
        start: the index from which it describes the link as it is now.
        step_db: the mean from there on, less the mean before; 0 if `start` is 0.
        is_wandering: whether the level has both fallen and risen.
    """

    start: int
    step_db: float
    is_wandering: bool


def present_level(gain_db: Floats) -> Level:
    """The last level. A wandering link will not stay at it, so there it counts only if low."""
    starts = _changes(gain_db)
    if not starts:
        return Level(0, 0.0, False)
    means_db = np.array([part.mean() for part in np.split(gain_db, starts)])
    steps_db = np.diff(means_db)
    is_wandering = bool(min(steps_db.max(), -steps_db.min()) >= _LEAST_STEP_DB)
    step_db = means_db[-1] - gain_db[: starts[-1]].mean()
    if is_wandering and step_db > -_LEAST_STEP_DB:
        return Level(0, 0.0, True)
    return Level(starts[-1], step_db, is_wandering)


def _changes(gain_db: Floats) -> list[int]:
    """The index at which each level but the first starts, rising."""
    starts = []
    parts = [(0, gain_db.size)]
    while parts:
        low, high = parts.pop()
        if cut := _best_cut(gain_db[low:high]):
            starts.append(low + cut)
            parts += [(low, low + cut), (low + cut, high)]
    return sorted(starts)


def _best_cut(gain_db: Floats) -> int:
    """k of the clearest change, or 0 if there is none."""
    n = gain_db.size
    if n < 2 * _LEAST_FRAMES:
        return 0
    k = np.arange(_LEAST_FRAMES, n - _LEAST_FRAMES + 1)
    deviation_db = gain_db - gain_db.mean()
    weight = 1 / k + 1 / (n - k)
    step_db = np.abs(deviation_db.cumsum()[k - 1]) * weight
    variance = (deviation_db @ deviation_db - step_db**2 / weight) / (n - 2)
    z = step_db / np.sqrt(np.maximum(variance, _LEAST_SPREAD_DB**2) * weight)
    z[step_db < _LEAST_STEP_DB] = 0
    return int(k[z.argmax()]) if z.max() > _LEAST_Z else 0
