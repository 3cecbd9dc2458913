"""The kind "paced"."""

from typing import Any

from noma_gym.agents.kind import AgentKind
from noma_gym.agents.paced.learner import PacedLearner
from noma_gym.agents.paced.policy import PacedPolicy
from noma_gym.agents.training.config import TrainConfig
from noma_gym.envs import DYNAMIC_ID


class PacedKind(AgentKind):
    policy_type = PacedPolicy
    learner_type = PacedLearner
    env_ids = (DYNAMIC_ID,)
    plans_by_paper = True
    default_config = "ppo-paced"
    config_keys = (*AgentKind.config_keys, "architecture.power_std_db")

    def splits_batches(self, config: TrainConfig) -> bool:
        n_nodes = max(config.nodes)
        n_rows = config.ppo.group_size * n_nodes * config.game(n_nodes).options.n_steps
        return n_rows > config.ppo.batch_nodes

    def action_mode(self, policy: Any, env_id: str) -> str:
        return "continuous"
