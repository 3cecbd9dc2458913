"""Warn of a column that looks like a node or gateway id although its name was not recognised."""

import re
from collections import defaultdict
from collections.abc import Hashable
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

from noma_gym.readers.fields.roles import header_roles, name_key

SAMPLE_SIZE = 2000
_LIKE_A_NODE = re.compile(r"id\b|dev|addr|mac|eui|tag|sens|serial|meter|unit|source|from", re.I)
_LIKE_A_GATEWAY = re.compile(r"gw|gate|station|rec(ei)?v|anchor|\bbs|\brx|\bap\b|site|heard", re.I)
_LIKE_A_SETTING = re.compile(
    r"air.?time|toa\b|bandw|\bchan|cod(e|ing).?rate|modul|status|type", re.I
)
_NOT_AN_ID = re.compile(
    r"(-?\d*[.,]\d+|-\d+) ?\D{0,4}|\d+ ?([mµun]?s|[km]?hz|dbm?|m?v|k?m|%|°\w?|bytes)"  # quantities
    r"|true|false|\d+/\d+|\d{4}-\d\d-\d\d.*|\d\d:\d\d(:\d\d)?",
    re.I,
)
_MAX_GATEWAYS = 200


class Sample(NamedTuple):
    """One of the first receptions of a file, kept to look for id columns.

    Attributes:
        node: the device id, or None.
        packet: a key shared by the receptions of one uplink, or None if unknown.
        rssi: in dBm.
        others: the values of the fields that have no role, by name.
    """

    node: Hashable
    packet: Hashable
    rssi: float
    others: dict[str, str]


def node_column_warning(sample: list[Sample]) -> list[str]:
    """At most one warning of repeated ids in a table that has no node column.

    It names a column only if its name or values are like ids.
    """
    scores = {}
    has_repeats = False
    for name, values in _id_columns(sample).items():
        is_named = bool(_LIKE_A_NODE.search(name))
        n_distinct = len(set(values))
        if n_distinct <= 0.75 * len(values) and (is_named or n_distinct > 1):
            has_repeats = True
            is_text = not all(value.isdecimal() for value in values)
            if is_named or is_text:
                scores[name] = is_named, not _LIKE_A_GATEWAY.search(name), is_text, n_distinct
    start = "its rows look like repeated packets, and each was taken as a node; "
    if scores:
        name = sorted(scores, key=scores.__getitem__)[-1]
        return [f'{start}if {name!r} is the node, give --column "node={name}"']
    advice = (
        "give --node-by file if they are one device's, --node-by position if they are a survey's, "
        "or --column node=NAME"
    )
    if has_repeats or len({one.packet for one in sample}) > 1:
        return [start + advice]
    return []


def other_node_warning(sample: list[Sample], header: str | None) -> list[str]:
    """At most one warning, of a column that may tell nodes apart where `header` does not."""
    if not header or not (name := _other_node_column(sample, header)):
        return []
    return [
        f"rows with the same {header!r} differ in {name!r}, and were taken as one node's; "
        f'give --column "node={name}" or --column "node={header}", whichever is the node'
    ]


def _is_vague(header: str) -> bool:
    return name_key(header.rpartition(".")[2]) in ("name", "id")


def _other_node_column(sample: list[Sample], header: str) -> str:
    """The column most like a node's among those that vary within a node, or "".

    It has a better name than the present `header`. Or the sample has only one node, and two of
    three signs hold: it is named like an id; its values take turns, unlike the addresses of a
    device that joins again; `header` says little.
    """
    nodes = [one.node for one in sample]
    is_one = len(set(nodes)) == 1
    scores = {}
    for name, values in _id_columns(sample).items():
        if len(set(zip(nodes, values, strict=True))) == len(set(nodes)):
            continue
        is_better = _is_vague(header) and "node" in header_roles(name) and not _is_vague(name)
        is_better &= is_one or "address" not in header_roles(name)
        is_named = bool(_LIKE_A_NODE.search(name))
        is_id = is_named or not all(value.isdecimal() for value in values)
        is_id &= len(set(values)) <= 0.75 * len(values)
        is_gateway = _LIKE_A_GATEWAY.search(name) or _varies_in_an_uplink(sample, values)
        takes_turns = sum(a != b for a, b in pairwise(values)) >= len(set(values))
        n_signs = is_named + takes_turns + _is_vague(header)
        if is_better or (is_one and is_id and not is_gateway and n_signs > 1):
            scores[name] = is_better, is_named, takes_turns
    return max(scores, key=scores.__getitem__, default="")


def _varies_in_an_uplink(sample: list[Sample], values: list[str]) -> bool:
    pairs = zip(sample, values, strict=True)
    seen = {(one.node, one.packet, value) for one, value in pairs if one.packet is not None}
    return len(seen) > len({(node, packet) for node, packet, _ in seen})


def gateway_column_warning(sample: list[Sample]) -> list[str]:
    """At most one warning, of the column most like a gateway's, for receptions that name none.

    A candidate has few distinct values, and more than one for some node. It must also be named like
    a gateway, vary within one uplink, or explain over half the variance of the RSSI.
    """
    scores = {}
    for name, values in _id_columns(sample).items():
        by_node = defaultdict(set)
        for one, value in zip(sample, values, strict=True):
            by_node[one.node].add(value)
        is_repeated = len(set(values)) <= min(_MAX_GATEWAYS, max(0.75 * len(values), 2))
        if is_repeated and any(len(distinct) > 1 for distinct in by_node.values()):
            is_text = not all(value.isdecimal() for value in values)
            evidence = (
                bool(_LIKE_A_GATEWAY.search(" ".join([name.rpartition(".")[2], values[0]]))),
                _varies_in_an_uplink(sample, values),
                is_text and _explained_variance(sample, values) > 0.5,
            )
            if any(evidence):
                scores[name] = sum(evidence), is_text
    if not scores:
        return []
    name = sorted(scores, key=scores.__getitem__)[-1]
    return [
        f"its rows look like those of several gateways, and were taken as one's; if {name!r} is "
        f'the gateway, give --column "gateway={name}"'
    ]


def _id_columns(sample: list[Sample]) -> dict[str, list[str]]:
    """The columns, except radio settings, with under 20% blanks, quantities, dates or the like."""
    columns = {}
    for name in dict.fromkeys(name for one in sample for name in one.others if name):
        if _LIKE_A_SETTING.search(name.rpartition(".")[2]):
            continue
        values = [one.others.get(name, "") for one in sample]
        if sum(not x or bool(_NOT_AN_ID.fullmatch(x)) for x in values) < 0.2 * len(values):
            columns[name] = values
    return columns


def _explained_variance(sample: list[Sample], values: list[str]) -> float:
    """1 - Var(RSSI | node, value) / Var(RSSI | node), with variances pooled over the groups."""

    def pooled_variance(keys: list[Hashable]) -> float:
        groups = defaultdict(list)
        for key, one in zip(keys, sample, strict=True):
            groups[key].append(one.rssi)
        means = {key: fmean(group) for key, group in groups.items()}
        squares = sum((one.rssi - means[key]) ** 2 for key, one in zip(keys, sample, strict=True))
        return squares / (len(keys) - len(groups)) if len(keys) > len(groups) else float("inf")

    within = pooled_variance([(one.node, value) for one, value in zip(sample, values, strict=True)])
    return 1 - within / max(pooled_variance([one.node for one in sample]), 1e-9)
