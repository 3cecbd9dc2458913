"""The selective policy's rollouts and loss. One step is one decision: a node's channel, or its SF.

A *group* of G episodes plays one network, and takes the place of a critic. Each pass has a group of
its own, so that neither is blamed for the other's random choices. Let r_k be the ln of channel k's
least rate under exact power, and z(x) = (x - mean x) / sqrt(var x + 0.003^2) over a group.

1. G samples of channels are each completed by the likeliest SFs. With the soft minimum
   m = -t ln sum_k exp(-r_k / t) and t = 0.02, every choice of an episode has

       A_channel = sqrt(100 / N) z(m).

2. On the channels of the best of those, G samples of SFs are played. On a channel of n nodes,

       A_SF = 0.3 sqrt(12 / n) z(r_k) + D.

The square roots give small and large networks a like weight. A channel's rate is set by its highest
load, so it improves only if all the nodes near that one choose well at once. D is a dense reward
that credits each of them: see `dense_advantages`. For each pass,

    loss = -mean over its choices of (surrogate + entropy_coef * w * H),

where w is 100 / N for channels and 1 for SFs.
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from noma_gym._util.arrays import Floats
from noma_gym._util.compiled import Radio, kernel
from noma_gym.agents.selective.channels import choose_channels, describe_nodes
from noma_gym.agents.selective.options import Decisions, Weights
from noma_gym.agents.selective.policy import (
    INPUTS,
    SelectivePolicy,
    channel_decisions,
    first_sinrs,
    sf_decisions,
)
from noma_gym.agents.selective.spreading_factors import Channels, Outcome, by_channel, choose_sfs
from noma_gym.agents.training.config import TrainConfig
from noma_gym.agents.training.learner import Learner, Progress, Rollout
from noma_gym.agents.training.ppo import PpoObjective, entropy
from noma_gym.envs import game_class
from noma_gym.model.power import new_work
from noma_gym.model.rate_model import nats_per_hz

_TYPICAL_NODES, _TYPICAL_ON_A_CHANNEL = 100, 12
_LEAST_SPREAD = 0.003  # rewards that differ by less are ties, and are not magnified
_SOFTNESS = 0.02
_OWN_RATE = 0.3
_FIRST_POWER, _LAST_POWER = 2.0, 6.0  # p of `dense_advantages`, which rises geometrically


class Samples(NamedTuple):
    """The decisions of one group, episode after episode, with their advantages and w."""

    made: Decisions
    advantage: Floats
    entropy_weight: float


class Batch(NamedTuple):
    """The `Samples` of the pass `part` on several networks. `inputs` has the offered options'."""

    part: str
    inputs: Tensor
    is_offered: Tensor
    choice: Tensor
    old_log_prob: Tensor
    advantage: Tensor
    entropy_weight: Tensor


class SelectiveLearner(Learner):
    """A batch is groups on new networks with drawn settings, up to `batch_nodes` in each pass."""

    policy: SelectivePolicy

    def __init__(self, policy: SelectivePolicy, config: TrainConfig) -> None:
        self.policy = policy
        self._config = config

    def parameter_groups(self) -> list[list[nn.Parameter]]:
        return [list(net.parameters()) for net in self.policy.nets.values()]

    def collect(self, progress: Progress) -> Rollout:
        config = self._config
        power = progress.geometric(_FIRST_POWER, _LAST_POWER)
        weights = {part: self.policy.weights(part) for part in INPUTS}
        of_channels, of_sfs = [], []
        n_rows = 0
        while n_rows < config.ppo.batch_nodes:
            game = game_class(config.env)(**config.drawn_keywords(self.rng))
            network = game.source.sampler.sample(self.rng)
            samples, best, targets = self._play_channels(network, weights)
            of_channels.append(samples)
            of_sfs.append(self._play_sfs(game.scenario.radio, best, targets, weights["sf"], power))
            n_rows += samples.advantage.size
        return Rollout(2 * n_rows, [self._batch("channel", of_channels), self._batch("sf", of_sfs)])

    def loss(self, batch: Batch, ppo: PpoObjective) -> Tensor:
        log_probs = self.policy.log_probs(batch.part, batch.inputs, batch.is_offered)
        log_prob = log_probs.gather(1, batch.choice[:, None])[:, 0]
        own_entropy = entropy(log_probs)
        ppo.record(f"{batch.part}_entropy", own_entropy)
        surrogate = ppo.surrogate(log_prob, batch.old_log_prob, batch.advantage)
        return -(surrogate + ppo.entropy_coef * batch.entropy_weight * own_entropy).mean()

    def _play_channels(
        self, network: Any, weights: dict[str, Weights]
    ) -> tuple[Samples, Channels, Floats]:
        """Also gives the best episode's channels, and the equivalent SINRs that they reached."""
        n_nodes = network.n_nodes
        size = self._config.ppo.group_size
        nodes = describe_nodes(network)
        made = channel_decisions(network.n_channels, size * n_nodes)
        played, sinrs = [], []
        for episode in range(size):
            own = made.rows(episode * n_nodes, n_nodes)
            asked = choose_channels(nodes, weights["channel"], self.rng.random(n_nodes), own)
            played.append(by_channel(network, network.reachable(asked)))
            sinrs.append(first_sinrs(network.scenario.radio, played[-1], weights["sf"]))
        advantage = channel_advantages(sinrs, n_nodes)
        samples = Samples(made, advantage.repeat(n_nodes), _TYPICAL_NODES / n_nodes)
        best = advantage.argmax()
        return samples, played[best], sinrs[best]

    def _play_sfs(
        self, radio: Radio, channels: Channels, targets: Floats, weights: Weights, power: float
    ) -> Samples:
        n_nodes = channels.nodes.size
        size = self._config.ppo.group_size
        made = sf_decisions(size * n_nodes)
        work = new_work(radio, n_nodes)
        outcomes = []
        for episode in range(size):
            own = made.rows(episode * n_nodes, n_nodes)
            uniforms = self.rng.random(n_nodes)
            outcomes.append(choose_sfs(radio, channels, targets, weights, uniforms, own, work))
        return Samples(made, sf_advantages(outcomes, channels.starts, power).ravel(), 1.0)

    def _batch(self, part: str, groups: list[Samples]) -> Batch:
        n_options = max(made.is_offered.shape[1] for made, _, _ in groups)
        columns = [
            (
                made.inputs[made.is_offered],
                np.pad(made.is_offered, [(0, 0), (0, n_options - made.is_offered.shape[1])]),
                made.choice,
                made.log_prob,
                advantage.astype(np.float32),
                np.full(advantage.size, entropy_weight, np.float32),
            )
            for made, advantage, entropy_weight in groups
        ]
        arrays = map(np.concatenate, zip(*columns, strict=True))
        return Batch(part, *(torch.as_tensor(x, device=self.policy.device) for x in arrays))


def channel_advantages(sinrs: list[Floats], n_nodes: int) -> Floats:
    """(G,) A_channel, from the equivalent SINRs of each episode's channels."""
    soft_minimum = [-_SOFTNESS * np.logaddexp.reduce(-_log_rate(x) / _SOFTNESS) for x in sinrs]
    return math.sqrt(_TYPICAL_NODES / n_nodes) * _standardised(np.array(soft_minimum))


def sf_advantages(outcomes: list[Outcome], starts: Any, power: float) -> Floats:
    """(G, N) A_SF. `starts` is that of `Channels`, and `power` is p."""
    _, rise, log_load, sinr = map(np.array, zip(*outcomes, strict=True))
    sizes = np.diff(starts)
    of_rate = _OWN_RATE * np.sqrt(_TYPICAL_ON_A_CHANNEL / sizes) * _standardised(_log_rate(sinr))
    dense = [dense_advantages(rise[:, a:b], log_load[:, a:b], power) for a, b in pairwise(starts)]
    return of_rate.repeat(sizes, axis=1) + np.concatenate(dense, axis=1)


def dense_advantages(rise: Floats, log_load: Floats, power: float) -> Floats:
    """(G, n) D for one channel: each SF's part in a soft maximum of the loads, ln(sum load^p) / p.

    A node's load is its need over its SNR at full power. Let u_j be load_j^p at the group's mean
    level, scaled so that an episode's sum to 1 on average. To first order, node j costs

        u_j / p + rise_j * (the group's mean sum of u over the later nodes),

    for its own load, and for the level that it adds under theirs. D is the group's mean cost less
    the episode's, summed over this and the later nodes with a discount, and divided by its spread.
    The discount's horizon is the nodes that raise the level by 0.5, and at least 4.
    """
    level = rise.cumsum(axis=1) - rise
    exponent = power * (log_load - level + level.mean(axis=0))
    share = np.exp(exponent - exponent.max())
    share /= share.sum(axis=1).mean()
    cost = share / power + rise * (1 - share.mean(axis=0).cumsum())
    horizon = max(4.0, 0.5 / max(float(np.median(rise)), 1e-4))
    to_go = _discounted_sums(cost.mean(axis=0) - cost, 1 - 1 / horizon)
    return to_go / math.hypot(to_go.std(), _LEAST_SPREAD)


@kernel
def _discounted_sums(reward: Floats, discount: float) -> Floats:
    to_go = reward.copy()
    for episode in range(len(reward)):
        for j in range(reward.shape[1] - 2, -1, -1):
            to_go[episode, j] += discount * to_go[episode, j + 1]
    return to_go


def _log_rate(equivalent_sinr: Floats) -> Floats:
    return np.log(nats_per_hz(equivalent_sinr, 1.0, np.log1p))


def _standardised(reward: Floats) -> Floats:
    return (reward - reward.mean(axis=0)) / np.hypot(reward.std(axis=0), _LEAST_SPREAD)
