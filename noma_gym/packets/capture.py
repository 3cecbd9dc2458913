"""Capture thresholds: the signal-to-interference ratio in dB that a packet needs to survive.

Rows are the packet's SF and columns the interfering SF, each from 7 to 12.
"""

import numpy as np

CAPTURE_DB = {
    # Goursaud and Gorce, as in ns-3's lorawan module.
    "goursaud": np.array(
        [
            [6, -16, -18, -19, -19, -20],
            [-24, 6, -20, -22, -22, -22],
            [-27, -27, 6, -23, -25, -25],
            [-30, -30, -30, 6, -26, -28],
            [-33, -33, -33, -33, 6, -29],
            [-36, -36, -36, -36, -36, 6.0],
        ]
    ),
    # Croce et al., as in FLoRa.
    "croce": np.array(
        [
            [1, -8, -9, -9, -9, -9],
            [-11, 1, -11, -12, -13, -13],
            [-15, -13, 1, -13, -14, -15],
            [-19, -18, -17, 1, -17, -18],
            [-22, -22, -21, -20, 1, -20],
            [-25, -25, -25, -24, -23, 1.0],
        ]
    ),
    "lorasim": np.where(np.eye(6), 6.0, -np.inf),
}
# LoRaSim's rule compares a packet with each interferer alone, if they overlap by over 3 symbols.
PAIRWISE = "lorasim"
PAIRWISE_SYMBOLS = 3
