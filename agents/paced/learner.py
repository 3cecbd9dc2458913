"""The paced policy's rollouts and loss. One step is one node's decision.

A rollout is one episode. Each of its steps is sampled G times on the same fading, and the first
sample is played. With the weight w, price and temperature T of `pacing`, a node's outcome is worth

    v_n = -w_n T exp(min((1 - rate_n / typical rate) / T, 3)) - price_n energy_n

so a low rate counts most, as it does in the minimum. The typical rate is the median node's so far.
The SINR is sampled with normal noise, which falls to a fifth over a run. A node is credited with
its whole channel:

    V_n  = the sum of v over the nodes on n's channel
    A_n  = (V_n - its mean over the G samples) / the rollout's standard deviation of that
    loss = -mean over nodes of (surrogate_SF + surrogate_SINR + entropy_coef H(SF))
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from noma_gym._util.arrays import Floats, Ints
from noma_gym.agents.paced.pacing import Pacing, pacing_of
from noma_gym.agents.paced.policy import PacedPolicy, allocations
from noma_gym.agents.paced.rollout import Decisions, play
from noma_gym.agents.training.config import TrainConfig
from noma_gym.agents.training.learner import Learner, Progress, Rollout
from noma_gym.agents.training.ppo import PpoObjective, entropy
from noma_gym.envs.dynamic.game import DynamicGame
from noma_gym.envs.dynamic.transmission import send
from noma_gym.model.allocation import Allocation

_LAST_NOISE = 0.2  # the SINR's exploration noise falls to this part of `power_std_db`


class Batch(NamedTuple):
    """A row for each sample of each node's decision."""

    inputs: Tensor
    sf_index: Tensor
    sinr_db: Tensor
    advantage: Tensor
    old_log_prob: Tensor


class PacedLearner(Learner):
    """An epoch goes through the episode in shuffled minibatches of about `batch_nodes` rows."""

    policy: PacedPolicy

    def __init__(self, policy: PacedPolicy, config: TrainConfig) -> None:
        self.policy = policy
        self._config = config
        self._games = [DynamicGame(**config.keywords(n_nodes)) for n_nodes in config.nodes]

    def collect(self, progress: Progress) -> Rollout:
        noise = _LAST_NOISE + (1 - _LAST_NOISE) * progress.remaining
        self._std_db = self._config.architecture.power_std_db * noise
        steps = self._play_episode(self._games[self.rng.integers(len(self._games))])
        inputs, sf_index, sinr_db, advantage = (
            torch.as_tensor(np.stack(x), device=self.policy.device).flatten(0, 2)
            for x in zip(*steps, strict=True)
        )
        with torch.no_grad():
            old_log_prob, _ = self._log_probs(inputs, sf_index, sinr_db)
        advantage = advantage / (advantage.std() + 1e-9)
        return Rollout(len(inputs), [Batch(inputs, sf_index, sinr_db, advantage, old_log_prob)])

    def minibatches(self, rollout: Rollout) -> Iterator[list[Batch]]:
        count = -(-rollout.n_steps // self._config.ppo.batch_nodes)
        for rows in torch.randperm(rollout.n_steps).chunk(count):
            yield [Batch._make(x[rows] for x in rollout.batches[0])]

    def loss(self, batch: Batch, ppo: PpoObjective) -> Tensor:
        log_prob, by_sf = self._log_probs(batch.inputs, batch.sf_index, batch.sinr_db)
        surrogate = ppo.surrogate(log_prob, batch.old_log_prob, batch.advantage[:, None])
        sf_entropy = entropy(by_sf)
        ppo.record("sf_entropy", sf_entropy)
        return -(surrogate.sum(1) + ppo.entropy_coef * sf_entropy).mean()

    def _log_probs(
        self, inputs: Tensor, sf_index: Tensor, sinr_db: Tensor
    ) -> tuple[Tensor, Tensor]:
        """(T, 2) of the SF and, up to a constant, of the normal SINR; and (T, 6) of every SF."""
        by_sf, mean_db = self.policy(inputs)
        chosen = sf_index[:, None]
        error = (sinr_db[:, None] - mean_db.gather(1, chosen)) / self._std_db
        return torch.cat([by_sf.gather(1, chosen), -(error**2) / 2], 1), by_sf

    def _play_episode(self, game: DynamicGame) -> Iterator[tuple[np.ndarray, ...]]:
        """For each step, the (G, N, ...) inputs, SFs, SINRs and advantages."""
        scenario = game.scenario
        n_steps = game.dynamics.n_steps
        rng = self.rng
        weights = self.policy.weights()
        shape = (self._config.ppo.group_size, scenario.n_nodes)
        game.reset([rng], None)
        for done in range(n_steps):
            snapshot = game.network(0)
            made = Decisions.empty(*shape)
            pacing = pacing_of(snapshot)
            samples = rng.random(shape), rng.normal(0, self._std_db, shape)
            play(scenario.radio, pacing, weights, *samples, made)
            tried = allocations(scenario, pacing, made)
            by_row = snapshot.ids.argsort()
            outcome = try_next_step(game, *(x[:, by_row] for x in tried))  # type: ignore[arg-type]
            rate_bps, energy_j = (x[:, snapshot.ids[pacing.order]] for x in outcome)
            so_far_bps = np.median(snapshot.delivered_bps) * n_steps
            typical_bps = so_far_bps / done if done else np.median(rate_bps)
            relative_rate = rate_bps / max(typical_bps, 1e-9)
            advantage = advantages(pacing, relative_rate, energy_j, scenario.n_channels)
            yield *made[:3], advantage.astype(np.float32)
            game.step(game.encode(Allocation(*(x[0] for x in tried)), 0)[None])


def try_next_step(
    game: DynamicGame, channel: Ints, sf: Ints, power_dbm: Floats
) -> tuple[Floats, Floats]:
    """The rates and energies of (G, N) choices by row. The game stays as it is."""
    state = game.state
    reported_db, actual_db, before_j = (
        x[:1].repeat(len(sf), 0) for x in (state.reported_db, state.actual_gain_db, state.spent_j)
    )
    choice = channel, sf, power_dbm
    sent = send(game.scenario, game.dynamics.battery_j, reported_db, actual_db, before_j, choice)
    return sent.rate_bps, sent.spent_j - before_j


def advantages(pacing: Pacing, relative_rate: Floats, energy_j: Floats, n_channels: int) -> Floats:
    """V_n less its mean, from (G, N) rates over the typical one and energies, weakest first."""
    shortfall = np.minimum((1 - relative_rate) / pacing.temperature, 3)
    value = -pacing.weight * pacing.temperature * np.exp(shortfall) - pacing.price_per_j * energy_j
    channel = np.arange(value.shape[1]) % n_channels
    of_channel = np.stack([np.bincount(channel, sample)[channel] for sample in value])
    return of_channel - of_channel.mean(0)
