"""The packet policy's rollouts and loss. One step is one node, with G sampled choices.

A simulated run says almost nothing of one node's choice. So the credit comes from the analytic
delivery model of `balance`: U_n(a) is what option a (an SF and a power) of node n adds to the
objective while the others keep a sampled choice. Validation and all reported figures come from the
simulator.

    D_n(a) = U_n(a) - sum_b pi(b) U_n(b)
    s_n    = the median over a of |D_n(a)|
    A_n(a) = D_n(a) / sqrt(s_n mean(s)), clipped to [-10, 10]
    loss   = -mean over nodes of (mean surrogate + entropy_coef * mean over a of ln pi(a))

mean(s) is over the network's nodes; dividing by it alone would let only the worst nodes learn. The
last term does an entropy bonus's job, and unlike entropy it still pulls on an option whose
probability is nearly 0. An SF that a node may not take gets no gradient from it.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from noma_gym.agents.packets.policy import PacketPolicy, levels_dbm
from noma_gym.agents.training.config import TrainConfig
from noma_gym.agents.training.learner import Learner, Progress, Rollout
from noma_gym.agents.training.ppo import PpoObjective
from noma_gym.baselines.packets.ascent import marginal_utilities
from noma_gym.baselines.packets.delivery_model import DeliveryModel
from noma_gym.baselines.packets.surrogates import SURROGATES
from noma_gym.envs.packets import PacketGame

_MAX_NODES = 400  # taken from one network
_MAX_ADVANTAGE = 10.0


class Batch(NamedTuple):
    """A row for each node. The last three are (T, G)."""

    inputs: Tensor
    is_allowed: Tensor
    choice: Tensor
    old_log_prob: Tensor
    advantage: Tensor


class PacketLearner(Learner):
    """A rollout is `batch_nodes` nodes of new networks, each under its own settings."""

    policy: PacketPolicy

    def __init__(self, policy: PacketPolicy, config: TrainConfig) -> None:
        self.policy = policy
        self._config = config

    def collect(self, progress: Progress) -> Rollout:
        parts: list[Batch] = []
        while sum(len(part.choice) for part in parts) < self._config.ppo.batch_nodes:
            parts.append(self._play_network())
        batch = Batch._make(map(torch.cat, zip(*parts, strict=True)))
        return Rollout(len(batch.choice), [batch])

    def loss(self, batch: Batch, ppo: PpoObjective) -> Tensor:
        log_probs = self.policy(batch.inputs, batch.is_allowed)
        log_prob = log_probs.gather(1, batch.choice)
        surrogate = ppo.surrogate(log_prob, batch.old_log_prob, batch.advantage).mean(1)
        return -(surrogate + ppo.entropy_coef * log_probs.clamp(min=-100).mean(1)).mean()

    def _play_network(self) -> Batch:
        game = PacketGame(**self._config.drawn_keywords(self.rng))
        game.reset([self.rng], None)
        network = game.network(0)
        inputs, is_allowed = self.policy.observe(network)
        with torch.no_grad():
            log_probs = self.policy(inputs, is_allowed)
        choice = log_probs.exp().multinomial(self._config.ppo.group_size, replacement=True)
        nodes = self.rng.permutation(network.n_nodes)[:_MAX_NODES]
        model = DeliveryModel(network, levels_dbm(network))
        played = choice[:, 0].cpu().numpy()
        linearised_objective = SURROGATES[game.objective.name]
        utility, _ = marginal_utilities(model, played, linearised_objective, nodes)
        choice = choice[nodes]
        log_probs = log_probs[nodes]
        advantage = advantages(torch.as_tensor(utility).to(log_probs), log_probs)
        chosen = log_probs.gather(1, choice), advantage.gather(1, choice)
        return Batch(inputs[nodes], is_allowed[nodes], choice, *chosen)


def advantages(utility: Tensor, log_probs: Tensor) -> Tensor:
    """A_n(a) of the module's docstring, from (nodes, options) U and ln pi."""
    excess = utility - (log_probs.exp() * utility).sum(1, keepdim=True)
    spread = excess.abs().median(1, keepdim=True).values
    scale = (spread * spread.mean()).sqrt() + 1e-15
    return (excess / scale).clamp(-_MAX_ADVANTAGE, _MAX_ADVANTAGE)
