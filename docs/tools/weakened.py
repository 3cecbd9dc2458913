"""How well plans from logs predict delivery, on real links that are made weak on purpose.

A strong link's log holds nearly all its frames, so its SNR series is the truth. Each series is
shifted so that its median lies a few dB from SF9's threshold, and the frames below that threshold
are dropped. The default plan is made from what is left, and is scored on the whole series.
"""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from noma_gym._util.arrays import Floats
from noma_gym._util.files import csv_text
from noma_gym.baselines import make_allocator
from noma_gym.experiments.planning.packets import PacketPlan
from noma_gym.experiments.reports.markup import Table
from noma_gym.model.lora import MIN_SF, SFS, THRESHOLD_DB
from noma_gym.readers.packet_site import read_site
from noma_gym.readers.traces import read_link_traces

_LOGGED_SF = 9
_POWER_DBM = 16.0
_MARGINS_DB = (-3.0, 0.0, 3.0, 6.0)  # of the median above the logged SF's threshold


def measure(logs: Sequence[Path]) -> Table:
    """Plan every strong link of each log at every margin, and tabulate the means by log."""
    body = []
    everything = []
    for path in logs:
        cases = [x for trace in read_link_traces([path]) for x in _cases(trace)]
        body.append([path.name, *_means(cases)])
        everything += cases
    header = ["log", "cases", "error at the plan", "error at present"]
    header += ["cost at present", "cost of the plan", "least possible cost"]
    return Table(header, [*body, ["all", *_means(everything)]])


def _means(cases: list[list[float]]) -> list[str]:
    return [str(len(cases)), *(f"{x:.3f}" for x in np.mean(cases, axis=0))]


def _cases(trace_db: Floats) -> Iterator[list[float]]:
    for margin_db in _MARGINS_DB:
        yield weakened(
            trace_db - np.median(trace_db) + THRESHOLD_DB[_LOGGED_SF - MIN_SF] + margin_db
        )


def weakened(snr_db: Floats) -> list[float]:
    """For one true series at full power: two errors of delivery, and three true costs."""
    heard = np.flatnonzero(snr_db >= THRESHOLD_DB[_LOGGED_SF - MIN_SF]).tolist()
    rows = [
        ["a", 1.7e9 + 600 * n, n, _LOGGED_SF, -117 + max(snr_db[n], 0), snr_db[n]] for n in heard
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        path.write_text(csv_text(["node", "time", "fcnt", "sf", "rssi", "snr"], rows))
        site = read_site([path], {}, {})
    plan = PacketPlan.make(site, make_allocator("least-cost"), 0, None)

    def delivery(sf: int, power_dbm: float) -> float:
        return float(np.mean(snr_db + power_dbm - _POWER_DBM >= THRESHOLD_DB[sf - MIN_SF]))

    def cost(sf: int, power_dbm: float) -> float:
        energy_j = site.network.scenario.energy_j(site.network.airtime_s([sf]), power_dbm)
        return 1 - delivery(sf, power_dbm) + energy_j.item()

    planned = (plan.allocation.sf.item(), plan.allocation.power_dbm.item())
    present = (_LOGGED_SF, _POWER_DBM)
    return [
        abs(plan.results["plan"].delivery.item() - delivery(*planned)),
        abs(plan.results["present"].delivery.item() - delivery(*present)),
        cost(*present),
        cost(*planned),
        min(cost(sf, power_dbm) for sf in SFS.tolist() for power_dbm in range(2, 17, 2)),
    ]
