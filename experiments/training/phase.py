"""One phase of a run, and its part of a checkpoint."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.utils import set_random_seed
from torch import Tensor
from torch.optim import Adam, Optimizer

from noma_gym.agents.agent import Agent
from noma_gym.agents.vec_env import NativeVecEnv
from noma_gym.experiments.training.config import TrainConfig
from noma_gym.model.sampling import stream


class Phase(ABC):
    """Trains its own copy of the policy. `done` counts its environment steps."""

    policy: Any
    envs: list[NativeVecEnv]

    def __init__(self, name: str, env_id: str, steps: int) -> None:
        self.name, self.env_id, self.steps, self.done = name, env_id, steps, 0

    @property
    def agent(self) -> Agent:
        return Agent(self.policy, self.env_id, self.envs[0].batch.scenario)

    def advance(self, until: int, seed: int, on_step: Callable[[], object]) -> None:
        """Train up to a step count. Only `tensors` and `seed` decide how."""
        set_random_seed(seed)
        for env in self.envs:
            env.seed(seed)
            env.action_space.seed(seed)
        self._train(until, on_step)

    def tensors(self) -> dict[str, Tensor]:
        tensors = {f"policy/{name}": x for name, x in self.policy.state_dict().items()}
        for owner, optimizer in self._optimizers().items():
            for index, state in optimizer.state_dict()["state"].items():
                tensors |= {f"{owner}/{index}/{name}": x for name, x in state.items()}
        return tensors

    def restore(self, tensors: dict[str, Tensor]) -> None:
        self.policy.load_state_dict(under("policy", tensors))
        for owner, optimizer in self._optimizers().items():
            own = under(owner, tensors)
            state = {int(index): under(index, own) for index in {k.split("/")[0] for k in own}}
            optimizer.load_state_dict(optimizer.state_dict() | {"state": state})

    @abstractmethod
    def _train(self, until: int, on_step: Callable[[], object]) -> None: ...

    def _optimizers(self) -> dict[str, Optimizer]:
        return {"optimizer": self.policy.optimizer}

    def _remaining(self) -> float:
        return max(1 - self.done / self.steps, 0.0)

    def _rate_factor(self) -> float:
        return min(1.0, 0.02 + 2 * self._remaining())


class ModelPhase(Phase):
    """A phase that calls a Stable-Baselines3 model's `learn`."""

    model: BaseAlgorithm

    def _train(self, until: int, on_step: Callable[[], object]) -> None:
        def count(*_: Any) -> bool:
            self.done = self.model.num_timesteps
            on_step()
            return True

        self.model.num_timesteps = self.done
        self.model._last_obs = None  # start with new episodes
        no_logs: Any = None  # the run writes them, at its own step count
        callback = ConvertCallback(count)
        self.model.learn(until - self.done, callback, no_logs, reset_num_timesteps=False)
        if episodes := self.model.ep_info_buffer:
            self.model.logger.record("rollout/ep_rew_mean", np.mean([e["r"] for e in episodes]))


class CompiledPhase(Phase):
    """For a policy that learns with no VecEnv. A step is one node's choice."""

    policy_type: Any

    def __init__(self, config: TrainConfig) -> None:
        super().__init__("ppo", config.env, config.steps)
        self.config, self.envs = config, []
        self.policy = self.policy_type(config.architecture.width).to(config.device)
        self._optimizer = Adam(self.policy.parameters())

    @property
    def agent(self) -> Agent:
        scenario = self.config.problems("validation", self.config.nodes[:1])[0].game.scenario
        return Agent(self.policy, self.env_id, scenario)

    def advance(self, until: int, seed: int, on_step: Callable[[], object]) -> None:
        self._rng = stream("train", seed)
        super().advance(until, seed, on_step)

    def _optimizers(self) -> dict[str, Optimizer]:
        return {"optimizer": self._optimizer}

    def _set_learning_rate(self) -> None:
        self._optimizer.param_groups[0]["lr"] = self.config.ppo.learning_rate * self._rate_factor()


def under(prefix: str, tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    parts = ((*key.partition("/"), tensor) for key, tensor in tensors.items())
    return {name: tensor for first, _, name, tensor in parts if first == prefix}
