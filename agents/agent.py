"""A trained policy as an allocator."""

import copy
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import gymnasium as gym
import numpy as np
import torch

from noma_gym._util.arrays import Floats32
from noma_gym._util.checks import InputError
from noma_gym.agents.dense import DensePolicy
from noma_gym.agents.node.policy import NodePolicy
from noma_gym.agents.paced.policy import PacedPolicy
from noma_gym.agents.trained_for import TrainedFor
from noma_gym.envs import rules_of
from noma_gym.envs.core.actions import DiscreteActions
from noma_gym.envs.sequential.game import play_steps
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Network
from noma_gym.model.power import with_exact_power
from noma_gym.model.scenario import Scenario

# What an MlpPolicy's inputs and outputs depend on.
_FIXED_FOR_MLP = ("n_nodes", "n_channels", "min_power_dbm", "max_power_dbm", "power_step_db")


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """These networks are small: more threads gain little, and stall badly on a busy machine."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


class Agent:
    """Calling it with a Network gives an Allocation, from one forward pass for each step.

    Attributes:
        env_id, scenario: what it was trained on. A NodePolicy also plays other scenarios.
    """

    trained_for: TrainedFor | None = None

    def __init__(
        self,
        policy: Any,
        env_id: str,
        scenario: Scenario,
        deterministic: bool = True,
        seed: int | np.random.Generator | None = 0,
    ) -> None:
        self.policy, self.env_id, self.scenario = policy, env_id, scenario
        self.deterministic, self._rng = deterministic, np.random.default_rng(seed)

    @property
    def action_mode(self) -> str:
        is_box = isinstance(getattr(self.policy, "action_space", None), gym.spaces.Box)
        return "continuous" if is_box or isinstance(self.policy, PacedPolicy) else "discrete"

    def seeded(self, seed: int | np.random.Generator) -> "Agent":
        """The same agent, sampling from another seed."""
        twin = copy.copy(self)
        twin._rng = np.random.default_rng(seed)
        return twin

    def __call__(self, network: Network) -> Allocation:
        scenario, rules = network.scenario, rules_of(self.env_id)
        if self.trained_for:
            self.trained_for.warn_once(network)
        if isinstance(self.policy, DensePolicy):
            with torch_threads(1):
                return self.policy.allocate(network, None if self.deterministic else self._rng)
        if rules.by_node:
            self._check_fits(scenario, ["n_channels"])
            with self._deciding():
                return play_steps(network, lambda turn: self._predict(turn.observation))
        observation, rows = rules.observation_of(network)
        with self._deciding():
            action = self._act(observation[None], scenario)
        if rules.exact_power:
            channel, sf, _ = DiscreteActions(scenario, with_power=False).decode(action)
            return with_exact_power(network, channel[0], sf[0])
        actions = rules.actions_for(scenario, self.action_mode)
        return Allocation(*(x[0, rows] for x in actions.decode(actions.checked(action[0], ()))))

    @contextmanager
    def _deciding(self) -> Iterator[None]:
        """Sampling leaves the caller's random numbers alone."""
        with (
            torch.no_grad(),
            torch_threads(1),
            torch.random.fork_rng(enabled=not self.deterministic),
        ):
            if not self.deterministic:
                torch.manual_seed(int(self._rng.integers(2**63)))
            yield

    def _act(self, observation: Floats32, scenario: Scenario) -> Any:
        if isinstance(self.policy, NodePolicy):
            seen = torch.as_tensor(observation, device=self.policy.device)
            distribution = self.policy.distribution(seen, scenario)
            array = distribution.get_actions(self.deterministic).cpu().numpy()
        else:
            of_packets = ["n_gateways", "hopping"] * rules_of(self.env_id).has_packets
            self._check_fits(scenario, [*_FIXED_FOR_MLP, *of_packets])
            array = self._predict(observation)
        return array.reshape(1, scenario.n_nodes, -1) if self.action_mode == "continuous" else array

    def _predict(self, observation: Floats32) -> Any:
        seen = torch.as_tensor(observation, device=self.policy.device)
        return self.policy._predict(seen, self.deterministic).cpu().numpy()

    def _check_fits(self, scenario: Scenario, names: Iterable[str]) -> None:
        ours, theirs = asdict(self.scenario), asdict(scenario)
        for name in names:
            if ours[name] != theirs[name]:
                raise InputError(
                    f"this MlpPolicy agent was trained with {name}={ours[name]} and cannot play "
                    f"{name}={theirs[name]}"
                )
