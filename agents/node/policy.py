"""A Stable-Baselines3 policy whose weights do not depend on the number of nodes."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from noma_gym._util.checks import InputError, check_integer, check_number, warn_unused
from noma_gym.agents.node.distribution import NodeDistribution
from noma_gym.agents.node.features import N_STATE, N_STATIC, Nodes, describe_nodes
from noma_gym.agents.node.nets import N_LOGITS, AssignNet, PowerNet, mlp
from noma_gym.agents.node.user_module import (
    UserModule,
    checked_keywords,
    module_name,
    warn_of_width,
)
from noma_gym.agents.training.sections import Architecture
from noma_gym.envs.core.game import Game
from noma_gym.model.network import Scenario

# ActorCriticPolicy's keywords for layers that this policy does not have.
_STOCK_LAYERS = (
    "net_arch",
    "activation_fn",
    "ortho_init",
    "log_std_init",
    "full_std",
    "use_expln",
    "squash_output",
    "features_extractor_class",
    "features_extractor_kwargs",
    "share_features_extractor",
)


class NodePolicy(ActorCriticPolicy):
    """One small network shared by all nodes, in time and memory linear in N.

    It plays the one-step and multi-step environments (with continuous actions where there is a
    choice), under `NodePPO` or stock PPO.

    Args:
        observation_space, action_space, lr_schedule: as for any policy; the model passes them.
        scenario: gives the channels, power limits and SIC residual, which spaces do not show.
            NodePPO passes the environment's; with stock PPO, pass it unless they are the defaults.
        width: of our own hidden layers, and not of a `module`; 64 by default.
        power_rounds: message-passing rounds in the power network; 3 by default.
        power_std_db: the exploration noise on power at the start; 0.5 dB by default.
        module: your own network for channel and SF, as a class or as `module:Class`. It is made as
            `Class(n_inputs, n_outputs)`, and maps (networks, nodes, n_inputs), weakest node first,
            to (networks, nodes, n_outputs). Default: two hidden layers, applied to each node.
        module_keywords: further keywords for that class, such as its width. They are saved with
            an agent, so they must be JSON values.
        keywords: ActorCriticPolicy's. Those for its own layers are warned of.
    """

    def __init__(
        self,
        observation_space: spaces.Box,
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        scenario: Scenario | None = None,
        width: int | None = None,
        power_rounds: int = 3,
        power_std_db: float = 0.5,
        module: Any = None,
        module_keywords: dict[str, Any] | None = None,
        **keywords: Any,
    ) -> None:
        if module is not None and width is not None:
            warn_of_width("NodePolicy", "width", module_keywords)
        width = Architecture.width if width is None else width
        self.architecture: dict[str, Any] = {
            "width": check_integer("width", width, 2, 1024),
            "power_rounds": check_integer("power_rounds", power_rounds, 0, 16),
            "power_std_db": check_number("power_std_db", power_std_db, 1e-4, 20),
        }
        if module is not None:
            self.architecture["module"] = module_name(module)
        if module_keywords:
            self.architecture["module_keywords"] = checked_keywords(module, module_keywords)
        if isinstance(module, nn.Module):
            raise InputError("module must be a class, and not an instance of one")
        self.scenario = scenario or Scenario()
        self.module = module
        is_box = isinstance(action_space, spaces.Box)
        has_rows = len(observation_space.shape) > 1
        if is_box and has_rows and (action_space.shape or ())[1:] != (3,):
            raise InputError("NodePolicy is for rates; for packets use MlpPolicy or noma-gym train")
        if isinstance(action_space, spaces.Discrete):
            raise InputError("NodePolicy decides all nodes at once; use MlpPolicy for one a step")
        if isinstance(action_space, spaces.MultiDiscrete):
            if action_space.nvec.size != 2 * observation_space.shape[0]:
                raise InputError("NodePolicy cannot honour action_mode='discrete'")
            self.scenario = scenario or Scenario(n_channels=int(action_space.nvec[0]))
        if keywords.pop("use_sde", False):
            raise InputError("NodePolicy cannot honour use_sde: it has its own exploration noise")
        unused = [name for name in _STOCK_LAYERS if keywords.pop(name, None) is not None]
        warn_unused("NodePolicy", unused, "its layers are set by width and power_rounds")
        # The gradient of a mean over thousands of choices is far under the stock epsilon.
        if keywords.get("optimizer_class", torch.optim.Adam) is torch.optim.Adam:
            keywords.setdefault("optimizer_kwargs", {"eps": 1e-8})
        super().__init__(observation_space, action_space, lr_schedule, **keywords)

    def _build(self, lr_schedule: Schedule) -> None:
        width, n_rounds, std_db, *_ = self.architecture.values()
        n_state = N_STATE if len(self.observation_space.shape or ()) == 2 else 0
        n_features = N_STATIC + n_state
        if self.module is None:
            layers: nn.Module = mlp(n_features, width, N_LOGITS)
        else:
            keywords = self.architecture.get("module_keywords", {})
            n_nodes = (self.observation_space.shape or ())[0]
            layers = UserModule(self.module, keywords, n_features, N_LOGITS, n_nodes)
        self.assign_net = AssignNet(layers)
        self.power_net = None
        if isinstance(self.action_space, spaces.Box):
            self.power_net = PowerNet(n_features, n_state, width, n_rounds)
            self.power_log_std = nn.Parameter(torch.tensor(math.log(std_db)))
        self.critic = mlp(n_features, width, 1)
        settings: dict[str, Any] = self.optimizer_kwargs | {"lr": lr_schedule(1)}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def distribution(self, observation: Tensor, scenario: Scenario) -> NodeDistribution:
        """The distribution of every node's choice, from a (B, N) or (B, N, 4) observation of any N.

        `scenario` is that of the environment which showed it.
        """
        return self.distribution_of(describe_nodes(observation.float(), scenario), scenario)

    def distribution_of(self, nodes: Nodes, scenario: Scenario) -> NodeDistribution:
        """As `distribution`, for a learner that keeps the features between its passes."""
        log_probs = self.assign_net(nodes, scenario.n_channels)
        log_std_db = torch.zeros(()) if self.power_net is None else self.power_log_std
        return NodeDistribution(nodes, scenario, log_probs, self.power_net, log_std_db)

    def check_scenario(self, played: Scenario) -> None:
        """Refuse an environment whose channels or power limits are not those in `scenario`."""
        names = ["n_channels", "max_power_dbm"]
        if self.power_net:
            names += ["min_power_dbm", "sic_residual", "rate_model"]
        for name in names:
            if getattr(self.scenario, name) != getattr(played, name):
                raise InputError(
                    f"the NodePolicy assumes {name}={getattr(self.scenario, name)}, and its "
                    f"environment has {getattr(played, name)}; train it with "
                    "policy_kwargs={'scenario': ...}, the environment's"
                )

    @contextmanager
    def playing(self, game: Game) -> Iterator[None]:
        """Let `predict` play another size or scenario for a while. `as_allocator` uses this.

        `game` is of the id that the policy was trained on.
        """
        before = self.scenario, self.observation_space, self.action_space
        self.scenario = game.scenario
        self.observation_space, self.action_space = game.observation_space, game.actions.space
        try:
            yield
        finally:
            self.scenario, self.observation_space, self.action_space = before

    def get_distribution(self, obs: Any) -> Any:
        return self.distribution(obs, self.scenario)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        distribution = self.get_distribution(obs)
        actions = distribution.get_actions(deterministic)
        return actions, self._value(distribution), distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        distribution = self.get_distribution(obs)
        return self._value(distribution), distribution.log_prob(actions), distribution.entropy()

    def predict_values(self, obs: Any) -> Tensor:
        return self._value(self.get_distribution(obs))

    def _value(self, distribution: NodeDistribution) -> Tensor:
        return self.critic(distribution.nodes.features.mean(1))

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"scenario": self.scenario, **self.architecture, "module": self.module}
        stock = super()._get_constructor_parameters()
        return {name: x for name, x in stock.items() if name not in _STOCK_LAYERS} | own
