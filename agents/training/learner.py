"""`Learner`: what an agent supplies for training, which is its rollouts and its loss."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple

from torch import Tensor, nn

from noma_gym.agents.training.ppo import PpoObjective
from noma_gym.model.sampling import stream


class Progress(NamedTuple):
    """The steps of a phase of training: so far, and in all."""

    done: int
    total: int

    @property
    def remaining(self) -> float:
        """From 1 at the start to 0 at the end. All schedules are functions of this."""
        return max(1 - self.done / self.total, 0.0)

    def geometric(self, first: float, last: float) -> float:
        """The value now of a schedule that goes from `first` to `last` by equal factors."""
        return last * (first / last) ** self.remaining


class Rollout(NamedTuple):
    """What one call of `collect` gives. An update learns from `Ppo.batches` of these.

    Attributes:
        n_steps: what it counts towards the config's `steps`.
        batches: in any form that the learner's `loss` takes.
        mean_return: of its episodes, to be logged; or None.
    """

    n_steps: int
    batches: Sequence[Any]
    mean_return: float | None = None


class Learner(ABC):
    """An agent's part in training. The trainer calls `collect`, then `minibatches` and `loss`."""

    policy: nn.Module
    # Whether the schedules count a rollout's steps before its update. A seed's result depends on
    # this, so it stays as each shipped agent was trained.
    counts_steps_first: ClassVar[bool] = False

    def seed(self, seed: int) -> None:
        """Start on new networks. Called at the start of training, and after each checkpoint.

        Draw every network from `self.rng`, and carry nothing but the weights over this call. A
        resumed run then ends exactly as an unbroken one, and no test network is trained on.
        PyTorch's own generator has been given `seed` already.
        """
        self.rng = stream("train", seed)

    @abstractmethod
    def collect(self, progress: Progress) -> Rollout:
        """Play the present policy, and work out the advantage of each choice."""

    def minibatches(self, rollout: Rollout) -> Iterable[Sequence[Any]]:
        """For each optimiser step of one epoch, the batches whose gradients it adds up.

        By default the whole rollout is one step.
        """
        return [rollout.batches]

    def parameter_groups(self) -> list[list[nn.Parameter]]:
        """The sets of weights whose gradients are clipped apart. By default all are one set."""
        return [list(self.policy.parameters())]

    @abstractmethod
    def loss(self, batch: Any, ppo: PpoObjective) -> Tensor:
        """The scalar to lower, for one batch from `minibatches` under the present weights."""
