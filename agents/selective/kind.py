"""The kind "selective"."""

from typing import Any

from noma_gym._util.checks import InputError
from noma_gym.agents.kind import AgentKind
from noma_gym.agents.selective.learner import SelectiveLearner
from noma_gym.agents.selective.policy import SelectivePolicy
from noma_gym.agents.training.config import TrainConfig
from noma_gym.envs import SELECTIVE_ID
from noma_gym.envs.core.game import Game
from noma_gym.envs.selective.game import ASSIGN_MODE


class SelectiveKind(AgentKind):
    policy_type = SelectivePolicy
    learner_type = SelectiveLearner
    env_ids = (SELECTIVE_ID,)
    default_config = "selective"
    config_keys = (*AgentKind.config_keys, "ranges", "hold_out")

    def check(self, config: TrainConfig, game: Game) -> None:
        if game.actions.has_power:
            raise InputError(
                f"policy 'selective' cannot honour action_mode={game.options.action_mode!r}, since "
                "its powers are exact; use 'mlp'"
            )
        if not game.objective.is_min_rate:
            raise InputError("policy 'selective' is for the objective min_rate; use 'mlp'")
        super().check(config, game)

    def action_mode(self, policy: Any, env_id: str) -> str:
        return ASSIGN_MODE
