"""What the policy knows of each node. No feature grows with N, so one policy serves any size."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from noma_gym._util.units import NEPERS_PER_DB
from noma_gym.envs.core.game import DB_PER_UNIT
from noma_gym.model.network import Scenario

# Good allocations alternate SFs along a channel; these let one set of weights do so.
_PERIODS = (3, 4, 5, 8, 13)
_QUANTILES = (0.1, 0.5, 0.9)
N_STATIC = 30
N_STATE = 7


class Nodes(NamedTuple):
    """A batch of networks, weakest first; nodes with an empty battery come last.

    Attributes:
        row: (B, N) each node's row in the observation.
        state: (B, N, 7) battery and progress; (B, N, 0) in a one-step environment.
        features: (B, N, F), including `state`.
    """

    row: Tensor
    gain_db: Tensor
    live: Tensor
    state: Tensor
    features: Tensor


def describe_nodes(observation: Tensor, scenario: Scenario) -> Nodes:
    if observation.ndim == 2:
        gain_db = observation.flip(1) * DB_PER_UNIT
        row = torch.arange(gain_db.shape[1] - 1, -1, -1, device=gain_db.device).expand_as(gain_db)
        live = torch.ones_like(row, dtype=torch.bool)
        state = gain_db.new_zeros(*row.shape, 0)
    else:
        key = observation[..., 0].masked_fill(observation[..., 1] <= 0, math.inf)
        row = key.argsort(dim=1, descending=True, stable=True).flip(1)
        in_order = observation.take_along_dim(row[..., None], 1)
        gain, battery, delivered, time_left = in_order.unbind(2)
        gain_db = gain * DB_PER_UNIT
        live = battery > 0
        state = _state(battery, delivered, time_left)
    features = _static(gain_db + scenario.max_power_dbm, live, scenario.n_channels)
    return Nodes(row, gain_db, live, state, torch.cat([features, state], 2))


def _static(snr_db: Tensor, live: Tensor, n_channels: int) -> Tensor:
    """Features of a node's rank, of its SNR at full power, and of the network around it."""
    count = live.sum(1, keepdim=True).clamp(min=1)
    rank = torch.arange(snr_db.shape[1], device=snr_db.device).minimum(count - 1)
    # Under round-robin channels: how many nodes are weaker, and stronger, on a node's channel.
    position = rank // n_channels
    above = (count - 1 - rank) // n_channels
    share = (rank + 0.5) / count
    home_channel = rank % n_channels
    sparsity = (n_channels / count).clamp(max=1).sqrt()

    def snr_at(index: Tensor) -> Tensor:
        return snr_db.gather(1, index.clamp(min=0).minimum(count - 1))

    low, middle, high = (snr_at((count * quantile).long()) for quantile in _QUANTILES)
    weaker_db = (snr_db * NEPERS_PER_DB).logcumsumexp(1) / NEPERS_PER_DB - 10 * (rank + 1).log10()
    columns = {
        "rank": 4 * share - 2,
        "rank_cos": torch.cos(2 * math.pi * share),
        "rank_sin": torch.sin(2 * math.pi * share),
        "sparsity": 4 * sparsity - 1,
        "home_channel": 2 * (home_channel + 0.5) / n_channels - 1,
        "channel_has_extra_node": torch.where(home_channel <= (count - 1) % n_channels, 1.0, -1.0),
        "near_first": 2 * 0.5**position,
        "near_last": 2 * 0.5**above,
        "is_odd_from_weakest": 2.0 * (position % 2) - 1,
        "is_odd_from_strongest": 2.0 * (above % 2) - 1,
        "over_median": (snr_db - middle) / 10,
        "over_low": (snr_db - low) / 10 - 1,
        "over_high": (snr_db - high) / 10 + 1,
        "over_mean_of_weaker": (snr_db - weaker_db) / 10,
        "weakness": (snr_db / 10).clamp(max=2) - 2,
        "median": (middle - 30) / 10,
        "upper_spread": (high - middle) / 10 - 1,
        "lower_spread": (middle - low) / 10 - 1,
        "last_rise": (snr_db - snr_at(rank - n_channels)) / 5,
        "next_rise": (snr_at(rank + n_channels) - snr_db) / 5,
    }
    for period in _PERIODS:
        phase = 2 * math.pi / period * (position % period)
        columns |= {f"sin_{period}": phase.sin(), f"cos_{period}": phase.cos()}
    return _stacked(columns)


def _state(battery: Tensor, delivered: Tensor, time_left: Tensor) -> Tensor:
    """How a node's battery compares with the time left, and its data with the others'."""
    time_left = time_left.clamp(min=1e-3)
    pace = (delivered.median(1, keepdim=True).values + 0.05) / (1.05 - time_left)
    lead = (delivered - delivered.median(1, keepdim=True).values) / pace
    columns = {
        "time_left": 2 * time_left - 1,
        "battery": 2 * battery - 1,
        "battery_per_time": 2 * (battery.clamp(min=1e-3) / time_left).log(),
        "spare_battery": 10 * (battery - time_left),
        "lead": 10 * lead,
        "close_lead": (40 * lead).tanh(),
        "lead_over_last": 10 * (delivered - delivered.amin(1, keepdim=True)) / pace - 1,
    }
    return _stacked(columns)


def _stacked(columns: dict[str, Tensor]) -> Tensor:
    """Saved agents know them by their order."""
    return torch.stack(torch.broadcast_tensors(*columns.values()), 2).clamp(-4, 4)
