"""One phase of a training run, such as a warm start or PPO, and its part of a checkpoint."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from stable_baselines3.common.utils import set_random_seed
from torch import Tensor, nn
from torch.optim import Optimizer

from noma_gym.agents.training.learner import Progress


@dataclass(eq=False)
class Phase(ABC):
    """Trains its own copy of the policy. It is a `Trainer`, or one of Stable-Baselines3's models.

    Attributes:
        name: for the progress bar and `progress.csv`.
        env_id: the environment that it trains on.
        steps, done: its length, and the steps so far.
        policy: what it trains.
        optimizers: by their names in a checkpoint.
    """

    name: str
    env_id: str
    steps: int
    policy: nn.Module
    optimizers: dict[str, Optimizer]
    done: int = 0

    @property
    def progress(self) -> Progress:
        return Progress(self.done, self.steps)

    def advance(self, until: int, seed: int, on_step: Callable[[], object]) -> None:
        """Train until `done` reaches `until`, and call `on_step` whenever it has risen.

        The result depends on `tensors()` and `seed` alone.
        """
        set_random_seed(seed)
        self._train(until, seed, on_step)

    @abstractmethod
    def _train(self, until: int, seed: int, on_step: Callable[[], object]) -> None: ...

    def tensors(self) -> dict[str, Tensor]:
        """The weights and the optimisers' state, for a checkpoint."""
        tensors = {f"policy/{name}": x for name, x in self.policy.state_dict().items()}
        for owner, optimizer in self.optimizers.items():
            for index, state in optimizer.state_dict()["state"].items():
                tensors |= {f"{owner}/{index}/{name}": x for name, x in state.items()}
        return tensors

    def restore(self, tensors: dict[str, Tensor]) -> None:
        """Go back to the checkpoint that `tensors()` gave."""
        self.policy.load_state_dict(under("policy", tensors))
        for owner, optimizer in self.optimizers.items():
            own = under(owner, tensors)
            state = {int(index): under(index, own) for index in {k.split("/")[0] for k in own}}
            optimizer.load_state_dict(optimizer.state_dict() | {"state": state})


def under(prefix: str, tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    """The tensors that are named `prefix/rest`, by `rest`. The prefix has no slash."""
    parts = ((*key.partition("/"), tensor) for key, tensor in tensors.items())
    return {name: tensor for first, _, name, tensor in parts if first == prefix}
