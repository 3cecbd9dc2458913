"""The kind "adr"."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

from noma_gym._util.checks import InputError
from noma_gym.agents.agent import Agent
from noma_gym.agents.closed_loop.downlink_learner import DownlinkLearner
from noma_gym.agents.closed_loop.learner import MOST_DEVICES, AdrLearner
from noma_gym.agents.closed_loop.policy import AdrPolicy, DownlinkPolicy, ViewPolicy
from noma_gym.agents.kind import AgentKind
from noma_gym.agents.plugin.actor import Actor
from noma_gym.agents.training.config import TrainConfig
from noma_gym.envs import ADR_ID, DOWNLINKS_ID, LOOP_IDS
from noma_gym.envs.core.game import Game


class AdrKind(AgentKind):
    policy_type = AdrPolicy
    learner_type = AdrLearner
    env_ids = LOOP_IDS
    default_config = "ppo-adr"
    best_configs: ClassVar = {DOWNLINKS_ID: "ppo-downlinks"}
    config_keys = (*AgentKind.config_keys, "ranges", "hold_out")

    def policy_type_for(self, env_id: str, keywords: Mapping[str, Any]) -> type[AdrPolicy]:
        if env_id == ADR_ID:
            return AdrPolicy
        return ViewPolicy if keywords.get("server_view") else DownlinkPolicy

    def learner_type_for(self, env_id: str) -> type[AdrLearner]:
        return AdrLearner if env_id == ADR_ID else DownlinkLearner

    def splits_batches(self, config: TrainConfig) -> bool:
        n_nodes = MOST_DEVICES if config.ranges else min(max(config.nodes), MOST_DEVICES)
        scenario: Any = config.game(n_nodes).scenario
        n_steps = math.ceil(scenario.n_frames / scenario.uplinks_per_step)
        return config.ppo.group_size * n_nodes * n_steps > config.ppo.batch_nodes

    def check(self, config: TrainConfig, game: Game) -> None:
        super().check(config, game)
        if game.keywords["raw_history"]:
            raise InputError("policy 'adr' cannot honour raw_history; a stock --algorithm can")
        if "server_view" in config.ranges:
            raise InputError("server_view sets the policy's inputs, so it cannot be in ranges")

    def device_actor(self, agent: Agent) -> Actor:
        policy = agent.policy
        return Actor(policy.inputs, raw_history=False, layers=policy.net, is_joint=False)
