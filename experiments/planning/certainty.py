"""The check between reading a log and planning from it: is each node's evidence certain?

The replay is only as good as the reading, and logs come in more shapes than any list of names.
So a link budget is lowered only on fields that were read for certain, and that agree with each
other and with the physics. A node can fail this in two ways:

- Its evidence is *doubtful*, and may have been misread. It keeps its settings, since even a higher
  budget is higher only if the present one was read rightly.
- Its evidence is *thin*. Its budget may rise, which needs no proof, but not fall.

A table that names each node once is the user's own statement of its links, and is planned as it
stands, unless it has a power too low to be one in dBm.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from noma_gym._util.arrays import Bools, Ints
from noma_gym.baselines.packets.least_cost import LEAST_FRAMES
from noma_gym.model.lora import MAX_SF, link_budget_db
from noma_gym.packets import PacketNetwork
from noma_gym.packets.regions import EU868, POWER_STEP_DB, REGIONS, Region
from noma_gym.readers.fields.lists import singular
from noma_gym.readers.fields.roles import is_named_as, name_key, split_header, split_path
from noma_gym.readers.packet_site import Site
from noma_gym.readers.remarks import Remark
from noma_gym.readers.uplinks import data_rates
from noma_gym.readers.uplinks.frames import Frames
from noma_gym.readers.uplinks.receptions import UplinkLog
from noma_gym.readers.uplinks.repeats import merge_repeats
from noma_gym.readers.uplinks.survey import Survey

_MEANINGS = {"rssi": "RSSI", "snr": "SNR", "tx_power": "power in dBm"}
# In 97,000 real receptions, no SNR was over 3 dB under its threshold, or 7 dB above the RSSI less
# the noise floor. A link that is mostly 5 dB above that would need a noise figure of 1 dB.
_MOST_UNDER_THRESHOLD_DB = 5.0
_MOST_OVER_RSSI_DB = 10.0
_USUALLY_OVER_RSSI_DB = 5.0
_MOST_SNR_DB = 20.0
_FAULTY_COLUMN_SHARE = 0.1  # so many impossible SNRs put all of the column in doubt
_STRAY_REPEATS = 2
_STRAY_SHARE = 0.05  # as many frames as the replay spares

_NO_NODE = (
    "no column names the nodes, so each row was taken as one; give --node-by file if they are "
    "one device's, or --column node=NAME"
)
_NO_SF = (
    "the log shows no SF for it; give --column sf=NAME, or for a data-rate index also "
    "--column frequency=NAME"
)
_UNDER_THRESHOLD = "SNRs lie far under their SF's threshold (--column sf=NAME names another SF)"
_OVER_RSSI = (
    "SNRs lie far above the RSSI less the noise floor (for a quiet gateway, lower "
    "--noise-figure-db)"
)
_COUNTER_ADVICE = (
    "if these are several devices, give --column node=NAME; to plan without counters, give "
    "--column counter="
)
_REPEATS = (
    "frame counters repeat with another signal at one gateway; if gateways or antennas differ, "
    "give --column gateway=NAME or --column antenna=NAME"
)
Findings = dict[str, Bools]  # for each message, the nodes of the survey that it is about


class Certainty(NamedTuple):
    """What the check found, for the N nodes of a network and in its order.

    Attributes:
        network: the site's, with no budget allowed to fall that must not.
        is_doubtful: (N,) the nodes that keep their settings.
        has_doubtful_power: (N,) those of them whose stated power may be something else.
        remarks: for each such node or one with thin evidence, why, and what settles it.
    """

    network: PacketNetwork
    is_doubtful: Bools
    has_doubtful_power: Bools
    remarks: list[Remark]


def check_evidence(site: Site) -> Certainty:
    """Find the nodes whose evidence is doubtful or thin."""
    survey = site.survey
    network = site.network
    frames = survey.frames
    log = survey.log
    ids = network.ids
    if frames is None or log is None:
        return Certainty(network, np.zeros(ids.size, bool), np.zeros(ids.size, bool), [])
    everyone = np.ones(len(survey.names), bool)
    of_power = _power_doubts(log, site.region)
    thin: Findings = {}
    if is_statement(survey):
        is_too_low = np.asarray(log.records.tx_power_dbm) < site.region.min_power_dbm
        doubtful = of_power = of_power if is_too_low.any() else {}
    else:
        doubtful = dict.fromkeys(_node_doubts(log) + _guesses(log), everyone) | of_power
        doubtful |= _snr_doubts(log, network.scenario.noise_dbm)
        doubtful |= _counter_doubts(log, frames, survey.counter_faults) | _sf_doubts(site, log)
        if log.node_by != "position":  # a surveyed place has few frames, and no device to cut off
            thin = _thin_evidence(log, frames)

    def is_in(findings: Findings) -> Bools:
        return np.any([~everyone, *findings.values()], axis=0)[ids]

    is_doubtful = is_in(doubtful)
    texts = {f"keeps its settings: {why}": x[ids] for why, x in doubtful.items()}
    texts |= {
        f"thin evidence, which lowers no budget: {why}": x[ids] & ~is_doubtful
        for why, x in thin.items()
    }
    remarks = [Remark(n, text, text) for text, x in texts.items() for n in ids[x].tolist()]
    proven_db: Any = network.min_budget_db
    n_frames: Any = network.n_frames
    is_held = (is_doubtful | is_in(thin)) & ~np.isnan(network.present_budget_db)
    network = replace(
        network,
        min_budget_db=np.where(is_held, network.present_budget_db, proven_db),
        n_frames=np.where(is_doubtful, 0, n_frames),  # so that `least-cost` plans around them
    )
    return Certainty(network, is_doubtful, is_in(of_power), remarks)


def reading_warnings(survey: Survey | None) -> list[str]:
    """The doubts about whole fields, for results that `check_evidence` does not hold back."""
    if survey is None or survey.log is None:
        return []
    of_power = _power_doubts(survey.log, REGIONS.get(survey.region or EU868, REGIONS[EU868]))
    doubts = _guesses(survey.log) + [why for why, nodes in of_power.items() if nodes.any()]
    return [f"warning: {why}" for why in doubts]


def is_statement(survey: Survey) -> bool:
    """Whether the files state each link once, and are no log of frames."""
    frames = survey.frames
    log = survey.log
    if frames is None or log is None:
        return True
    heard = (frames.node[one.frame] for one in frames.heard)
    if log.doubts or any(np.unique(nodes).size < nodes.size for nodes in heard):
        return False
    # With times or counters, rows that no column names may be the frames of one device.
    is_named = "node" in log.used and "id" not in map(name_key, _matched(log, "node"))
    return not {"time", "counter"} & set(log.used) or (log.n_rows > 0 and is_named)


def _matched(log: UplinkLog, role: str) -> list[str]:
    """The headers that were given a role by their names, and not by a flag."""
    by_wide = ("rssi", "snr", log.wide.removesuffix("s")) if log.wide else ()
    return [] if role in (*log.mapping, *by_wide) else list(log.used.get(role, ()))


def _node_doubts(log: UplinkLog) -> list[str]:
    is_unnamed = log.node_by == "device" and "node" not in log.used
    return [_NO_NODE] if is_unnamed and not log.doubts else log.doubts


def _guesses(log: UplinkLog) -> list[str]:
    """Fields that matched by a part of their name, or that lie apart from what they describe."""
    of_rssi, of_node = ({split_path(x)[0] for x in log.used.get(k, ())} for k in ("rssi", "node"))
    guesses = []
    for role, meaning in _MEANINGS.items():
        for header in _matched(log, role):
            parent, key = split_path(header)
            is_whole = any(is_named_as(role, name) for name in (header, key, singular(key)))
            is_whole |= bool(log.wide)  # there, the rest of a name is its gateway or node
            is_near = parent in of_rssi or (role == "tx_power" and parent in {"", *of_node})
            is_bare = split_header(key) == (["tx"], None)  # it may count transmissions
            if is_bare or not (is_whole and is_near):
                flag = f'--column "{role}={header}"'
                guesses.append(f"{header!r} is a guess for the {meaning}; if it is, give {flag}")
    return guesses


def _power_doubts(log: UplinkLog, region: Region) -> Findings:
    """Stated powers that the region does not allow, or that may be its power indexes.

    Setting a low one aside is safe, since the highest is then assumed.
    """
    power_dbm = np.asarray(log.records.tx_power_dbm)
    is_stated = ~np.isnan(power_dbm)
    is_low = power_dbm < region.min_power_dbm
    aside = "give --column tx_power= to plan as from full power"
    doubts = {f"a stated power is too low for {region.name}, and may be an index; {aside}": is_low}
    headers = _matched(log, "tx_power")
    if headers and is_stated.any():
        confirm = f'if it is in dBm, give --column "tx_power={headers[0]}"'
        is_high = power_dbm > region.index_0_dbm
        doubts[f"a stated power is too high for {region.name}; {confirm}"] = is_high
        last_index = (region.index_0_dbm - region.min_power_dbm) / POWER_STEP_DB
        has_units = all(split_header(split_path(x)[1])[1] for x in headers)
        if power_dbm[is_stated].max() <= last_index and not has_units:
            advice = aside if is_low.any() else f"if so, {aside}; {confirm}"
            doubts = {f"{headers[0]!r} may be LoRaWAN's power index; {advice}": is_stated}
    return {why: np.bincount(log.records.node, x) > 0 for why, x in doubts.items()}


def _snr_doubts(log: UplinkLog, noise_dbm: float) -> Findings:
    """SNRs that no radio reports. `noise_dbm` is assumed, since a measured floor follows them."""
    records = log.records
    heard = ((one.records, one.snr_db, one.values_db) for one in log.gateways.values())
    record, snr_db, value_db = (np.concatenate(x) for x in zip(*heard, strict=True))
    node = np.asarray(records.node)[record]
    sf = data_rates.sfs(np.asarray(records.sf_code), log.region)[record]
    power_dbm = np.nan_to_num(records.tx_power_dbm, nan=log.tx_power_dbm)[record]
    rssi_dbm = value_db + power_dbm - np.minimum(snr_db, 0)
    over_db = snr_db - (rssi_dbm - noise_dbm)
    is_usual = np.bincount(node, over_db > _USUALLY_OVER_RSSI_DB) > np.bincount(node) / 2
    margin_db = snr_db + link_budget_db(np.nan_to_num(sf, nan=MAX_SF), 0)
    impossible = {
        _UNDER_THRESHOLD: margin_db < -_MOST_UNDER_THRESHOLD_DB,
        "SNRs are higher than a radio reports": snr_db > _MOST_SNR_DB,
        _OVER_RSSI: (over_db > _MOST_OVER_RSSI_DB) | is_usual[node],
    }
    return {
        f"{why}; {_snr_advice(log)}": (np.bincount(node, x) > 0) | (x.mean() > _FAULTY_COLUMN_SHARE)
        for why, x in impossible.items()
    }


def _snr_advice(log: UplinkLog) -> str:
    how = "name it like its RSSI, as snr_2 for rssi_2" if log.wide else "give --column snr=NAME"
    return f"if another field is the SNR, {how}"


def _counter_doubts(log: UplinkLog, frames: Frames, counter_faults: Sequence[str]) -> Findings:
    """Frames that may be several devices', or in no order. A few retransmissions are usual."""
    faults = np.array(counter_faults)
    doubts = {f"{x}; {_COUNTER_ADVICE}": faults == x for x in dict.fromkeys(counter_faults) if x}
    n_repeats = np.bincount(frames.node, frames.counted.received == 0) + _n_merged_unlike(log)
    most = np.maximum(_STRAY_SHARE * np.bincount(frames.node), _STRAY_REPEATS)
    return doubts | {f"{_REPEATS}; {_COUNTER_ADVICE}": (n_repeats > most) & (faults == "")}


def _n_merged_unlike(log: UplinkLog) -> Ints:
    """For each node, the records that were merged into an uplink, though their signals differ."""
    uplink = merge_repeats(log.records)
    node = np.asarray(log.records.node)
    source = np.asarray(log.records.source)  # two antennas or kinds of event may differ
    count = np.zeros(len(log.keys), np.int64)
    for gateway in log.gateways.values():
        order = np.argsort(uplink[gateway.records], kind="stable")
        record = np.asarray(gateway.records)[order]
        is_again = (np.diff(uplink[record]) == 0) & (np.diff(source[record]) == 0)
        is_unlike = (np.diff(record) != 0) & (np.diff(np.asarray(gateway.values_db)[order]) != 0)
        np.add.at(count, node[record[1:][is_again & is_unlike]], 1)
    return count


def _sf_doubts(site: Site, log: UplinkLog) -> Findings:
    """A present SF that is unknown, or that the region forbids although the node uses it."""
    sf = site.survey.sf
    is_over = np.zeros(sf.size, bool)
    if "payload_bytes" not in site.keywords:
        is_over[site.network.ids] = sf[site.network.ids] > site.network.max_sf
    why = f"it uses an SF that {site.region.name} does not allow for its payload"
    return {
        _NO_SF: np.isnan(sf) & (log.node_by != "position"),  # a place has no settings to keep
        f"{why}; give the right --region, or --payload-bytes to plan for that size": is_over,
    }


def _thin_evidence(log: UplinkLog, frames: Frames) -> Findings:
    node = frames.node
    highest_db = frames.best([np.nan_to_num(x.snr_db, nan=-np.inf) for x in frames.heard])
    has_snr = np.isfinite(highest_db)
    n_frames = np.bincount(node)
    # Servers leave an SNR of 0 out of JSON. In a table, a blank may hide any value.
    lacks_snr = np.bincount(node, ~has_snr) > (0 if log.n_rows else n_frames / 2)
    is_few = np.bincount(node, ~np.isnan(frames.sf)) < LEAST_FRAMES
    is_alike = np.bincount(node, highest_db != highest_db[n_frames.cumsum() - 1][node]) == 0
    return {
        f"fewer than {LEAST_FRAMES} frames with an SF were heard": is_few,
        f"it has frames without an SNR; {_snr_advice(log)}": lacks_snr,
        f"its SNRs are all alike; {_snr_advice(log)}": is_alike & ~is_few & ~lacks_snr,
    }
