"""Build a network of the packet model from a log, using all its gateways and its traffic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.checks import InputError, check_keywords
from noma_gym._util.files import PathLike
from noma_gym.model.lora import MIN_SF
from noma_gym.model.network import check_fit_for_measured
from noma_gym.packets import PacketNetwork, PacketScenario
from noma_gym.packets.network import PACKET_KEYWORDS, PERIOD_RANGE_S
from noma_gym.packets.regions import Region
from noma_gym.readers.deployment import WHERE_KNOWN, read_deployment
from noma_gym.readers.evidence import outage_remarks, with_unexplained_loss
from noma_gym.readers.recent import Recent, recent_part
from noma_gym.readers.region import assumed_powers_dbm, choose_region
from noma_gym.readers.remarks import Remark
from noma_gym.readers.replay import SHARE, Replay, last_frames, proven_budget_db
from noma_gym.readers.uplinks.link_fit import fit_links
from noma_gym.readers.uplinks.survey import Survey

_TRAFFIC = {"period_s": "a period of {:g} s", "payload_bytes": "a payload of up to {:g} bytes"}


@dataclass(frozen=True)
class Site:
    """A measured network, ready for the packet model.

    Attributes:
        survey: every node and gateway in the log.
        network: the nodes that can be planned, with fitted links. Its `ids` index `survey.names`.
        region: the regional limits on power, SF and duty cycle.
        notes: messages for the user on what was read, skipped and assumed.
        best_link: for each node of the survey, the index of the gateway that serves it best.
        remarks: how nodes' links changed, and why predicted and measured deliveries differ.
        keywords: the names of the settings that the user gave.
        replay: the last frames of each node of the survey; None for a table of gains.
    """

    survey: Survey
    network: PacketNetwork
    region: Region
    notes: list[str]
    best_link: Ints
    remarks: list[Remark]
    keywords: set[str]
    replay: Replay | None = None


def read_site(
    paths: Sequence[PathLike],
    reading: dict[str, Any],
    keywords: dict[str, Any],
    region: str | None = None,
    target_delivery: float | None = None,
) -> Site:
    """Read a log as a `PacketNetwork`.

    `reading` holds options of `read_deployment`, except `gateway`. The defaults differ here: noise
    is measured where possible, copies are dropped, and the transmit power is the region's maximum.

    `keywords` are those of `PacketScenario`, or `preset`, and override the log and the region.
    `region` is a name in `REGIONS`; by default the log's, else EU868. With a `target_delivery`,
    that share of a node's last frames must bear its `min_budget_db`, and not the usual one.
    """
    check_keywords("keyword", keywords, (*PACKET_KEYWORDS, "preset"))
    check_fit_for_measured(keywords, "a log", "radius_m", "n_gateways", "gateway_positions_m")
    if "gateway" in reading:
        raise InputError("the packet model cannot honour --gateway: it plans for all of them")
    limits = assumed_powers_dbm(keywords, region)
    defaults: dict[str, Any] = {"noise": WHERE_KNOWN, "drop_copies": True, "tx_power_dbm": limits}
    noise = {x: keywords[x] for x in ("bandwidth_hz", "noise_figure_db") if x in keywords}
    deployment = read_deployment(paths, **defaults | reading, **noise)
    survey: Any = deployment.survey
    notes = deployment.site_notes
    is_known = ~np.isnan(survey.noise_dbm)
    if is_known.any() and reading.get("noise") != "assumed":
        floors = survey.noise_dbm[is_known]
        span = " to ".join(dict.fromkeys(f"{dbm:.0f}" for dbm in (floors.min(), floors.max())))
        notes.append(f"measured a noise floor of {span} dBm")
    rules, settings = choose_region(survey, keywords, region, notes)
    if survey.n_channels and "n_channels" not in keywords:
        settings["n_channels"] = survey.n_channels
        notes.append(f"channels: {survey.n_channels}, by the log's frequencies")
    given = set(keywords)
    keywords = settings | keywords
    if survey.frames is None:  # a table of gains holds the means themselves
        network = _network(survey, survey.link_gain_db, rules, keywords, notes, {})
        return Site(survey, network, rules, notes, survey.link_gain_db.argmax(1), [], given)
    recent = recent_part(survey, survey.frames)
    notes += recent.notes
    fit = fit_links(recent.fitted, len(survey.names), reading.get("noise") == "assumed")
    n_frames = np.bincount(survey.frames.node, survey.frames.counted.sent).astype(np.int64)
    fitted = {"link_spread_db": fit.spread_db, "link_loss": fit.loss, "n_frames": n_frames}
    network = _network(survey, fit.gain_db, rules, keywords, notes, fitted)
    replay = last_frames(recent.frames)
    network, causes = with_unexplained_loss(network, recent.fitted, fit.n_outage, replay)
    # The link that delivers most; of those within a tenth of it, the strongest.
    is_good = fit.share >= 0.9 * fit.share.max(axis=1, keepdims=True)
    best_link = np.where(is_good, fit.gain_db, -np.inf).argmax(1)
    remarks = recent.remarks + outage_remarks(recent.fitted, fit.n_outage) + causes
    network = _with_min_budget(network, survey, recent, target_delivery or SHARE)
    return Site(survey, network, rules, notes, best_link, remarks, given, replay)


def _with_min_budget(
    network: PacketNetwork, survey: Survey, recent: Recent, share: float
) -> PacketNetwork:
    """Only a budget under the present one needs proof, and a node not understood can give none."""
    has_sf = ~np.isnan(survey.sf)
    proven_db = proven_budget_db(recent.frames, recent.fitted, has_sf, share)[network.ids]
    is_held = recent.is_unsettled[network.ids]
    if network.frame_loss is not None:
        is_held |= network.frame_loss > 0
    proven_db[is_held & has_sf[network.ids]] = np.inf
    return replace(network, min_budget_db=np.fmin(proven_db, network.present_budget_db))


def _network(
    survey: Survey,
    gain_db: Floats,
    region: Region,
    keywords: dict[str, Any],
    notes: list[str],
    fitted: dict[str, Any],
) -> PacketNetwork:
    """The nodes that can be planned. A node that was heard is in reach, however weak its mean."""
    scenario = PacketScenario.from_preset(**keywords)
    is_reached = bool(fitted) | (gain_db.max(axis=1) >= scenario.min_gain_db)
    if not is_reached.any():
        raise InputError(f"no SF can reach any node at {scenario.max_power_dbm:g} dBm")
    nodes = np.flatnonzero(is_reached & (np.array(survey.other_rate) == ""))
    if not nodes.size:
        rates = ", ".join(sorted(set(survey.other_rate) - {""}))
        raise InputError(
            f"only 125 kHz LoRa at SF7 to SF12 can be planned, and the log has {rates}"
        )
    traffic = {}
    for key, what in _TRAFFIC.items():
        if key in keywords:
            traffic[key] = np.full(nodes.size, float(keywords[key]))
        else:
            traffic[key] = _fill_missing(
                getattr(survey, key)[nodes], getattr(scenario, key), what, notes
            )
    if "payload_bytes" not in keywords:  # an assumed one must fit the SF that the node uses
        fits = dict(enumerate(region.max_payload_bytes, MIN_SF))
        most = [fits.get(sf, np.inf) for sf in survey.sf[nodes].tolist()]
        assumed = np.minimum(traffic["payload_bytes"], most)
        traffic["payload_bytes"] = np.fmax(assumed, survey.payload_bytes[nodes])
    payload_bytes = np.ceil(traffic["payload_bytes"]).astype(np.int64)
    max_sf = region.max_sf(payload_bytes)
    if max_sf.min() < MIN_SF:
        raise InputError(
            f"the region allows no payload of {payload_bytes.max()} bytes; give --payload-bytes"
        )
    n_nodes = keywords.get("n_nodes", nodes.size)
    if n_nodes != nodes.size:
        raise InputError(f"n_nodes is {n_nodes}, but the log has {nodes.size} in reach")
    size: dict[str, Any] = {"n_nodes": nodes.size, "n_gateways": len(survey.gateways)}
    power_dbm = np.nan_to_num(survey.tx_power_dbm, nan=survey.assumed_tx_power_dbm)
    known = {
        "position_m": survey.position_m,
        "present_sf": survey.sf,
        "present_power_dbm": power_dbm,
    }
    network = PacketNetwork.from_links(
        replace(scenario, **size),
        gain_db[nodes],
        survey.gateway_position_m,
        ids=nodes,
        period_s=np.clip(traffic["period_s"], *PERIOD_RANGE_S),
        payload_bytes=payload_bytes,
        max_sf=max_sf,
        **{name: values[nodes] for name, values in (known | fitted).items()},
    )
    return replace(network, region=region.name)


def _fill_missing(values: Floats, default: float, what: str, notes: list[str]) -> Floats:
    """Replace NaN by the median of the other values, or by `default` if all are NaN."""
    is_unknown = np.isnan(values)
    if not is_unknown.any():
        return values
    usual = default if is_unknown.all() else round(np.nanmedian(values), 3)
    notes.append(f"assumed {what.format(usual)} for {is_unknown.sum():,} of {values.size:,} nodes")
    return np.where(is_unknown, usual, values)
