"""A phase in which one of Stable-Baselines3's algorithms trains its MlpPolicy."""

import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import flatdim
from stable_baselines3 import DQN
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.logger import Logger
from torch import Tensor

from noma_gym._util.checks import InputError, warn_unused
from noma_gym.agents.stock.settings import BY_DEVICE, CLASSES, defaults_of
from noma_gym.agents.training.config import TrainConfig
from noma_gym.agents.training.limits import check_buffer
from noma_gym.agents.training.phase import Phase, under
from noma_gym.agents.training.sections import ONE_STEP, Ppo
from noma_gym.agents.training.trainer import scheduled_learning_rate
from noma_gym.agents.vec_env import make_vec_env

_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones")
_ROLLOUT_SIZES = {"n_envs": 32, "n_steps": 64, "batch_size": 256}  # under `[ppo]`


class StockPhase(Phase):
    """Trains `config.algorithm` under `[stock]`; or with no algorithm, stock PPO under `[ppo]`."""

    def __init__(self, config: TrainConfig, logger: Logger) -> None:
        algorithm = config.algorithm or "ppo"
        self.steps = config.steps  # for the schedule
        by_device = BY_DEVICE.get(config.env, {})
        settings = {k: x for k, x in by_device.items() if k in defaults_of(algorithm)}
        if config.algorithm:
            settings |= config.stock
        else:
            settings = (settings or _ROLLOUT_SIZES) | self._from_ppo_table(config)
        keywords = config.keywords(config.nodes[0]) | {"per_device": bool(by_device)}
        self.env = env = make_vec_env(config.env, settings.pop("n_envs", 1), **keywords)
        n_envs = env.num_envs
        if "net_arch" in settings:
            settings["policy_kwargs"] = {"net_arch": settings.pop("net_arch")}
        chosen = defaults_of(algorithm) | settings
        if "buffer_size" in chosen:  # no larger than the run can fill
            most = config.steps + n_envs * (chosen["train_freq"] + 2)
            settings["buffer_size"] = min(chosen["buffer_size"], most)
        check_buffer(
            settings.get("buffer_size") or n_envs * chosen["n_steps"],
            2 * flatdim(env.observation_space) + math.prod(env.action_space.shape or ()),
        )
        try:
            self.model = CLASSES[algorithm]("MlpPolicy", env, device=config.device, **settings)
        except (AssertionError, ValueError) as error:
            raise InputError(f"{algorithm} refuses the settings in [stock]: {error}") from None
        self.model.set_logger(logger)
        if algorithm == "ppo":
            self._warn_of_idle_clip(config)
        if isinstance(self.model, DQN):  # over the whole run, not over each call of learn
            schedule = self.model.exploration_schedule
            self.model.exploration_schedule = lambda _: schedule(self.progress.remaining)
        names = [x for x in self.model._get_torch_save_params()[0] if x.endswith("optimizer")]
        if not config.algorithm:  # the name that checkpoints have for it
            names = ["optimizer"]
            self.model.optimizer = self.model.policy.optimizer
        optimizers = {name: attrgetter(name)(self.model) for name in names}
        super().__init__(algorithm, config.env, config.steps, self.model.policy, optimizers)

    def _warn_of_idle_clip(self, config: TrainConfig) -> None:
        model = self.model
        if model.n_epochs > 1 or model.batch_size < model.n_steps * model.n_envs:
            return
        if config.algorithm:
            keys = [f"stock.{x}" for x in ("clip_range", "target_kl") if x in config.stock]
        else:
            keys = [] if config.ppo.clip_range == Ppo.clip_range else ["ppo.clip_range"]
        warn_unused("this run", keys, f"{ONE_STEP}; raise the number of epochs")

    def _from_ppo_table(self, config: TrainConfig) -> dict[str, Any]:
        ppo = config.ppo
        return {
            "learning_rate": lambda _: scheduled_learning_rate(
                ppo.learning_rate, self.progress.remaining
            ),
            "clip_range": ppo.clip_range,
            "n_epochs": ppo.epochs,
        }

    def _train(self, until: int, seed: int, on_step: Callable[[], object]) -> None:
        def count(*_: Any) -> bool:
            self.done = model.num_timesteps
            on_step()
            return True

        model = self.model
        self.env.seed(seed)
        self.env.action_space.seed(seed)
        if isinstance(model, DQN):
            model._n_calls = self.done // model.n_envs
            model.exploration_rate = model.exploration_schedule(0)
        model.num_timesteps = self.done
        model._last_obs = None  # start with new episodes
        # With no log interval: the run writes the logs, at its own step count.
        model.learn(until - self.done, ConvertCallback(count), None, reset_num_timesteps=False)
        if episodes := model.ep_info_buffer:
            model.logger.record("rollout/ep_rew_mean", np.mean([x["r"] for x in episodes]))

    def tensors(self) -> dict[str, Tensor]:
        tensors = super().tensors()
        if getattr(self.model, "log_ent_coef", None) is not None:
            tensors["log_ent_coef"] = self.model.log_ent_coef
        if replay := getattr(self.model, "replay_buffer", None):
            for name in _REPLAY:
                tensors[f"replay/{name}"] = torch.as_tensor(getattr(replay, name)[: replay.size()])
            tensors["replay/position"] = torch.tensor(replay.pos)
        return tensors

    def restore(self, tensors: dict[str, Tensor]) -> None:
        super().restore(tensors)
        if "log_ent_coef" in tensors:
            self.model.log_ent_coef.data.copy_(tensors["log_ent_coef"])
        if replay := getattr(self.model, "replay_buffer", None):
            saved = under("replay", tensors)
            for name in _REPLAY:
                getattr(replay, name)[: len(saved[name])] = saved[name].numpy()
            replay.pos = int(saved["position"])
            replay.full = len(saved["dones"]) > replay.pos
