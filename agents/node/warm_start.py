"""Warm starts for power, by gradient ascent on a soft minimum of the rates.

    softmin_t(x) = -t ln sum_n exp(-x_n / t)

tends to the minimum as the softness t falls, and gives every node near it a gradient. These
learners differentiate through the model (see `channels`), which PPO never does. An agent that had
such a start must say so.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from noma_gym.agents.node.channels import Channels
from noma_gym.agents.node.distribution import flatten_samples
from noma_gym.agents.node.policy import NodePolicy
from noma_gym.agents.training.learner import Learner, Progress, Rollout
from noma_gym.agents.training.ppo import PpoObjective
from noma_gym.agents.training.sections import SoftMinStart
from noma_gym.agents.vec_env import NativeVecEnv
from noma_gym.model import lora
from noma_gym.model.network import Scenario

_STEPS_PER_BATCH = 16
_SAMPLES = 4
_OVERSPEND_PRICE = 2.0
_ENTROPY_PER_SOFTNESS = 0.1


class OneStepSoftMin(Learner):
    """loss = -softmin_t(ln rate), on new networks. Only power gets a gradient.

    A rollout visits each environment once. It is played in `loss`, under the latest weights.
    """

    policy: NodePolicy

    def __init__(
        self, policy: NodePolicy, envs: Sequence[NativeVecEnv], settings: SoftMinStart
    ) -> None:
        self.policy = policy
        self.envs = envs
        self._settings = settings

    def seed(self, seed: int) -> None:
        for env in self.envs:
            env.seed(seed)

    def collect(self, progress: Progress) -> Rollout:
        first, last = self._settings.first_softness, self._settings.last_softness
        visits = []
        now = progress
        for env in self.envs:
            visits.append((env, now.geometric(first, last)))
            episode_steps = env.batch.game.keywords.get("n_steps", 1)
            now = now._replace(done=now.done + env.num_envs * episode_steps)
        return Rollout(now.done - progress.done, visits)

    def minibatches(self, rollout: Rollout) -> Iterator[list[Any]]:
        return ([visit] for visit in rollout.batches)

    def loss(self, batch: Any, ppo: PpoObjective) -> Tensor:
        env, softness = batch
        policy = self.policy
        with torch.no_grad():
            distribution = policy.get_distribution(
                torch.as_tensor(env.reset(), device=policy.device)
            )
        choice = distribution.assign(deterministic=True)
        nodes, channels, power_dbm = distribution.power_dbm_by_channel(choice)
        rate = _rates(channels, channels.by_channel(nodes.gain_db) + power_dbm)
        log_rate = channels.by_node(rate).clamp(min=1e-30).log()
        return softness * (-log_rate / softness).logsumexp(1).mean()


class _PricedSteps(NamedTuple):
    """Steps of finished episodes. The tensors are (steps, N, ...)."""

    observation: Tensor
    actual_gain_db: Tensor
    rate_weight: Tensor
    price_per_j: Tensor
    entropy_coef: float


class MultiStepSoftMin(OneStepSoftMin):
    """Plays a batch of episodes to the end, and then learns from their steps in hindsight.

        value of a step = sum_n w_n rate_n - price_n energy_n

    w_n is the slope of the soft minimum of the data delivered in the end, and energy has a price
    if the node used the last tenth of its battery. Power follows the gradient of that value.
    Channel and SF follow a score-function estimate, from a few samples of each step.
    """

    def minibatches(self, rollout: Rollout) -> Iterator[list[Any]]:
        for env, softness in rollout.batches:
            observation, actual_db = self._play(env)
            game = env.batch.game
            scenario = game.scenario
            state = game.state
            dynamics = game.dynamics
            delivered = torch.as_tensor(state.delivered_bps / scenario.bandwidth_hz).to(observation)
            typical = delivered.median(1, keepdim=True).values.clamp(min=1e-6)
            weight = (-delivered / typical / softness).softmax(1) / typical / dynamics.n_steps
            used = torch.as_tensor(state.spent_j / dynamics.battery_j).to(observation)
            price = _OVERSPEND_PRICE * ((used - 0.9) / 0.1).clamp(min=0) ** 2
            price = price / scenario.n_nodes / dynamics.battery_j
            entropy_coef = _ENTROPY_PER_SOFTNESS * softness / dynamics.n_steps
            for rows in torch.randperm(len(observation)).split(_STEPS_PER_BATCH):
                by_episode = weight[rows % env.num_envs], price[rows % env.num_envs]
                yield [_PricedSteps(observation[rows], actual_db[rows], *by_episode, entropy_coef)]

    def _play(self, env: NativeVecEnv) -> tuple[Tensor, Tensor]:
        """Observations and actual gains of every step. Leaves the game at its episodes' end."""
        game = env.batch.game
        device = self.policy.device
        shown = [torch.as_tensor(env.reset(), device=device)]
        actual_db = []
        while game.state.steps_left.any():
            actual_db.append(game.state.actual_gain_db)
            with torch.no_grad():
                actions = self.policy.get_distribution(shown[-1]).sample().cpu().numpy()
            shown.append(torch.as_tensor(game.step(actions).observation, device=device))
        return torch.cat(shown[:-1]), torch.as_tensor(np.concatenate(actual_db)).to(shown[0])

    def loss(self, batch: _PricedSteps, ppo: PpoObjective) -> Tensor:
        scenario = self.policy.scenario
        distribution = self.policy.get_distribution(batch.observation)
        choice = distribution.assign(_SAMPLES)
        nodes, planned, power_dbm = distribution.power_dbm_by_channel(choice)
        actual_db, weight, price = (
            x.repeat_interleave(_SAMPLES, 0).gather(1, nodes.row) for x in batch[1:4]
        )
        channel = flatten_samples(distribution.channel(choice))
        sf_index = flatten_samples(choice.sf_index)
        power_dbm = planned.by_node(
            _raised_for_c3(planned, planned.by_channel(nodes.gain_db), power_dbm)
        )

        order = actual_db.argsort(1)  # the gateway decodes by actual gain
        in_order = channel.gather(1, order), sf_index.gather(1, order), nodes.live.gather(1, order)
        decoded = Channels(*in_order, scenario)
        rate = _rates(decoded, decoded.by_channel((actual_db + power_dbm).gather(1, order)))
        channel_value = (rate * decoded.by_channel(weight.gather(1, order))).sum(2)
        cost = price * _energy_j(sf_index, power_dbm, scenario) * nodes.live

        # A node's SF changes the value of its own channel. Its channel changes that of two, so
        # that choice is credited with the total.
        own = (channel_value.gather(1, channel) - cost).detach().unflatten(0, (-1, _SAMPLES))
        total = channel_value.sum(1).detach().view(-1, _SAMPLES, 1)
        for_offset, for_sf = ((x - x.mean(1, keepdim=True)).transpose(1, 2) for x in (total, own))
        offset_log_prob, sf_log_prob = distribution.assignment_log_probs(choice)
        score_function = (for_offset * offset_log_prob + for_sf * sf_log_prob).sum()
        return (
            -(channel_value.sum() - cost.sum() + score_function) / len(channel)
            - batch.entropy_coef * distribution.sf_entropy().mean()
        )


def _rates(channels: Channels, received_db: Tensor) -> Tensor:
    """In bit/s/Hz, or 0 under the SF's threshold."""
    is_decoded = channels.occupied & (received_db >= channels.by_sf(lora.THRESHOLD_DB) - 1e-4)
    return channels.nats_per_hz(received_db) / math.log(2) * is_decoded


def _raised_for_c3(channels: Channels, gain_db: Tensor, power_dbm: Tensor) -> Tensor:
    """As repair does: no node is received under a weaker one of its channel and SF."""
    received_db = torch.where(channels.sf_one_hot > 0, (gain_db + power_dbm)[..., None], -1e3)
    raised_db = received_db.cummax(2).values.gather(3, channels.sf_index[..., None]).squeeze(3)
    return torch.where(channels.occupied, raised_db - gain_db, power_dbm)


def _energy_j(sf_index: Tensor, power_dbm: Tensor, scenario: Scenario) -> Tensor:
    """The packet's energy, with its slope over 2 dB as the gradient."""
    sf = sf_index.cpu().numpy() + lora.MIN_SF
    at_dbm = power_dbm.detach().cpu().numpy()
    airtime_s = lora.airtime_s(sf, scenario.payload_bytes, scenario.bandwidth_hz)
    below, energy_j, above = (
        torch.as_tensor(scenario.energy_j(airtime_s, at_dbm + shift_db)).to(power_dbm)
        for shift_db in (-1, 0, 1)
    )
    return energy_j + (above - below) / 2 * (power_dbm - power_dbm.detach())
