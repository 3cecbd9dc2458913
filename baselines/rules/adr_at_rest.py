"""Where the steps of adaptive data rate (ADR) come to rest, with one transmission for each frame.

No real server runs exactly this: servers also repeat frames, and react to every lucky one.

A server starts a node at SF12 and full power, and takes one step whenever

    SNR - threshold(SF) - margin >= 3 dB.

A step lowers the SF by one or, at SF7, the power by 2 dB. This module gives the fixed point of
those steps. Each uses up less than 3 dB, so there can be more than (first surplus) / 3 dB of them.
"""

import numpy as np
from numpy.random import Generator

from noma_gym.baselines.paper.channels import random_channels
from noma_gym.model.allocation import Allocation
from noma_gym.model.lora import MAX_SF, THRESHOLD_DB
from noma_gym.model.network import Network
from noma_gym.packets import PacketNetwork

INSTALLATION_MARGIN_DB = 10.0
DB_PER_STEP = 3.0
POWER_DROP_DB = 2.0
BEST_OF_20_DB = 5.3  # servers use the best SNR of 20 packets, which fading lifts above the mean
_BEST_OF_20_SPREADS = 1.87  # the same for a normal distribution


def adr_at_rest(
    network: Network, rng: Generator, margin_db: float = INSTALLATION_MARGIN_DB
) -> Allocation:
    """The SFs and powers at which ADR converges, on random channels.

    `margin_db` is the server's installation margin. A `PacketNetwork` also caps each node's SF.
    """
    scenario = network.scenario
    snr_db = network.gain_db + scenario.max_power_dbm
    if isinstance(network, PacketNetwork) and network.scenario.fading:
        if network.link_spread_db is None:
            snr_db += BEST_OF_20_DB
        else:
            best_link = np.arange(network.n_nodes), network.link_gain_db.argmax(axis=1)
            snr_db += _BEST_OF_20_SPREADS * network.link_spread_db[best_link]
    spare_db = snr_db[:, None] - THRESHOLD_DB - margin_db - DB_PER_STEP  # a step is taken if >= 0
    sf = MAX_SF - (spare_db[:, 1:] >= 0).sum(axis=1)
    n_drops = np.maximum(spare_db[:, 0] // POWER_DROP_DB + 1, 0)
    power_dbm = scenario.nearest_power_dbm(scenario.max_power_dbm - POWER_DROP_DB * n_drops)
    if isinstance(network, PacketNetwork):
        sf = np.minimum(sf, network.max_sf)
    return Allocation(random_channels(network, rng), sf, power_dbm)
