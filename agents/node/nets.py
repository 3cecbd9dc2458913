"""The two networks of the policy. All nodes share their weights."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from noma_gym._util.units import NEPERS_PER_DB
from noma_gym.agents.node.channels import Channels, previous, sum_before
from noma_gym.agents.node.features import Nodes
from noma_gym.model.lora import N_SF, THRESHOLD_DB
from noma_gym.model.network import Scenario

# A node keeps its round-robin channel, or takes the next, the previous or any other.
_OFFSET_BIAS = (6.0, 0.0, 0.0, -1.0)
_N_MESSAGES = 12
N_LOGITS = len(_OFFSET_BIAS) + N_SF


def mlp(n_in: int, width: int, n_out: int) -> nn.Sequential:
    """Two hidden layers, with an output that starts near zero."""
    last = nn.Linear(width, n_out)
    nn.init.normal_(last.weight, std=0.01)
    nn.init.zeros_(last.bias)
    return nn.Sequential(
        nn.Linear(n_in, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU(), last
    )


class AssignNet(nn.Module):
    """Log-probabilities of each node's offset from its round-robin channel, and of its SF."""

    def __init__(self, layers: nn.Module) -> None:
        super().__init__()
        self.layers = layers  # from each node's features to its N_LOGITS

    def forward(self, nodes: Nodes, n_channels: int) -> tuple[Tensor, Tensor]:
        offset, sf = self.layers(nodes.features).split([len(_OFFSET_BIAS), N_SF], 2)
        kinds = [0, 1, *[3] * (n_channels - 3), 2][:n_channels]
        offset = (offset + offset.new_tensor(_OFFSET_BIAS))[..., kinds]
        return offset.log_softmax(2), sf.log_softmax(2)


class PowerNet(nn.Module):
    """Each node's power, given everyone's channel and SF.

    One layer picks a received level. A fixed number of message-passing rounds then adjust it;
    each sees the SINRs that the levels so far would give. Nothing iterates to convergence.

    Attributes:
        leaves_limits: a power held at a limit gets the gradient that would move it back inside.
    """

    leaves_limits = True

    def __init__(self, n_features: int, n_state: int, width: int, n_rounds: int) -> None:
        super().__init__()
        self.level = mlp(n_features + 3 * N_SF + 2, width, 1)
        n_in = _N_MESSAGES + N_SF + n_state
        self.rounds = nn.ModuleList(mlp(n_in, width // 2, 3) for _ in range(n_rounds))

    def forward(self, nodes: Nodes, channels: Channels, scenario: Scenario) -> Tensor:
        """(B, K, M) powers in dBm, within C1 and C2."""
        occupied = channels.occupied
        sf = channels.sf_one_hot
        gain_db = channels.by_channel(nodes.gain_db)
        state = channels.by_channel(nodes.state)
        size = occupied.sum(2, keepdim=True).clamp(min=1)
        share = sum_before(occupied.float()) / size
        crowding = (size / size.float().mean(1, keepdim=True)).log().expand_as(share)
        inputs = [
            channels.by_channel(nodes.features),
            sf,
            previous(sf),
            4 * sum_before(sf) / size[..., None],
        ]
        inputs.append(torch.stack([4 * share - 2, 4 * crowding], 3))
        typical_db = nodes.gain_db.median(1).values[:, None, None]
        level_db = typical_db + scenario.max_power_dbm + 40 * (share - 0.7)
        level_db = level_db + 10 * self.level(torch.cat(inputs, 3)).squeeze(3)

        high_dbm = torch.full_like(gain_db, scenario.max_power_dbm)
        low_dbm = (channels.by_sf(THRESHOLD_DB) - gain_db).clamp(min=scenario.min_power_dbm)
        power_dbm = self._clamp(level_db - gain_db, low_dbm, high_dbm)
        for layer in self.rounds:
            sinr_db = channels.equivalent_sinr_db(gain_db + power_dbm)
            messages, errors_db = _messages(
                sinr_db, power_dbm - low_dbm, high_dbm - power_dbm, occupied
            )
            context = torch.stack([4 * share - 2, 4 * size.rsqrt().expand_as(share) - 1], 3)
            out = layer(torch.cat([messages, context, sf, state], 3))
            step_db = 2 * out[..., 0] + (out[..., 1:] * errors_db).sum(3)
            power_dbm = self._clamp(power_dbm + step_db, low_dbm, high_dbm)
        return power_dbm

    def _clamp(self, power_dbm: Tensor, low_dbm: Tensor, high_dbm: Tensor) -> Tensor:
        if self.leaves_limits:
            return _Clamp.apply(power_dbm, low_dbm, high_dbm)
        return power_dbm.maximum(low_dbm).minimum(high_dbm)


class _Clamp(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, power_dbm: Tensor, low_dbm: Tensor, high_dbm: Tensor) -> Tensor:
        held_dbm = power_dbm.maximum(low_dbm).minimum(high_dbm)
        ctx.save_for_backward(power_dbm - held_dbm)
        return held_dbm

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        (beyond_db,) = ctx.saved_tensors
        return gradient * (gradient * beyond_db >= 0), None, None


def _messages(
    sinr_db: Tensor, spare_db: Tensor, room_db: Tensor, occupied: Tensor
) -> tuple[Tensor, Tensor]:
    """What a node learns from its channel, and its own and accumulated SINR errors in dB.

    `spare_db` and `room_db` are how far its power could fall and rise.
    """
    middle_db = sinr_db.detach().masked_fill(~occupied, math.nan).nanmedian(2, keepdim=True).values
    middle_db = middle_db.nan_to_num()
    error_db = (sinr_db - middle_db) * occupied
    # A node's share of the power on its channel so far, if it were at the middle SINR.
    weight = torch.sigmoid(middle_db * NEPERS_PER_DB)
    free = (2 * spare_db.clamp(min=0)).tanh()
    drift_db = sum_before(error_db.clamp(-6, 6) * free * weight)
    room_after_db = (room_db + error_db + 0.6 * drift_db).masked_fill(~occupied, 20.0)
    columns = [
        error_db,
        drift_db,
        previous(error_db),
        spare_db,
        room_db,
        room_after_db.amin(2, keepdim=True),
        room_after_db.flip(2).cummin(2).values.flip(2),
        error_db.amin(2, keepdim=True),
        middle_db - middle_db.amin(1, keepdim=True),
        2 * weight,
    ]
    messages = torch.stack(torch.broadcast_tensors(*columns), 3)
    return _signed_log(2 * messages), torch.stack([error_db, drift_db], 3).clamp(-10, 10)


def _signed_log(values: Tensor) -> Tensor:
    return values.sign() * values.abs().log1p()
