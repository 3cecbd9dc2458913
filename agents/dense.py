"""Small dense networks that train in PyTorch and play in compiled code."""

import math
from abc import ABC, abstractmethod
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import nn

from noma_gym._util.arrays import Floats, Floats32
from noma_gym._util.checks import check_integer, check_keywords
from noma_gym._util.compiled import inlined, kernel
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Network

MAX_WIDTH = 1024


class DensePolicy(nn.Module, ABC):
    """A policy that turns a network into an allocation by itself.

    A subclass keeps its layers, from `dense`, in `net`, and the names of their inputs in `inputs`.
    The names are stored with the weights, so an old agent loads after an input is added. `width` is
    that of the hidden layers.
    """

    inputs: Any
    input_weights: tuple[str, ...] = ("net.0.weight",)  # whose first columns are for `inputs`

    def __init__(self, width: int) -> None:
        super().__init__()
        self.width = check_integer("width", width, 2, MAX_WIDTH)

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    @abstractmethod
    def allocate(self, network: Network, rng: Generator | None = None) -> Allocation:
        """Decide for a network of any size: the likeliest choices, or with `rng` sampled ones."""

    def load_named(self, weights: dict[str, torch.Tensor], inputs: Any) -> None:
        """Load weights that were trained on the named `inputs`. One added since gets weight 0."""
        check_keywords("input", inputs, self.inputs)
        places = torch.tensor([*map(self.inputs.index, inputs)])
        weights = dict(weights)
        if list(inputs) != list(self.inputs):
            for name in self.input_weights:
                named, others = weights[name].tensor_split([len(inputs)], dim=1)
                blank = named.new_zeros(len(named), len(self.inputs))
                weights[name] = torch.cat([blank.index_copy(1, places, named), others], dim=1)
        self.load_state_dict(weights)


def dense(*widths: int) -> nn.Sequential:
    """Linear layers with ReLU between them, whose output starts near zero.

    `widths` are those of the input, of each hidden layer, and of the output.
    """
    linear = [nn.Linear(n_in, n_out) for n_in, n_out in pairwise(widths[:-1])]
    last = nn.Linear(widths[-2], widths[-1])
    nn.init.normal_(last.weight, std=0.002)
    nn.init.zeros_(last.bias)
    return nn.Sequential(*(part for one in linear for part in (one, nn.ReLU())), last)


def exported(network: nn.Sequential, output_scale: float) -> list[Floats32]:
    """Copy the weights of a `dense` network for compiled code, with the last layer scaled.

    Each layer is an (inputs + 1, outputs) array, with the bias in its last row.
    """
    linear = [part for part in network if isinstance(part, nn.Linear)]
    arrays = [torch.cat([x.weight.T, x.bias[None]]).detach().cpu().numpy() for x in linear]
    arrays[-1] *= output_scale
    return [np.ascontiguousarray(array) for array in arrays]


@kernel
def layer(values: Floats32, weight: Floats32, out: Floats32, rectify: bool) -> None:
    """Apply one `exported` layer to one row, with ReLU if `rectify`.

    `values` and `out` may be longer than needed.
    """
    n_in, n_out = len(weight) - 1, weight.shape[1]
    for j in range(n_out):
        out[j] = weight[n_in, j]
    for i in range(n_in):
        value = values[i]
        if value:
            for j in range(n_out):
                out[j] += value * weight[i, j]
    for j in range(n_out if rectify else 0):
        out[j] = max(out[j], np.float32(0))


@inlined
def pick(logits: Floats, count: int, uniform: float) -> int:
    """Sample an index from the softmax of the first `count` logits, which are overwritten.

    The cumulative sum is inverted at `uniform`, from [0, 1). With -1 the likeliest option is taken.
    """
    best = 0
    for i in range(count):
        best = i if logits[i] > logits[best] else best
    if uniform >= 0:
        top = logits[best]
        total = 0.0
        for i in range(count):
            total += math.exp(logits[i] - top)
            logits[i] = total
        best = 0
        while best < count - 1 and logits[best] <= uniform * total:
            best += 1
    return best
