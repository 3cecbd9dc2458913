"""The kind "mlp": a stock MlpPolicy, whose layers are tied to the environment's spaces."""

from collections.abc import Callable
from typing import Any

from gymnasium import spaces
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.dqn.policies import DQNPolicy
from stable_baselines3.sac.policies import SACPolicy
from torch import Tensor, nn

from noma_gym._util.checks import InputError, check_choice, check_keywords
from noma_gym.agents.agent import Agent
from noma_gym.agents.plugin.actor import Actor
from noma_gym.agents.registry import ALGORITHMS
from noma_gym.agents.sb3_kind import Sb3Kind
from noma_gym.agents.spaces import policy_spaces
from noma_gym.agents.stock.phase import StockPhase
from noma_gym.agents.stock.settings import BY_DEVICE, check_settings
from noma_gym.agents.training.config import TrainConfig
from noma_gym.agents.training.phase import Phase
from noma_gym.envs import ENV_IDS, FULL_ID, SEQUENTIAL_ID
from noma_gym.envs.adapters.by_row import ROW_MODES
from noma_gym.envs.adapters.games import check_space_settings, space_settings
from noma_gym.envs.closed_loop.devices import PER_DEVICE
from noma_gym.envs.core.game import Game
from noma_gym.model.network import Network
from noma_gym.packets.loop.server import OBSERVATION_NAMES

# By their names in `agent.json`: the policy of PPO and A2C, of DQN and of SAC, with its activation.
_POLICIES: dict[str, tuple[Any, Any]] = {
    "mlp": (ActorCriticPolicy, nn.Tanh),
    "dqn": (DQNPolicy, nn.ReLU),
    "sac": (SACPolicy, nn.ReLU),
}
# The actions that an algorithm needs, and an id that has them.
_NEEDS = {"dqn": (spaces.Discrete, SEQUENTIAL_ID), "sac": (spaces.Box, FULL_ID)}


class StockKind(Sb3Kind):
    policy_type = BasePolicy
    env_ids = ENV_IDS
    config_keys = ("algorithm", "stock", "ppo.learning_rate", "ppo.clip_range", "ppo.epochs")

    def used_keys(self, config: TrainConfig) -> tuple[str, ...]:
        return self.config_keys[:2] if config.algorithm else self.config_keys[2:]

    def splits_batches(self, config: TrainConfig) -> bool:
        return True  # as a rule; `StockPhase` knows the sizes, and warns where it does not

    def check(self, config: TrainConfig, game: Game) -> None:
        if len(set(config.nodes)) > 1:
            raise InputError("policy 'mlp' trains on one number of nodes only")
        if "n_nodes" in space_settings(config.env) and {*config.validation.nodes} - {*config.nodes}:
            raise InputError(f"policy 'mlp' validates on one number of nodes only in {config.env}")
        algorithm = config.algorithm
        if algorithm is None:
            return
        check_settings(check_choice("algorithm", algorithm, ALGORITHMS), config.stock)
        space, example = _NEEDS.get(algorithm, (spaces.Space, None))
        actions = policy_spaces(game, PER_DEVICE if config.env in BY_DEVICE else "")[1]
        if not isinstance(actions, space):
            raise InputError(
                f"algorithm {algorithm!r} needs {space.__name__} actions, as {example} has; "
                f"{config.env} has {type(actions).__name__}"
            )

    def phases(self, config: TrainConfig, logger: Logger) -> list[Phase]:
        return [StockPhase(config, logger)]

    def _actor(
        self, agent: Agent, network: Network, deterministic: bool
    ) -> Callable[[Tensor], Tensor]:
        is_by_row = agent.action_mode in ROW_MODES
        check_space_settings(agent.env_id, agent.scenario, network.scenario, is_by_row)
        return lambda observation: agent.policy._predict(observation, deterministic)

    def device_actor(self, agent: Agent) -> Actor:
        if agent.action_mode not in ROW_MODES:
            raise InputError(
                "this MlpPolicy decides for a whole network at once, and a plugin is asked about "
                "one device; train it with per_device=True"
            )
        policy = agent.policy
        if isinstance(policy, DQNPolicy):
            layers = [*policy.q_net.q_net]
        else:
            layers = [*policy.mlp_extractor.policy_net, policy.action_net]
        raw_history = policy.observation_space.shape[0] > len(OBSERVATION_NAMES)
        return Actor(
            OBSERVATION_NAMES, raw_history, layers, is_joint=agent.action_mode == PER_DEVICE
        )

    def describe(self, policy: Any) -> dict[str, Any]:
        name = next((k for k, x in _POLICIES.items() if x[0] is type(policy)), None)
        if name is None:
            raise InputError(
                "only NodePolicy, and the MlpPolicy of PPO, A2C, DQN or SAC with any net_arch, can "
                f"be saved, not a {type(policy).__name__}; noma_gym.as_allocator plays any other"
            )
        found_and_default = {
            "activation_fn": (policy.activation_fn, _POLICIES[name][1]),
            "features_extractor_class": (policy.features_extractor_class, FlattenExtractor),
            "n_critics": (getattr(policy, "critic_kwargs", {}).get("n_critics", 2), 2),
            "use_sde": (getattr(getattr(policy, "actor", policy), "use_sde", False), False),
        }
        for key, (found, default) in found_and_default.items():
            if found != default:
                found, default = (getattr(x, "__name__", x) for x in (found, default))
                raise InputError(
                    f"an MlpPolicy with {key}={found} cannot be saved: only net_arch is stored, so "
                    f"it would load with {default}; noma_gym.as_allocator plays it as it is"
                )
        return {"policy": name, "architecture": {"net_arch": policy.net_arch}}

    def load(self, description: dict[str, Any], weights: dict[str, Tensor], module: Any) -> Any:
        game = self._game(description)
        architecture = description["architecture"]
        check_keywords("architecture key", architecture, ("net_arch",))
        policy = _POLICIES[description["policy"]][0](
            *policy_spaces(game, description["action_mode"]), lambda _: 0.0, **architecture
        )
        policy.load_state_dict(weights)
        return policy
