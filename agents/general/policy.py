"""The policy's two small networks, and the allocation that they make."""

from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from noma_gym._util.checks import check_keywords
from noma_gym.agents.dense import DensePolicy, dense, exported
from noma_gym.agents.general.inputs import ChannelInputs, NodeInputs, SfInputs
from noma_gym.agents.general.rollout import (
    N_CHANNEL,
    N_NODE,
    N_OPTION,
    N_SF_INPUTS,
    Decisions,
    Weights,
    play,
)
from noma_gym.model.allocation import Allocation
from noma_gym.model.lora import MIN_SF, N_SF, SFS
from noma_gym.model.network import Network
from noma_gym.model.power import with_exact_power
from noma_gym.model.sinr_target import estimate_target

INPUTS = {
    "node": list(NodeInputs._fields),
    "channel": list(ChannelInputs._fields),
    "sf": list(SfInputs._fields),
}
_GATE_WIDTH = 32
_OUTPUT_SCALE = 4.0  # good policies are sharp, and small steps of the weights should get there


class GeneralPolicy(DensePolicy):
    """Picks any channel for a node, and then its SF.

    logit(channel) = gate(node inputs) . that channel's inputs
    logit(SF)      = bias_SF + w . that SF's inputs,  with (bias, w) = sf_net(all inputs)
    """

    inputs = INPUTS

    def __init__(self, width: int = 64) -> None:
        super().__init__(width)
        self.sf_net = dense(N_SF_INPUTS, width, width, N_SF + N_OPTION)
        self.gate = dense(N_NODE, _GATE_WIDTH, N_CHANNEL)

    def load_named(self, weights: dict[str, Tensor], inputs: dict[str, list[str]]) -> None:
        for part, names in INPUTS.items():
            check_keywords(f"{part} input", inputs[part], names)
        weights = dict(weights)
        theirs = _slots(inputs)
        ours = _slots(INPUTS)
        for key, (axis, names) in ours.items():
            places = torch.tensor([names.index(name) for name in theirs[key][1]])
            blank = torch.zeros_like(self.state_dict()[key])
            weights[key] = blank.index_copy(axis, places, weights[key])
        self.load_state_dict(weights)

    def log_probs(self, channel_inputs: Tensor, sf_inputs: Tensor) -> tuple[Tensor, Tensor]:
        """(T, K) for the channels and (T, 6) for the SFs, from the inputs in `Decisions`."""
        by_channel = (channel_inputs * self.gate(sf_inputs[:, :N_NODE])[:, None]).sum(2)
        own, weight = self.sf_net(sf_inputs).split([N_SF, N_OPTION], 1)
        options = sf_inputs[:, N_NODE + N_CHANNEL :].view(-1, N_SF, N_OPTION)
        by_sf = own + (options * weight[:, None]).sum(2)
        return (_OUTPUT_SCALE * by_channel).log_softmax(1), (_OUTPUT_SCALE * by_sf).log_softmax(1)

    def weights(self) -> Weights:
        """A copy for `rollout.play`."""
        return Weights(*exported(self.sf_net, _OUTPUT_SCALE), *exported(self.gate, _OUTPUT_SCALE))

    def allocate(self, network: Network, rng: Generator | None = None) -> Allocation:
        radio = network.scenario.radio
        gain = network.gain[::-1].copy()
        uniforms = rng.random((gain.size, 2)) if rng else np.full((gain.size, 2), -1.0)
        decisions = Decisions.empty(gain.size, radio.n_channels, keep_inputs=False)
        play(
            radio, gain, estimate_target(radio, gain, True), self.weights(), uniforms, decisions, 0
        )
        return with_exact_power(network, decisions.channel[::-1], MIN_SF + decisions.sf_index[::-1])


def _slots(inputs: dict[str, list[str]]) -> dict[str, tuple[int, list[Any]]]:
    """The tensors that have an axis of inputs: that axis, and a name for each place on it."""
    node, channel, sf = ([(part, name) for name in inputs[part]] for part in INPUTS)
    every = [*node, *channel, *((one, name) for one in SFS.tolist() for name in sf)]
    slots: dict[str, Any] = {"sf_net.0.weight": (1, every), "gate.0.weight": (1, node)}
    for kind in ("weight", "bias"):
        slots |= {f"sf_net.4.{kind}": (0, [*SFS.tolist(), *sf]), f"gate.2.{kind}": (0, channel)}
    return slots
