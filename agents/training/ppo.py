"""PPO's objective, for one choice at a time."""

import torch
from torch import Tensor

_MAX_LOG_RATIO = 5
_MAX_GRADIENT_NORM = 0.5


def probability_ratio(log_prob: Tensor, old_log_prob: Tensor) -> Tensor:
    return (log_prob - old_log_prob).clamp(max=_MAX_LOG_RATIO).exp()


def clipped_gain(ratio: Tensor, advantage: Tensor, clip_range: float) -> Tensor:
    clipped = ratio.clamp(1 - clip_range, 1 + clip_range)
    return torch.minimum(advantage * ratio, advantage * clipped)


def clipped_step(policy: torch.nn.Module, optimizer: torch.optim.Optimizer) -> None:
    torch.nn.utils.clip_grad_norm_(policy.parameters(), _MAX_GRADIENT_NORM)
    optimizer.step()
