"""Playing the policy in compiled code. `GeneralPolicy.log_probs` is its twin in PyTorch."""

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
N_SEEN = N_NODE + N_CHANNEL + N_SF * N_OPTION
_IN_BAND, _LEAD = map(ChannelInputs._fields.index, ("in_band", "lead"))
_OVERLOAD = SfInputs._fields.index("overload")


class Weights(NamedTuple):
    first: Floats32
    second: Floats32
    third: Floats32
    gate_first: Floats32
    gate_second: Floats32


class Trace(NamedTuple):
    """A row for each node of one or more episodes, weakest first.

    Attributes:
        channels, seen: (T, K, N_CHANNEL) and (T, N_SEEN) inputs; one row if they are not kept.
        detour: how far the channel was from being the quietest of the node's band.
        cost: the node's growth and overload.
    """

    channels: Floats32
    seen: Floats32
    channel: Ints
    sf_index: Ints
    detour: Floats
    cost: Floats

    @classmethod
    def empty(cls, n_rows: int, n_channels: int, keep_inputs: bool = True) -> "Trace":
        n_kept = n_rows if keep_inputs else 1
        return cls(
            np.empty((n_kept, n_channels, N_CHANNEL), np.float32),
            np.empty((n_kept, N_SEEN), np.float32),
            np.empty(n_rows, np.int64),
            np.empty(n_rows, np.int64),
            np.empty(n_rows),
            np.empty(n_rows),
        )


@kernel
def play(
    radio: Radio,
    gain: Floats,
    plan: Target,
    weights: Weights,
    luck: Floats,
    trace: Trace,
    start: int,
) -> None:
    """Fill N rows of `trace` from `start`. `luck` is (N, 2): uniform, or -1 for the likeliest."""
    state = new_channels(radio.n_channels)
    logits, scratch = np.empty(max(radio.n_channels, N_SF)), np.empty((3, MAX_WIDTH), np.float32)
    for n in range(gain.size):
        row, kept = start + n, (start + n) % len(trace.seen)
        seen, channels = trace.seen[kept], trace.channels[kept]
        inputs.see_node(radio, plan, gain, n, seen)
        inputs.see_channels(radio, plan, gain[n], n, state, channels)
        _channel_logits(weights, seen, channels, scratch, logits)
        k = pick(logits, radio.n_channels, luck[n, 0])

        for i in range(N_CHANNEL):
            seen[N_NODE + i] = channels[k, i]
        options = seen[N_NODE + N_CHANNEL :]
        grown = inputs.see_sfs(radio, plan, gain[n], state, k, options)
        _sf_logits(weights, seen, options, scratch, logits)
        f = pick(logits, N_SF, luck[n, 1])

        trace.channel[row], trace.sf_index[row] = k, f
        trace.detour[row] = max(channels[k, _LEAD], 0.0) / 2 - channels[k, _IN_BAND]
        trace.cost[row] = grown[f] + options[f * N_OPTION + _OVERLOAD]
        inputs.place(radio, plan, gain[n], state, k, f)


@inlined
def _channel_logits(
    weights: Weights, seen: Floats32, channels: Floats32, scratch: Floats32, logits: Floats
) -> None:
    layer(seen, weights.gate_first, scratch[0], True)
    layer(scratch[0], weights.gate_second, scratch[1], False)
    for k in range(len(channels)):
        logits[k] = 0.0
        for i in range(N_CHANNEL):
            logits[k] += scratch[1, i] * channels[k, i]


@inlined
def _sf_logits(
    weights: Weights, seen: Floats32, options: Floats32, scratch: Floats32, logits: Floats
) -> None:
    layer(seen, weights.first, scratch[0], True)
    layer(scratch[0], weights.second, scratch[1], True)
    layer(scratch[1], weights.third, scratch[2], False)
    for f in range(N_SF):
        logits[f] = scratch[2, f]
        for i in range(N_OPTION):
            logits[f] += scratch[2, N_SF + i] * options[f * N_OPTION + i]
