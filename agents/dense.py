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
    """A policy that allocates by itself, and whose `inputs` have names."""

    inputs: Any

    def __init__(self, width: int) -> None:
        super().__init__()
        self.width = check_integer("width", width, 2, MAX_WIDTH)

    @abstractmethod
    def allocate(self, network: Network, rng: Generator | None = None) -> Allocation:
        """The likeliest choices, or with `rng` sampled ones."""

    def load_named(self, weights: dict[str, torch.Tensor], inputs: Any) -> None:
        """Load a `net` that was trained on `inputs`. Any input added since gets no weight."""
        check_keywords("input", inputs, self.inputs)
        old, places = weights["net.0.weight"], torch.tensor([*map(self.inputs.index, inputs)])
        first = old.new_zeros(len(old), len(self.inputs)).index_copy(1, places, old)
        self.load_state_dict(weights | {"net.0.weight": first})


def dense(*widths: int) -> nn.Sequential:
    """With ReLU between the layers, and an output that starts near zero."""
    linear = [nn.Linear(n_in, n_out) for n_in, n_out in pairwise(widths[:-1])]
    last = nn.Linear(widths[-2], widths[-1])
    nn.init.normal_(last.weight, std=0.002)
    nn.init.zeros_(last.bias)
    return nn.Sequential(*(part for one in linear for part in (one, nn.ReLU())), last)


def exported(network: nn.Sequential, output_scale: float) -> list[Floats32]:
    """For `layer`: each is (inputs + 1, outputs), with the bias in its last row."""
    linear = [part for part in network if isinstance(part, nn.Linear)]
    arrays = [torch.cat([x.weight.T, x.bias[None]]).detach().cpu().numpy() for x in linear]
    arrays[-1] *= output_scale
    return [np.ascontiguousarray(array) for array in arrays]


@kernel
def layer(values: Floats32, weight: Floats32, out: Floats32, rectify: bool) -> None:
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
def pick(logits: Floats, count: int, luck: float) -> int:
    """Sample with a uniform `luck`, or take the likeliest if it is negative. Spoils `logits`."""
    best = 0
    for i in range(count):
        best = i if logits[i] > logits[best] else best
    if luck >= 0:
        top, total = logits[best], 0.0
        for i in range(count):
            total += math.exp(logits[i] - top)
            logits[i] = total
        best = 0
        while best < count - 1 and logits[best] <= luck * total:
            best += 1
    return best
