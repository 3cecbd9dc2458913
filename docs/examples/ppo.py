"""PPO on `NomaLpwa-v0` in one file: a neural network of your own, its training, and its score.

    python docs/examples/ppo.py --seed 0

Copy this file and change `Agent`, which chooses each node's channel, spreading factor (SF) and
power. One action holds 3 N choices, so three things differ from the usual PPO:

- The probability ratio is clipped choice by choice. Over a whole action it would be a product of
  3 N ratios, and would leave the clip range at once.
- There is no critic. Several samples play the same network, and are compared with each other.
- The reward is the least of N rates, which says little. So each choice is credited with the rates
  that it changes; see `advantages_of`.
"""

import argparse
import math

import gymnasium as gym
import torch
from torch import Tensor, nn
from torch.distributions import Categorical, Normal
from torch.nn.functional import one_hot

from noma_gym import as_allocator
from noma_gym.experiments import compare

N_NODES = 100  # N
N_CHANNELS = 8
N_SFS = 6  # SF7 to SF12
NETWORKS = 8  # B, in a batch
SAMPLES = 8  # G choices of channels and SFs on each network
COPIES = 8  # M plays of each sample, which differ in the noise on the powers
BATCHES = 2  # in a rollout; each gives an optimiser step, and the clip acts from the second on
ITERATIONS = 1500
LEARNING_RATE = 6e-3  # it falls in the second half of the run
CLIP_RANGE = 0.2
ENTROPY_COEF = 0.1  # of the SFs; it falls to 0
POWER_STD_DB = 1.0, 0.1  # the exploration noise, at the start and at the end
SOFTNESS = 0.15, 0.01  # of the soft minimum, likewise
WIDTH = 32


def mlp(n_inputs: int, n_outputs: int) -> nn.Module:
    """Two hidden layers, with an output that starts near zero."""
    hidden = nn.Linear(n_inputs, WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH), nn.SiLU()
    last = nn.Linear(WIDTH, n_outputs)
    nn.init.normal_(last.weight, std=0.01)
    nn.init.zeros_(last.bias)
    return nn.Sequential(*hidden, last)


def interferers(channel: Tensor) -> Tensor:
    """(..., N, N): 1 at [n, i] if node i is weaker than n and on its channel, so disturbs it."""
    return (channel[..., None] == channel[..., None, :]).float().triu(1)


class Agent(nn.Module):
    """All nodes share the weights. An observation is (B, N) gains in dB / 10, strongest first."""

    def __init__(self) -> None:
        super().__init__()
        self.assign = mlp(13, N_CHANNELS + N_SFS)
        self.level = mlp(13 + 3 * N_SFS, 1)

    def features(self, observation: Tensor) -> Tensor:
        """(B, N, 13): a node's gain, and its place on its channel if channels went round-robin."""
        row = torch.arange(observation.shape[1])
        place = row.flip(0) // N_CHANNELS  # 0 for a channel's weakest node
        columns = [observation - observation.median(1, keepdim=True).values, 2 - 4 * row / len(row)]
        columns += [2 * 0.5**place, 2 * 0.5 ** (row // N_CHANNELS), 2.0 * (place % 2) - 1]
        for period in 3, 4, 5, 8:  # so that neighbours can take different SFs
            columns += [wave(2 * math.pi * place / period) for wave in (torch.sin, torch.cos)]
        return torch.stack(torch.broadcast_tensors(*columns), 2)

    def choices(self, observation: Tensor) -> tuple[Categorical, Categorical]:
        """The distributions of the (B, N) channels, and of the SFs less 7."""
        channel, sf = self.assign(self.features(observation)).split([N_CHANNELS, N_SFS], 2)
        # The fullest channel sets the reward, so start near round-robin, which fills them evenly.
        round_robin = one_hot(torch.arange(observation.shape[1]).flip(0) % N_CHANNELS, N_CHANNELS)
        return Categorical(logits=channel + 8 * round_robin), Categorical(logits=sf)

    def power_dbm(self, observation: Tensor, channel: Tensor, sf: Tensor) -> Tensor:
        """The (G, B, N) powers for G choices. A node sees its own SF and its interferers'."""
        per_channel = observation.shape[1] / N_CHANNELS
        features = self.features(observation).expand(len(sf), -1, -1, -1)
        own_sf = one_hot(sf, N_SFS).float()
        weaker = interferers(channel)
        place = weaker.sum(3, keepdim=True)
        next_weaker = weaker * (place - place.mT == 1)
        inputs = [features, own_sf, next_weaker @ own_sf, 4 * weaker @ own_sf / per_channel]
        # Choose the received level, from a ramp of 40 dB along the channel, and undo the gain.
        level_db = 40 * place / per_channel - 8 + 10 * self.level(torch.cat(inputs, 3))
        return level_db[..., 0] - 10 * features[..., 0]


def advantages_of(log_rate: Tensor, channel: Tensor, softness: float) -> list[Tensor]:
    """Of the channels, the SFs and the powers, from the (M, G, B, N) logs of the nodes' rates.

    With l a node's mean over the M copies, the soft minimum -t ln sum exp(-l / t) tends to the
    least l as the softness t falls. A channel is credited with that of the network, and an SF
    mostly with that of its own channel. A power is credited with how the rates that it affects
    vary over the copies, weighted by the slope of its channel's soft minimum.
    """
    mean = log_rate.mean(0)
    exponent = -mean / softness
    is_member = one_hot(channel, N_CHANNELS).bool()
    log_total = exponent[..., None].where(is_member, -math.inf).logsumexp(2).gather(2, channel)
    of_network = -softness * exponent.logsumexp(2, keepdim=True)
    for_sf = 0.7 * -softness * log_total + 0.3 * of_network
    change = ((exponent - log_total).exp() * (log_rate - mean)).movedim(0, 2)
    for_power = (change + change @ interferers(channel)).movedim(2, 0)
    raw = (of_network - of_network.mean(0))[None], (for_sf - for_sf.mean(0))[None], for_power
    return [x / (x.square().mean((0, 1, 3), keepdim=True).sqrt() + 1e-9) for x in raw]


def train(agent: Agent, envs: gym.vector.VectorEnv, iterations: int, seed: int) -> None:
    optimizer = torch.optim.Adam(agent.parameters())
    observations, _ = envs.reset(seed=seed * NETWORKS)  # network i takes that seed plus i
    for iteration in range(iterations):
        done = iteration / iterations
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * min(1, 2.02 - 2 * done)
        std_db, softness = (a * (b / a) ** done for a, b in (POWER_STD_DB, SOFTNESS))

        rollout = []
        for _ in range(BATCHES):
            observation = torch.as_tensor(observations[:: COPIES * SAMPLES])  # a row per network
            with torch.no_grad():
                channels, sfs = agent.choices(observation)
                channel = channels.sample((SAMPLES,))
                sf = sfs.sample((SAMPLES,))
                powers = Normal(agent.power_dbm(observation, channel, sf), std_db)
                power_dbm = powers.sample((COPIES,))
            old_log_probs = channels.log_prob(channel), sfs.log_prob(sf), powers.log_prob(power_dbm)
            # Tensors here are (M, G, B, N), and the environment's rows go network by network.
            actions = envs.unwrapped.to_actions(channel, sf + 7, power_dbm).transpose(2, 0, 1, 3, 4)
            observations, rewards, _, _, info = envs.step(actions.reshape(envs.action_space.shape))
            rate_bps = torch.as_tensor(info["rate_bps"]).view(NETWORKS, COPIES, SAMPLES, N_NODES)
            advantages = advantages_of(rate_bps.log().float().movedim(0, 2), channel, softness)
            rollout.append((observation, channel, sf, power_dbm, old_log_probs, advantages))

        clip_fraction = 0.0
        for observation, channel, sf, power_dbm, old_log_probs, advantages in rollout:
            channels, sfs = agent.choices(observation)
            powers = Normal(agent.power_dbm(observation, channel, sf), std_db)
            log_probs = channels.log_prob(channel), sfs.log_prob(sf), powers.log_prob(power_dbm)
            policy_loss = 0.0
            for new, old, advantage in zip(log_probs, old_log_probs, advantages, strict=True):
                ratio = (new - old).clamp(max=20).exp()
                clipped = ratio.clamp(1 - CLIP_RANGE, 1 + CLIP_RANGE)
                policy_loss -= torch.minimum(advantage * ratio, advantage * clipped).mean()
                clip_fraction += (ratio != clipped).float().mean().item() / (3 * BATCHES)
            entropy = sfs.entropy().mean()
            optimizer.zero_grad()
            (policy_loss - ENTROPY_COEF * (1 - done) * entropy).backward()
            for net in agent.assign, agent.level:  # apart, or the powers' gradient would dominate
                nn.utils.clip_grad_norm_(net.parameters(), 0.5)
            optimizer.step()
        if iteration % 100 == 0:
            print(f"{done:4.0%}  reward {rewards.mean():.3f}  clip fraction {clip_fraction:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Train a policy by PPO, and score it.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--iterations", type=int, default=ITERATIONS)
    parser.add_argument("--split", default="test", choices=("test", "validation"))
    args = parser.parse_args()
    torch.manual_seed(args.seed)
    torch.set_num_threads(1)  # more are slower for layers this small

    settings = {"n_nodes": N_NODES, "n_channels": N_CHANNELS, "node_rates": True}
    group_size = COPIES * SAMPLES  # so many rows play each network
    envs = gym.make_vec("NomaLpwa-v0", NETWORKS * group_size, group_size=group_size, **settings)
    agent = Agent()
    train(agent, envs, args.iterations, args.seed)

    @torch.no_grad()
    def play(one_observation):
        """The likeliest action."""
        observation = torch.as_tensor(one_observation)[None]
        channel, sf = (choice.mode[None] for choice in agent.choices(observation))
        power_dbm = agent.power_dbm(observation, channel, sf)
        return envs.unwrapped.to_actions(channel, sf + 7, power_dbm)[0, 0]

    policies = {"mine": as_allocator(play, envs, any_size=True), "greedy": "greedy"}
    print(compare(policies, like=envs, split=args.split))  # or add nodes=[100, 400]


if __name__ == "__main__":
    main()
