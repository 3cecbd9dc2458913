"""PPO for the general policy, with groups of episodes on one network in place of a critic.

An episode earns the log of its minimum rate under exact power. Advantages are standardised within
the group, and scaled so that a network of any size has a like say.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.compiled import Radio, kernel
from noma_gym.agents.general.policy import GeneralPolicy
from noma_gym.agents.general.rollout import Trace, Weights, play
from noma_gym.agents.training.ppo import clipped_gain, clipped_step, probability_ratio
from noma_gym.model.lora import MIN_SF
from noma_gym.model.network import Network
from noma_gym.model.power import new_groups, new_work, worst_sinr
from noma_gym.model.sinr_target import estimate_target

_TYPICAL_NODES = 100
_TIE = 0.003  # a spread of log rates that is not worth magnifying
# The SFs in a band with one channel answer this much for that channel, and the rest for all.
_OWN_CHANNEL = 0.7


class Shaping(NamedTuple):
    """Weights of two dense rewards: for the quietest channel of the band, and for low growth."""

    channel: float
    sf: float


class Group(NamedTuple):
    """A row for each node of each episode. The last two have a column for channel and for SF."""

    n_nodes: int
    channels: Tensor
    seen: Tensor
    choice: Tensor
    advantage: Tensor


def play_group(
    network: Network, weights: Weights, size: int, shaping: Shaping, rng: Generator
) -> Group:
    radio, n_nodes, gain = network.scenario.radio, network.n_nodes, network.gain[::-1].copy()
    plan, trace = estimate_target(radio, gain, True), Trace.empty(size * n_nodes, radio.n_channels)
    for episode in range(size):
        play(radio, gain, plan, weights, rng.random((n_nodes, 2)), trace, episode * n_nodes)
    channel, sf_index = trace.channel.reshape(size, -1), trace.sf_index.reshape(size, -1)
    detour, cost = trace.detour.reshape(size, -1), trace.cost.reshape(size, -1)
    log_rate = np.log(np.log1p(_channel_sinrs(radio, network.gain, channel, sf_index)))

    overall = _standardised(log_rate.min(axis=1))[:, None]
    own = _OWN_CHANNEL * (plan.width == 1)
    for_sf = own * _standardised(log_rate)[:, plan.channel] + (1 - own) * overall
    advantage = np.stack(np.broadcast_arrays(overall, for_sf), 2)
    advantage *= math.sqrt(_TYPICAL_NODES / n_nodes)
    detour = detour - detour.mean(0)
    advantage[..., 0] -= shaping.channel * detour / (detour.std() + 0.05)
    if shaping.sf:
        horizon = max(6, n_nodes / radio.n_channels / 5)
        ahead = _cost_ahead(cost - cost.mean(0), channel, radio.n_channels, 1 - 1 / horizon)
        ahead -= ahead.mean(0)
        advantage[..., 1] -= shaping.sf * ahead / (ahead.std(0).mean() + 0.01)
    choice = np.stack([trace.channel, trace.sf_index], 1)
    arrays = trace.channels, trace.seen, choice, advantage.reshape(-1, 2).astype(np.float32)
    return Group(n_nodes, *map(torch.from_numpy, arrays))


def update(
    policy: GeneralPolicy,
    optimizer: torch.optim.Optimizer,
    groups: list[Group],
    epochs: int,
    clip_range: float,
    entropy: float,
) -> None:
    """Clipped choice by choice. `entropy` rewards that of the SFs."""
    n_rows, device = sum(len(group.seen) for group in groups), next(policy.parameters()).device
    first: dict[int, Tensor] = {}
    for _ in range(epochs):
        optimizer.zero_grad()
        for index, (n_nodes, *tensors) in enumerate(groups):
            channels, seen, choice, advantage = (x.to(device) for x in tensors)
            by_channel, by_sf = policy.log_probs(channels, seen)
            chosen = by_channel.gather(1, choice[:, :1]), by_sf.gather(1, choice[:, 1:])
            log_prob = torch.cat(chosen, 1)
            ratio = probability_ratio(log_prob, first.setdefault(index, log_prob.detach()))
            gain = clipped_gain(ratio, advantage, clip_range).sum()
            bonus = -entropy * _TYPICAL_NODES / n_nodes * (by_sf.exp() * by_sf).sum()
            (-(gain + bonus) / n_rows).backward()
        clipped_step(policy, optimizer)


def _standardised(log_rate: Floats) -> Floats:
    return (log_rate - log_rate.mean(0)) / np.hypot(log_rate.std(0), _TIE)


def _channel_sinrs(radio: Radio, gain: Floats, channel: Ints, sf_index: Ints) -> Floats:
    """(episodes, K), under exact power. Only `gain` is strongest first."""
    work, groups = new_work(radio, gain.size), new_groups(radio, gain.size)
    sinr = np.empty((len(channel), radio.n_channels))
    for episode, (channels, sfs) in enumerate(zip(channel, MIN_SF + sf_index, strict=True)):
        worst_sinr(radio, gain, channels[::-1].copy(), sfs[::-1].copy(), work, groups)
        sinr[episode] = np.minimum(groups.sinr, 1e30)  # for an empty channel
    return sinr


@kernel
def _cost_ahead(cost: Floats, channel: Ints, n_channels: int, discount: float) -> Floats:
    """The discounted cost of each node and of those after it on its channel."""
    ahead = np.empty_like(cost)
    for episode in range(len(cost)):
        later = np.zeros(n_channels)
        for n in range(cost.shape[1] - 1, -1, -1):
            k = channel[episode, n]
            ahead[episode, n] = later[k] = cost[episode, n] + discount * later[k]
    return ahead
