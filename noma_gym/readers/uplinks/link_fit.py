"""Each link's mean and spread, from the frames that a gateway heard and those that it missed.

A log holds only what arrived, so its median flatters a weak link. Here a link's gain is normal in
dB. Let x be a frame's SNR less its transmit power, and t the threshold of its SF less that power.
The spread is that of the greatest likelihood,

    sum_near ln N(x | mean, spread) + sum_missed ln Phi(z(t)) + sum_far ln Phi(-z(t + 5 dB)),

with z(t) = (t - mean) / spread. Real links are skewed, and plans depend on the shape near the
threshold, so a *far* reception counts only as being over 5 dB above it. A prior with a spread of
4 dB is worth six frames, and a fifth of min(heard, missed) more, as what was missed is never seen.
The mean is then set so that the expected number of misses is the number found.

A *strong* link is one whose receptions lie over 2.2 spreads above the threshold, so that fading
explains few misses. It is fitted to its receptions alone, and the rest of its misses become a loss
that no SF or power can mend.

- From 5 dB up, where SNR readings saturate, RSSI less the noise floor is used if that is higher.
- A link that has been silent for five of its usual gaps is left out, and so are outages that no
  fade could explain.
- A node that moves about is not fitted to its best place.
- If the log lists one gateway a frame, a node's receptions count as one link.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from noma_gym._util.arrays import Bools, Floats, Ints
from noma_gym._util.compiled import kernel
from noma_gym._util.normal import normal_cdf, phi
from noma_gym.model.lora import MIN_SF, N_SF, THRESHOLD_DB
from noma_gym.readers.uplinks.frames import Frames, Heard
from noma_gym.readers.uplinks.outages import gateway_outages, long_runs
from noma_gym.readers.uplinks.receptions import SATURATED_SNR_DB

_PRIOR_FRAMES, _PRIOR_SPREAD_DB = 6.0, 4.0
_SPREADS_DB = np.geomspace(0.5, 15, 50)
_PRIOR_PER_MISS = 0.2
_NEAR_DB = 5.0
_STRONG_SPREADS = 2.2
# One lucky reception does not make a link strong.
_LEAST_SHARE = 0.3
_LEAST_HEARD = 10


class LinkFit(NamedTuple):
    """The links of N nodes to G gateways.

    Attributes:
        gain_db: (N, G) means; -inf where a gateway never heard a node.
        spread_db: (N, G) standard deviations, widened by the uncertainty of the mean.
        loss: (N, G) the share that a strong link misses although other gateways hear it.
        share: (N, G) of each node's logged frames, the part that each gateway heard.
        n_outage: (F,) how many of the frames lost just before each fell in an outage.
    """

    gain_db: Floats
    spread_db: Floats
    loss: Floats
    share: Floats
    n_outage: Floats


class _Links(NamedTuple):
    """One gateway's receptions, summed up by node as (N,) arrays."""

    n_heard: Floats
    mean_db: Floats
    squares: Floats  # of the deviations from the mean, with the prior's
    margin_db: Floats
    share: Floats
    is_strong: Bools


def fit_links(frames: Frames, n_nodes: int, trusts_floor: bool = False) -> LinkFit:
    """Fit every link of a log.

    With `trusts_floor`, RSSI less the noise floor is used wherever that is above the reported SNR,
    and not only where radios saturate.
    """
    node = frames.node
    counted = frames.counted
    gains_db = [reception_gain_db(frames, one, trusts_floor) for one in frames.heard]
    threshold_db = _threshold_db(frames, gains_db, n_nodes)
    # What was received was decodable, whatever its SNR is said to be.
    gains_db = [
        np.maximum(x, threshold_db[one.frame])
        for x, one in zip(gains_db, frames.heard, strict=True)
    ]
    # The frames lost just before each; -1 for a late frame, which was counted as lost earlier.
    n_lost = (counted.sent - counted.received).astype(float)
    # Without counters, rows of two gateways may be one frame that we cannot recognise as such.
    n_gateways = np.bincount(np.concatenate([x.frame for x in frames.heard]), minlength=node.size)
    shows_misses = np.bincount(node, counted.is_known | (n_gateways > 1), n_nodes)[node] > 0
    n_sent = np.bincount(node, 1 + n_lost, n_nodes).astype(float)
    links = [
        _summed(node[one.frame], x, threshold_db[one.frame], n_sent)
        for one, x in zip(frames.heard, gains_db, strict=True)
    ]
    has_strong = np.any([x.is_strong for x in links], axis=0)
    best = np.argmax([x.n_heard for x in links], axis=0)
    # Frames lost between two settings are put down to the more demanding one.
    before_db = np.maximum(threshold_db, np.roll(threshold_db, 1))
    before_db = np.where(n_lost > 0, before_db, threshold_db)
    levels_db, level = np.unique(
        np.round(np.append(threshold_db, before_db) * 2) / 2, return_inverse=True
    )

    def by_level(rows: Ints, weights: Any) -> Any:
        """(N, levels) counts. Rows from F on stand for the frames lost before each."""
        cell = node[rows % node.size] * levels_db.size + level[rows]
        return np.bincount(cell, weights, n_nodes * levels_db.size).reshape(n_nodes, -1)

    fits = []
    n_outage = np.zeros(node.size)
    for g, (one, own) in enumerate(zip(frames.heard, links, strict=True)):
        margin_db = gains_db[g] - threshold_db[one.frame]
        is_off, n_off = gateway_outages(
            frames, one.frame, margin_db, n_lost.clip(0), own.share[node]
        )
        n_outage += np.where(best[node] == g, n_off, 0)
        is_missed = shows_misses & ~is_off
        is_missed[one.frame] = False
        # What a node with a strong link loses at every gateway, it does not lose to fading.
        weights = np.append(is_missed, np.where(has_strong[node], 0, n_lost - n_off))
        missed = by_level(np.arange(level.size), weights).clip(0)
        is_near = margin_db < _NEAR_DB
        near, far = by_level(one.frame, is_near), by_level(one.frame, ~is_near)
        near_db = np.where(is_near, gains_db[g], 0)
        sums: Any = (np.bincount(node[one.frame], near_db**k, n_nodes) for k in (1, 2))
        fits.append(_fitted(own, levels_db, np.stack([missed, near, far], 1), *sums))
    is_long = has_strong[node] & long_runs(node, n_lost)
    n_logged = np.bincount(node, minlength=n_nodes)[:, None]
    share = np.transpose([x.n_heard for x in links]) / n_logged
    return LinkFit(*np.transpose(fits, (1, 2, 0)), share, np.where(is_long, n_lost, n_outage))  # type: ignore[call-arg]


def reception_gain_db(frames: Frames, heard: Heard, trusts_floor: bool = False) -> Floats:
    """x of each reception: from the reported SNR, unless it is absent or saturated.

    The reported SNR is what decides demodulation. `trusts_floor` is as in `fit_links`.
    """
    by_snr_db = heard.snr_db - frames.power_dbm[heard.frame]
    is_reported = (heard.snr_db < SATURATED_SNR_DB) & (not trusts_floor)
    return np.where(is_reported, by_snr_db, np.fmax(by_snr_db, heard.rssi_gain_db))


def _threshold_db(frames: Frames, gains_db: list[Floats], n_nodes: int) -> Floats:
    """(F,) t. An unknown SF is taken as the lowest at which all of a node's receptions decode."""
    weakest_db = np.full(n_nodes, np.inf)
    for heard, gain_db in zip(frames.heard, gains_db, strict=True):
        np.minimum.at(weakest_db, frames.node[heard.frame], gain_db + frames.power_dbm[heard.frame])
    lowest = np.minimum((weakest_db[:, None] < THRESHOLD_DB).sum(axis=1), N_SF - 1)
    sf_index = np.where(np.isnan(frames.sf), lowest[frames.node], frames.sf - MIN_SF)
    return THRESHOLD_DB[sf_index.astype(np.int64)] - frames.power_dbm


def _summed(node: Ints, gain_db: Floats, threshold_db: Floats, n_sent: Floats) -> _Links:
    n_heard = np.bincount(node, minlength=n_sent.size).astype(float)
    mean_db, margin_db = (
        np.bincount(node, x, n_sent.size) / np.maximum(n_heard, 1)
        for x in (gain_db, gain_db - threshold_db)
    )
    of_prior = _PRIOR_FRAMES * _PRIOR_SPREAD_DB**2
    squares: Any = of_prior + np.bincount(node, (gain_db - mean_db[node]) ** 2, n_sent.size)
    share = n_heard / np.maximum(n_sent, 1)
    is_strong = margin_db > _STRONG_SPREADS * np.sqrt(squares / (n_heard + _PRIOR_FRAMES))
    is_strong &= (share >= _LEAST_SHARE) | (n_heard >= _LEAST_HEARD)
    return _Links(n_heard, mean_db, squares, margin_db, share, is_strong)


def _fitted(
    links: _Links, levels_db: Floats, counts: Floats, near_sum: Floats, near_squares: Floats
) -> tuple[Floats, Floats, Floats]:
    """(N,) means, spreads and losses. `counts` is (N, 3, levels): missed, near and far frames."""
    n_heard = np.maximum(links.n_heard, 1)
    n_missed = counts[:, 0].sum(axis=1)
    mean_db = np.where(links.n_heard > 0, links.mean_db, -np.inf)
    spread_db = np.sqrt(links.squares / (links.n_heard + _PRIOR_FRAMES))
    detected = normal_cdf(links.margin_db / spread_db)
    unexplained = np.maximum(1 - n_heard / (n_heard + n_missed) / detected, 0)
    loss = np.where(links.is_strong, unexplained, 0)
    widening = np.sqrt(1 + 1 / (n_heard + n_missed))
    spread_db *= widening
    for n in np.flatnonzero(~links.is_strong & (links.n_heard > 0) & (n_missed > 0)):
        used = counts[n].any(axis=0)
        own = levels_db[used], np.ascontiguousarray(counts[n][:, used])
        spread_db[n] = widening[n] * _likeliest_spread(*own, near_sum[n], near_squares[n])
        mean_db[n] = _matching_mean(*own, spread_db[n])
    return mean_db, spread_db, loss


@kernel
def _likeliest_spread(
    levels_db: Floats, counts: Floats, near_sum: float, near_squares: float
) -> float:
    """For each spread of a grid, find the best mean by ternary search: ln L is concave in it."""
    prior = _PRIOR_FRAMES + _PRIOR_PER_MISS * min(counts[0].sum(), counts[1:].sum())
    n_near = counts[1].sum()
    best = _PRIOR_SPREAD_DB
    most = -math.inf
    for spread in _SPREADS_DB:
        low, high = levels_db[0] - 6 * spread, levels_db[-1] + _NEAR_DB + 6 * spread
        values = np.empty(2)
        for _ in range(24):
            third = (high - low) / 3
            for side, mean in enumerate((low + third, high - third)):
                values[side] = -(near_squares - 2 * mean * near_sum + n_near * mean**2) / (
                    2 * spread**2
                )
                for i, z in enumerate((levels_db - mean) / spread):
                    values[side] += counts[0, i] * math.log(phi(z) + 1e-300)
                    values[side] += counts[2, i] * math.log(phi(-z - _NEAR_DB / spread) + 1e-300)
            low, high = (low + third, high) if values[0] < values[1] else (low, high - third)
        value = values.max() - (n_near + prior) * math.log(spread)
        value -= prior * _PRIOR_SPREAD_DB**2 / (2 * spread**2)
        if value > most:
            best, most = spread, value
    return best


@kernel
def _matching_mean(levels_db: Floats, counts: Floats, spread: float) -> float:
    """By bisection, the mean at which sum over all frames of Phi(z(t)) is the number missed."""
    low, high = levels_db[0] - 8 * spread, levels_db[-1] + 8 * spread
    for _ in range(30):
        mean = (low + high) / 2
        expected = 0.0
        for i in range(levels_db.size):
            expected += counts[:, i].sum() * phi((levels_db[i] - mean) / spread)
        low, high = (mean, high) if expected > counts[0].sum() else (low, mean)
    return mean
