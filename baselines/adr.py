"""Adaptive data rate: what LoRaWAN network servers do today.

A server starts a node at SF12 and full power. While its SNR is 3 dB or more above its SF's
threshold plus a margin, the SF falls by one, and past SF7 the power by 2 dB. A step uses up less
than 3 dB, so repeating it goes further than spending the first margin once.
"""

import numpy as np
from numpy.random import Generator

from noma_gym.baselines.stages import random_channels
from noma_gym.model.allocation import Allocation
from noma_gym.model.lora import MAX_SF, THRESHOLD_DB
from noma_gym.model.network import Network
from noma_gym.packets import PacketNetwork

INSTALLATION_MARGIN_DB = 10.0
DB_PER_STEP = 3.0
POWER_DROP_DB = 2.0
BEST_OF_20_DB = 5.3  # servers use the best SNR of 20 packets, which fading lifts above the mean


def adr(network: Network, rng: Generator, margin_db: float = INSTALLATION_MARGIN_DB) -> Allocation:
    """Where the server's steps come to rest, on a random channel."""
    scenario = network.scenario
    snr_db = network.gain_db + scenario.max_power_dbm
    snr_db += BEST_OF_20_DB * (isinstance(network, PacketNetwork) and network.scenario.fading)
    spare_db = snr_db[:, None] - THRESHOLD_DB - margin_db - DB_PER_STEP  # a step is due from 0 up
    sf = MAX_SF - (spare_db[:, 1:] >= 0).sum(axis=1)
    n_drops = np.maximum(spare_db[:, 0] // POWER_DROP_DB + 1, 0)
    power_dbm = scenario.nearest_power_dbm(scenario.max_power_dbm - POWER_DROP_DB * n_drops)
    sf = np.minimum(sf, network.max_sf) if isinstance(network, PacketNetwork) else sf
    return Allocation(random_channels(network, rng), sf, power_dbm)
