"""The kind "paced"."""

from typing import Any

from noma_gym.agents.kind import AgentKind
from noma_gym.agents.paced.learner import PacedLearner
from noma_gym.agents.paced.policy import PacedPolicy
from noma_gym.envs import DYNAMIC_ID


class PacedKind(AgentKind):
    policy_type = PacedPolicy
    learner_type = PacedLearner
    env_ids = (DYNAMIC_ID,)
    default_config = "ppo-paced"
    config_keys = (*AgentKind.config_keys, "architecture.power_std_db")

    def action_mode(self, policy: Any, env_id: str) -> str:
        return "continuous"
