"""The kind "general"."""

from noma_gym._util.checks import InputError
from noma_gym.agents.general.learner import GeneralLearner
from noma_gym.agents.general.policy import GeneralPolicy
from noma_gym.agents.kind import AgentKind
from noma_gym.agents.training.config import TrainConfig
from noma_gym.envs import ASSIGN_ID
from noma_gym.envs.core.game import Game


class GeneralKind(AgentKind):
    policy_type = GeneralPolicy
    learner_type = GeneralLearner
    env_ids = (ASSIGN_ID,)
    plans_by_paper = True
    default_config = "ppo-general"
    config_keys = (*AgentKind.config_keys, "ranges", "hold_out")

    def check(self, config: TrainConfig, game: Game) -> None:
        super().check(config, game)
        if not game.objective.is_min_rate:
            raise InputError("policy 'general' is for the objective min_rate")
