"""The phases of a run: up to two warm starts and then PPO, or one stock algorithm."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed

from noma_gym.agents.node.policy import NodePolicy
from noma_gym.agents.node.sb3 import NodePPO
from noma_gym.agents.node.warm_start import multi_step_losses, one_step_losses
from noma_gym.agents.training.ppo import clipped_step
from noma_gym.agents.vec_env import NativeVecEnv, make_vec_env, seed_envs
from noma_gym.envs import ASSIGN_ID, rules_of
from noma_gym.experiments.training.config import TrainConfig
from noma_gym.experiments.training.general import GeneralPhase
from noma_gym.experiments.training.links import LinkPhase
from noma_gym.experiments.training.paced import PacedPhase
from noma_gym.experiments.training.phase import ModelPhase, Phase
from noma_gym.experiments.training.sections import Ppo
from noma_gym.experiments.training.stock import StockPhase

_MLP_ENVS, _MLP_STEPS, _MLP_MINIBATCH = 32, 64, 256
_COMPILED: dict[str, Any] = {"general": GeneralPhase, "paced": PacedPhase, "packets": LinkPhase}


class PpoPhase(ModelPhase):
    def __init__(
        self, name: str, env_id: str, steps: int, ppo: Ppo, config: TrainConfig, logger: Logger
    ) -> None:
        super().__init__(name, env_id, steps)
        shared: dict[str, Any] = {
            "learning_rate": lambda _: ppo.learning_rate * self._rate_factor(),
            "clip_range": ppo.clip_range,
            "n_epochs": ppo.epochs,
            "device": config.device,
        }
        if config.policy == "mlp":
            self.envs = [make_vec_env(env_id, _MLP_ENVS, **config.keywords(config.nodes[0]))]
            sizes: dict[str, Any] = {"n_steps": _MLP_STEPS, "batch_size": _MLP_MINIBATCH}
            self.model = PPO("MlpPolicy", self.envs[0], **sizes, **shared)
        else:
            self.envs = _make_envs(env_id, config, ppo.batch_nodes, ppo.group_size)
            self.model = NodePPO(
                NodePolicy,
                self.envs,
                ent_coef=lambda _: ppo.entropy * self._remaining(),
                policy_kwargs=asdict(config.architecture),
                **shared,
            )
        self.policy = self.model.policy
        self.model.set_logger(logger)


class SoftMinPhase(Phase):
    policy: NodePolicy

    def __init__(self, config: TrainConfig) -> None:
        self.settings = config.soft_min_start
        super().__init__("soft-min-start", config.env, self.settings.steps)
        self.envs = _make_envs(config.env, config, self.settings.batch_nodes, 1)
        first: Any = self.envs[0]
        self.policy = NodePolicy(
            first.observation_space,
            first.action_space,
            lambda _: self.settings.learning_rate,
            first.batch.scenario,
            **asdict(config.architecture),
        ).to(config.device)

    def _train(self, until: int, on_step: Callable[[], object]) -> None:
        settings, optimizer = self.settings, self.policy.optimizer
        losses = multi_step_losses if rules_of(self.env_id).replans else one_step_losses
        while self.done < until:
            optimizer.param_groups[0]["lr"] = settings.learning_rate * self._rate_factor()
            ratio = settings.first_softness / settings.last_softness
            for env in self.envs:
                softness = settings.last_softness * ratio ** self._remaining()
                for loss, n_steps in losses(self.policy, env, softness):
                    optimizer.zero_grad()
                    loss.backward()
                    clipped_step(self.policy, optimizer)
                    self.done += n_steps
            on_step()


def make_phases(config: TrainConfig, logger: Logger) -> list[Phase]:
    set_random_seed(config.seed % 2**32)  # the initial weights
    if config.algorithm:
        return [StockPhase(config.algorithm, config, logger)]
    if config.policy in _COMPILED:
        return [_COMPILED[config.policy](config)]
    phases: list[Phase] = []
    if (assign := config.assign_start).steps:
        phases.append(PpoPhase("assign-start", ASSIGN_ID, assign.steps, assign, config, logger))
    if config.soft_min_start.steps:
        phases.append(SoftMinPhase(config))
    phases.append(PpoPhase("ppo", config.env, config.steps, config.ppo, config, logger))
    for phase in phases:
        if not config.legacy:
            seed_envs(phase.envs, config.seed)  # gives a repeated size a stream of its own
        elif power_net := getattr(phase.policy, "power_net", None):
            power_net.leaves_limits = False
    return phases


def _make_envs(
    env_id: str, config: TrainConfig, batch_nodes: int, group_size: int
) -> list[NativeVecEnv]:
    envs = []
    for n_nodes in config.nodes:
        keywords = config.keywords(n_nodes)
        if rules_of(env_id).exact_power:
            keywords.pop("action_mode", None)
        n_envs = group_size * max(1, min(round(batch_nodes / n_nodes), 2048) // group_size)
        envs.append(make_vec_env(env_id, n_envs, group_size=group_size, **keywords))
    return envs
