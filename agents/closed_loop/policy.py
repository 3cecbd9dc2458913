"""The network from one device's observation to its command."""

from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn.functional import pad

from noma_gym._util.arrays import Floats32, Ints
from noma_gym.agents.dense import DensePolicy, dense
from noma_gym.envs.closed_loop.actions import SIZES, wanted_settings
from noma_gym.packets.loop.server import OBSERVATION_NAMES, AdrSettings, ServerState, require_server
from noma_gym.packets.loop.view import VIEW_NAMES

OUTPUT_SCALE = 3.0


class AdrPolicy(DensePolicy):
    """`net` gives logits for SF, power, nb_trans and sending. `critic` serves training only."""

    inputs: tuple[str, ...] = OBSERVATION_NAMES
    n_privileged = 7  # the critic's further inputs; see `privileged`
    input_weights = ("net.0.weight", "critic.0.weight")

    def __init__(self, width: int = 64) -> None:
        super().__init__(width)
        self.net = dense(len(self.inputs), width, width, sum(SIZES))
        self.critic = dense(len(self.inputs) + self.n_privileged, width, width, 1)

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

    def observe(self, state: ServerState) -> Floats32:
        return state.observation(server_view=VIEW_NAMES[0] in self.inputs)

    def allocate(self, network: Any, rng: Generator | None = None) -> Any:
        state = require_server(network, "this agent")
        return answered(state, self.act(self.observe(state), rng))

    def load_named(self, weights: dict[str, Tensor], inputs: Any) -> None:
        """The critic of an agent from v0 has fewer privileged inputs; the others get weight 0."""
        first = weights["critic.0.weight"]
        n_missing = len(inputs) + self.n_privileged - first.shape[1]
        super().load_named(weights | {"critic.0.weight": pad(first, (0, n_missing))}, inputs)


class DownlinkPolicy(AdrPolicy):
    """For `NomaLpwaAdr-v1`. Its actor is the same, and its critic sees more."""

    n_privileged = AdrPolicy.n_privileged + len(VIEW_NAMES) + 2


class ViewPolicy(DownlinkPolicy):
    """Its actor has the server's view too."""

    inputs = (*OBSERVATION_NAMES, *VIEW_NAMES)


def answered(state: ServerState, entries: Ints) -> AdrSettings:
    """The settings that (N, 4) entries ask for. As a plugin, the policy answers only a history.

    With downlinks, its last answer stands for a device that was not heard.
    """
    wanted = wanted_settings(entries, state.settings)
    is_asked = (state.n_entries > 0) & (state.heard if state.view else True)
    return AdrSettings(*np.where(is_asked, wanted, state.standing()))
