"""The strong links of a log as time series, to be replayed."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from noma_gym._util.arrays import Floats
from noma_gym._util.checks import InputError, check_keywords, warn_unused
from noma_gym._util.files import PathLike
from noma_gym.packets.regions import EU868
from noma_gym.readers.deployment import WHERE_KNOWN, read_deployment
from noma_gym.readers.uplinks.link_fit import reception_gain_db

# A link that misses more shows only the upper part of its distribution.
_LEAST_SHARE = 0.75
_LEAST_FRAMES = 50
# The keys of an entry of `link_traces`. Runs and sweeps store it as JSON, so a date is text.
_ENTRY_TYPES: dict[str, Any] = {
    "path": str | Path,
    **dict.fromkeys(("since", "until", "wide", "node_by", "noise", "encoding"), str),
    "columns": dict,
    "tx_power_dbm": int | float,
    "drop_copies": bool,
}


def read_entry(entry: PathLike | Mapping[str, Any]) -> list[Floats]:
    """The traces of a path, or of a table such as {"path": "log.csv", "since": "2024-03-01"}."""
    reading = dict(entry) if isinstance(entry, Mapping) else {"path": entry}
    if "gateway" in reading:
        raise InputError("link_traces cannot honour --gateway: it takes the links of all of them")
    check_keywords("key in link_traces:", reading, _ENTRY_TYPES)
    if "path" not in reading:
        raise InputError('a table in link_traces needs a path, as in {path = "log.csv"}')
    for key, value in reading.items():
        if not isinstance(value, _ENTRY_TYPES[key]):
            advice = "; put it in quotes" if _ENTRY_TYPES[key] is str else ""
            raise InputError(f"link_traces cannot take {value!r:.60} as its {key}{advice}")
    if not reading.pop("drop_copies", True):
        raise InputError("link_traces cannot honour drop_copies=False: a frame is replayed once")
    return read_link_traces([reading.pop("path")], **reading)


def read_link_traces(paths: Sequence[PathLike], **reading: Any) -> list[Floats]:
    """For each link that heard 50 frames, and 75% of those sent, its gains in dB, oldest first.

    `reading` holds options of `read_deployment`. Noise is by default measured where possible.
    """
    options: dict[str, Any] = {"noise": WHERE_KNOWN, "drop_copies": True} | reading
    survey = read_deployment(paths, **options).survey
    if survey and "tx_power_dbm" in reading and np.isnan(survey.tx_power_dbm).all():
        raise InputError(
            f"link_traces cannot honour --tx-power-dbm: {paths[0]} states no other power, and a "
            "trace's mean is taken out"
        )
    if survey and survey.region not in (None, EU868):
        why = f"a trace gives only fading, and the rules are {EU868}'s unless --network is given"
        warn_unused(f"link_traces {paths[0]}", [f"its region, {survey.region}"], why)
    traces = []
    if survey and survey.frames:
        frames = survey.frames
        least = np.maximum(
            _LEAST_SHARE * np.bincount(frames.node, frames.counted.sent), _LEAST_FRAMES
        )
        for heard in frames.heard:
            order = np.argsort(heard.frame)
            gain_db = reception_gain_db(frames, heard, options["noise"] == "assumed")[order]
            node = frames.node[heard.frame[order]]
            is_long = np.bincount(node, minlength=least.size) >= least
            traces += [gain_db[node == one] for one in np.flatnonzero(is_long)]
    if not traces:
        raise InputError(
            f"{paths[0]} has no link to replay: one needs {_LEAST_FRAMES} frames, and "
            f"{_LEAST_SHARE:.0%} of those that its node sent"
        )
    return traces
