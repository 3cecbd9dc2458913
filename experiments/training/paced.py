"""The phase that trains the paced policy, one episode at a time."""

from collections.abc import Callable

import torch

from noma_gym.agents.paced.learner import play_episode, update
from noma_gym.agents.paced.policy import PacedPolicy
from noma_gym.envs.dynamic.game import DynamicGame
from noma_gym.experiments.training.phase import CompiledPhase

_LAST_NOISE = 0.2  # of the first


class PacedPhase(CompiledPhase):
    policy: PacedPolicy
    policy_type = PacedPolicy

    def _train(self, until: int, on_step: Callable[[], object]) -> None:
        config, ppo, rng = self.config, self.config.ppo, self._rng
        games = [DynamicGame(**config.keywords(n_nodes)) for n_nodes in config.nodes]
        while self.done < until:
            game, remaining = games[rng.integers(len(games))], self._remaining()
            std_db = config.architecture.power_std_db * (
                _LAST_NOISE + (1 - _LAST_NOISE) * remaining
            )
            batch = play_episode(self.policy, game, ppo.group_size, std_db, rng)
            n_rows = len(batch.seen)
            count = -(-n_rows // ppo.batch_nodes)
            parts = [x for _ in range(ppo.epochs) for x in torch.randperm(n_rows).chunk(count)]
            self._set_learning_rate()
            update(
                self.policy,
                self._optimizer,
                batch,
                std_db,
                parts,
                ppo.clip_range,
                ppo.entropy * remaining,
            )
            self.done += n_rows
            on_step()
