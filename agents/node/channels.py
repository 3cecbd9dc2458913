"""Nodes laid out by channel, and the scorer's SINR and rate on that layout, with a gradient.

They give the policy its messages and the warm start its gradient. No reported figure comes from
them, and a test holds them to `evaluate`.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from noma_gym._util.units import NEPERS_PER_DB
from noma_gym.model.lora import N_SF
from noma_gym.model.network import Scenario
from noma_gym.model.rate_model import nats_per_hz


class Channels:
    """Moves (B, N, ...) values of nodes, weakest first, to (B, K, M, ...) slots and back.

    M is the size of the fullest channel; slots that no live node takes hold zeros.
    """

    def __init__(self, channel: Tensor, sf_index: Tensor, live: Tensor, scenario: Scenario) -> None:
        self._scenario = scenario
        n_channels = scenario.n_channels
        n_rows = len(channel)
        device = channel.device
        flat_channel = (channel + n_channels * torch.arange(n_rows, device=device)[:, None]).ravel()
        sizes = flat_channel.bincount(minlength=n_rows * n_channels)
        order = flat_channel.argsort(stable=True)
        first = sizes.cumsum(0) - sizes
        slot = torch.empty_like(flat_channel)
        slot[order] = torch.arange(len(slot), device=device) - first[flat_channel[order]]
        self.shape = n_rows, n_channels, int(sizes.max())
        self._index = flat_channel * self.shape[2] + slot
        self.occupied = self.by_channel(live)
        self.sf_index = self.by_channel(sf_index)
        self.sf_one_hot = functional.one_hot(self.sf_index, N_SF) * self.occupied[..., None].float()
        self._coupling = self.by_sf(scenario.radio.coupling)

    def by_channel(self, values: Tensor) -> Tensor:
        flat = values.flatten(0, 1)
        slots = flat.new_zeros(self.shape[0] * self.shape[1] * self.shape[2], *flat.shape[1:])
        return slots.index_copy(0, self._index, flat).view(*self.shape, *flat.shape[1:])

    def by_node(self, slots: Tensor) -> Tensor:
        return slots.flatten(0, 2)[self._index].view(self.shape[0], -1, *slots.shape[3:])

    def by_sf(self, table: Any) -> Tensor:
        """Each slot's entry in a table by SF."""
        return torch.as_tensor(table, dtype=torch.float32, device=self._index.device)[self.sf_index]

    def sinr_db(self, received_db: Tensor) -> Tensor:
        """q_n / (1 + sum over weaker i of c(n, i) q_i + residual * the same over stronger i)."""
        sic_residual = self._scenario.sic_residual
        received = (received_db * NEPERS_PER_DB).exp() * self.occupied
        inflicted = self._coupling * received[..., None]
        interference = sum_before(inflicted)
        if sic_residual:
            interference = interference + sic_residual * sum_before(inflicted.flip(2)).flip(2)
        own = interference.gather(3, self.sf_index[..., None]).squeeze(3)
        return received_db - own.log1p() / NEPERS_PER_DB

    def nats_per_hz(self, received_db: Tensor) -> Tensor:
        """Each slot's rate over the bandwidth, whether or not it meets its threshold."""
        sinr = (self.sinr_db(received_db) * NEPERS_PER_DB).exp()
        return nats_per_hz(sinr, self.by_sf(self._scenario.radio.spreading), torch.log1p)

    def equivalent_sinr_db(self, received_db: Tensor) -> Tensor:
        """The equivalent SINR of `model.rate_model`, which is the same for equal rates."""
        if not self._scenario.rate_tables.spreads:
            return self.sinr_db(received_db)
        return self.nats_per_hz(received_db).expm1().clamp(min=1e-30).log() / NEPERS_PER_DB


def previous(slots: Tensor) -> Tensor:
    """The value of the next weaker node on the channel, or zero."""
    return torch.cat([torch.zeros_like(slots[:, :, :1]), slots[:, :, :-1]], 2)


def sum_before(slots: Tensor) -> Tensor:
    return previous(slots).cumsum(2)
