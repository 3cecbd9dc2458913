"""Adaptive data rate: what LoRaWAN network servers do today."""

import numpy as np
from numpy.random import Generator

from noma_gym.allocation import Allocation
from noma_gym.baselines.stages import random_channels
from noma_gym.lora import MAX_SF, MIN_SF, THRESHOLD_DB
from noma_gym.network import Network

INSTALLATION_MARGIN_DB = 10.0
DB_PER_STEP = 3.0
POWER_DROP_DB = 2.0


def adr(network: Network, rng: Generator) -> Allocation:
    """From SF12 at full power, spend each 3 dB of spare margin on the SF, and then on power."""
    scenario = network.scenario
    snr_db = network.gain_db + scenario.max_power_dbm
    margin_db = snr_db - THRESHOLD_DB[-1] - INSTALLATION_MARGIN_DB
    steps = np.maximum(margin_db // DB_PER_STEP, 0)
    sf_steps = np.minimum(steps, MAX_SF - MIN_SF)
    power_dbm = scenario.max_power_dbm - POWER_DROP_DB * (steps - sf_steps)
    return Allocation(
        random_channels(network, rng), MAX_SF - sf_steps, scenario.nearest_power_dbm(power_dbm)
    )
