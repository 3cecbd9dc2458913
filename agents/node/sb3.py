"""`NodePPO`: the node policy's learner and the trainer's update, behind Stable-Baselines3's API."""

import math
import operator
import secrets
import warnings
from collections.abc import Collection
from dataclasses import asdict, replace
from functools import partial
from statistics import fmean
from typing import Any, Self

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import MaybeCallback
from stable_baselines3.common.utils import FloatSchedule
from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

from noma_gym._util.checks import (
    InputError,
    SettingWarning,
    check_integer,
    check_number,
    warn_unused,
)
from noma_gym._util.records import build
from noma_gym.agents.agent import torch_threads
from noma_gym.agents.node.batches import Batches, Envs, batches_for, native, node_shapes
from noma_gym.agents.node.callbacks import ProgressBar, warn_of_frequencies
from noma_gym.agents.node.credit import CreditLearner
from noma_gym.agents.node.learner import EnvLearner, NodeLearner
from noma_gym.agents.node.policy import NodePolicy
from noma_gym.agents.training.learner import Progress
from noma_gym.agents.training.sections import (
    ALONE_CREDIT,
    NODE_PPO_WITH_CREDIT,
    NODE_PPO_WITH_REWARD,
    ONE_STEP,
    Credit,
)
from noma_gym.agents.training.trainer import UpdateSettings, scheduled_learning_rate, update
from noma_gym.agents.vec_env import seed_envs
from noma_gym.envs import FULL_ID
from noma_gym.envs.adapters.trained_for import TrainedFor

# PPO's keywords that have no part here: the value that says so, and why.
_NO_CRITIC = "it trains no critic"
_ONE_BATCH = "a batch is one episode of every row; set batch_nodes and n_batches"
_OWN_NOISE = "the policy has its own exploration noise"
_UNUSED: dict[str, tuple[Any, str]] = {
    "gamma": (1, "it compares whole, undiscounted returns"),
    "gae_lambda": (1, _NO_CRITIC),
    "vf_coef": (0, _NO_CRITIC),
    "clip_range_vf": (None, _NO_CRITIC),
    "use_sde": (False, _OWN_NOISE),
    "sde_sample_freq": (-1, _OWN_NOISE),
    "n_steps": (None, _ONE_BATCH),
    "batch_size": (None, _ONE_BATCH),
    "rollout_buffer_class": (None, _ONE_BATCH),
    "rollout_buffer_kwargs": (None, _ONE_BATCH),
}
_STOCK_ORDER = "NodePPO's fourth argument is ent_coef, where stock PPO has n_steps; use keywords"


class _StoppedError(Exception):
    """A callback asked to stop in the middle of an episode."""


class NodePPO(PPO):
    """Stable-Baselines3's PPO, with three changes that suit many nodes.

    - The probability ratio is clipped node by node. Over a whole action it is a product of N
      ratios, and leaves the clip range at once.
    - Samples are compared with others on the same network. That removes the variance between
      networks, so no critic is trained.
    - On `gym.make("NomaLpwa-v0")`, each choice is credited with the rates that it changes, and not
      with the one reward. `agents.node.credit` has the equations, and `agents.node.learner` those
      for other environments.

    Args:
        policy: `NodePolicy`.
        env: an id, or an environment from `gym.make` or Stable-Baselines3's `make_vec_env`; or a
            list of them, with any sizes and settings, which take turns. The model steps batches of
            its own with their settings, so it refuses wrappers that change what is seen or paid.
            Or such batches from our `make_vec_env` with `group_size` above 1, which learn from the
            reward.
        learning_rate: a number or a schedule. By default 2e-3; or with credit for each choice,
            3e-3, which falls in the second half of `learn`.
        ent_coef: the weight of the SFs' entropy, a number or a schedule. By default 0.02; or with
            credit for each choice, 0.1, which falls to 0.
        n_epochs: passes over each rollout. By default 2; or with credit for each choice, 1.
        policy_kwargs: NodePolicy's.
        group_size: the samples of channels and SFs on each network; 8 by default.
        batch_nodes: about how many nodes' choices go into one optimiser step; 6400 by default.
        credit: any of `copies` (12), `source` ("node_rates", or "reward"), `first_softness` (0.15),
            `last_softness` (0.005) and `last_power_std_db` (0.05), as in a config's `[credit]`.
        n_batches: in a rollout; an epoch takes an optimiser step on each. By default 1; or with
            credit for each choice, 2. With one step on a rollout the clip cannot act.
        threads: PyTorch's during `learn`; 1 by default, since more are slower for layers this
            small. None leaves PyTorch's setting.
        keywords: PPO's others. `target_kl` is for one node's choice, and `normalize_advantage`
            divides by the spread on each network. Settings of the critic, of mini-batches and of
            gSDE have no effect, and are warned of.
    """

    policy: NodePolicy
    trained_for: TrainedFor | None = None  # by the last `learn`; it is saved with the model

    def __init__(
        self,
        policy: type[NodePolicy],
        env: Envs | None,
        learning_rate: Any = None,
        ent_coef: Any = None,
        n_epochs: int | None = None,
        policy_kwargs: dict[str, Any] | None = None,
        group_size: int | None = None,
        batch_nodes: int | None = None,
        credit: dict[str, Any] | None = None,
        n_batches: int | None = None,
        threads: int | None = 1,
        **keywords: Any,
    ) -> None:
        if not (isinstance(policy, type) and issubclass(policy, NodePolicy)):
            raise InputError(f"NodePPO trains NodePolicy, not {policy!r}; stock PPO takes others")
        layers = policy_kwargs or {}
        self.group_size = group_size
        self.batch_nodes = batch_nodes
        self.credit = credit
        self.threads = threads
        self.envs: list[VecEnv] = []
        self._has_copies = False
        is_loading = not keywords.get("_init_setup_model", True)
        if env is not None or not is_loading:
            batches = self._batches_for(env)
            self.envs = batches.envs
            self._has_copies = batches.has_copies
        first: Any = self.envs[0] if self.envs else None
        # A saved model that lacks `n_batches` keeps the 1 that loading gives it here.
        defaults = NODE_PPO_WITH_CREDIT if self._has_copies else NODE_PPO_WITH_REWARD
        self.n_batches = defaults.batches if n_batches is None else n_batches
        if learning_rate is None:
            learning_rate = defaults.learning_rate
            if self._has_copies:
                learning_rate = partial(scheduled_learning_rate, learning_rate)
        if ent_coef is None:
            ent_coef = defaults.entropy
            if self._has_copies:
                ent_coef = partial(operator.mul, ent_coef)
        super().__init__(
            policy,
            first,
            learning_rate,
            n_steps=1,
            batch_size=first.num_envs if first else 2,
            n_epochs=defaults.epochs if n_epochs is None else n_epochs,
            ent_coef=ent_coef,
            policy_kwargs={"scenario": first and native(first).batch.scenario} | layers,
            **_without_unused(keywords),
        )
        if not is_loading:
            self.policy.check_scenario(native(first).batch.scenario)
            self._check_settings(given=keywords)

    def _check_settings(self, given: Collection[str]) -> None:
        """Refuse bad values, and warn of those among the `given` names that cannot act."""
        check_integer("n_epochs", self.n_epochs, 1, 1000)
        check_integer("n_batches", self.n_batches, 1, 100)
        if self.threads is not None:
            check_integer("threads", self.threads, 1, 1024)
        if isinstance(self.ent_coef, int) and self.ent_coef > 1:
            if self.ent_coef > 100:
                raise InputError(f"ent_coef is {self.ent_coef}, but at most 100: {_STOCK_ORDER}")
            warnings.warn(f"ent_coef is {self.ent_coef}: {_STOCK_ORDER}", SettingWarning, 3)
        check_number("ent_coef", _first_value(self.ent_coef), 0, 100)
        check_number("clip_range", _first_value(self.clip_range), 0, math.inf)
        check_number("max_grad_norm", self.max_grad_norm, 1e-12, math.inf)
        if self.target_kl is not None:
            check_number("target_kl", self.target_kl, 0, math.inf)
        if self.n_epochs * self.n_batches == 1:
            idle = ["clip_range"] if "clip_range" in given else []
            idle += [] if self.target_kl is None else ["target_kl"]
            warn_unused("NodePPO", idle, f"{ONE_STEP}; raise n_batches or n_epochs")

    @property
    def _credit(self) -> Credit:
        if not isinstance(self.credit, dict | None):
            raise InputError(f"credit must be a dict, as in {{'copies': 12}}; got {self.credit!r}")
        return build(Credit, asdict(ALONE_CREDIT) | (self.credit or {}), "credit")

    def _batches_for(self, env: Envs | None) -> Batches:
        sizes = {"group_size": self.group_size, "batch_nodes": self.batch_nodes}
        given: dict[str, Any] = {name: size for name, size in sizes.items() if size is not None}
        batches = batches_for(env, replace(NODE_PPO_WITH_CREDIT, **given), self._credit)
        if not batches.are_ours:
            warn_unused("NodePPO", given, "make_vec_env has set the sizes of these batches")
        else:
            # With no seed at all, each run draws other networks, as in Stable-Baselines3.
            seed = secrets.randbits(32) if batches.seed is None else batches.seed
            seed_envs([native(one) for one in batches.envs], seed)
        if not batches.has_copies:
            names = [
                f"credit.{key}"
                for key, x in (self.credit or {}).items()
                if (key, x) != ("copies", 0)
            ]
            warn_unused("NodePPO", names, f"it is for copies of gym.make({FULL_ID!r})")
        return batches

    @classmethod
    def load(
        cls,
        path: Any,
        env: Envs | None = None,
        device: Any = "auto",
        custom_objects: dict[str, Any] | None = None,
        *args: Any,
        **keywords: Any,
    ) -> Self:
        """Load what `save` stored. That is a pickle, so trust the file.

        Args:
            path, device, custom_objects, args, keywords: as for `PPO.load`.
            env: as for `set_env`. Without one, the model can predict but not learn.

        Returns:
            The model.
        """
        objects = _without_unused(custom_objects or {})
        keywords = _without_unused(keywords)
        layers = keywords.pop("policy_kwargs", None)
        model = super().load(path, None, device, objects, *args, **keywords)
        # The stock check would trip over the scenario, which the constructor adds.
        if (
            layers is not None
            and {"scenario": model.policy.scenario} | layers != model.policy_kwargs
        ):
            stored = {name: x for name, x in model.policy_kwargs.items() if name != "scenario"}
            raise InputError(f"policy_kwargs={layers} differ from those in training, {stored}")
        # The first release kept ent_coef under this name.
        schedule = vars(model).pop("_entropy_schedule", None)
        if schedule and "ent_coef" not in keywords | objects:
            model.ent_coef = schedule
        model._check_settings(given=keywords | objects)
        if env is not None:
            model.set_env(env)
            model.set_random_seed(model.seed)
        return model

    def set_env(self, env: Envs, force_reset: bool = True) -> None:
        """Go on with other environments of the same id.

        Args:
            env: one or several, whose sizes and scenarios may differ from the last.
            force_reset: learning always starts with new episodes, so false is warned of.
        """
        if not force_reset:
            warn_unused("NodePPO", ["force_reset=False"], "learning starts with new episodes")
        batches = self._batches_for(env)
        first = batches.envs[0]
        policy = self.policy
        if node_shapes(first) != node_shapes(policy):
            raise InputError(f"this policy cannot play {native(first).batch.env_id} as it is set")
        self.envs = batches.envs
        self._has_copies = batches.has_copies
        self.env = first
        self.n_envs = first.num_envs
        if batches.are_ours and self.seed is not None:
            seed_envs([native(one) for one in self.envs], self.seed + self.num_timesteps)
        self._vec_normalize_env = unwrap_vec_normalize(first)
        self.observation_space = policy.observation_space = first.observation_space
        self.action_space = policy.action_space = first.action_space
        policy.scenario = self.policy_kwargs["scenario"] = native(first).batch.scenario

    def set_random_seed(self, seed: int | None = None) -> None:
        super().set_random_seed(seed)
        if seed is not None:
            seed_envs([native(env) for env in self.envs], seed)

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int = 1,
        tb_log_name: str = "PPO",
        reset_num_timesteps: bool | None = None,
        progress_bar: bool = False,
    ) -> Self:
        """Train.

        Args:
            total_timesteps, log_interval, tb_log_name, progress_bar: as for `PPO.learn`.
            callback: it is called once for each batch, which has hundreds of steps. So divide
                `eval_freq` and `save_freq` by that number; a warning gives the value.
            reset_num_timesteps: by default, a model that has learned before goes on with its step
                count and its log.

        Returns:
            The model.
        """
        if not self.envs:
            raise InputError("NodePPO needs an environment to learn: pass one to load or set_env")
        is_new = self.num_timesteps == 0 if reset_num_timesteps is None else reset_num_timesteps
        steps_per_call = fmean(env.num_envs for env in self.envs)
        warn_of_frequencies(callback, steps_per_call, total_timesteps)
        if progress_bar:
            callback = [self._init_callback(callback), ProgressBar(total_timesteps)]
        with torch_threads(self.threads or torch.get_num_threads()):
            return super().learn(total_timesteps, callback, log_interval, tb_log_name, is_new)

    def _setup_learn(self, *args: Any, **keywords: Any) -> tuple[int, BaseCallback]:
        self._last_obs = None  # so that the first environment is reset, like the others
        ready = super()._setup_learn(*args, **keywords)
        policy = self.policy
        envs = self.envs
        self.trained_for = TrainedFor.of([native(one).batch.game for one in envs])
        normalize = self.normalize_advantage
        self._learner: EnvLearner = (
            CreditLearner(policy, envs, self._credit, normalize, self._step)
            if self._has_copies
            else NodeLearner(policy, envs, normalize, self._step)
        )
        self._learner.start([self._last_obs, *(env.reset() for env in self.envs[1:])])
        return ready

    def collect_rollouts(self, env: Any, callback: BaseCallback, *_: Any, **__: Any) -> bool:
        self._callback = callback
        callback.on_rollout_start()
        progress = Progress(self.num_timesteps, self._total_timesteps)
        try:
            self._rollouts = [self._learner.collect(progress) for _ in range(self.n_batches)]
        except _StoppedError:
            return False
        callback.on_rollout_end()
        return True

    def _step(self, env: VecEnv, actions: Any) -> tuple[Any, ...]:
        new_obs, rewards, dones, infos = env.step(actions)
        self.num_timesteps += env.num_envs
        self._callback.update_locals(locals())
        if not self._callback.on_step():
            raise _StoppedError
        self._update_info_buffer(infos, dones)
        return new_obs, rewards, dones, infos

    def train(self) -> None:
        # The last rollout may overshoot, which would turn a linear schedule negative.
        self._current_progress_remaining = remaining = max(self._current_progress_remaining, 0.0)
        optimizer = self.policy.optimizer
        self._update_learning_rate(optimizer)
        clip_range, ent_coef = (
            FloatSchedule(x)(remaining) for x in (self.clip_range, self.ent_coef)
        )
        settings = UpdateSettings(
            self.n_epochs, clip_range, ent_coef, self.max_grad_norm, self.target_kl
        )
        self._n_updates += update(self._learner, optimizer, self._rollouts, settings, self.logger)
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
        self.logger.record("train/clip_range", clip_range)
        self.logger.record("train/entropy_loss", -self.logger.name_to_value["train/sf_entropy"])
        if self.policy.power_net is not None:
            self.logger.record("train/std", self.policy.power_log_std.exp().item())

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "envs", "_learner", "_rollouts", "_callback"]


def _first_value(schedule: Any) -> Any:
    """Of a number, or of a function of the share of training that remains."""
    return schedule(1.0) if callable(schedule) else schedule


def _without_unused(keywords: dict[str, Any]) -> dict[str, Any]:
    for name, (neutral, why) in _UNUSED.items():
        if keywords.get(name, neutral) != neutral:
            warn_unused("NodePPO", [name], why)
    return {name: value for name, value in keywords.items() if name not in _UNUSED}
