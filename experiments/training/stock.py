"""A phase of one of Stable-Baselines3's algorithms, with its defaults and its MlpPolicy."""

import inspect
import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import torch
from gymnasium.spaces import flatdim
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.logger import Logger
from torch import Tensor
from torch.optim import Optimizer

from noma_gym._util.checks import InputError, check_integer, check_keywords, check_number
from noma_gym.agents.vec_env import make_vec_env
from noma_gym.experiments.training.config import TrainConfig
from noma_gym.experiments.training.limits import check_buffer
from noma_gym.experiments.training.phase import ModelPhase, under

_CLASSES: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "dqn": DQN, "sac": SAC}
_ANY = 1e9
# The keywords that a config can hold and a saved agent can do without, with their ranges.
_INTEGERS = {
    **dict.fromkeys(("n_envs", "n_steps", "batch_size", "n_epochs", "buffer_size"), 1),
    **{"train_freq": 1, "target_update_interval": 1, "learning_starts": 0, "gradient_steps": -1},
}
_NUMBERS = {
    **dict.fromkeys(("gamma", "gae_lambda", "tau"), (0, 1)),
    **dict.fromkeys(("exploration_initial_eps", "exploration_final_eps"), (0, 1)),
    **dict.fromkeys(("ent_coef", "vf_coef", "max_grad_norm", "rms_prop_eps"), (0, _ANY)),
    **dict.fromkeys(("learning_rate", "clip_range", "clip_range_vf", "target_kl"), (1e-12, _ANY)),
    **{"exploration_fraction": (1e-12, _ANY), "target_entropy": (-_ANY, _ANY)},
}
_SWITCHES = ("normalize_advantage", "use_rms_prop")
_KEYWORDS = (*_INTEGERS, *_NUMBERS, *_SWITCHES, "net_arch")
_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones")


class StockPhase(ModelPhase):
    model: Any

    def __init__(self, algorithm: str, config: TrainConfig, logger: Logger) -> None:
        super().__init__(algorithm, config.env, config.steps)
        settings = checked_settings(algorithm, config.stock)
        n_envs = settings.pop("n_envs", 1)
        self.envs = [make_vec_env(config.env, n_envs, **config.keywords(config.nodes[0]))]
        if "net_arch" in settings:
            settings["policy_kwargs"] = {"net_arch": settings.pop("net_arch")}
        if "buffer_size" in (defaults := _defaults(algorithm)):  # no larger than the run can fill
            chosen = defaults | settings
            most = config.steps + n_envs * (chosen["train_freq"] + 2)
            settings["buffer_size"] = min(chosen["buffer_size"], most)
        chosen, env = defaults | settings, self.envs[0]
        n_stored = chosen["buffer_size"] if "buffer_size" in chosen else n_envs * chosen["n_steps"]
        check_buffer(
            n_stored, 2 * flatdim(env.observation_space) + math.prod(env.action_space.shape or ())
        )
        try:
            self.model = _CLASSES[algorithm](
                "MlpPolicy", self.envs[0], device=config.device, **settings
            )
        except (AssertionError, ValueError) as error:
            raise InputError(f"{algorithm} refuses the settings in [stock]: {error}") from None
        self.policy = self.model.policy
        self.model.set_logger(logger)
        if isinstance(self.model, DQN):  # over the whole run, not over each call of learn
            schedule = self.model.exploration_schedule
            self.model.exploration_schedule = lambda _: schedule(self._remaining())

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

    def _train(self, until: int, on_step: Callable[[], object]) -> None:
        if isinstance(self.model, DQN):
            self.model._n_calls = self.done // self.model.n_envs
            self.model.exploration_rate = self.model.exploration_schedule(0)
        super()._train(until, on_step)

    def _optimizers(self) -> dict[str, Optimizer]:
        names, _ = self.model._get_torch_save_params()
        return {name: attrgetter(name)(self.model) for name in names if name.endswith("optimizer")}


def checked_settings(algorithm: str, given: dict[str, Any]) -> dict[str, Any]:
    """Stable-Baselines3 itself would fail in the middle of a run, or not at all."""
    own = ("n_envs", "net_arch", *_defaults(algorithm))
    check_keywords(f"key of {algorithm} in [stock]:", given, [x for x in _KEYWORDS if x in own])
    for key, value in given.items():
        name = f"stock.{key}"
        if value == "auto" == _defaults(algorithm).get(key):
            continue
        if key == "net_arch":
            if not isinstance(value, list):
                raise InputError(f"{name} must be a list of widths, got {value!r}")
            for width in value:
                check_integer(name, width, 1, 65_536)
        elif key in _SWITCHES:
            if not isinstance(value, bool):
                raise InputError(f"{name} must be true or false, got {value!r}")
        elif key in _INTEGERS:
            check_integer(name, value, _INTEGERS[key])
        else:
            check_number(name, value, *_NUMBERS[key])
    return dict(given)


def _defaults(algorithm: str) -> dict[str, Any]:
    return {
        name: x.default for name, x in inspect.signature(_CLASSES[algorithm]).parameters.items()
    }
