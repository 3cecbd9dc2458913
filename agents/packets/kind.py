"""The kind "packets"."""

from noma_gym._util.checks import check_choice
from noma_gym.agents.kind import AgentKind
from noma_gym.agents.packets.learner import PacketLearner
from noma_gym.agents.packets.policy import PacketPolicy
from noma_gym.agents.training.config import TrainConfig
from noma_gym.baselines.packets.surrogates import SURROGATES
from noma_gym.envs import PACKETS_ID
from noma_gym.envs.core.game import Game


class PacketKind(AgentKind):
    policy_type = PacketPolicy
    learner_type = PacketLearner
    env_ids = (PACKETS_ID,)
    default_config = "ppo-packets"
    config_keys = (*AgentKind.config_keys, "ranges", "hold_out")

    def check(self, config: TrainConfig, game: Game) -> None:
        super().check(config, game)
        check_choice("objective of policy 'packets':", game.objective.given, SURROGATES)
