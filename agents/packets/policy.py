"""One small network, shared by all nodes, that picks each one's SF and power."""

from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from noma_gym.agents.dense import DensePolicy, dense
from noma_gym.agents.packets.inputs import INPUTS, inputs_of, stacked
from noma_gym.baselines.packets.ascent import round_robin_channels
from noma_gym.model.allocation import Allocation
from noma_gym.model.lora import MIN_SF, N_SF, SFS
from noma_gym.model.network import Network
from noma_gym.packets import PacketNetwork
from noma_gym.packets.network import require_packets

N_LEVELS = 8  # of power, evenly from the lowest to the highest
_OUTPUT_SCALE = 3.0


class PacketPolicy(DensePolicy):
    inputs = INPUTS

    def __init__(self, width: int = 64) -> None:
        super().__init__(width)
        self.net = dense(len(INPUTS), width, width, N_SF + N_LEVELS)

    def observe(self, network: PacketNetwork) -> tuple[Tensor, Tensor]:
        """Each node's inputs, and which SFs it may take."""
        arrays = stacked(inputs_of(network), network.n_nodes), network.max_sf[:, None] >= SFS
        inputs, is_allowed = (torch.as_tensor(x, device=self.device) for x in arrays)
        return inputs, is_allowed

    def forward(self, inputs: Tensor, is_allowed: Tensor) -> Tensor:
        """(N, 6 * N_LEVELS) log-probabilities, SF by SF."""
        by_sf, by_level = (_OUTPUT_SCALE * self.net(inputs)).split([N_SF, N_LEVELS], 1)
        by_sf = by_sf.masked_fill(~is_allowed, -1e4).log_softmax(1)
        return (by_sf[:, :, None] + by_level.log_softmax(1)[:, None]).flatten(1)

    def allocate(self, network: Network, rng: Generator | None = None) -> Allocation:
        network = require_packets(network, "this agent")
        with torch.no_grad():
            log_probs = self(*self.observe(network)).cpu().numpy()
        choice = (log_probs + (rng.gumbel(size=log_probs.shape) if rng else 0)).argmax(axis=1)
        sf = MIN_SF + choice // N_LEVELS
        return Allocation(
            round_robin_channels(network, sf), sf, levels_dbm(network)[choice % N_LEVELS]
        )


def levels_dbm(network: PacketNetwork) -> Any:
    scenario = network.scenario
    return scenario.nearest_power_dbm(
        np.linspace(scenario.min_power_dbm, scenario.max_power_dbm, N_LEVELS)
    )
