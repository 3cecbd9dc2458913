"""Small dense networks that train in PyTorch and play in compiled code."""

import math
from itertools import pairwise

import numpy as np
import torch
from torch import nn

from noma_gym.arrays import Floats, Floats32
from noma_gym.checks import check_keywords
from noma_gym.compiled import inlined, kernel

MAX_WIDTH = 1024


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


def first_layer_named(
    weights: dict[str, torch.Tensor], trained_on: list[str], inputs: list[str]
) -> dict[str, torch.Tensor]:
    """The weights of a `net` for today's inputs. Any that was added since gets no weight."""
    check_keywords("input", trained_on, inputs)
    old, places = weights["net.0.weight"], torch.tensor([*map(inputs.index, trained_on)])
    return weights | {
        "net.0.weight": old.new_zeros(len(old), len(inputs)).index_copy(1, places, old)
    }
