"""A decision is a choice among options. One small network scores each option from its inputs.

    pi(option) = softmax over the offered options of net(its inputs)

Episodes are played in compiled code, and `SelectivePolicy.log_probs` is the same in PyTorch.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Bools, Floats32, Ints
from noma_gym._util.compiled import inlined, kernel
from noma_gym.agents.dense import pick

LIKELIEST = -1.0  # in place of a uniform random number
NOT_OFFERED = -1e9  # the logit of such an option


class Weights(NamedTuple):
    """A network's three layers, from `dense.exported`."""

    first: Floats32
    second: Floats32
    third: Floats32


class Decisions(NamedTuple):
    """What was offered and chosen in T decisions, each among up to C options with F inputs.

    Attributes:
        inputs, is_offered: (T, C, F) and (T, C). Where they are not kept, T is 1.
        choice, log_prob: (T,) the chosen option, and the log of its probability.
    """

    inputs: Floats32
    is_offered: Bools
    choice: Ints
    log_prob: Floats32

    @classmethod
    def empty(cls, n_rows: int, n_options: int, n_inputs: int) -> "Decisions":
        return cls(
            np.zeros((n_rows, n_options, n_inputs), np.float32),
            np.zeros((n_rows, n_options), bool),
            np.zeros(n_rows, np.int64),
            np.zeros(n_rows, np.float32),
        )

    def rows(self, start: int, count: int) -> "Decisions":
        return Decisions._make(array[start : start + count] for array in self)


@kernel
def choose(weights: Weights, made: Decisions, row: int, uniform: float) -> int:
    """Choose among the options in a row of `made`, and record it. `uniform` is as for `pick`."""
    inputs = made.inputs[row]
    first = _rectified(inputs, weights.first)
    second = _rectified(first, weights.second)
    logits = np.empty(len(inputs))
    for option in range(len(inputs)):
        total = np.float32(0)
        for i in range(second.shape[1]):
            total += second[option, i] * weights.third[i, 0]
        logits[option] = total if made.is_offered[row, option] else NOT_OFFERED
    sums = logits.copy()
    made.choice[row] = choice = pick(sums, sums.size, uniform)
    if uniform != LIKELIEST:  # `pick` has left the cumulative sums of exp(logit - the highest)
        made.log_prob[row] = logits[choice] - logits.max() - math.log(sums[-1])
    return choice


@kernel
def _rectified(values: Floats32, weight: Floats32) -> Floats32:
    """One layer with ReLU, for all options at once."""
    out = np.dot(values, weight[:-1])
    for option in range(len(out)):
        for j in range(out.shape[1]):
            out[option, j] = max(out[option, j] + weight[-1, j], np.float32(0))
    return out


@inlined
def write(made: Decisions, row: int, option: int, inputs: tuple[float, ...]) -> None:
    """Offer an option with these inputs."""
    made.is_offered[row, option] = True
    for i, value in enumerate(inputs):
        made.inputs[row, option, i] = value
