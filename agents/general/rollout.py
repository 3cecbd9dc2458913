"""Playing the policy in compiled code. `GeneralPolicy.log_probs` is the same in PyTorch."""

from typing import NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Floats32, Ints
from noma_gym._util.compiled import Radio, inlined, kernel
from noma_gym.agents.dense import MAX_WIDTH, layer, pick
from noma_gym.agents.general import inputs
from noma_gym.agents.general.inputs import ChannelInputs, NodeInputs, SfInputs, new_channels
from noma_gym.model.lora import N_SF
from noma_gym.model.sinr_target import Target

N_NODE, N_CHANNEL, N_OPTION = (len(x._fields) for x in (NodeInputs, ChannelInputs, SfInputs))
# The SF network sees the node, the chosen channel, and each SF on it.
N_SF_INPUTS = N_NODE + N_CHANNEL + N_SF * N_OPTION
_IN_BAND, _LEAD = map(ChannelInputs._fields.index, ("in_band", "lead"))
_OVERLOAD = SfInputs._fields.index("overload")


class Weights(NamedTuple):
    first: Floats32
    second: Floats32
    third: Floats32
    gate_first: Floats32
    gate_second: Floats32


class Decisions(NamedTuple):
    """A row for each node of one or more episodes, weakest first.

    Attributes:
        channel_inputs, sf_inputs: (T, K, N_CHANNEL) and (T, N_SF_INPUTS); one row if not kept.
        channel, sf_index: (T,) the choices.
        channel_cost: (T,) max(lead, 0) / 2 - in_band, of the chosen `ChannelInputs`.
        sf_cost: (T,) growth / share + overload, of the chosen `SfInputs`.
    """

    channel_inputs: Floats32
    sf_inputs: Floats32
    channel: Ints
    sf_index: Ints
    channel_cost: Floats
    sf_cost: Floats

    @classmethod
    def empty(cls, n_rows: int, n_channels: int, keep_inputs: bool = True) -> "Decisions":
        n_kept = n_rows if keep_inputs else 1
        return cls(
            np.empty((n_kept, n_channels, N_CHANNEL), np.float32),
            np.empty((n_kept, N_SF_INPUTS), np.float32),
            np.empty(n_rows, np.int64),
            np.empty(n_rows, np.int64),
            np.empty(n_rows),
            np.empty(n_rows),
        )


@kernel
def play(
    radio: Radio,
    gain: Floats,
    target: Target,
    weights: Weights,
    uniforms: Floats,
    decisions: Decisions,
    start: int,
) -> None:
    """Place every node, and fill N rows of `decisions` from `start`.

    `gain` is linear, weakest first. `uniforms` is (N, 2), for the channel and the SF; see `pick`.
    """
    state = new_channels(radio.n_channels)
    logits = np.empty(max(radio.n_channels, N_SF))
    scratch = np.empty((3, MAX_WIDTH), np.float32)
    for n in range(gain.size):
        row = start + n
        kept = row % len(decisions.sf_inputs)
        sf_inputs = decisions.sf_inputs[kept]
        channel_inputs = decisions.channel_inputs[kept]
        inputs.observe_node(radio, target, gain, n, sf_inputs)
        inputs.observe_channels(radio, target, gain[n], n, state, channel_inputs)
        _channel_logits(weights, sf_inputs, channel_inputs, scratch, logits)
        k = pick(logits, radio.n_channels, uniforms[n, 0])

        for i in range(N_CHANNEL):
            sf_inputs[N_NODE + i] = channel_inputs[k, i]
        options = sf_inputs[N_NODE + N_CHANNEL :]
        growths = inputs.observe_sfs(radio, target, gain[n], state, k, options)
        _sf_logits(weights, sf_inputs, options, scratch, logits)
        f = pick(logits, N_SF, uniforms[n, 1])

        decisions.channel[row], decisions.sf_index[row] = k, f
        decisions.channel_cost[row] = (
            max(channel_inputs[k, _LEAD], 0.0) / 2 - channel_inputs[k, _IN_BAND]
        )
        decisions.sf_cost[row] = growths[f] + options[f * N_OPTION + _OVERLOAD]
        inputs.place(radio, target, gain[n], state, k, f)


@inlined
def _channel_logits(
    weights: Weights,
    sf_inputs: Floats32,
    channel_inputs: Floats32,
    scratch: Floats32,
    logits: Floats,
) -> None:
    layer(sf_inputs, weights.gate_first, scratch[0], True)
    layer(scratch[0], weights.gate_second, scratch[1], False)
    for k in range(len(channel_inputs)):
        logits[k] = 0.0
        for i in range(N_CHANNEL):
            logits[k] += scratch[1, i] * channel_inputs[k, i]


@inlined
def _sf_logits(
    weights: Weights, sf_inputs: Floats32, options: Floats32, scratch: Floats32, logits: Floats
) -> None:
    layer(sf_inputs, weights.first, scratch[0], True)
    layer(scratch[0], weights.second, scratch[1], True)
    layer(scratch[1], weights.third, scratch[2], False)
    for f in range(N_SF):
        logits[f] = scratch[2, f]
        for i in range(N_OPTION):
            logits[f] += scratch[2, N_SF + i] * options[f * N_OPTION + i]
