"""A log frame by frame: what was sent, and which gateway heard it how well."""

from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Bools, Floats, Ints
from noma_gym.readers.uplinks.traffic import Counted


class Heard(NamedTuple):
    """One gateway's receptions.

    Attributes:
        frame: indices into `Frames`.
        snr_db: as reported, or NaN.
        rssi_gain_db: signal power less transmit power and the gateway's noise floor.
    """

    frame: Ints
    snr_db: Floats
    rssi_gain_db: Floats

    def subset(self, is_kept: Bools) -> "Heard":
        return Heard(self.frame[is_kept], self.snr_db[is_kept], self.rssi_gain_db[is_kept])


class Frames(NamedTuple):
    """The F uplinks that some gateway heard, by node and then oldest first.

    Attributes:
        node: (F,) indices into `Survey.names`.
        time_s, sf: (F,), NaN if unknown.
        power_dbm: (F,) as stated, or else as assumed.
        counted: what the frame counters say.
        heard: for each gateway, its receptions.
    """

    node: Ints
    time_s: Floats
    sf: Floats
    power_dbm: Floats
    counted: Counted
    heard: list[Heard]

    def best(self, values: list[Floats]) -> Floats:
        """(F,) each frame's highest value, or -inf; given one for each reception in `heard`."""
        best = np.full(self.node.size, -np.inf)
        for heard, own in zip(self.heard, values, strict=True):
            best[heard.frame] = np.maximum(best[heard.frame], own)
        return best

    def without_links(self, is_gone: Bools) -> "Frames":
        """The same frames, less the receptions of some of the (N, G) links."""
        heard = [one.subset(~is_gone[self.node[one.frame], g]) for g, one in enumerate(self.heard)]
        return self._replace(heard=heard)

    def subset(self, is_kept: Bools) -> "Frames":
        """Some of the frames. Those lost before a node's first are left out too."""
        node = self.node[is_kept]
        is_first = np.diff(node, prepend=-1) != 0
        counted = Counted(
            np.where(is_first, 1, self.counted.sent[is_kept]),
            np.where(is_first, 1, self.counted.received[is_kept]),
            self.counted.is_reset[is_kept] | (is_first & self.counted.is_known[is_kept]),
            self.counted.is_known[is_kept],
        )
        index = is_kept.cumsum() - 1
        heard = [x._replace(frame=index[x.frame]).subset(is_kept[x.frame]) for x in self.heard]
        time_s, sf, power_dbm = (x[is_kept] for x in (self.time_s, self.sf, self.power_dbm))
        return Frames(node, time_s, sf, power_dbm, counted, heard)
