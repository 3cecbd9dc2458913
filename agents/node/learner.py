"""The node policy's rollouts and loss. One step is one step of one environment.

A *group* of G episodes plays the same network and fading. Their mean return is the baseline, which
removes the variance between networks better than a critic can, so none is trained. With R_g the
return of episode g, and M the choices in an episode (nodes times steps), every choice in it has

    A_g  = (R_g - mean R) / sqrt(var R + (mean R)^2 / M)
    loss = -mean over choices of (surrogate + entropy_coef * H(SF) / sqrt(M))

The second term under the root keeps A from growing as the policy settles and var R falls.
"""

import math
from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from noma_gym._util.arrays import Floats
from noma_gym.agents.node.distribution import Choice
from noma_gym.agents.node.policy import NodePolicy
from noma_gym.agents.training.learner import Learner, Progress, Rollout
from noma_gym.agents.training.ppo import PpoObjective
from noma_gym.envs import ASSIGN_ID, DYNAMIC_ID, FULL_ID
from noma_gym.model.network import Scenario

ENV_IDS = (FULL_ID, ASSIGN_ID, DYNAMIC_ID)
Step = Callable[[VecEnv, Any], Any]


class Batch(NamedTuple):
    """One step of all episodes of a rollout, which has `n_steps` such batches."""

    observation: Tensor
    choice: Choice
    old_log_prob: Tensor
    advantage: Tensor
    scenario: Scenario
    n_steps: int


class EnvLearner(Learner):
    """Trains a node policy on environments that take turns, one for each batch.

    `envs` come from `make_vec_env`, with `group_size` above 1. `normalize_advantage` divides
    advantages by their spread on each network. `step(env, actions)` is called in place of
    `env.step(actions)`.
    """

    policy: NodePolicy
    counts_steps_first = True

    def __init__(
        self,
        policy: NodePolicy,
        envs: Sequence[VecEnv],
        normalize_advantage: bool = True,
        step: Step | None = None,
    ) -> None:
        self.policy = policy
        self.envs = envs
        self.normalize_advantage = normalize_advantage
        self.step = step or (lambda env, actions: env.step(actions))

    def seed(self, seed: int) -> None:
        for env in self.envs:
            env.seed(seed)
        self.start([env.reset() for env in self.envs])

    def start(self, observations: list[Any]) -> None:
        """Begin with the first environment, given what each showed when it was reset."""
        self.observations = observations
        self._order = cycle(range(len(self.envs)))

    def next_env(self) -> int:
        return next(self._order)


class NodeLearner(EnvLearner):
    """A batch is one episode of every row of one environment."""

    def collect(self, progress: Progress) -> Rollout:
        index = self.next_env()
        env = self.envs[index]
        scenario = env.get_attr("game", 0)[0].scenario
        group_size = env.unwrapped.group_size  # type: ignore[attr-defined]
        steps = []
        returns = np.zeros(env.num_envs)
        is_over = False
        # A group sees one observation until its actions differ, so one forward pass serves it.
        n_samples = group_size
        while not is_over:
            shown = self.observations[index][::n_samples]
            observation = torch.as_tensor(shown, device=self.policy.device)
            with torch.no_grad():
                distribution = self.policy.distribution(observation, scenario)
                choice = distribution.choose(n_samples)
                steps.append((observation, choice, distribution.node_log_prob(choice)))
            actions = distribution.to_actions(choice).cpu().numpy()
            self.observations[index], rewards, dones, _ = self.step(env, actions)
            returns = returns + rewards
            is_over = dones[0]
            n_samples = 1
        n_choices = scenario.n_nodes * len(steps)
        by_group = returns.reshape(-1, group_size)
        advantages = group_advantages(by_group, n_choices, self.normalize_advantage)
        advantage = torch.as_tensor(advantages.astype(np.float32), device=self.policy.device)
        batches = [Batch(*step, advantage, scenario, len(steps)) for step in steps]
        return Rollout(env.num_envs * len(steps), batches, float(returns.mean()))

    def loss(self, batch: Batch, ppo: PpoObjective) -> Tensor:
        distribution = self.policy.distribution(batch.observation, batch.scenario)
        log_prob = distribution.node_log_prob(batch.choice)
        advantage = batch.advantage.view(len(log_prob), 1, -1)
        surrogate = ppo.surrogate(log_prob, batch.old_log_prob, advantage).mean()
        entropy = distribution.sf_entropy().mean()
        ppo.record("sf_entropy", entropy)
        bonus = ppo.entropy_coef * entropy * (1 / math.sqrt(batch.scenario.n_nodes * batch.n_steps))
        return -(surrogate + bonus) / batch.n_steps


def group_advantages(returns: Floats, n_choices: int, normalize: bool = True) -> Floats:
    """A_g of the module's docstring, from (groups, G) returns and M."""
    mean = returns.mean(1, keepdims=True)
    spread = np.hypot(returns.std(1, keepdims=True), mean * (1 / math.sqrt(n_choices))) + 1e-12
    return (returns - mean) / (spread if normalize else 1)
