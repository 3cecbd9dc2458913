"""A trained policy as an allocator."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from noma_gym.agents.registry import kind_of
from noma_gym.envs.adapters.problem import as_text
from noma_gym.envs.adapters.trained_for import TrainedFor
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Network, Scenario
from noma_gym.packets import PacketScenario
from noma_gym.packets.regions import warn_of_region


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Limit PyTorch's threads. Our networks are small, and more threads stall a busy machine."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


class Agent:
    """A policy that is called with a Network, and gives an Allocation.

    `policy` is of any kind in `registry.KINDS`, and was trained on `env_id` and `scenario`. All but
    an MlpPolicy play other scenarios too. If `deterministic`, the agent takes the likeliest
    choices; otherwise it samples them from `seed`.
    """

    trained_for: TrainedFor | None = None  # a benchmark warns where it scores something else
    name = "this agent"
    # Whether a call warns of every setting that it was not trained for, or of the rate model alone.
    warns_of_any_setting = False

    def __init__(
        self,
        policy: Any,
        env_id: str,
        scenario: Scenario,
        deterministic: bool = True,
        seed: int | np.random.Generator | None = 0,
    ) -> None:
        self.policy = policy
        self.env_id = env_id
        self.scenario = scenario
        self.kind = kind_of(policy)
        self.action_mode = self.kind.action_mode(policy, env_id)
        self.deterministic = deterministic
        self._rng = np.random.default_rng(seed)

    def seeded(self, seed: int | np.random.Generator) -> "Agent":
        """A copy that shares the policy, and samples from another seed."""
        twin = copy.copy(self)
        twin._rng = np.random.default_rng(seed)
        return twin

    def __call__(self, network: Network) -> Allocation:
        """The allocation before repair, for a network of the model that it was trained on."""
        if self.trained_for and not self.trained_for.has_warned:
            played = {"rate_model": network.scenario.rate_model}
            if self.warns_of_any_setting:
                played = network.scenario.keywords
                played |= getattr(network, "dynamics", network.scenario).keywords
            # A network has no id, and a warm start's differs from its run's.
            self.trained_for.warn_once(self.name, self.trained_for.env_id, [as_text(played)])
        was_on_a_log = self.trained_for and self.trained_for.settings.get("network")
        if isinstance(self.scenario, PacketScenario) and not was_on_a_log:
            warn_of_region("this agent", network)
        with torch_threads(1):
            return self.kind.allocate(self, network, None if self.deterministic else self._rng)
