"""Find the frame counters that cannot show which frames were lost."""

from typing import Any

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym.model.lora import FRAME_OVERHEAD_BYTES, MIN_SF, airtime_s
from noma_gym.readers.uplinks.frames import Frames

_STUCK_UPLINKS = 5  # fewer with one counter may be retransmissions of one frame
_FRESH_COUNTER = 4  # a device that joins again is mostly first heard by this counter
_CLOCK_ERROR_S = 60.0
_LEAST_ROWS = 8


def counter_faults(frames: Frames, counter: Floats) -> list[str]:
    """For each node, why its counters cannot be right, or "". `counter` is (F,), or NaN."""
    node = frames.node
    sent, received, is_reset, is_known = frames.counted

    def total(values: Any) -> Any:
        return np.bincount(node, is_known * values)

    def n_again(*keys: Floats) -> Any:
        rows = np.flatnonzero(is_known & (received > 0) & (n_back > 0)[node])
        first = np.unique(np.column_stack([node, *keys])[rows], axis=0, return_index=True)[1]
        return np.bincount(node[np.delete(rows, first)], minlength=n_frames.size)

    n_frames = total(1)
    is_back = is_reset & (np.diff(node, prepend=-1) == 0)
    n_back = total(is_back)
    is_stray = total(is_back & (counter > _FRESH_COUNTER)) > np.maximum(n_frames / 10, 2)
    rssi_db = frames.best([one.rssi_gain_db for one in frames.heard])
    snr_db = frames.best([np.nan_to_num(one.snr_db) for one in frames.heard])
    is_copied = n_again(counter, rssi_db, snr_db) > np.maximum(n_again(counter) / 2, 2)
    is_copied &= n_again(rssi_db, snr_db) < n_frames - 1  # one signal throughout shows nothing
    frame_s = airtime_s(np.nan_to_num(frames.sf, nan=MIN_SF).astype(int), FRAME_OVERHEAD_BYTES)
    is_too_soon = (sent - 1) * frame_s > np.diff(frames.time_s, prepend=np.nan) + _CLOCK_ERROR_S
    faults = {
        "the frame counter only numbers the rows": (n_frames > 0) & _numbers_rows(node, counter),
        "the frame counter never changes": (n_frames >= _STUCK_UPLINKS) & (total(received) == 1),
        "the frame counter rises faster than a radio can send": total(is_too_soon & (sent > 1)) > 0,
        "the frame counter is out of order": is_stray | (n_back > np.maximum(n_frames / 3, 2)),
        "the frame counter comes again in copies of frames, as where exports overlap": is_copied,
        "the frame counter rises by over 1000 a frame": total(sent) > 1000 * n_frames,
    }
    return np.select(list(faults.values()), list(faults), "").tolist()


def _numbers_rows(node: Ints, counter: Floats) -> bool:
    """Whether one counter runs through the whole log, mostly by 1, while nodes take turns."""
    order = np.argsort(counter)
    steps = np.diff(counter[order])
    is_one_run = steps.size >= _LEAST_ROWS and steps.min() > 0 and np.median(steps) == 1
    return bool(is_one_run and np.count_nonzero(np.diff(node[order])) > node.max())
