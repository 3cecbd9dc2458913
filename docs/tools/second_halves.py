"""Plans as they are used: made from the first half of a real log, and replayed on the second.

Each log of one device is taken as it is, and weakened. Weakening lowers every SNR by 5 to 20 dB,
and drops the receptions that fall below the threshold. It is done at the logged SF, and at SF9 and
SF12 where these would have heard nothing that the real log lacks. It is also done to each gateway
alone that heard 75% of the frames.

A frame of the second half arrives if its best SNR, at the new power, reaches the new threshold. One
that the real log lacks does not, so a forecast can be checked only for settings that would not have
brought such frames in, or if they are few.
"""

import tempfile
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats
from noma_gym._util.checks import InputError
from noma_gym._util.files import csv_text
from noma_gym.baselines import make_allocator
from noma_gym.experiments.planning.packets import PacketPlan
from noma_gym.experiments.reports.markup import Table
from noma_gym.model.lora import MIN_SF, THRESHOLD_DB
from noma_gym.readers.packet_site import Site, read_site
from noma_gym.readers.uplinks.link_fit import reception_gain_db

_WEAKER_DB = (5, 10, 15, 20)
_HIGHER_SFS = (9, 12)
_STRONG_SHARE = 0.75
_LEAST_HEARD = 20
_MOST_UNKNOWN = 0.02
_NOISE_DBM = -117
_ALL_SENT: dict[str, Any] = {"duty_cycle": 1}  # only frames that were sent can be replayed


class Case(NamedTuple):
    """One plan on the second half. An error is that of the forecast, or NaN if it is not known."""

    loss: float
    present_j: float
    planned_j: float
    is_lowered: bool
    error_at_present: float
    error_at_plan: float


class _Log(NamedTuple):
    """One device's F frames, all sent at `sf`. `snr_db` is (F, G), and -inf where not heard."""

    time_s: Floats
    n_sent: Floats
    snr_db: Floats
    sf: int

    @property
    def half(self) -> int:
        return self.time_s.size // 2


def measure(logs: Sequence[Path]) -> Table:
    """A line for each log, with all its cases, and a line for all logs as they are and weakened."""
    by_log = {path.name: list(cases_of(path)) for path in logs}
    groups = by_log | {
        "all, as they are": [cases[0] for cases in by_log.values()],
        "all, weakened": [x for cases in by_log.values() for x in cases[1:]],
    }
    header = ["log", "plans", "budget lowered", "energy saved by those", "energy over present"]
    header += ["mean loss", "worst loss", "error, present", "error, plan", "worst error, plan"]
    return Table(header, [[name, *_cells(cases)] for name, cases in groups.items()])


def _cells(cases: list[Case]) -> list[str]:
    loss, present_j, planned_j, lowered, at_present, at_plan = np.array(cases).T
    saved = f"{1 - planned_j @ lowered / (present_j @ lowered):.0%}" if lowered.any() else "n/a"
    ratio = f"{planned_j.sum() / present_j.sum():.2f}"
    known = (np.nanmean, at_present), (np.nanmean, at_plan), (np.nanmax, at_plan)
    errors = ["n/a" if np.isnan(x).all() else f"{reduce(x):.3f}" for reduce, x in known]
    losses = f"{loss.mean():.3f}", f"{loss.max():.3f}"
    return [str(len(cases)), f"{lowered.sum():.0f}", saved, ratio, *losses, *errors]


def cases_of(path: Path) -> Iterator[Case]:
    """The log as it is, and then weakened."""
    whole = read_site([path], {}, {})
    log = _one_device(whole)
    until = datetime.fromtimestamp(log.time_s[log.half], UTC)
    yield _replayed(read_site([path], {"until": until}, _ALL_SENT), log, 0)
    is_strong = np.isfinite(log.snr_db).sum(axis=0) >= _STRONG_SHARE * log.n_sent.sum()
    alone = np.flatnonzero(is_strong).tolist() if is_strong.size > 1 else []
    logs = [log, *(log._replace(snr_db=log.snr_db[:, [g]]) for g in alone)]
    sfs = [log.sf, *(sf for sf in _HIGHER_SFS if sf > log.sf)]
    for one, sf, weaker_db in product(logs, sfs, _WEAKER_DB):
        heard = one.snr_db[: one.half].max(axis=1) - weaker_db >= _threshold_db(sf)
        if _threshold_db(sf) + weaker_db >= _threshold_db(log.sf) and heard.sum() >= _LEAST_HEARD:
            yield _replayed(_weakened(whole, one, sf, weaker_db), one, weaker_db)


def _threshold_db(sf: int) -> float:
    return THRESHOLD_DB[sf - MIN_SF]


def _one_device(site: Site) -> _Log:
    frames = site.survey.frames
    if frames is None or any(np.ptp(x) != 0 for x in (frames.node, frames.sf, frames.power_dbm)):
        raise InputError("each log must be of one device, at one SF and power")
    if np.isnan(frames.time_s).any():
        raise InputError("each record of a log must have a time")
    sf = int(frames.sf[0])
    snr_db = np.full((frames.node.size, len(frames.heard)), -np.inf)
    for g, heard in enumerate(frames.heard):
        own_db = reception_gain_db(frames, heard) + frames.power_dbm[0]
        snr_db[heard.frame, g] = np.maximum(own_db, _threshold_db(sf))  # it was decoded
    n_sent = 1.0 + frames.counted.sent - frames.counted.received
    return _Log(frames.time_s, n_sent, snr_db, sf)


def _weakened(whole: Site, log: _Log, sf: int, weaker_db: float) -> Site:
    """Write the first half as a weaker device at `sf` would have logged it, and read that."""
    snr_db = log.snr_db[: log.half] - weaker_db
    counter = log.n_sent.cumsum()
    rows = [
        ["a", f"g{g}", log.time_s[f], counter[f], sf, _NOISE_DBM + max(x, 0), x]
        for (f, g), x in np.ndenumerate(snr_db)
        if x >= _threshold_db(sf)
    ]
    keywords = _ALL_SENT | {"payload_bytes": max(whole.network.payload_bytes.item(), 1)}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        path.write_text(csv_text(["node", "gateway", "time", "fcnt", "sf", "rssi", "snr"], rows))
        return read_site([path], {}, keywords, whole.survey.region)


def _replayed(site: Site, log: _Log, weaker_db: float) -> Case:
    """Make the default plan for a first half, and score it on the second."""
    plan = PacketPlan.make(site, make_allocator("least-cost"), 0, None)
    best_db = log.snr_db[log.half :].max(axis=1)
    n_sent = log.n_sent[log.half :].sum()
    unknown = 1 - np.isfinite(best_db).sum() / n_sent
    present: Any = site.network.present_sf
    present_dbm: Any = site.network.present_power_dbm
    # The SNR that a frame needs in the real log, to arrive at the present and planned settings.
    now_db = _threshold_db(int(present.item())) + weaker_db
    then_db = _threshold_db(plan.allocation.sf.item()) + weaker_db
    then_db += (present_dbm - plan.allocation.power_dbm).item()
    now, then = ((best_db >= x).sum() / n_sent for x in (now_db, then_db))
    before, after = plan.results["present"], plan.results["plan"]
    is_known = then_db >= _threshold_db(log.sf) or unknown <= _MOST_UNKNOWN
    return Case(
        max(now - then, 0),
        before.energy_j.item(),
        after.energy_j.item(),
        then_db > now_db,
        abs(before.delivery.item() - now),
        abs(after.delivery.item() - then) if is_known else np.nan,
    )
