"""The strong links of a log as time series, to be replayed."""

from collections.abc import Sequence

import numpy as np

from noma_gym._util.arrays import Floats
from noma_gym._util.checks import InputError
from noma_gym._util.files import PathLike
from noma_gym.readers.deployment import WHERE_KNOWN, read_deployment
from noma_gym.readers.uplinks.link_fit import reception_gain_db

# A link that misses more shows only the upper part of its distribution.
_LEAST_SHARE = 0.75
_LEAST_FRAMES = 50


def read_link_traces(paths: Sequence[PathLike]) -> list[Floats]:
    """For each link that heard 50 frames, and 75% of those sent, its gains in dB, oldest first."""
    survey = read_deployment(paths, noise=WHERE_KNOWN, drop_copies=True).survey
    traces = []
    if survey and survey.frames:
        frames = survey.frames
        least = np.maximum(
            _LEAST_SHARE * np.bincount(frames.node, frames.counted.sent), _LEAST_FRAMES
        )
        for heard in frames.heard:
            order = np.argsort(heard.frame)
            gain_db = reception_gain_db(frames, heard)[order]
            node = frames.node[heard.frame[order]]
            is_long = np.bincount(node, minlength=least.size) >= least
            traces += [gain_db[node == one] for one in np.flatnonzero(is_long)]
    if not traces:
        raise InputError(
            f"{paths[0]} has no link to replay: one needs {_LEAST_FRAMES} frames, and "
            f"{_LEAST_SHARE:.0%} of those that its node sent"
        )
    return traces
