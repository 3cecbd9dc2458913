"""PPO's clipped surrogate objective (Schulman et al., 2017), for one choice at a time.

    ratio     = pi(choice) / pi_old(choice)
    surrogate = min(ratio * A, clip(ratio, 1 - epsilon, 1 + epsilon) * A)

A choice is one node's, and not a whole action. The ratio of an action is a product over N nodes,
and would leave the clip range at once.
"""

from collections import defaultdict

import torch
from torch import Tensor

_MAX_LOG_RATIO = 5  # against overflow; far outside any clip range


class PpoObjective:
    """The objective of one optimiser step. It also gathers the figures that the trainer logs.

    Args:
        clip_range: epsilon.
        entropy_coef: the weight of the entropy bonus, at this point of its schedule.
    """

    def __init__(self, clip_range: float, entropy_coef: float) -> None:
        self.clip_range, self.entropy_coef = clip_range, entropy_coef
        self._figures: dict[str, list[float]] = defaultdict(list)

    def surrogate(self, log_prob: Tensor, old_log_prob: Tensor, advantage: Tensor) -> Tensor:
        """The clipped surrogate, which training raises.

        Args:
            log_prob: of each choice under the present policy, with a gradient.
            old_log_prob: of the same choices when they were sampled.
            advantage: A, in a shape that broadcasts to theirs.

        Returns:
            One value for each choice.
        """
        ratio = (log_prob - old_log_prob).clamp(max=_MAX_LOG_RATIO).exp()
        clipped = ratio.clamp(1 - self.clip_range, 1 + self.clip_range)
        with torch.no_grad():
            self.record("approx_kl", ratio - 1 - ratio.clamp(min=1e-30).log())
            self.record("clip_fraction", (ratio != clipped).float())
        return torch.minimum(advantage * ratio, advantage * clipped)

    def record(self, name: str, values: Tensor) -> None:
        """Have a figure logged.

        Args:
            name: it appears in TensorBoard as `train/name`.
            values: of any shape; their mean is logged.
        """
        self._figures[name].append(values.detach().mean().item())

    @property
    def figures(self) -> dict[str, float]:
        """The mean of each figure that was recorded."""
        return {name: sum(values) / len(values) for name, values in self._figures.items()}


def entropy(log_probs: Tensor) -> Tensor:
    """H = -sum p ln p, of categorical distributions.

    Args:
        log_probs: (..., options).

    Returns:
        (...) entropies, in nats.
    """
    return -(log_probs.exp() * log_probs).sum(-1)
