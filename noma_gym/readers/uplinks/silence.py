"""Finding the links, gateways and nodes that have fallen silent by the end of a log.

One rule serves all three: the time since the last reception is over five *usual gaps*. The usual
gap is the median of the gaps between receptions, each weighted by its length, so that traffic in
bursts is judged by its pauses. If the last five gaps have a longer median, that counts instead.
A Poisson process seems silent with a chance of 2 in 10,000.
"""

import numpy as np

from noma_gym._util.arrays import Bools, Floats, Ints
from noma_gym.readers.uplinks import traffic
from noma_gym.readers.uplinks.frames import Frames

_USUAL_GAPS = 5.0
_LAST_GAPS = 5
_LEAST_GAPS = 4
_STRAY_TIMES = 2  # so that a record with a wrong date does not move the end of the log


def silent_links(frames: Frames, time_s: Floats) -> Bools:
    """(N, G) the links that were heard, and are no longer. `time_s` is (F,), or NaN.

    A link's time is counted in its node's logged frames. All links of a silent gateway are silent.
    """
    end = np.bincount(frames.node).cumsum() - 1.0
    end_s = np.array([_end_s(time_s)])
    columns = []
    for heard in frames.heard:
        node = frames.node[heard.frame]
        is_off = _is_silent(np.zeros_like(node), time_s[heard.frame], end_s)
        is_link = np.bincount(node, minlength=end.size) > 0
        columns.append(is_link & (is_off | _is_silent(node, heard.frame.astype(float), end)))
    return np.transpose(columns)


def silent_nodes(node: Ints, time_s: Floats) -> Bools:
    """(N,) the nodes that no gateway hears any longer. `node` and `time_s` are (F,)."""
    return _is_silent(node, time_s, np.full(node.max() + 1, _end_s(time_s)))


def _end_s(time_s: Floats) -> float:
    known_s = np.sort(time_s[~np.isnan(time_s)])
    return known_s[-1 - _STRAY_TIMES] if known_s.size > _STRAY_TIMES else np.nan


def _is_silent(group: Ints, time: Floats, end: Floats) -> Bools:
    """For each group of receptions, whether it is silent at its `end`."""
    order = np.lexsort((time, group))
    group, time = group[order], time[order]
    silence = end - traffic.latest(group, time, end.size)
    is_gap = (np.diff(group) == 0) & (np.diff(time) > 0)
    group, gap = group[1:][is_gap], np.diff(time)[is_gap]
    is_last = traffic.ages(group) < _LAST_GAPS
    of_last = traffic.medians(group[is_last], gap[is_last], end.size)
    ranked = gap[np.lexsort((gap, group))]
    total = np.bincount(group, gap, end.size)
    of_all = np.append(ranked, np.nan)[np.searchsorted(ranked.cumsum(), total.cumsum() - total / 2)]
    is_known = np.bincount(group, minlength=end.size) >= _LEAST_GAPS
    return is_known & (silence > _USUAL_GAPS * np.maximum(of_all, of_last))
