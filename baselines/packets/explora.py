"""EXPLoRa-AT (Cuomo et al.): full power, and about the same airtime on every SF."""

import numpy as np
from numpy.random import Generator

from noma_gym.baselines.paper.channels import cluster_channels
from noma_gym.model import lora
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Network
from noma_gym.packets import PacketNetwork

MARGIN_DB = 5.0


def explora(network: Network, rng: Generator, margin_db: float = MARGIN_DB) -> Allocation:
    """Fill the SFs from SF7 and the strongest node on, with shares proportional to 1 / airtime.

    An SF is then raised until the SNR is `margin_db` above its threshold, and capped at a
    `PacketNetwork`'s `max_sf`. Powers are full, and channels round-robin.
    """
    scenario = network.scenario
    n_nodes = network.n_nodes
    frame_bytes = scenario.payload_bytes
    max_sf = np.full(n_nodes, lora.MAX_SF)
    if isinstance(network, PacketNetwork):
        frame_bytes = int(np.median(network.payload_bytes)) + lora.FRAME_OVERHEAD_BYTES
        max_sf = network.max_sf
    share = 1 / lora.airtime_s(lora.SFS, frame_bytes, scenario.bandwidth_hz)
    by_airtime = np.searchsorted(share.cumsum() / share.sum(), (np.arange(n_nodes) + 0.5) / n_nodes)
    snr_db = network.gain_db + scenario.max_power_dbm - margin_db
    by_snr = (snr_db[:, None] < lora.THRESHOLD_DB).sum(axis=1)
    sf = np.minimum(lora.MIN_SF + np.maximum(by_airtime, by_snr), max_sf)
    return Allocation(cluster_channels(network, rng), sf, np.full(n_nodes, scenario.max_power_dbm))
