"""The paced policy's network, and the allocation that it makes."""

import numpy as np
from numpy.random import Generator
from torch import Tensor

from noma_gym._util.arrays import Floats, Floats32, Ints
from noma_gym.agents.dense import DensePolicy, dense, exported
from noma_gym.agents.paced.pacing import Pacing, pacing_of
from noma_gym.agents.paced.rollout import BASE_SINR_DB, DB_PER_OUTPUT, INPUTS, Decisions, play
from noma_gym.model.allocation import Allocation
from noma_gym.model.lora import MIN_SF, N_SF
from noma_gym.model.network import Network, Scenario
from noma_gym.model.snapshot import require_snapshot

_OUTPUT_SCALE = 3.0


class PacedPolicy(DensePolicy):
    """Picks a node's SF, and its SINR against the weaker nodes on its channel, which sets power."""

    inputs = INPUTS

    def __init__(self, width: int = 64) -> None:
        super().__init__(width)
        self.net = dense(len(INPUTS), width, width, 2 * N_SF)

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """(T, 6): each SF's log-probability, and its mean SINR in dB."""
        logits, sinr = (_OUTPUT_SCALE * self.net(inputs)).split(N_SF, 1)
        return logits.log_softmax(1), BASE_SINR_DB + DB_PER_OUTPUT * sinr

    def weights(self) -> tuple[Floats32, ...]:
        return tuple(exported(self.net, _OUTPUT_SCALE))

    def allocate(self, network: Network, rng: Generator | None = None) -> Allocation:
        pacing = pacing_of(require_snapshot(network, "this agent"))
        shape = (1, network.n_nodes)
        uniforms = rng.random(shape) if rng else np.full(shape, -1.0)
        decisions = Decisions.empty(*shape)
        play(network.scenario.radio, pacing, self.weights(), uniforms, np.zeros(shape), decisions)
        return Allocation(*(x[0] for x in allocations(network.scenario, pacing, decisions)))


def allocations(
    scenario: Scenario, pacing: Pacing, decisions: Decisions
) -> tuple[Ints, Ints, Floats]:
    """(G, N) channels, SFs and powers, in the snapshot's order."""
    place = pacing.order.argsort()
    channel = np.tile(place % scenario.n_channels, (len(decisions.sf_index), 1))
    power_dbm = scenario.nearest_power_dbm(decisions.power_dbm[:, place])
    return channel, MIN_SF + decisions.sf_index[:, place], power_dbm
