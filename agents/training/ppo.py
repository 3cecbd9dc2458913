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

    `clip_range` is epsilon. `entropy_coef` weights the entropy bonus, at this point of its
    schedule.
    """

    def __init__(self, clip_range: float, entropy_coef: float) -> None:
        self.clip_range = clip_range
        self.entropy_coef = entropy_coef
        self._figures: dict[str, list[float]] = defaultdict(list)

    def surrogate(self, log_prob: Tensor, old_log_prob: Tensor, advantage: Tensor) -> Tensor:
        """The clipped surrogate of each choice, which training raises.

        `log_prob` is under the present policy, with a gradient, and `old_log_prob` is from when the
        choices were sampled. `advantage` broadcasts to their shape.
        """
        ratio = (log_prob - old_log_prob).clamp(max=_MAX_LOG_RATIO).exp()
        clipped = ratio.clamp(1 - self.clip_range, 1 + self.clip_range)
        surrogate = torch.minimum(advantage * ratio, advantage * clipped)
        with torch.no_grad():
            self.record("policy_gradient_loss", -surrogate)
            self.record("approx_kl", ratio - 1 - ratio.clamp(min=1e-30).log())
            self.record("clip_fraction", (ratio != clipped).float())
        return surrogate

    def record(self, name: str, values: Tensor) -> None:
        """Have the mean of `values` logged in TensorBoard as `train/name`."""
        self._figures[name].append(values.detach().mean().item())

    @property
    def figures(self) -> dict[str, float]:
        """The mean of each figure that was recorded."""
        return {name: sum(values) / len(values) for name, values in self._figures.items()}


def entropy(log_probs: Tensor) -> Tensor:
    """H = -sum p ln p in nats, of categorical distributions along the last axis."""
    return -(log_probs.exp() * log_probs).sum(-1)
