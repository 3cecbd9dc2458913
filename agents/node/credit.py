"""PPO alone on `NomaLpwa-v0`, with each choice credited by the rates that it changes.

The reward is one number for 3N choices, which tells PPO little. The nodes' own rates, which
`node_rates=True` puts in `info`, tell it more. Nothing else is used: no solver, and no gradient of
the scorer. One step is one step of one environment.

For each network, sample G choices of channels and SFs. Play each in M *copies*, which differ only
in the normal noise on the policy's powers. Let L_n be the ln of node n's rate in a copy, and l_n
its mean over the M copies. The *soft minimum* of a set of nodes tends to their least l as the
softness t falls:

    softmin = -t ln sum_n exp(-l_n / t)
    w_n     = exp(-l_n / t) / (the sum of that on n's channel)

So w_n is the slope of the channel's soft minimum in l_n. A node's three choices have the advantages

    A_power   = sum over the nodes i that it affects of w_i (L_i - l_i)
    A_SF      = 0.7 softmin(its channel) + 0.3 softmin(the network), less the mean over the G
    A_channel = softmin(the network), less the mean over the G

Under perfect SIC a node affects itself and the stronger nodes on its channel. With a SIC residual
it affects the whole channel. Each kind of advantage is divided by its root mean square on that
network.

With `source="reward"` the rates are not used. Every node's A_power is then the copy's reward less
its mean over the M, and A_SF and A_channel are that mean less its own mean over the G.

    loss = -(the mean surrogates of channel, SF and power + entropy_coef * H(SF) / sqrt(N))

Over a run, t and the power noise fall geometrically.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor, nn

from noma_gym._util.checks import warn_unused
from noma_gym.agents.node.channels import Channels
from noma_gym.agents.node.distribution import Choice, unflatten_samples
from noma_gym.agents.node.features import Nodes, describe_nodes
from noma_gym.agents.node.learner import EnvLearner, Step
from noma_gym.agents.node.policy import NodePolicy
from noma_gym.agents.training.learner import Progress, Rollout
from noma_gym.agents.training.ppo import PpoObjective
from noma_gym.agents.training.sections import Credit
from noma_gym.model.network import Scenario

_OWN_CHANNEL = 0.7
# On a grid of powers, noise far under a step would round away, and all copies would be alike.
_LEAST_STD_IN_STEPS = 0.25


class Advantages(NamedTuple):
    """For B networks, weakest node first. An axis of length 1 holds for all nodes.

    Attributes:
        channel, sf: (B, N, G).
        power: (B, N, G, M).
    """

    channel: Tensor
    sf: Tensor
    power: Tensor


class Batch(NamedTuple):
    """What one step of one environment gave.

    Attributes:
        mean_dbm: (B, N, G) the policy's powers, before the noise.
        noise: (B, N, G, M) standard normal; a copy's power is the mean plus `std_db` times this.
        old_log_probs: (B, N, G) of the channel offsets, and of the SFs.
    """

    nodes: Nodes
    scenario: Scenario
    choice: Choice
    mean_dbm: Tensor
    noise: Tensor
    std_db: float
    old_log_probs: tuple[Tensor, Tensor]
    advantages: Advantages


class CreditLearner(EnvLearner):
    """A batch is one step of one environment, in which G * M rows play each network.

    `envs` are of `NomaLpwa-v0`, with `node_rates=True` and a `group_size` of G * M. `settings` has
    M, the source of the credit, and the schedules.
    """

    def __init__(
        self,
        policy: NodePolicy,
        envs: Sequence[VecEnv],
        settings: Credit,
        normalize_advantage: bool = True,
        step: Step | None = None,
    ) -> None:
        super().__init__(policy, envs, normalize_advantage, step)
        self._settings = settings

    def parameter_groups(self) -> list[list[nn.Parameter]]:
        # The gradient for power grows as its noise falls, and would crowd the other out.
        assert self.policy.power_net is not None
        return [list(net.parameters()) for net in (self.policy.assign_net, self.policy.power_net)]

    def collect(self, progress: Progress) -> Rollout:
        index = self.next_env()
        settings = self._settings
        policy = self.policy
        env = self.envs[index]
        game = env.get_attr("game", 0)[0]
        n_rows = env.unwrapped.group_size  # type: ignore[attr-defined]
        scenario = game.scenario
        std_db = self._power_std_db(scenario, progress)
        policy.power_log_std.data.fill_(math.log(std_db))  # for whoever samples the policy later

        observation = torch.as_tensor(self.observations[index][::n_rows], device=policy.device)
        with torch.no_grad():
            nodes = describe_nodes(observation, scenario)
            distribution = policy.distribution_of(nodes, scenario)
            choice = distribution.assign(n_rows // settings.copies)
            _, channels, by_slot_dbm = distribution.power_dbm_by_channel(choice)
            mean_dbm = unflatten_samples(channels.by_node(by_slot_dbm), choice.offset.shape[2])
        noise = torch.randn(*mean_dbm.shape, settings.copies, device=policy.device)
        actions = distribution.to_actions_in_copies(choice, mean_dbm[..., None] + std_db * noise)
        self.observations[index], rewards, _, infos = self.step(env, actions.cpu().numpy())

        if self._uses_rates(game):
            rate_bps = torch.as_tensor(np.stack([info["rate_bps"] for info in infos]))
            log_rate = rate_bps.log().to(noise).unflatten(0, (-1, settings.copies)).mT.flip(1)
            softness = progress.geometric(settings.first_softness, settings.last_softness)
            advantages = rate_advantages(
                log_rate, channels, choice.offset.shape[2], softness, scenario.sic_residual
            )
        else:
            by_copy = torch.as_tensor(rewards).to(noise).view(len(noise), 1, -1, settings.copies)
            advantages = reward_advantages(by_copy)
        if self.normalize_advantage:
            advantages = Advantages(*map(over_root_mean_square, advantages))
        old_log_probs = distribution.assignment_log_probs(choice)
        batch = Batch(nodes, scenario, choice, mean_dbm, noise, std_db, old_log_probs, advantages)
        return Rollout(env.num_envs, [batch], float(rewards.mean()))

    def loss(self, batch: Batch, ppo: PpoObjective) -> Tensor:
        distribution = self.policy.distribution_of(batch.nodes, batch.scenario)
        offset_log_prob, sf_log_prob = distribution.assignment_log_probs(batch.choice)
        old_offset_log_prob, old_sf_log_prob = batch.old_log_probs
        # The log densities of the played powers, without the constant that both share.
        shift = (distribution.mean_power_dbm(batch.choice) - batch.mean_dbm) / batch.std_db
        power_log_prob = -((batch.noise - shift[..., None]) ** 2) / 2
        old_power_log_prob = -(batch.noise**2) / 2

        surrogate = (
            ppo.surrogate(offset_log_prob, old_offset_log_prob, batch.advantages.channel).mean()
            + ppo.surrogate(sf_log_prob, old_sf_log_prob, batch.advantages.sf).mean()
            + ppo.surrogate(power_log_prob, old_power_log_prob, batch.advantages.power).mean()
        )
        entropy = distribution.sf_entropy().mean()
        ppo.record("sf_entropy", entropy)
        return -(surrogate + ppo.entropy_coef * entropy / math.sqrt(batch.scenario.n_nodes))

    def _power_std_db(self, scenario: Scenario, progress: Progress) -> float:
        first_db = self.policy.architecture["power_std_db"]
        std_db = progress.geometric(first_db, self._settings.last_power_std_db)
        return max(std_db, _LEAST_STD_IN_STEPS * scenario.power_step_db)

    def _uses_rates(self, game: Any) -> bool:
        if self._settings.source == "node_rates" and not game.objective.is_min_rate:
            why = f"they credit the minimum rate, so for {game.objective.name} it learns from the "
            warn_unused("PPO", ["the nodes' rates"], why + "scalar reward")
            return False
        return self._settings.source == "node_rates"


def rate_advantages(
    log_rate: Tensor, channels: Channels, group_size: int, softness: float, sic_residual: float
) -> Advantages:
    """The module's three advantages, from L as (B * G, N, M) with the weakest node first."""
    mean_log_rate = log_rate.mean(2)
    exponent = channels.by_channel(-mean_log_rate / softness)  # (B * G, K, slots)
    exponent = exponent.masked_fill(~channels.occupied, -math.inf)
    weight = exponent.softmax(2).nan_to_num()  # a channel may be empty

    gain = weight[..., None] * channels.by_channel(log_rate - mean_log_rate[..., None])
    if sic_residual:
        affected = gain.sum(2, keepdim=True).expand_as(gain)
    else:
        affected = gain.flip(2).cumsum(2).flip(2)
    power = channels.by_node(affected).unflatten(0, (-1, group_size)).transpose(1, 2)

    of_channel = -softness * exponent.logsumexp(2, keepdim=True).expand_as(exponent)
    of_network = -softness * exponent.logsumexp((1, 2))[:, None]
    for_sf = _OWN_CHANNEL * channels.by_node(of_channel) + (1 - _OWN_CHANNEL) * of_network
    channel, sf = (unflatten_samples(x, group_size) for x in (of_network, for_sf))
    return Advantages(_less_mean(channel), _less_mean(sf), power)


def reward_advantages(reward: Tensor) -> Advantages:
    """The module's three advantages, from (B, 1, G, M) rewards."""
    of_choice = _less_mean(reward.mean(3))
    return Advantages(of_choice, of_choice, _less_mean(reward))


def over_root_mean_square(advantage: Tensor) -> Tensor:
    """Scale each network's advantages, along the first axis, to a root mean square of 1."""
    others = tuple(range(1, advantage.ndim))
    return advantage / (advantage.square().mean(others, keepdim=True).sqrt() + 1e-9)


def _less_mean(values: Tensor) -> Tensor:
    return values - values.mean(-1, keepdim=True)
