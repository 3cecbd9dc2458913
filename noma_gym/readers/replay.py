"""Would a node's last frames have arrived at other settings? The answer uses no fitted model.

A setting's *link budget* is B = power - the threshold of its SF. A frame's gain x is its best SNR
at any gateway, less the power that it was sent at. It would have arrived if x + B >= 0. A frame
that the counters show as lost has x = -inf.

A plan may lower a node's budget to B only if x + B >= 2 dB for 95% of each of these:

- its last 1, 5 and 20 frames, which means all of the last 5 and 19 of the last 20;
- the frames heard since its link last changed;
- all frames heard, since a link that was weaker before may be so again.
"""

from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Bools, Floats, Ints
from noma_gym.model.lora import link_budget_db
from noma_gym.readers.uplinks import traffic
from noma_gym.readers.uplinks.frames import Frames, Heard

MARGIN_DB = 2.0
SHARE = 0.95
_LAST_FRAMES = 20
_WINDOWS = (1, 5, _LAST_FRAMES)
_CLEAR_OF_NOISE_DB = 6.0
# Higher than the fit's, so that a wrong noise floor does no harm: 8 dB bears SF7 at 14 dB less.
_SATURATED_SNR_DB = 8.0
_ROUNDING = 1e-4  # SNRs are stored in single precision


class Replay(NamedTuple):
    """The last 20 frames of each of N nodes, heard or lost, by node and then oldest first.

    Attributes:
        node: (R,) indices into `Survey.names`.
        gain_db: (R,) x.
    """

    node: Ints
    gain_db: Floats

    def arrived(self, nodes: Ints, budget_db: Floats) -> tuple[Floats, Floats]:
        """For some nodes, each with a budget: the frames that would have arrived, and all."""
        own_db = np.full(self.node[-1] + 1, np.nan)
        own_db[nodes] = budget_db
        has_arrived = self.gain_db + own_db[self.node] >= -_ROUNDING
        n_frames = np.bincount(self.node).astype(float)
        return np.bincount(self.node, has_arrived)[nodes].astype(float), n_frames[nodes]


def last_frames(frames: Frames) -> Replay:
    """Each node's last frames, with the lost ones put back between those that were heard."""
    n_lost = frames.counted.sent - frames.counted.received
    n_lost += np.append(n_lost[1:], 0).clip(max=0)  # a frame that came late was not lost
    rows = np.flatnonzero(traffic.ages(frames.node) < _LAST_FRAMES)
    rows = rows.repeat(1 + n_lost[rows].clip(0, _LAST_FRAMES))
    gain_db = np.where(traffic.ages(rows) == 0, _gain_db(frames)[rows], -np.inf)
    is_last = traffic.ages(frames.node[rows]) < _LAST_FRAMES
    return Replay(frames.node[rows][is_last], gain_db[is_last])


def proven_budget_db(frames: Frames, fitted: Frames, has_sf: Bools, share: float) -> Floats:
    """(N,) the least budget that every set of frames would bear; inf if none would do.

    `fitted` has those since the last change, and `share` takes the place of 95%. Lost frames keep a
    node at its present budget, so they count only if `has_sf` (N,) says that this is known.
    """
    node, gain_db = last_frames(frames)
    counts = has_sf[node] | np.isfinite(gain_db)
    node, gain_db = node[counts], gain_db[counts]
    windows = [traffic.ages(node) < size for size in _WINDOWS]
    sets = [(node[is_in], gain_db[is_in]) for is_in in windows]
    for part in fitted, frames:
        logged_db = _gain_db(part)
        sets.append((part.node[np.isfinite(logged_db)], logged_db[np.isfinite(logged_db)]))
    reached_db = np.min([_reached_db(*one, share, has_sf.size) for one in sets], axis=0)
    return MARGIN_DB - reached_db - _ROUNDING


def _reached_db(node: Ints, gain_db: Floats, share: float, n_nodes: int) -> Floats:
    """(N,) the highest gain that `share` of each node's frames reach; -inf if it has none."""
    count = np.bincount(node, minlength=n_nodes)
    n_spared = np.floor((1 - share) * count + _ROUNDING).astype(np.int64)
    ranked_db = np.append(gain_db[np.lexsort((gain_db, node))], -np.inf)
    return ranked_db[np.where(count > 0, count.cumsum() - count + n_spared, -1)]


def _gain_db(frames: Frames) -> Floats:
    """(F,) x. A frame that was heard reached its own SF's threshold, whatever its SNR says."""
    gains_db = []
    for heard in frames.heard:
        power_dbm, sf = frames.power_dbm[heard.frame], frames.sf[heard.frame]
        snr_db = _snr_db(heard, power_dbm, sf)
        gains_db.append(np.fmax(snr_db - power_dbm, -link_budget_db(sf, power_dbm)))
    return frames.best(gains_db)


def _snr_db(heard: Heard, power_dbm: Floats, sf: Floats) -> Floats:
    """The reported SNR; or what the RSSI shows, where the SNR is saturated or absent."""
    by_rssi_db = heard.rssi_gain_db + power_dbm
    is_missing = np.isnan(heard.snr_db)
    if not is_missing.all():  # servers leave out an SNR of 0
        snr_db = np.where(is_missing, np.minimum(by_rssi_db, 0), heard.snr_db)
        return np.where(snr_db < _SATURATED_SNR_DB, snr_db, np.maximum(snr_db, by_rssi_db))
    # Near the noise floor RSSI measures the noise, and the signal may be as weak as its SF allows.
    return np.where((by_rssi_db < _CLEAR_OF_NOISE_DB) & ~np.isnan(sf), -np.inf, by_rssi_db)
