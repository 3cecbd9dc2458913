"""PPO for the paced policy. Each step is tried several times on the same fading, and one try stays.

A node's advantage is what its channel earned against the other tries: its nodes' rates by their
weights, less their energy by its price. A rate counts less the higher it is, since the least one
is what matters.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from noma_gym.agents.paced.pacing import stakes_of
from noma_gym.agents.paced.policy import PacedPolicy, choices
from noma_gym.agents.paced.rollout import Trace, play
from noma_gym.agents.training.ppo import clipped_gain, clipped_step, probability_ratio
from noma_gym.envs.dynamic.game import DynamicGame
from noma_gym.model.allocation import Allocation


class Batch(NamedTuple):
    seen: Tensor
    sf_index: Tensor
    sinr_db: Tensor
    advantage: Tensor


def play_episode(
    policy: PacedPolicy, game: DynamicGame, n_tries: int, std_db: float, rng: Generator
) -> Batch:
    scenario, weights, steps = game.scenario, policy.weights(), []
    shape, n_steps = (n_tries, scenario.n_nodes), game.dynamics.n_steps
    channel = np.arange(scenario.n_nodes) % scenario.n_channels
    game.reset([rng], None)
    for done in range(n_steps):
        snapshot, trace = game.network(0), Trace.empty(*shape)
        stakes = stakes_of(snapshot)
        play(
            scenario.radio, stakes, weights, rng.random(shape), rng.normal(0, std_db, shape), trace
        )
        tries, by_row = choices(scenario, stakes, trace), snapshot.ids.argsort()
        outcome = game.preview(*(x[:, by_row] for x in tries))  # type: ignore[arg-type]
        rate_bps, energy_j = (x[:, snapshot.ids[stakes.order]] for x in outcome)
        step_bps = (
            np.median(snapshot.delivered_bps) * n_steps / done if done else np.median(rate_bps)
        )
        shortfall = np.minimum((1 - rate_bps / max(step_bps, 1e-9)) / stakes.patience, 3)
        value = -stakes.weight * stakes.patience * np.exp(shortfall) - stakes.price_per_j * energy_j
        earned = np.stack([np.bincount(channel, one)[channel] for one in value])
        steps.append((*trace[:3], (earned - earned.mean(0)).astype(np.float32)))
        game.step(game.encode(Allocation(*(x[0] for x in tries)), 0)[None])
    return Batch(*(torch.from_numpy(np.stack(x)).flatten(0, 2) for x in zip(*steps, strict=True)))


def update(
    policy: PacedPolicy,
    optimizer: torch.optim.Optimizer,
    batch: Batch,
    std_db: float,
    minibatches: list[Tensor],
    clip_range: float,
    entropy: float,
) -> None:
    """Clipped choice by choice. `minibatches` index the batch; `entropy` is for the SFs."""
    seen, sf_index, sinr_db, advantage = (x.to(next(policy.parameters()).device) for x in batch)
    advantage = advantage / (advantage.std() + 1e-9)

    def log_probs(rows: Tensor | slice) -> tuple[Tensor, Tensor]:
        (by_sf, mean_db), chosen = policy(seen[rows]), sf_index[rows, None]
        error = (sinr_db[rows, None] - mean_db.gather(1, chosen)) / std_db
        return torch.cat([by_sf.gather(1, chosen), -(error**2) / 2], 1), by_sf

    with torch.no_grad():
        first, _ = log_probs(slice(None))
    for rows in minibatches:
        log_prob, by_sf = log_probs(rows)
        ratio = probability_ratio(log_prob, first[rows])
        gain = clipped_gain(ratio, advantage[rows, None], clip_range)
        optimizer.zero_grad()
        (entropy * (by_sf.exp() * by_sf).sum(1) - gain.sum(1)).mean().backward()
        clipped_step(policy, optimizer)
