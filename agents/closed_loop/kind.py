"""The kind "adr"."""

from noma_gym._util.checks import InputError
from noma_gym.agents.agent import Agent
from noma_gym.agents.closed_loop.learner import AdrLearner
from noma_gym.agents.closed_loop.policy import AdrPolicy
from noma_gym.agents.kind import AgentKind
from noma_gym.agents.plugin.actor import Actor
from noma_gym.agents.training.config import TrainConfig
from noma_gym.envs import ADR_ID
from noma_gym.envs.core.game import Game


class AdrKind(AgentKind):
    policy_type = AdrPolicy
    learner_type = AdrLearner
    env_ids = (ADR_ID,)
    default_config = "ppo-adr"
    config_keys = (*AgentKind.config_keys, "ranges", "hold_out")

    def check(self, config: TrainConfig, game: Game) -> None:
        super().check(config, game)
        if game.keywords["raw_history"]:
            raise InputError("policy 'adr' cannot honour raw_history; a stock --algorithm can")

    def device_actor(self, agent: Agent) -> Actor:
        policy = agent.policy
        return Actor(policy.inputs, raw_history=False, layers=policy.net, is_joint=False)
