"""The part of a log that describes the network as it is at the end, which is what a plan needs."""

from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Bools, Floats
from noma_gym.readers.remarks import Remark, when
from noma_gym.readers.uplinks.frames import Frames, Heard
from noma_gym.readers.uplinks.levels import Level, present_level
from noma_gym.readers.uplinks.link_fit import reception_gain_db
from noma_gym.readers.uplinks.notes import short_list
from noma_gym.readers.uplinks.silence import silent_links, silent_nodes
from noma_gym.readers.uplinks.survey import Survey

_MAIN_SHARE = 0.25  # a main link gave the best reception of so many of its node's frames
_LEAST_FRAMES = 5  # to fit, after a main link fell silent
_LEAST_SWITCHES = 4
_GATEWAYS_SHOWN = 5
_WANDERING = "its link keeps changing, so the prediction is uncertain"
_FALLING = "its last frames are weaker than those before, so its link may be changing"
_ROSE = "; the weaker ones before are still replayed, unless --since leaves them out"
_ONE_GATEWAY = (
    "the log has one gateway a frame, as if the server lists only the best; "
    "so each node's receptions are fitted as one link"
)


class Recent(NamedTuple):
    """A log of F frames from N nodes, as it stands at its end.

    Attributes:
        frames: all F frames, without the receptions of silent links.
        fitted: the frames that links are fitted to: each node's since its link last changed.
        is_unsettled: (N,) the nodes that are no longer heard, or whose link may still be changing.
        notes, remarks: for the user, on the log and on single nodes.
    """

    frames: Frames
    fitted: Frames
    is_unsettled: Bools
    notes: list[str]
    remarks: list[Remark]


def recent_part(survey: Survey, logged: Frames) -> Recent:
    """Leave out silent links, and the frames from before a link changed."""
    node = logged.node
    # Surveyed places have no periods, and their silence says only that the surveyor went on.
    time_s = np.where(np.isnan(survey.period_s).all(), np.nan, logged.time_s)
    is_gone = silent_links(logged, time_s)
    is_silent = silent_nodes(node, time_s)
    frames = logged.without_links(is_gone)
    notes = _gateway_notes(survey, logged, is_gone)
    after_silence, remarks = _after_silent_links(survey, logged, is_gone)
    last_s = time_s[np.bincount(node).cumsum() - 1]
    for n in np.flatnonzero(is_silent).tolist():
        what = "it is no longer heard"
        remarks.append(Remark(n, what + when("after", last_s[n]), what))
    after_change, levels = _after_changes(frames, remarks)
    is_wandering = np.array([x.is_wandering for x in levels])[node]
    # A node that moves about leaves gateways behind, and may return to where it was weak.
    fitted = frames.subset(after_change & (after_silence | is_wandering))
    if _lists_one_gateway(logged):
        notes.append(_ONE_GATEWAY)
        fitted = _as_one_link(fitted)
    is_unsettled = is_silent | np.array([x.is_new or x.is_falling for x in levels])
    return Recent(frames, fitted, is_unsettled, notes, remarks)


def _best_gain_db(frames: Frames) -> Floats:
    return frames.best([reception_gain_db(frames, one) for one in frames.heard])


def _gateway_notes(survey: Survey, frames: Frames, is_gone: Bools) -> list[str]:
    names = [
        (survey.gateways[g] or "(unnamed)")
        + when("after", np.fmax.reduce(frames.time_s[one.frame]))
        for g, one in enumerate(frames.heard)
        if is_gone[frames.node[one.frame], g].all()
    ]
    shown = short_list(names, _GATEWAYS_SHOWN)
    return [f"left out gateways that fell silent: {shown}"] if names else []


def _after_silent_links(
    survey: Survey, frames: Frames, is_gone: Bools
) -> tuple[Bools, list[Remark]]:
    """(F,) the frames since each node's main links fell silent, if there are enough; else all."""
    node = frames.node
    end = np.bincount(node).cumsum()
    first = end - np.bincount(node)
    start = first.copy()
    best_db = _best_gain_db(frames)
    remarks = []
    for g, heard in enumerate(frames.heard):
        own = node[heard.frame]
        last = first.copy()
        np.maximum.at(last, own, heard.frame)
        is_best = reception_gain_db(frames, heard) == best_db[heard.frame]
        is_main = np.bincount(own, is_best, end.size) >= _MAIN_SHARE * (last + 1 - first)
        for n in np.flatnonzero(is_main & is_gone[:, g]).tolist():
            if end[n] - last[n] > _LEAST_FRAMES:
                start[n] = max(start[n], last[n] + 1)
            link = f"its link to {survey.gateways[g] or '(unnamed)'} fell silent"
            remarks.append(Remark(n, link + when("after", frames.time_s[last[n]]), link))
    return np.arange(node.size) >= start[node], remarks


def _after_changes(frames: Frames, remarks: list[Remark]) -> tuple[Bools, list[Level]]:
    """(F,) the frames since each node's best reception changed, and each node's level."""
    node = frames.node
    best_db = _best_gain_db(frames)
    start = np.zeros(node.max() + 1, np.int64)
    levels = []
    heard = np.flatnonzero(np.isfinite(best_db))
    for n, rows in enumerate(np.split(heard, np.searchsorted(node[heard], range(1, start.size)))):
        level = present_level(best_db[rows])
        levels.append(level)
        if level.start:
            start[n] = rows[level.start]
            step = f"by {level.step_db:+.0f} dB{when('at', frames.time_s[start[n]])}"
            since = f"so only its last {rows.size - level.start:,} frames are fitted"
            summary = "its link changed, so only the frames since then are fitted"
            rose = _ROSE if level.step_db > 0 else ""
            remarks.append(Remark(n, f"its link changed {step}, {since}{rose}", summary + rose))
        if level.is_wandering:
            remarks.append(Remark(n, _WANDERING, _WANDERING))
        if level.is_falling:
            remarks.append(Remark(n, _FALLING, _FALLING))
    return np.arange(node.size) >= start[node], levels


def _lists_one_gateway(frames: Frames) -> bool:
    """Whether no frame has two gateways, though nodes often switch from one frame to the next."""
    if sum(one.frame.size for one in frames.heard) > frames.node.size:
        return False
    gateway = frames.best([np.full(one.frame.size, float(g)) for g, one in enumerate(frames.heard)])
    # Without a counter or a time, the rows of one frame cannot be recognised as such.
    is_told_apart = frames.counted.is_known | ~np.isnan(frames.time_s)
    is_next = (np.diff(frames.node) == 0) & (is_told_apart & (frames.counted.sent == 1))[1:]
    return bool((is_next & (np.diff(gateway) != 0)).sum() >= _LEAST_SWITCHES)


def _as_one_link(frames: Frames) -> Frames:
    """Put all of a node's receptions at the gateway that has most of them.

    The best of several links decides whether a frame arrives, so it can be fitted like one. Frames
    of a silent gateway are left out, since another may have heard them.
    """
    node = frames.node
    n_heard = np.array([np.bincount(node[x.frame], minlength=node.max() + 1) for x in frames.heard])
    every = Heard(*(np.concatenate(arrays) for arrays in zip(*frames.heard, strict=True)))
    gateway = n_heard.argmax(axis=0)[node[every.frame]]
    is_kept = n_heard.sum(axis=0)[node] == 0
    is_kept[every.frame] = True
    heard = [every.subset(gateway == g) for g in range(len(frames.heard))]
    return frames._replace(heard=heard).subset(is_kept)
