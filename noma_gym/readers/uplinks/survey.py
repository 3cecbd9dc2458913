"""Reduce a log to the gain of every link and the traffic of every node."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Bools, Floats, Ints
from noma_gym.readers.uplinks import data_rates, traffic
from noma_gym.readers.uplinks.counters import counter_faults
from noma_gym.readers.uplinks.frames import Frames, Heard
from noma_gym.readers.uplinks.positions import are_placeholders, projected_m
from noma_gym.readers.uplinks.receptions import SATURATED_SNR_DB, Gateway, UplinkLog

_FLOOR_TOLERANCE_DB = 3.0


class Links(NamedTuple):
    """The links from n nodes to one gateway.

    Attributes:
        gateway: the gateway.
        nodes: (n,) node numbers, in the order first heard.
        values_db: (n,) the median of `Reception.value_db` for each node.
        noise_dbm: the measured noise floor, or NaN.
        snr_gain_db: (n,) the median of reported SNR less transmit power, or NaN.
        kept: the indices of the gateway's receptions that count.
    """

    gateway: Gateway
    nodes: Ints
    values_db: Floats
    noise_dbm: float
    snr_gain_db: Floats
    kept: Ints


@dataclass(frozen=True, eq=False)
class Survey:
    """The N nodes and G gateways of a log. Unknown numbers are NaN.

    Nodes are in order of first appearance. The gateway that hears most nodes is first.

    Attributes:
        names: the id of each node.
        device_names: the display name of each node on the server, or "".
        gateways: the name of each gateway, or "".
        links: for each gateway, the indices of the nodes that it hears, and their gains in dB.
        noise_dbm: (G,) the noise floor measured from each gateway's receptions.
        position_m, gateway_position_m: (N, 2) and (G, 2), east and north as in `Deployment`.
        sf, tx_power_dbm: (N,) from each node's latest uplink that states one.
        other_rate: for each node "", or what that uplink used if not SF7 to SF12 at 125 kHz, such
            as "LR-FHSS" or "SF7 at 250 kHz". Its `sf` is then NaN.
        payload_bytes: (N,) the median payload, without LoRaWAN's headers.
        period_s: (N,) the mean time between frames sent, lost frames included.
        delivery: (N,) frames received over frames sent, from the frame counters.
        region: as the log names it, else by its frequencies, such as "EU868"; or None.
        named_regions: all that the log names, most common first.
        n_channels: the number of frequencies in the log, without those of other rates; or None.
        assumed_tx_power_dbm: the power assumed for records that state none.
        frames: the evidence for fitting links; None for a table of gains.
        counter_faults: for each node "", or why its frame counters cannot be right.
        log: the records as they were read, and the fields that they came from.
    """

    names: list[str]
    device_names: list[str]
    gateways: list[str]
    links: list[tuple[Ints, Floats]]
    noise_dbm: Floats
    position_m: Floats
    gateway_position_m: Floats
    sf: Floats
    other_rate: list[str]
    tx_power_dbm: Floats
    payload_bytes: Floats
    period_s: Floats
    delivery: Floats
    region: str | None
    named_regions: list[str]
    n_channels: int | None
    assumed_tx_power_dbm: float
    frames: Frames | None = None
    counter_faults: Sequence[str] = ()
    log: UplinkLog | None = field(default=None, repr=False)

    @cached_property
    def link_gain_db(self) -> Floats:
        """(N, G), and -inf where a gateway never heard a node."""
        gain_db = np.full((len(self.names), len(self.gateways)), -np.inf)
        for column, (nodes, values_db) in enumerate(self.links):
            gain_db[nodes, column] = values_db
        return gain_db


def ranked_links(log: UplinkLog, uplink: Ints) -> list[Links]:
    """Each gateway's links with their median signals, from the gateway that hears most nodes.

    `uplink` (R,) is each record's uplink, which counts once at a gateway, by its best reception.
    """
    node = np.asarray(log.records.node)
    links = []
    power_dbm = np.nan_to_num(log.records.tx_power_dbm, nan=log.tx_power_dbm)
    is_named = np.zeros(uplink.size, bool)
    for gateway in sorted(log.gateways.values(), key=lambda one: not one.name):
        own = uplink[gateway.records]
        values_db = np.asarray(gateway.values_db)
        order = np.lexsort((-values_db, own))
        kept = np.sort(order[np.diff(own[order], prepend=-1) != 0])
        if gateway.name:
            is_named[own] = True
        else:
            kept = kept[~is_named[own[kept]]]
            if not kept.size:  # all repeat a named gateway's uplinks
                continue
        nodes, first, group = np.unique(node[own[kept]], return_index=True, return_inverse=True)
        medians = traffic.medians(group, values_db[kept], nodes.size)
        by_first = first.argsort()
        snr_gain_db = (np.asarray(gateway.snr_db) - power_dbm[gateway.records])[kept]
        noise_dbm = _noise_floor_dbm(
            values_db[kept] - snr_gain_db, np.asarray(gateway.snr_db)[kept]
        )
        by_snr = traffic.medians(group, snr_gain_db, nodes.size)[by_first]
        links.append(Links(gateway, nodes[by_first], medians[by_first], noise_dbm, by_snr, kept))
    return sorted(links, key=lambda one: (-one.nodes.size, -one.kept.size, one.gateway.name))


def _noise_floor_dbm(signal_less_snr_dbm: Floats, snr_db: Floats) -> float:
    """The median of the floors that receptions show; NaN if more receptions contradict it.

    A saturated SNR shows no floor, but the floor cannot lie above the signal less that SNR. A few
    packets that met interference must not set the floor of a gateway whose others are all strong.
    """
    is_shown = snr_db < SATURATED_SNR_DB
    if not is_shown.any():
        return np.nan
    floor_dbm = round(float(np.median(signal_less_snr_dbm[is_shown])), 4)
    n_against = (signal_less_snr_dbm[~is_shown] < floor_dbm - _FLOOR_TOLERANCE_DB).sum()
    return np.nan if n_against > is_shown.sum() else floor_dbm


def make_survey(
    log: UplinkLog,
    uplink: Ints,
    links: list[Links],
    gains_db: list[Floats],
    floors_dbm: Floats,
    chosen: Links,
) -> Survey:
    """Combine the links with each node's position and traffic. Gateways keep the order of `links`.

    `uplink` is from `merge_repeats`. `gains_db` has the gains of each of `links`, worked out with
    the (G,) `floors_dbm`. The gateway of `chosen` is the origin of positions.
    """
    records = log.records
    n_nodes = len(log.keys)
    names = _names(log, chosen.nodes)
    region = log.region
    firsts = np.flatnonzero(uplink == np.arange(uplink.size))
    device, counter, time_s = (
        np.asarray(x)[firsts] for x in (records.device, records.counter, records.time_s)
    )
    order = traffic.oldest_first(device, counter, time_s)
    # A device's frames are spread over several nodes if those are positions.
    order = order[np.argsort(np.asarray(records.node)[firsts[order]], kind="stable")]
    firsts, device, counter, time_s = firsts[order], device[order], counter[order], time_s[order]
    node = np.asarray(records.node)[firsts]

    def by_uplink(values: Floats) -> Floats:
        return traffic.latest(uplink, values.astype(float), uplink.size)[firsts]

    codes = data_rates.decode(np.asarray(records.sf_code), region)
    rate = traffic.latest(node, by_uplink(np.where(codes, codes, np.nan)), n_nodes)
    mhz = np.asarray(records.frequency_mhz)[~data_rates.is_other(codes, region)]
    frame_of = np.empty(uplink.size, np.int64)
    frame_of[firsts] = np.arange(firsts.size)
    heard = [_heard(one, frame_of[uplink], x) for one, x in zip(links, floors_dbm, strict=True)]
    sf = by_uplink(data_rates.sfs(np.asarray(records.sf_code), region))
    power_dbm = by_uplink(np.asarray(records.tx_power_dbm))
    by_position = log.node_by == "position"  # a position has no period or counter of its own
    counted = traffic.count_frames(device, counter + np.nan if by_position else counter)
    frames = Frames(
        node, time_s, sf, np.nan_to_num(power_dbm, nan=log.tx_power_dbm), counted, heard
    )
    faults = counter_faults(frames, counter)
    counted, period_s = _counted_and_periods_s(log, names, frames, faults)
    return Survey(
        names,
        [log.labels.get(index, "") for index in range(n_nodes)],
        [one.gateway.name for one in links],
        [(one.nodes, gain_db) for one, gain_db in zip(links, gains_db, strict=True)],
        np.array([one.noise_dbm for one in links]),
        *_positions_m(log, links, chosen, names),
        data_rates.sfs(np.nan_to_num(rate).astype(np.int64), region),
        [data_rates.other_name(code) for code in rate.tolist()],
        traffic.latest(node, power_dbm, n_nodes),
        traffic.medians(node, by_uplink(np.asarray(records.payload_bytes)), n_nodes),
        np.where(by_position, np.nan, period_s),
        traffic.delivery(node, counted, n_nodes),
        region,
        log.named_regions,
        np.unique(mhz[~np.isnan(mhz)]).size or None,
        log.tx_power_dbm,
        None if log.has_gains else frames._replace(counted=counted),
        faults,
        log,
    )


def _counted_and_periods_s(
    log: UplinkLog, names: list[str], frames: Frames, faults: list[str]
) -> tuple[traffic.Counted, Floats]:
    """Set aside with a warning the frame counters that cannot show lost frames."""
    node = frames.node
    for fault in filter(None, dict.fromkeys(faults)):
        _warn(log, names, np.array(faults) == fault, f"{fault}, so it measures no delivery")
    counted = frames.counted.without((np.array(faults) != "")[node])
    period_s = traffic.periods_s(node, counted, frames.time_s, len(names))
    step = traffic.steady_steps(node, counted, len(names))
    if (step > 1).any():
        sizes = " to ".join(dict.fromkeys(f"{x:g}" for x in (step[step > 1].min(), step.max())))
        why = f"counters rise in steady steps of {sizes}, as in an export that leaves frames out"
        _warn(log, names, step > 1, f"{why}, so no delivery is measured from them")
    return counted.without(step[node] > 1), period_s


def _heard(links: Links, frame_of_record: Ints, floor_dbm: float) -> Heard:
    gateway = links.gateway
    records, snr_db, values_db = (
        np.asarray(x)[links.kept] for x in (gateway.records, gateway.snr_db, gateway.values_db)
    )
    return Heard(frame_of_record[records], snr_db, values_db - floor_dbm)


def _names(log: UplinkLog, first: Ints) -> list[str]:
    if log.node_by == "position":  # the chosen gateway's positions are numbered first
        order = np.concatenate([first, np.setdiff1d(np.arange(len(log.keys)), first)])
        return [f"p{number:03d}" for number in order.argsort().tolist()]
    # A device id is unique only within its application, so prefix that where ids collide.
    uses = Counter(key[-1] if isinstance(key, tuple) else key for key in log.keys)
    return [
        ("/".join(key) if uses[key[-1]] > 1 else key[-1]) if isinstance(key, tuple) else str(key)
        for key in log.keys
    ]


def _positions_m(
    log: UplinkLog, links: list[Links], chosen: Links, names: list[str]
) -> tuple[Floats, Floats]:
    """Node and gateway positions in metres. Placeholders become NaN, with a warning."""
    unknown = (np.nan, np.nan)
    n_nodes = len(log.keys)
    positions = np.full((n_nodes + len(links), 2), np.nan)
    if log.positions:
        positions[list(log.positions)] = list(log.positions.values())
    origin_row = n_nodes + [one is chosen for one in links].index(True)
    if not log.in_degrees:
        positions[origin_row] = 0
    elif log.positions:
        positions[n_nodes:] = [one.gateway.position or unknown for one in links]
        groups = [np.append(one.nodes, n_nodes + g) for g, one in enumerate(links)]
        is_far = are_placeholders(positions, groups)
        positions[is_far] = np.nan
        everyone = names + [f"gateway {one.gateway.name}".strip() for one in links]
        _warn(log, everyone, is_far, "no position, as the stated one is far beyond radio range")
        for around in (positions[[origin_row]], positions[chosen.nodes], positions[:n_nodes]):
            if not np.isnan(around).all():
                positions = projected_m(positions, np.nanmedian(around, axis=0))
                break
    return positions[:n_nodes], positions[n_nodes:]


def _warn(log: UplinkLog, names: list[str], is_meant: Bools, message: str) -> None:
    if is_meant.any():
        first, *others = np.flatnonzero(is_meant).tolist()
        more = f" and {len(others):,} more" if others else ""
        log.warnings.append(f"{names[first]}{more}: {message}")
