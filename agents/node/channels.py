"""Nodes laid out by channel, and a differentiable twin of the scorer's SINR on that layout.

The twin gives the policy its messages and the warm start its gradient. No reported figure comes
from it, and a test holds it to `evaluate`.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from noma_gym._util.units import NEPERS_PER_DB
from noma_gym.model.lora import N_SF, OVERLAP


class Channels:
    """Moves (B, N, ...) values of nodes, weakest first, to (B, K, M, ...) seats and back.

    M is the size of the fullest channel; seats that no live node takes hold zeros.
    """

    def __init__(self, channel: Tensor, sf_index: Tensor, live: Tensor, n_channels: int) -> None:
        n_rows = len(channel)
        queue = (
            channel + n_channels * torch.arange(n_rows, device=channel.device)[:, None]
        ).ravel()
        sizes = queue.bincount(minlength=n_rows * n_channels)
        order = queue.argsort(stable=True)
        seat = torch.empty_like(queue)
        seat[order] = (
            torch.arange(len(queue), device=queue.device) - (sizes.cumsum(0) - sizes)[queue[order]]
        )
        self.shape = n_rows, n_channels, int(sizes.max())
        self._index = queue * self.shape[2] + seat
        self.taken = self.seat(live)
        self.sf_index = self.seat(sf_index)
        self.sf_one_hot = functional.one_hot(self.sf_index, N_SF) * self.taken[..., None].float()
        self._overlap = self.by_sf(OVERLAP)

    def seat(self, values: Tensor) -> Tensor:
        flat = values.flatten(0, 1)
        seats = flat.new_zeros(self.shape[0] * self.shape[1] * self.shape[2], *flat.shape[1:])
        return seats.index_copy(0, self._index, flat).view(*self.shape, *flat.shape[1:])

    def unseat(self, seats: Tensor) -> Tensor:
        return seats.flatten(0, 2)[self._index].view(self.shape[0], -1, *seats.shape[3:])

    def by_sf(self, table: Any) -> Tensor:
        """Each seat's entry in a table by SF."""
        return torch.as_tensor(table, dtype=torch.float32, device=self._index.device)[self.sf_index]

    def sinr_db(self, received_db: Tensor, sic_residual: float) -> Tensor:
        inflicted = self._overlap * ((received_db * NEPERS_PER_DB).exp() * self.taken)[..., None]
        heard = sum_before(inflicted)
        if sic_residual:
            heard = heard + sic_residual * sum_before(inflicted.flip(2)).flip(2)
        own = heard.gather(3, self.sf_index[..., None]).squeeze(3)
        return received_db - own.log1p() / NEPERS_PER_DB


def previous(seats: Tensor) -> Tensor:
    """The value of the next weaker node on the channel, or zero."""
    return torch.cat([torch.zeros_like(seats[:, :, :1]), seats[:, :, :-1]], 2)


def sum_before(seats: Tensor) -> Tensor:
    return previous(seats).cumsum(2)
