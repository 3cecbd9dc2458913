"""PPO for actions that hold thousands of choices."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import FloatSchedule
from torch import Tensor

from noma_gym.agents.distribution import Choice
from noma_gym.agents.policy import NodePolicy
from noma_gym.agents.vec_env import NativeVecEnv
from noma_gym.checks import InputError


class _Step(NamedTuple):
    observation: Tensor
    choice: Choice
    log_prob: Tensor


class NodePPO(PPO):
    """Stable-Baselines3's PPO with two changes.

    - The probability ratio is clipped node by node. Over a whole action it is a product of N
      ratios, and leaves the clip range at once.
    - An episode's advantage is its return against those of its group, which played the same
      network. That removes the luck of the draw better than a critic can, so none is trained.

    A rollout is one episode of every row. `ent_coef` rewards the entropy of the SFs, and may be
    a schedule like `learning_rate`.

    Args:
        env: from `make_vec_env` with `group_size` above 1; or several, with different numbers of
            nodes, which take turns.
    """

    policy: NodePolicy

    def __init__(
        self,
        policy: type[NodePolicy],
        env: NativeVecEnv | Sequence[NativeVecEnv],
        learning_rate: Any = 2e-3,
        ent_coef: Any = 0.02,
        n_epochs: int = 2,
        policy_kwargs: dict[str, Any] | None = None,
        **keywords: Any,
    ) -> None:
        self.envs = list(env) if isinstance(env, Sequence) else [env]
        if not all(isinstance(one, NativeVecEnv) and one.group_size > 1 for one in self.envs):
            raise InputError("NodePPO needs noma_gym.agents.make_vec_env with group_size above 1")
        first = self.envs[0]
        super().__init__(
            policy,
            first,
            learning_rate,
            n_steps=1,
            batch_size=first.num_envs,
            n_epochs=n_epochs,
            policy_kwargs={"scenario": first.batch.scenario} | (policy_kwargs or {}),
            **keywords,
        )
        self._entropy_schedule = FloatSchedule(ent_coef)

    def learn(self, total_timesteps: int, *args: Any, **keywords: Any) -> Self:
        self._observations = [env.reset() for env in self.envs]
        self._last_obs, self._turns = self._observations[0], cycle(range(len(self.envs)))
        keywords.setdefault("reset_num_timesteps", False)
        return super().learn(total_timesteps, *args, **keywords)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "envs", "_observations", "_turns", "_steps"]

    def collect_rollouts(self, env: Any, callback: BaseCallback, *_: Any, **__: Any) -> bool:
        turn = next(self._turns)
        env = self.envs[turn]
        # A group sees one observation until its actions differ, so one forward pass serves it.
        self._steps, returns, done, n_samples = [], np.zeros(env.num_envs), False, env.group_size
        callback.on_rollout_start()
        while not done:
            observation = torch.as_tensor(self._observations[turn][::n_samples], device=self.device)
            with torch.no_grad():
                distribution = self.policy.get_distribution(observation)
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
        groups = returns.reshape(-1, env.group_size)
        mean = groups.mean(1, keepdims=True)
        # Dividing by the spread alone would magnify it as the policy settles, and freeze it.
        self._one_choice = 1 / math.sqrt(observation.shape[1] * len(self._steps))
        spread = np.hypot(groups.std(1, keepdims=True), mean * self._one_choice) + 1e-12
        self._advantage = torch.as_tensor((groups - mean) / spread, device=self.device).float()
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        # The last rollout may overshoot, which would turn a linear schedule negative.
        self._current_progress_remaining = remaining = max(self._current_progress_remaining, 0.0)
        self._update_learning_rate(self.policy.optimizer)
        clip = self.clip_range(remaining)  # type: ignore[operator]
        for _ in range(self.n_epochs):
            self.policy.optimizer.zero_grad()
            for observation, choice, old_log_prob in self._steps:
                distribution = self.policy.get_distribution(observation)
                ratio = (distribution.node_log_prob(choice) - old_log_prob).clamp(max=5).exp()
                advantage = self._advantage.view(len(ratio), 1, -1)
                gain = torch.minimum(advantage * ratio, advantage * ratio.clamp(1 - clip, 1 + clip))
                entropy = distribution.sf_entropy().mean()
                bonus = self._entropy_schedule(remaining) * entropy * self._one_choice
                (-(gain.mean() + bonus) / len(self._steps)).backward()
            torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
            self.policy.optimizer.step()
        self._n_updates += self.n_epochs
        self.logger.record_mean("train/sf_entropy", entropy.item())
        self.logger.record_mean(
            "train/clip_fraction", ((ratio - 1).abs() > clip).float().mean().item()
        )
