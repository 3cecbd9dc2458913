"""The general policy's rollouts and loss. One step is one node's decision.

A *group* of episodes plays one network, and takes the place of a critic. Let r_k be the ln of the
least rate on channel k under exact power, and z(x) = (x - mean x) / sqrt(var x + 0.003^2) over the
group. A node's two choices have the advantages

    A_channel = sqrt(100 / N) z(min_k r_k)
    A_SF      = sqrt(100 / N) (w z(r_own) + (1 - w) z(min_k r_k))

A *band* is a run of nodes of like gain that `model.sinr_target` puts on the same channels. w is 0.7
if the node's band has only one channel, whose rate is r_own, and otherwise 0. The factor in front
gives small and large networks a like weight. Two dense costs of `rollout.Decisions` then shape it,
each less its mean over the group and divided by its spread:

    A_channel -= b_channel * channel_cost
    A_SF      -= b_SF * the discounted sum of sf_cost over this and the later nodes on its channel

Both b fall from 0.5 to 0 in the first twentieth of a new run; under perfect SIC and the default C3,
b_SF keeps 0.05 for half the run, and then fades. Of the networks that their weakest node alone
limits, four in five are skipped.

    loss = -mean over nodes of (surrogate_channel + surrogate_SF + entropy_coef (100 / N) H(SF))
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.compiled import Radio, kernel
from noma_gym.agents.general.policy import GeneralPolicy
from noma_gym.agents.general.rollout import Decisions, Weights, play
from noma_gym.agents.training.config import TrainConfig
from noma_gym.agents.training.learner import Learner, Progress, Rollout
from noma_gym.agents.training.ppo import PpoObjective, entropy
from noma_gym.envs import game_class
from noma_gym.model.lora import MIN_SF
from noma_gym.model.network import Network, Scenario
from noma_gym.model.power import new_groups, new_work, worst_sinr
from noma_gym.model.rate_model import nats_per_hz
from noma_gym.model.sinr_target import Target, estimate_target

_TYPICAL_NODES = 100
_LEAST_SPREAD = 0.003  # log rates that differ by less are ties, and are not magnified
_OWN_CHANNEL = 0.7
_FIRST_SHAPING = 0.5  # the weight at which shaping starts
_SHAPED_PART = 0.05  # shaping is gone after this part of the run
_LASTING_SHAPING = 0.05  # of the SF's cost; it steadies large networks under perfect SIC
_EASY_KEPT = 0.2


class Shaping(NamedTuple):
    """The weights of `Decisions.channel_cost` and `Decisions.sf_cost` in the advantages."""

    channel: float
    sf: float


class Group(NamedTuple):
    """A row for each node of each episode. `choice` and what follows it are (T, 2): channel, SF."""

    n_nodes: int
    channel_inputs: Tensor
    sf_inputs: Tensor
    choice: Tensor
    advantage: Tensor
    old_log_prob: Tensor


class GeneralLearner(Learner):
    """A rollout is groups on new networks with drawn settings, up to `batch_nodes` rows."""

    policy: GeneralPolicy

    def __init__(self, policy: GeneralPolicy, config: TrainConfig) -> None:
        self.policy = policy
        self._config = config

    def collect(self, progress: Progress) -> Rollout:
        weights = self.policy.weights()
        groups = []
        self._n_rows = 0
        while self._n_rows < self._config.ppo.batch_nodes:
            network = self._draw_network()
            shaping = _shaping(network.scenario, progress, is_new=not self._config.start)
            groups.append(self._play_group(network, weights, shaping))
            self._n_rows += len(groups[-1].choice)
        return Rollout(self._n_rows, groups)

    def loss(self, batch: Group, ppo: PpoObjective) -> Tensor:
        log_prob, by_sf = self._log_probs(batch.channel_inputs, batch.sf_inputs, batch.choice)
        surrogate = ppo.surrogate(log_prob, batch.old_log_prob, batch.advantage).sum()
        sf_entropy = entropy(by_sf)
        ppo.record("sf_entropy", sf_entropy)
        bonus = ppo.entropy_coef * _TYPICAL_NODES / batch.n_nodes * sf_entropy.sum()
        return -(surrogate + bonus) / self._n_rows

    def _log_probs(
        self, channel_inputs: Tensor, sf_inputs: Tensor, choice: Tensor
    ) -> tuple[Tensor, Tensor]:
        """(T, 2) of the choices, and (T, 6) of every SF."""
        by_channel, by_sf = self.policy.log_probs(channel_inputs, sf_inputs)
        chosen = by_channel.gather(1, choice[:, :1]), by_sf.gather(1, choice[:, 1:])
        return torch.cat(chosen, 1), by_sf

    def _draw_network(self) -> Network:
        """A network that its weakest node alone limits teaches little, so most are skipped."""
        config = self._config
        rng = self.rng
        while True:
            game = game_class(config.env)(**config.drawn_keywords(rng))
            network = game.source.sampler.sample(rng)
            radio = network.scenario.radio
            gain = network.gain[::-1].copy()
            is_easy = estimate_target(radio, gain, True).sinr > 0.98 * radio.max_power_mw * gain[0]
            if not is_easy or rng.random() < _EASY_KEPT:
                return network

    def _play_group(self, network: Network, weights: Weights, shaping: Shaping) -> Group:
        radio = network.scenario.radio
        n_nodes = network.n_nodes
        gain = network.gain[::-1].copy()
        target = estimate_target(radio, gain, True)
        size = self._config.ppo.group_size
        made = Decisions.empty(size * n_nodes, radio.n_channels)
        for episode in range(size):
            play(
                radio, gain, target, weights, self.rng.random((n_nodes, 2)), made, episode * n_nodes
            )
        channel, sf_index = made.channel.reshape(size, -1), made.sf_index.reshape(size, -1)
        channel_cost, sf_cost = made.channel_cost.reshape(size, -1), made.sf_cost.reshape(size, -1)
        equivalent = _channel_sinrs(radio, network.gain, channel, sf_index)
        advantage = advantages(np.log(nats_per_hz(equivalent, 1.0, np.log1p)), target)

        channel_cost = channel_cost - channel_cost.mean(0)
        advantage[..., 0] -= shaping.channel * channel_cost / (channel_cost.std() + 0.05)
        if shaping.sf:
            discount = 1 - 1 / max(6, n_nodes / radio.n_channels / 5)
            to_go = _cost_to_go(sf_cost - sf_cost.mean(0), channel, radio.n_channels, discount)
            to_go -= to_go.mean(0)
            advantage[..., 1] -= shaping.sf * to_go / (to_go.std(0).mean() + 0.01)

        choice = np.stack([made.channel, made.sf_index], 1)
        arrays = *made[:2], choice, advantage.reshape(-1, 2).astype(np.float32)
        tensors = [torch.as_tensor(x, device=self.policy.device) for x in arrays]
        with torch.no_grad():
            return Group._make([n_nodes, *tensors, self._log_probs(*tensors[:3])[0]])


def advantages(log_rate: Floats, target: Target) -> Floats:
    """(episodes, N, 2): A_channel and A_SF of the module's docstring, from (episodes, K) r_k."""
    overall = _standardised(log_rate.min(axis=1))[:, None]
    own = np.where(target.width == 1, _OWN_CHANNEL, 0.0)
    for_sf = own * _standardised(log_rate)[:, target.channel] + (1 - own) * overall
    return np.stack(np.broadcast_arrays(overall, for_sf), 2) * math.sqrt(_TYPICAL_NODES / own.size)


def _standardised(log_rate: Floats) -> Floats:
    return (log_rate - log_rate.mean(0)) / np.hypot(log_rate.std(0), _LEAST_SPREAD)


def _shaping(scenario: Scenario, progress: Progress, is_new: bool) -> Shaping:
    remaining = progress.remaining
    early = _FIRST_SHAPING * max(1 - (1 - remaining) / _SHAPED_PART, 0) if is_new else 0.0
    is_plain = not scenario.sic_residual and scenario.power_order == "cluster"
    lasting = _LASTING_SHAPING * min(2 * remaining, 1) if is_plain else 0.0
    return Shaping(early, max(early, lasting))


def _channel_sinrs(radio: Radio, gain: Floats, channel: Ints, sf_index: Ints) -> Floats:
    """(episodes, K) equivalent SINRs, under exact power.

    `gain` is strongest first, and the choices weakest first.
    """
    work = new_work(radio, gain.size)
    groups = new_groups(radio, gain.size)
    sinr = np.empty((len(channel), radio.n_channels))
    for episode, (channels, sfs) in enumerate(zip(channel, MIN_SF + sf_index, strict=True)):
        worst_sinr(radio, gain, channels[::-1].copy(), sfs[::-1].copy(), work, groups)
        sinr[episode] = np.minimum(groups.sinr, 1e30)  # for an empty channel
    return sinr


@kernel
def _cost_to_go(cost: Floats, channel: Ints, n_channels: int, discount: float) -> Floats:
    """The discounted cost of each node and of those after it on its channel."""
    to_go = np.empty_like(cost)
    for episode in range(len(cost)):
        later = np.zeros(n_channels)
        for n in range(cost.shape[1] - 1, -1, -1):
            k = channel[episode, n]
            to_go[episode, n] = later[k] = cost[episode, n] + discount * later[k]
    return to_go
