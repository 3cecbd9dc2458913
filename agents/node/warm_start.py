"""Warm starts for power, by gradient ascent on a soft minimum of the rates.

These differentiate through the model (see `channels`), which PPO never does. An agent that had
one must say so.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from noma_gym._util.units import NEPERS_PER_DB
from noma_gym.agents.node.channels import Channels
from noma_gym.agents.node.distribution import flatten_samples
from noma_gym.agents.node.policy import NodePolicy
from noma_gym.agents.vec_env import NativeVecEnv
from noma_gym.envs.dynamic.game import DynamicGame
from noma_gym.model import lora
from noma_gym.model.scenario import Scenario

# Each loss, with the number of environment steps that it learns from.
Losses = Iterator[tuple[Tensor, int]]
_STEPS_PER_BATCH, _SAMPLES = 16, 4
_OVERSPEND_PRICE = 2.0
_ENTROPY_PER_SOFTNESS = 0.1


def one_step_losses(policy: NodePolicy, env: NativeVecEnv, softness: float) -> Losses:
    """Minus the soft minimum of log rates on new networks. Only power gets a gradient."""
    observation = torch.as_tensor(env.reset(), device=policy.device)
    with torch.no_grad():
        distribution = policy.get_distribution(observation)
    nodes, channels, power_dbm = distribution.seated_power_dbm(
        distribution.assign(deterministic=True)
    )
    rate = _rates(channels, channels.seat(nodes.gain_db) + power_dbm, policy.scenario)
    log_rate = channels.unseat(rate).clamp(min=1e-30).log()
    yield softness * (-log_rate / softness).logsumexp(1).mean(), env.num_envs


def multi_step_losses(policy: NodePolicy, env: NativeVecEnv, softness: float) -> Losses:
    """Play a batch of episodes, then yield losses for its steps, priced in hindsight.

    A node's rate is worth its weight in the soft minimum of what was delivered in the end, and
    its energy has a price if its battery ran short. Power follows the gradient of that value.
    Channel and SF follow a score-function estimate from a few samples of each step.
    """
    game, scenario = env.batch.game, policy.scenario
    assert isinstance(game, DynamicGame)
    seen, actual = _play(policy, env, game)
    delivered = torch.as_tensor(game.state.delivered_bps / scenario.bandwidth_hz).to(seen)
    typical = delivered.median(1, keepdim=True).values.clamp(min=1e-6)
    worth = (-delivered / typical / softness).softmax(1) / typical / game.dynamics.n_steps
    used = torch.as_tensor(game.state.spent_j / game.dynamics.battery_j).to(seen)
    price = _OVERSPEND_PRICE * ((used - 0.9) / 0.1).clamp(min=0) ** 2  # the last tenth
    price = price / scenario.n_nodes / game.dynamics.battery_j
    warmth = _ENTROPY_PER_SOFTNESS * softness / game.dynamics.n_steps
    for picks in torch.randperm(len(seen)).split(_STEPS_PER_BATCH):
        episode = picks % env.num_envs
        loss = _step_loss(
            policy, seen[picks], actual[picks], worth[episode], price[episode], warmth
        )
        yield loss, len(picks)


def _play(policy: NodePolicy, env: NativeVecEnv, game: DynamicGame) -> tuple[Tensor, Tensor]:
    """Observations and actual gains of every step. Leaves the game at the end of its episodes."""
    seen, actual = [torch.as_tensor(env.reset(), device=policy.device)], []
    while game.state.steps_left.any():
        actual.append(game.state.actual_gain_db)
        with torch.no_grad():
            actions = policy.get_distribution(seen[-1]).sample().cpu().numpy()
        seen.append(torch.as_tensor(game.step(actions).observation, device=policy.device))
    return torch.cat(seen[:-1]), torch.as_tensor(np.concatenate(actual)).to(seen[0])


def _step_loss(
    policy: NodePolicy, seen: Tensor, actual_db: Tensor, worth: Tensor, price: Tensor, warmth: float
) -> Tensor:
    scenario, distribution = policy.scenario, policy.get_distribution(seen)
    choice = distribution.assign(_SAMPLES)
    nodes, planned, power_dbm = distribution.seated_power_dbm(choice)
    actual_db, worth, price = (
        x.repeat_interleave(_SAMPLES, 0).gather(1, nodes.row) for x in (actual_db, worth, price)
    )
    channel = flatten_samples(distribution.channel(choice))
    sf_index = flatten_samples(choice.sf_index)
    power_dbm = planned.unseat(_raised_for_c3(planned, planned.seat(nodes.gain_db), power_dbm))

    order = actual_db.argsort(1)  # the gateway decodes by actual gain
    in_order = channel.gather(1, order), sf_index.gather(1, order), nodes.live.gather(1, order)
    decoded = Channels(*in_order, scenario.n_channels)
    rate = _rates(decoded, decoded.seat((actual_db + power_dbm).gather(1, order)), scenario)
    channel_value = (rate * decoded.seat(worth.gather(1, order))).sum(2)
    cost = price * _energy_j(sf_index, power_dbm, scenario) * nodes.live

    # A node's SF moves its own channel's value; its channel moves two, so it answers for all.
    own = (channel_value.gather(1, channel) - cost).detach().unflatten(0, (-1, _SAMPLES))
    total = channel_value.sum(1).detach().view(-1, _SAMPLES, 1)
    for_offset, for_sf = ((x - x.mean(1, keepdim=True)).transpose(1, 2) for x in (total, own))
    offset_log_prob, sf_log_prob = distribution.assignment_log_probs(choice)
    score = (for_offset * offset_log_prob + for_sf * sf_log_prob).sum()
    return (
        -(channel_value.sum() - cost.sum() + score) / len(channel)
        - warmth * distribution.sf_entropy().mean()
    )


def _rates(channels: Channels, received_db: Tensor, scenario: Scenario) -> Tensor:
    """In bit/s/Hz."""
    sinr_db = channels.sinr_db(received_db, scenario.sic_residual)
    heard = channels.taken & (received_db >= channels.by_sf(lora.THRESHOLD_DB) - 1e-4)
    return functional.softplus(sinr_db * NEPERS_PER_DB) / math.log(2) * heard


def _raised_for_c3(channels: Channels, gain_db: Tensor, power_dbm: Tensor) -> Tensor:
    received_db = torch.where(channels.sf_one_hot > 0, (gain_db + power_dbm)[..., None], -1e3)
    raised_db = received_db.cummax(2).values.gather(3, channels.sf_index[..., None]).squeeze(3)
    return torch.where(channels.taken, raised_db - gain_db, power_dbm)


def _energy_j(sf_index: Tensor, power_dbm: Tensor, scenario: Scenario) -> Tensor:
    """The packet's energy, with its slope over 2 dB as the gradient."""
    sf, at_dbm = sf_index.cpu().numpy() + lora.MIN_SF, power_dbm.detach().cpu().numpy()
    airtime_s = lora.airtime_s(sf, scenario.payload_bytes, scenario.bandwidth_hz)
    below, energy_j, above = (
        torch.as_tensor(lora.transmit_energy_j(airtime_s, at_dbm + shift_db)).to(power_dbm)
        for shift_db in (-1, 0, 1)
    )
    return energy_j + (above - below) / 2 * (power_dbm - power_dbm.detach())
