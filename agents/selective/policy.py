"""A policy for a gain on each channel, in two passes whose time is linear in N.

`channels` fills the channels' places from the weakest up. `spreading_factors` then goes up each
channel twice: first for an estimated rate, and then for the rate that this gave. Powers are exact.
"""

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from noma_gym._util.arrays import Floats
from noma_gym._util.checks import check_keywords
from noma_gym._util.compiled import Radio
from noma_gym.agents.dense import DensePolicy, dense, exported
from noma_gym.agents.selective.channels import (
    N_MORE_OPTIONS,
    ChannelInputs,
    choose_channels,
    describe_nodes,
)
from noma_gym.agents.selective.options import LIKELIEST, NOT_OFFERED, Decisions, Weights
from noma_gym.agents.selective.spreading_factors import (
    Channels,
    SfInputs,
    by_channel,
    choose_sfs,
    estimated_targets,
)
from noma_gym.model.allocation import Allocation
from noma_gym.model.lora import N_SF
from noma_gym.model.network import Network
from noma_gym.model.power import new_work, with_exact_power
from noma_gym.model.selective import require_selective

INPUTS = {"channel": list(ChannelInputs._fields), "sf": list(SfInputs._fields)}
_OUTPUT_SCALE = 4.0  # good policies are sharp, and small steps of the weights should get there


class SelectivePolicy(DensePolicy):
    """Two networks of two hidden layers, which score the options of `channel` and of `sf`."""

    inputs = INPUTS

    def __init__(self, width: int = 32) -> None:
        super().__init__(width)
        nets = {part: dense(len(names), width, width, 1) for part, names in INPUTS.items()}
        self.nets = torch.nn.ModuleDict(nets)

    def load_named(self, weights: dict[str, Tensor], inputs: dict[str, list[str]]) -> None:
        weights = dict(weights)
        for part, names in INPUTS.items():
            check_keywords(f"{part} input", inputs[part], names)
            key = f"nets.{part}.0.weight"
            places = torch.tensor([names.index(name) for name in inputs[part]])
            weights[key] = torch.zeros(self.width, len(names)).index_copy(
                1, places, weights[key].cpu()
            )
        self.load_state_dict(weights)

    def log_probs(self, part: str, inputs: Tensor, is_offered: Tensor) -> Tensor:
        """(T, C), from `Decisions.is_offered` and a row of inputs for each option that is."""
        logits = _OUTPUT_SCALE * self.nets[part](inputs)[:, 0]
        padded = logits.new_full(is_offered.shape, NOT_OFFERED).masked_scatter(is_offered, logits)
        return padded.log_softmax(1)

    def weights(self, part: str) -> Weights:
        """A copy for compiled code."""
        return Weights(*exported(self.nets[part], _OUTPUT_SCALE))  # type: ignore[arg-type]

    def allocate(self, network: Network, rng: Generator | None = None) -> Allocation:
        network = require_selective(network, "this agent")
        radio = network.scenario.radio
        shape = 2, network.n_nodes
        for_channels, for_sfs = rng.random(shape) if rng else np.full(shape, LIKELIEST)

        made = channel_decisions(network.n_channels)
        asked = choose_channels(
            describe_nodes(network), self.weights("channel"), for_channels, made
        )
        channel = network.reachable(asked)

        channels = by_channel(network, channel)
        weights = self.weights("sf")
        targets = first_sinrs(radio, channels, weights)
        work = new_work(radio, network.n_nodes)
        outcome = choose_sfs(radio, channels, targets, weights, for_sfs, sf_decisions(), work)
        sf = np.empty_like(channel)
        sf[channels.nodes] = outcome.sf
        return with_exact_power(network, channel, sf)


def channel_decisions(n_channels: int, n_rows: int = 1) -> Decisions:
    return Decisions.empty(n_rows, n_channels + N_MORE_OPTIONS, len(ChannelInputs._fields))


def sf_decisions(n_rows: int = 1) -> Decisions:
    return Decisions.empty(n_rows, N_SF, len(SfInputs._fields))


def first_sinrs(radio: Radio, channels: Channels, weights: Weights) -> Floats:
    """Each channel's equivalent SINR with the likeliest SFs for its estimated rate."""
    n_nodes = channels.nodes.size
    targets = estimated_targets(radio, channels)
    likeliest = np.full(n_nodes, LIKELIEST)
    work = new_work(radio, n_nodes)
    return choose_sfs(radio, channels, targets, weights, likeliest, sf_decisions(), work).sinr
