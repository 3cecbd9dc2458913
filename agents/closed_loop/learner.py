"""The ADR policy's rollouts and loss. One step is one decision for one device.

A rollout is `group_size` whole episodes, each on a new network under its own settings, and follows
up to 500 devices of each. A device's reward is minus its own cost, and minus its part of the frames
that the whole network lost to congestion in that step, which it is charged by its airtime:

    r_n = -cost_n - 1.3 * congested frames * airtime_n / all airtime

Without that, each device would repeat its way into the others' packets. Advantages are GAE, with a
discount and a lambda for each frame, so that steps of any length agree. They are standardised
within each episode, or the congested networks would drown the others.

    A_t   = sum_k (gamma lambda)^k (r_(t+k) + gamma V_(t+k+1) - V_(t+k))
    H     = H(send or not) + 5 [sent] (H(SF) + H(power) + H(nb_trans))
    loss  = -mean over heard devices of (surrogate + entropy_coef H) + (V - (A + V_old))^2 / 2

The critic V also sees the true links and the load. It is not used to play. SF, power and nb_trans
count in the probability ratio and in H only where a command is sent. A bonus elsewhere would keep
them uniform there, and the policy would never find a command worth its price.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from noma_gym._util.arrays import Floats
from noma_gym.agents.closed_loop.policy import AdrPolicy, answered
from noma_gym.agents.closed_loop.privileged import privileged_inputs
from noma_gym.agents.training.config import TrainConfig
from noma_gym.agents.training.learner import Learner, Progress, Rollout
from noma_gym.agents.training.ppo import PpoObjective, entropy
from noma_gym.envs import game_class
from noma_gym.packets.loop.episode import StepOutcome

MOST_DEVICES = 500
# For each frame, as is the discount. A command is worth far less than the noise of a few lost
# frames, so a low lambda, which trusts the critic, learns best.
_LAMBDA = 0.2
_CONGESTION_WEIGHT = 1.3  # above 1, as losses of repeated frames grow faster than the load
_COMMAND_ENTROPY = 5.0  # with less, all devices settle early on one power and one nb_trans
_VALUE_SCALE = 5.0  # the critic's output is in units of so many lost frames


class Batch(NamedTuple):
    """A row for each decision. Only where `can_act` did the action have any effect."""

    observation: Tensor
    privileged: Tensor
    action: Tensor
    can_act: Tensor
    old_log_prob: Tensor
    advantage: Tensor
    value_target: Tensor
    value_weight: Tensor


class AdrLearner(Learner):
    """An epoch goes through the rollout in shuffled minibatches of about `batch_nodes` rows."""

    policy: AdrPolicy
    discount = 0.97

    def __init__(self, policy: AdrPolicy, config: TrainConfig) -> None:
        self.policy = policy
        self._config = config

    def collect(self, progress: Progress) -> Rollout:
        episodes = [self._play_episode() for _ in range(self._config.ppo.group_size)]
        batch = Batch._make(map(torch.cat, zip(*episodes, strict=True)))
        return Rollout(len(batch.advantage), [batch])

    def minibatches(self, rollout: Rollout) -> Iterator[list[Batch]]:
        count = -(-rollout.n_steps // self._config.ppo.batch_nodes)
        for rows in torch.randperm(rollout.n_steps).chunk(count):
            yield [Batch._make(x[rows] for x in rollout.batches[0])]

    def loss(self, batch: Batch, ppo: PpoObjective) -> Tensor:
        log_prob, bonus = self._log_prob(batch.observation, batch.action)
        surrogate = ppo.surrogate(log_prob, batch.old_log_prob, batch.advantage)
        error = (
            self._value(batch.observation, batch.privileged) - batch.value_target
        ) / _VALUE_SCALE
        ppo.record("entropy", bonus)
        value_loss = (batch.value_weight * error.square()).mean() / 2
        ppo.record("value_loss", value_loss)
        objective = (batch.can_act * (surrogate + ppo.entropy_coef * bonus)).sum()
        return value_loss - objective / batch.can_act.sum().clamp(min=1)

    def _log_prob(self, observation: Tensor, action: Tensor) -> tuple[Tensor, Tensor]:
        """Of each row's action; and H, as in the module's docstring."""
        heads = [logits.log_softmax(1) for logits in self.policy(observation)]
        *command, sends = (x.gather(1, action[:, i, None])[:, 0] for i, x in enumerate(heads))
        command_entropy = _COMMAND_ENTROPY * action[:, -1] * sum(map(entropy, heads[:-1]))
        return sends + action[:, -1] * sum(command), entropy(heads[-1]) + command_entropy

    def _value(self, observation: Tensor, privileged: Tensor) -> Tensor:
        return _VALUE_SCALE * self.policy.critic(torch.cat([observation, privileged], -1))[..., 0]

    def _play_episode(self) -> Batch:
        rng = self.rng
        game = game_class(self._config.env)(**self._config.drawn_keywords(rng))
        observation = game.reset([rng], None)[0]
        episode = game.state[0]
        followed = rng.permutation(len(observation))[:MOST_DEVICES]
        state = episode.server_state()
        shown = [(observation[followed], privileged_inputs(episode, state, followed))]
        steps = []
        while not episode.is_over:
            action = self.policy.act(observation, rng)
            can_act = state.heard & (state.n_entries > 0)
            action[:, -1] *= can_act
            reward = self._rewards(episode.step(answered(state, action)))
            steps.append((action[followed], can_act[followed], reward[followed].astype(np.float32)))
            state = episode.server_state()
            observation = self.policy.observe(state)
            shown.append((observation[followed], privileged_inputs(episode, state, followed)))

        inputs, privileged, actions, acted, rewards = (
            torch.as_tensor(np.stack(x), device=self.policy.device)
            for x in (*zip(*shown, strict=True), *zip(*steps, strict=True))
        )
        with torch.no_grad():
            value = self._value(inputs, privileged)
            rows = [x.flatten(0, 1) for x in (inputs[:-1], privileged[:-1], actions, acted)]
            old_log_prob, _ = self._log_prob(rows[0], rows[2])
        n_frames = episode.scenario.uplinks_per_step
        advantage = advantages(rewards, value, self.discount**n_frames, _LAMBDA**n_frames)
        targets = self._critic_targets(rewards, value, advantage, n_frames)
        advantage = (advantage - advantage.mean()) / (advantage.std(correction=0) + 1e-8)
        return Batch._make([*rows, old_log_prob, *(x.ravel() for x in (advantage, *targets))])

    def _rewards(self, outcome: StepOutcome) -> Floats:
        return device_rewards(outcome.cost, outcome.airtime_s, outcome.n_congested)

    def _critic_targets(
        self, rewards: Tensor, value: Tensor, advantage: Tensor, n_frames: int
    ) -> tuple[Tensor, Tensor]:
        """(T, devices) targets for one episode, and their weights in the loss."""
        return advantage + value[:-1], torch.ones_like(advantage)


def device_rewards(cost: Floats, airtime_s: Floats, n_congested: int) -> Floats:
    """r_n of the module's docstring, from a `StepOutcome`."""
    return -cost - _CONGESTION_WEIGHT * n_congested * airtime_s / max(airtime_s.sum(), 1e-9)


def advantages(rewards: Tensor, value: Tensor, gamma: float, lam: float) -> Tensor:
    """GAE from (T, devices) rewards and T + 1 values. A device lives on after an episode ends."""
    advantage = rewards + gamma * value[1:] - value[:-1]
    for t in reversed(range(len(rewards) - 1)):
        advantage[t] += gamma * lam * advantage[t + 1]
    return advantage
