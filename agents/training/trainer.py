"""The one training loop. It owns epochs, schedules, optimiser steps and logging.

With r the share of the phase that remains,

    learning rate = learning_rate * min(1, 0.02 + 2 r)
    entropy_coef  = entropy * r
"""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

from stable_baselines3.common.logger import Logger
from torch.nn.utils import clip_grad_norm_
from torch.optim import Adam, Optimizer

from noma_gym.agents.training.learner import Learner, Rollout
from noma_gym.agents.training.phase import Phase
from noma_gym.agents.training.ppo import PpoObjective
from noma_gym.agents.training.sections import Ppo


class UpdateSettings(NamedTuple):
    """The settings of one update, after any schedule.

    Attributes:
        epochs: passes over the rollout.
        clip_range, entropy_coef: as in `PpoObjective`.
        max_grad_norm: a longer gradient is scaled down to this; 0.5 by default.
        target_kl: stop once the KL divergence of one choice passes 1.5 times this, as
            Stable-Baselines3 does. Default: never.
    """

    epochs: int
    clip_range: float
    entropy_coef: float
    max_grad_norm: float = 0.5
    target_kl: float | None = None


class Trainer(Phase):
    """Trains a learner's policy with Adam. `ppo` has the settings before their schedules.

    The logger gets `train/loss`, and the figures of `PpoObjective`, such as `train/clip_fraction`.
    """

    def __init__(
        self, name: str, env_id: str, steps: int, learner: Learner, ppo: Ppo, logger: Logger
    ) -> None:
        optimizers: dict[str, Optimizer] = {"optimizer": Adam(learner.policy.parameters())}
        super().__init__(name, env_id, steps, learner.policy, optimizers)
        self.learner = learner
        self._ppo = ppo
        self._logger = logger

    def _train(self, until: int, seed: int, on_step: Callable[[], object]) -> None:
        learner = self.learner
        ppo = self._ppo
        optimizer = self.optimizers["optimizer"]
        learner.seed(seed)
        while self.done < until:
            before = self.progress
            rollouts = [learner.collect(before) for _ in range(ppo.batches)]
            self.done += sum(rollout.n_steps for rollout in rollouts)
            now = self.progress if learner.counts_steps_first else before
            optimizer.param_groups[0]["lr"] = scheduled_learning_rate(
                ppo.learning_rate, now.remaining
            )
            settings = UpdateSettings(ppo.epochs, ppo.clip_range, ppo.entropy * now.remaining)
            update(learner, optimizer, rollouts, settings, self._logger)
            for rollout in rollouts:
                self._logger.record_mean("rollout/ep_rew_mean", rollout.mean_return)
            on_step()


def scheduled_learning_rate(first: float, remaining: float) -> float:
    """The rate holds at `first` for half of a phase, and then falls to a fiftieth of it.

    `remaining` is the share of the phase that is left.
    """
    return first * min(1.0, 0.02 + 2 * remaining)


def update(
    learner: Learner,
    optimizer: Optimizer,
    rollouts: Sequence[Rollout],
    settings: UpdateSettings,
    logger: Logger,
) -> int:
    """Learn from what one policy collected, log each optimiser step, and return their number."""
    n_updates = 0
    for _ in range(settings.epochs):
        for batches in chain.from_iterable(map(learner.minibatches, rollouts)):
            ppo = PpoObjective(settings.clip_range, settings.entropy_coef)
            optimizer.zero_grad()
            total_loss = 0.0
            for batch in batches:
                loss = learner.loss(batch, ppo)
                loss.backward()
                total_loss += loss.item()
            logger.record_mean("train/loss", total_loss)
            for name, value in ppo.figures.items():
                logger.record_mean(f"train/{name}", value)
            target_kl = settings.target_kl
            if target_kl is not None and ppo.figures["approx_kl"] > 1.5 * target_kl:
                return n_updates
            for parameters in learner.parameter_groups():
                clip_grad_norm_(parameters, settings.max_grad_norm)
            optimizer.step()
            n_updates += 1
    return n_updates
