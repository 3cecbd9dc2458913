"""What a network server knows beyond one device's history, and a plugin is not told.

`server_view` adds these entries to a device's observation, from the attributes of `ServerView`:

    rx1_three_left, rx1_five_left, rx2_left   2 allowance_left - 1
    share_heard                               4 share_heard - 3
    traffic, load                             ln(frames_per_s / the default's);  ln(load) + 2
    since_downlink, tries                     since_downlink / 64 - 1;  tries / 3
"""

from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Floats32, Ints

VIEW_NAMES = (
    "rx1_three_left",
    "rx1_five_left",
    "rx2_left",
    "share_heard",
    "traffic",
    "load",
    "since_downlink",
    "tries",
)
USUAL_FRAMES_PER_S = 1000 / 300 / 8  # of the default scenario


class ServerView(NamedTuple):
    """The state of the network in `NomaLpwaAdr-v1`.

    Attributes:
        allowance_left: (N, 3) the share left in each bucket of the gateway that last heard the
            device best: RX1 on three channels, RX1 on the other five, and RX2.
        share_heard: of the devices, those whose last frame arrived.
        frames_per_s: the devices' frames, for each channel and gateway.
        load: the mean number of transmissions on the air, for each channel and gateway.
        since_downlink: (N,) each device's frames since it received a downlink.
        tries: (N,) how often an order was tried since then, with a weight of 0.9^age in frames.
    """

    allowance_left: Floats
    share_heard: float
    frames_per_s: float
    load: float
    since_downlink: Ints
    tries: Floats

    def observation(self) -> Floats32:
        """(N, 8), as VIEW_NAMES lists."""
        out = np.empty((self.tries.size, len(VIEW_NAMES)), np.float32)
        out[:, :3] = 2 * self.allowance_left - 1
        out[:, 3] = 4 * self.share_heard - 3
        out[:, 4] = np.log(self.frames_per_s / USUAL_FRAMES_PER_S)
        out[:, 5] = np.log(self.load) + 2
        out[:, 6] = self.since_downlink / 64 - 1
        out[:, 7] = self.tries / 3
        return out
