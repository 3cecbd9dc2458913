"""Logs written from the true SNR of every frame, so that a test knows what was lost and why."""

import numpy as np
from helpers import DATA, THRESHOLD_DB

from noma_gym.readers.packet_site import read_site

CHANGES = DATA / "cases" / "changes"
START_S = 1_709_251_200  # 2024-03-01 00:00 UTC
GONE = -99.0


def levels(*parts, spread_db=1.5, seed=0):
    """A series of SNRs from (frames, mean) pairs."""
    means_db = np.concatenate([np.full(count, mean_db) for count, mean_db in parts])
    return np.round(np.random.default_rng(seed).normal(means_db, spread_db), 1)


def write_log(path, links, sf=12, power_dbm=16, period_s=None, without=()):
    """`links` maps (node, gateway) to SNRs. `sf` and `power_dbm` may differ by frame.

    Nodes send hourly, unless the dict `period_s` names them. The columns `without` are left out.
    """
    rows = []
    for (node, gateway), series in links.items():
        settings = (np.broadcast_to(x, len(series)).tolist() for x in (sf, power_dbm))
        for n, (snr, own_sf, dbm) in enumerate(zip(series, *settings, strict=True)):
            if snr >= THRESHOLD_DB[own_sf]:
                time_s = START_S + n * (period_s or {}).get(node, 3600)
                rssi = round(-117 + max(snr, 0), 1)
                rows.append([time_s, node, gateway, n, own_sf, dbm, rssi, min(snr, 10)])
    header = ["time", "node", "gateway", "fcnt", "sf", "tx_power", "rssi", "snr"]
    kept = [i for i, name in enumerate(header) if name not in without]
    lines = (",".join(str(row[i]) for i in kept) for row in [header, *sorted(rows)])
    path.write_text("\n".join(lines))
    return path


def site_of(folder, links, **options):
    return read_site([write_log(folder / "log.csv", links, **options)], {}, {})


def notes_of(site, name="a"):
    return "; ".join(x.note for x in site.remarks if site.survey.names[x.node] == name)


def snr_db(site, name="a"):
    """By gateway, the fitted mean SNR at 16 dBm."""
    row = site.network.ids.tolist().index(site.survey.names.index(name))
    return dict(zip(site.survey.gateways, site.network.link_gain_db[row] + 16, strict=True))
