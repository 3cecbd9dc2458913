"""Finding the frames that a gateway missed because it was off, and which say nothing of a link.

A *silence* is the time between two receptions of a gateway, from any node. If a link delivers the
share p of its frames, m misses in a row have the surprise -m ln(1 - p). A silence is an outage if
its misses are too surprising for chance, and a fade cannot explain it: either it hits several
nodes, or the receptions on both sides of it were strong.
"""

import numpy as np

from noma_gym._util.arrays import Bools, Floats, Ints
from noma_gym.readers.uplinks.frames import Frames

SURPRISE = 12.0  # a chance of 6 in a million
_SURPRISE_OF_ONE_NODE = 3.0
_STRONG_DB = 6.0


def long_runs(node: Ints, n_lost: Floats) -> Bools:
    """(F,) whether the `n_lost` frames before each are too many in a row for its node's loss."""
    n_logged = np.bincount(node)
    loss = 1 - n_logged / np.maximum(n_logged + np.bincount(node, n_lost), 1)
    return -n_lost * np.log(loss.clip(0.1, 1))[node] > SURPRISE


def gateway_outages(
    frames: Frames, heard: Ints, margin_db: Floats, n_lost: Floats, share: Floats
) -> tuple[Bools, Floats]:
    """(F,) whether each frame fell in a gateway's outage, and (F,) how many lost before it did.

    `heard` indexes the frames that this gateway heard, and `margin_db` is their SNR above the
    threshold. `n_lost` (F,) counts the frames that no gateway heard, just before each. `share` (F,)
    is p of each frame's link to this gateway, and 0 where there is none.
    """
    time_s = frames.time_s
    is_timed = ~np.isnan(frames.time_s[heard])
    order = np.argsort(time_s[heard][is_timed])
    edges_s = np.concatenate([[-np.inf], time_s[heard][is_timed][order], [np.inf]])
    is_strong = np.concatenate([[True], margin_db[is_timed][order] > _STRONG_DB, [True]])
    gap_s = np.diff(time_s, prepend=np.nan)
    is_missed = ~np.isnan(time_s)
    is_missed[heard] = False
    # Each miss, and each run of lost frames, belongs to the silence around its middle.
    own, before = (
        np.searchsorted(edges_s[1:-1], np.nan_to_num(x)) for x in (time_s, time_s - gap_s / 2)
    )
    covered = np.diff(edges_s)[before] / np.where(gap_s > 0, gap_s, np.nan)
    n_inside = n_lost * np.nan_to_num(np.minimum(covered, 1))

    each = -np.log1p(-np.minimum(share, 0.9))
    silence = np.append(own, before)
    surprise = np.append(np.where(is_missed, each, 0), n_inside * each)
    counts = surprise > 0
    n_nodes = frames.node.max() + 1
    pairs, pair = np.unique(
        (silence * n_nodes + np.tile(frames.node, 2))[counts], return_inverse=True
    )
    by_pair = np.bincount(pair, surprise[counts], pairs.size)
    n_silences = edges_s.size - 1
    total = np.bincount(pairs // n_nodes, by_pair, n_silences)
    n_hit = np.bincount(pairs // n_nodes, by_pair > _SURPRISE_OF_ONE_NODE, n_silences)
    is_outage = (total > SURPRISE) & ((n_hit > 1) | (is_strong[:-1] & is_strong[1:]))
    return is_missed & is_outage[own], np.where(is_outage[before], n_inside, 0)
