"""PPO for actions that hold thousands of choices."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import FloatSchedule
from torch import Tensor

from noma_gym.agents.node.distribution import Choice
from noma_gym.agents.node.grouped import GroupedPPO, native_of
from noma_gym.agents.training.ppo import clipped_gain, probability_ratio


class _Step(NamedTuple):
    observation: Tensor
    choice: Choice
    log_prob: Tensor


class NodePPO(GroupedPPO):
    """Stable-Baselines3's PPO with two changes.

    - The probability ratio is clipped node by node. Over a whole action it is a product of N
      ratios, and leaves the clip range at once.
    - An episode's advantage is its return against those of its group, which played the same
      network. That removes the luck of the draw better than a critic can, so none is trained.

    A rollout is one episode of every row. `ent_coef` rewards the entropy of the SFs, and may be
    a schedule like `learning_rate`. `target_kl` is for one node's choice, and
    `normalize_advantage` divides by the spread of a group's returns. Settings of the critic, of
    mini-batches and of gSDE have no effect, and are warned of.

    Args:
        env: from `make_vec_env` with `group_size` above 1; or several, with different numbers of
            nodes, which take turns.
    """

    def collect_rollouts(self, env: Any, callback: BaseCallback, *_: Any, **__: Any) -> bool:
        turn = next(self._turns)
        env, native = self.envs[turn], native_of(self.envs[turn])
        self._scenario = native.batch.scenario
        # A group sees one observation until its actions differ, so one forward pass serves it.
        self._steps, returns, done, n_samples = [], np.zeros(env.num_envs), False, native.group_size
        callback.on_rollout_start()
        while not done:
            observation = torch.as_tensor(self._observations[turn][::n_samples], device=self.device)
            with torch.no_grad():
                distribution = self.policy.distribution(observation, self._scenario)
                choice = distribution.choose(n_samples)
                self._steps.append(_Step(observation, choice, distribution.node_log_prob(choice)))
            actions = distribution.to_actions(choice).cpu().numpy()
            self._observations[turn], rewards, dones, infos = env.step(actions)
            returns, done, n_samples = returns + rewards, dones[0], 1
            self.num_timesteps += env.num_envs
            callback.update_locals(locals())
            if not callback.on_step():
                return False
        self._update_info_buffer(infos, dones)
        groups = returns.reshape(-1, native.group_size)
        mean = groups.mean(1, keepdims=True)
        # Dividing by the spread alone would magnify it as the policy settles, and freeze it.
        self._one_choice = 1 / math.sqrt(observation.shape[1] * len(self._steps))
        spread = np.hypot(groups.std(1, keepdims=True), mean * self._one_choice) + 1e-12
        advantage = (groups - mean) / (spread if self.normalize_advantage else 1)
        self._advantage = torch.as_tensor(advantage, device=self.device).float()
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        # The last rollout may overshoot, which would turn a linear schedule negative.
        self._current_progress_remaining = remaining = max(self._current_progress_remaining, 0.0)
        self._update_learning_rate(self.policy.optimizer)
        clip = self.clip_range(remaining)  # type: ignore[operator]
        for _ in range(self.n_epochs):
            self.policy.optimizer.zero_grad()
            kl = 0.0
            for observation, choice, old_log_prob in self._steps:
                distribution = self.policy.distribution(observation, self._scenario)
                ratio = probability_ratio(distribution.node_log_prob(choice), old_log_prob)
                kl += (ratio - 1 - ratio.clamp(min=1e-30).log()).mean().item() / len(self._steps)
                advantage = self._advantage.view(len(ratio), 1, -1)
                gain = clipped_gain(ratio, advantage, clip)
                entropy = distribution.sf_entropy().mean()
                bonus = FloatSchedule(self.ent_coef)(remaining) * entropy * self._one_choice
                (-(gain.mean() + bonus) / len(self._steps)).backward()
            if self.target_kl is not None and kl > 1.5 * self.target_kl:  # as stock PPO stops
                break
            torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
            self.policy.optimizer.step()
            self._n_updates += 1
        self.logger.record_mean("train/approx_kl", kl)
        self.logger.record_mean("train/sf_entropy", entropy.item())
        self.logger.record_mean(
            "train/clip_fraction", ((ratio - 1).abs() > clip).float().mean().item()
        )
