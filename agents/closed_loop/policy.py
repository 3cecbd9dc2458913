"""The network from one device's observation to its command."""

from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from noma_gym._util.arrays import Ints
from noma_gym.agents.dense import DensePolicy, dense
from noma_gym.envs.closed_loop.actions import SIZES, wanted_settings
from noma_gym.packets.loop.server import OBSERVATION_NAMES, require_server

OUTPUT_SCALE = 3.0
N_PRIVILEGED = 7  # the critic's further inputs; see `learner`


class AdrPolicy(DensePolicy):
    """`net` gives logits for SF, power, nb_trans and sending. `critic` serves training only."""

    inputs = OBSERVATION_NAMES
    input_weights = ("net.0.weight", "critic.0.weight")

    def __init__(self, width: int = 64) -> None:
        super().__init__(width)
        self.net = dense(len(self.inputs), width, width, sum(SIZES))
        self.critic = dense(len(self.inputs) + N_PRIVILEGED, width, width, 1)

    def forward(self, observation: Tensor) -> list[Tensor]:
        """The (rows, options) logits of each of an action's four entries."""
        return list((OUTPUT_SCALE * self.net(observation)).split(list(SIZES), 1))

    def act(self, observation: Any, rng: Generator | None) -> Ints:
        """(rows, 4) entries of actions: the likeliest, or with `rng` sampled ones."""
        with torch.no_grad():
            logits = (
                OUTPUT_SCALE
                * self.net(torch.as_tensor(observation, device=self.device)).cpu().numpy()
            )
        if rng:  # the Gumbel-max trick
            logits -= np.log(rng.standard_exponential(logits.shape, np.float32) + 1e-30)
        return np.stack([x.argmax(1) for x in np.split(logits, np.cumsum(SIZES[:-1]), 1)], 1)

    def allocate(self, network: Any, rng: Generator | None = None) -> Any:
        state = require_server(network, "this agent")
        entries = self.act(state.observation(), rng)
        entries[:, -1] *= state.n_entries > 0
        return wanted_settings(entries, state.settings)
