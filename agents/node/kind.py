"""The kind "node": `NodePolicy`, trained by up to two warm starts and then PPO."""

import warnings
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, ClassVar

import torch
from stable_baselines3.common.logger import Logger
from torch import Tensor

from noma_gym._util.checks import InputError, check_keywords
from noma_gym.agents.agent import Agent
from noma_gym.agents.node.credit import CreditLearner
from noma_gym.agents.node.learner import ENV_IDS, NodeLearner
from noma_gym.agents.node.policy import NodePolicy
from noma_gym.agents.node.warm_start import MultiStepSoftMin, OneStepSoftMin
from noma_gym.agents.sb3_kind import Sb3Kind
from noma_gym.agents.training import limits
from noma_gym.agents.training.config import TrainConfig
from noma_gym.agents.training.phase import Phase
from noma_gym.agents.training.sections import Ppo
from noma_gym.agents.training.trainer import Trainer
from noma_gym.agents.vec_env import NativeVecEnv, make_groups, seed_envs
from noma_gym.envs import ASSIGN_ID, DYNAMIC_ID, FULL_ID
from noma_gym.envs.core.game import Game
from noma_gym.model.network import Network

_KEYS = ("ppo", "credit", "assign_start", "soft_min_start", "legacy", "module", "module_keywords")
_SOFT_MIN = {FULL_ID: OneStepSoftMin, DYNAMIC_ID: MultiStepSoftMin}


class NodeKind(Sb3Kind):
    policy_type = NodePolicy
    env_ids = ENV_IDS
    config_keys = (*_KEYS, "architecture")
    best_configs: ClassVar = {FULL_ID: "alone"}

    def used_keys(self, config: TrainConfig) -> tuple[str, ...]:
        has_power = config.env != ASSIGN_ID
        return self.config_keys if has_power else (*_KEYS, "architecture.width")

    def check(self, config: TrainConfig, game: Game) -> None:
        super().check(config, game)
        assign = config.assign_start
        soft_min = config.soft_min_start
        scenario = game.scenario
        if (assign.steps and config.env != FULL_ID) or (soft_min.steps and config.env == ASSIGN_ID):
            raise InputError(
                f"assign_start is for {FULL_ID}, and soft_min_start for that and {DYNAMIC_ID}"
            )
        if copies := config.credit.copies:
            if config.env != FULL_ID:
                raise InputError(
                    f"{config.env} cannot honour credit.copies, which is for {FULL_ID}"
                )
            limits.check_copies(scenario.n_nodes, config.ppo, copies)
        if config.module or config.module_keywords:
            with torch.random.fork_rng(devices=[]):
                _policy_for(game, _architecture(config))
        if assign.steps:
            sizes = scenario.n_nodes, assign.group_size, assign.batch_nodes, assign.batches
            limits.check_rollout("assign_start", *sizes)
        if not soft_min.steps:
            return
        limits.check_rollout("soft_min_start", scenario.n_nodes, 1, soft_min.batch_nodes)
        if scenario.power_step_db or scenario.power_order == "channel":
            raise InputError("soft_min_start cannot honour power_step_db or power_order='channel'")
        if not game.objective.is_min_rate:
            raise InputError("soft_min_start cannot honour an objective: it raises the least rate")

    def phases(self, config: TrainConfig, logger: Logger) -> list[Phase]:
        def ppo_phase(name: str, env_id: str, steps: int, ppo: Ppo) -> Phase:
            learner = NodeLearner(*_new_policy(config, env_id, ppo.batch_nodes, ppo.group_size))
            return Trainer(name, env_id, steps, learner, ppo, logger)

        phases = []
        assign = config.assign_start
        if assign.steps:
            phases.append(ppo_phase("assign-start", ASSIGN_ID, assign.steps, assign))
        start = config.soft_min_start
        if start.steps:
            policy, envs = _new_policy(config, config.env, start.batch_nodes, group_size=1)
            soft_min = _SOFT_MIN[config.env](policy, envs, start)
            once = Ppo(learning_rate=start.learning_rate, epochs=1)
            phases.append(
                Trainer("soft-min-start", config.env, start.steps, soft_min, once, logger)
            )
        ppo = config.ppo
        credit = config.credit
        if not credit.copies:
            return [*phases, ppo_phase("ppo", config.env, config.steps, ppo)]
        policy, envs = _new_policy(config, FULL_ID, ppo.batch_nodes, ppo.group_size, credit.copies)
        learner = CreditLearner(policy, envs, credit)
        return [*phases, Trainer("ppo", FULL_ID, config.steps, learner, ppo, logger)]

    def _actor(
        self, agent: Agent, network: Network, deterministic: bool
    ) -> Callable[[Tensor], Tensor]:
        return lambda x: agent.policy.distribution(x, network.scenario).get_actions(deterministic)

    def describe(self, policy: NodePolicy) -> dict[str, Any]:
        return {"policy": self.name, "architecture": policy.architecture}

    def load(
        self, description: dict[str, Any], weights: dict[str, Tensor], module: Any
    ) -> NodePolicy:
        architecture = description["architecture"]
        check_keywords("architecture key", architecture, _architecture(TrainConfig()))
        policy = _policy_for(self._game(description), architecture | {"module": module})
        policy.load_state_dict(weights)
        return policy


def _architecture(config: TrainConfig) -> dict[str, Any]:
    own = {"module": config.module, "module_keywords": config.module_keywords}
    return asdict(config.architecture) | own


def _policy_for(game: Game, architecture: dict[str, Any]) -> NodePolicy:
    spaces = game.observation_space, game.actions.space
    with warnings.catch_warnings():
        # A config and a stored agent always have a width. `load_config` warns of one that was set.
        warnings.filterwarnings("ignore", "the module of NodePolicy ignores width")
        return NodePolicy(*spaces, lambda _: 0.0, game.scenario, **architecture)


def _new_policy(
    config: TrainConfig, env_id: str, batch_nodes: int, group_size: int, copies: int = 0
) -> tuple[NodePolicy, list[NativeVecEnv]]:
    """A policy with new weights, and an environment of about `batch_nodes` nodes for each size."""
    envs = []
    for n_nodes in config.nodes:
        keywords = {k: x for k, x in config.keywords(n_nodes).items() if k != "action_mode"}
        envs.append(make_groups(env_id, keywords, batch_nodes, group_size, copies))
    policy = _policy_for(envs[0].batch.game, _architecture(config)).to(config.device)
    if not config.legacy:
        seed_envs(envs, config.seed)  # gives a repeated size a stream of its own
    elif policy.power_net is not None:
        policy.power_net.leaves_limits = False
    return policy, envs
