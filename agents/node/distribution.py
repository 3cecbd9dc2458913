"""The policy's action distribution: all nodes of all networks in a few tensor operations."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from noma_gym.agents.node.channels import Channels
from noma_gym.agents.node.features import Nodes
from noma_gym.agents.training.ppo import entropy
from noma_gym.envs.core.actions import bin_centre, box_power
from noma_gym.model.lora import N_SF
from noma_gym.model.network import Scenario


class Choice(NamedTuple):
    """(B, N, G): G choices for each network, weakest node first. Power is None if it is exact."""

    offset: Tensor
    sf_index: Tensor
    power_dbm: Tensor | None


class NodeDistribution:
    """Channel offset and SF are categorical; given them, power is normal in dB.

    A node's channel is (its rank + offset) mod K, so an offset of 0 is round-robin. `sample`,
    `mode`, `log_prob` and `entropy` are for whole actions, as Stable-Baselines3 expects.
    """

    def __init__(
        self,
        nodes: Nodes,
        scenario: Scenario,
        log_probs: tuple[Tensor, Tensor],
        power: Callable[[Nodes, Channels, Scenario], Tensor] | None,
        log_std_db: Tensor,
    ) -> None:
        self.nodes = nodes
        self.scenario = scenario
        self._offset, self._sf = log_probs
        self._power = power
        self._log_std_db = log_std_db
        self._rank = torch.arange(nodes.row.shape[1], device=nodes.row.device)[:, None]

    def assign(self, n_samples: int = 1, deterministic: bool = False) -> Choice:
        """Channels and SFs only."""

        def pick(log_probs: Tensor) -> Tensor:
            if deterministic:
                return log_probs.argmax(2, keepdim=True)
            rows = log_probs.detach().exp().flatten(0, 1)
            return rows.multinomial(n_samples, replacement=True).view(len(log_probs), -1, n_samples)

        return Choice(pick(self._offset), pick(self._sf), None)

    def choose(self, n_samples: int = 1, deterministic: bool = False) -> Choice:
        choice = self.assign(n_samples, deterministic)
        if self._power is None:
            return choice
        power_dbm = self.mean_power_dbm(choice)
        if not deterministic:
            power_dbm = power_dbm + self._log_std_db.exp() * torch.randn_like(power_dbm)
        return choice._replace(power_dbm=power_dbm)

    def power_dbm_by_channel(self, choice: Choice) -> tuple[Nodes, Channels, Tensor]:
        """The B * G networks of a choice, their layout, and the mean power of each slot."""
        assert self._power is not None
        nodes = Nodes(*(part.repeat_interleave(choice.offset.shape[2], 0) for part in self.nodes))
        channel, sf_index = flatten_samples(self.channel(choice)), flatten_samples(choice.sf_index)
        channels = Channels(channel, sf_index, nodes.live, self.scenario)
        return nodes, channels, self._power(nodes, channels, self.scenario)

    def channel(self, choice: Choice) -> Tensor:
        return (self._rank + choice.offset) % self.scenario.n_channels

    def assignment_log_probs(self, choice: Choice) -> tuple[Tensor, Tensor]:
        return self._offset.gather(2, choice.offset), self._sf.gather(2, choice.sf_index)

    def node_log_prob(self, choice: Choice) -> Tensor:
        """(B, N, G); 0 for nodes with an empty battery, whose choice has no effect."""
        log_prob = torch.add(*self.assignment_log_probs(choice))
        if choice.power_dbm is not None:
            error = (choice.power_dbm - self.mean_power_dbm(choice)) / self._log_std_db.exp()
            log_prob = log_prob - error**2 / 2 - self._log_std_db - math.log(2 * math.pi) / 2
        return log_prob * self.nodes.live[..., None]

    def sf_entropy(self) -> Tensor:
        return entropy(self._sf)

    def to_actions(self, choice: Choice) -> Tensor:
        """B * G actions for the environment, a network's G together."""
        columns = [self.channel(choice), choice.sf_index]
        if choice.power_dbm is not None:
            columns = [
                bin_centre(columns[0], self.scenario.n_channels),
                bin_centre(columns[1], N_SF),
                box_power(choice.power_dbm, self.scenario),
            ]
        actions = torch.stack([self._by_row(x) for x in columns], 2)
        return actions.flatten(1) if choice.power_dbm is None else actions

    def to_actions_in_copies(self, choice: Choice, power_dbm: Tensor) -> Tensor:
        """B * G * M actions: each choice of channels and SFs, with each of (B, N, G, M) powers."""
        actions = self.to_actions(choice._replace(power_dbm=power_dbm[..., 0]))
        actions = actions.repeat_interleave(power_dbm.shape[3], 0)
        actions[..., 2] = self._by_row(box_power(power_dbm.flatten(2), self.scenario))
        return actions

    def _by_row(self, values: Tensor) -> Tensor:
        """(B, N, G), weakest node first, to (B * G, N) in the observation's order."""
        place = self.nodes.row.argsort(1)[..., None].expand_as(values)
        return flatten_samples(values.gather(1, place))

    def from_actions(self, actions: Tensor) -> Choice:
        row = self.nodes.row
        scenario = self.scenario
        columns = actions.reshape(*row.shape, -1).take_along_dim(row[..., None], 1).split(1, 2)
        channel, sf_index = columns[0], columns[1]
        power_dbm = None
        if self._power is not None:
            channel, sf_index = _bin(channel, scenario.n_channels), _bin(sf_index, N_SF)
            span_db = scenario.power_span_db or 1.0
            power_dbm = scenario.min_power_dbm + span_db * (columns[2] + 1) / 2
        return Choice(
            (channel.long() - self._rank) % scenario.n_channels, sf_index.long(), power_dbm
        )

    def get_actions(self, deterministic: bool = False) -> Tensor:
        return self.to_actions(self.choose(1, deterministic))

    def sample(self) -> Tensor:
        return self.get_actions()

    def mode(self) -> Tensor:
        return self.get_actions(deterministic=True)

    def log_prob(self, actions: Tensor) -> Tensor:
        return self.node_log_prob(self.from_actions(actions)).sum((1, 2))

    def entropy(self) -> Tensor:
        total = self.sf_entropy() + entropy(self._offset)
        if self._power is not None:
            total = total + self._log_std_db + math.log(2 * math.pi * math.e) / 2
        return (total * self.nodes.live).sum(1)

    def mean_power_dbm(self, choice: Choice) -> Tensor:
        _, channels, power_dbm = self.power_dbm_by_channel(choice)
        return unflatten_samples(channels.by_node(power_dbm), choice.offset.shape[2])


def flatten_samples(values: Tensor) -> Tensor:
    """(B, N, G) to (B * G, N)."""
    return values.transpose(1, 2).flatten(0, 1)


def unflatten_samples(values: Tensor, n_samples: int) -> Tensor:
    return values.unflatten(0, (-1, n_samples)).transpose(1, 2)


def _bin(action: Tensor, n_bins: int) -> Tensor:
    return ((action + 1) / 2 * n_bins).clamp(0, n_bins - 1).long()
