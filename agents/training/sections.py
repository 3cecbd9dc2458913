"""The tables of a training config."""

from dataclasses import dataclass, field

from noma_gym._util.checks import check_integer, check_number


@dataclass(frozen=True)
class Architecture:
    """NodePolicy's keywords."""

    width: int = 64
    power_rounds: int = 3
    power_std_db: float = 0.5


@dataclass(frozen=True)
class Ppo:
    """The learning rate holds for half the phase and then falls; `entropy` falls all along.

    `group_size` episodes share each network, and a rollout has about `batch_nodes` nodes.
    """

    learning_rate: float = 3e-3
    entropy: float = 0.08
    clip_range: float = 0.2
    epochs: int = 2
    group_size: int = 16
    batch_nodes: int = 25_000

    def __post_init__(self) -> None:
        check_number("learning_rate", self.learning_rate, 1e-12, 10)
        check_number("entropy", self.entropy, 0, 100)
        check_number("clip_range", self.clip_range, 1e-6, 1)
        check_integer("epochs", self.epochs, 1, 1000)
        check_integer("group_size", self.group_size, 2, 4096)
        check_integer("batch_nodes", self.batch_nodes, 1, 10**7)


@dataclass(frozen=True)
class AssignStart(Ppo):
    """A warm start for channel and SF: PPO on NomaLpwaAssign-v0."""

    steps: int = 0


@dataclass(frozen=True)
class SoftMinStart:
    """A warm start by gradient; the minimum sharpens from `first_softness` to `last_softness`."""

    steps: int = 0
    learning_rate: float = 3e-3
    first_softness: float = 0.1
    last_softness: float = 0.01
    batch_nodes: int = 2000

    def __post_init__(self) -> None:
        for name in ("learning_rate", "first_softness", "last_softness"):
            check_number(name, getattr(self, name), 1e-9, 10)
        check_integer("batch_nodes", self.batch_nodes, 1, 10**7)


@dataclass(frozen=True)
class Validation:
    """With no `nodes`, the sizes that are trained on."""

    nodes: list[int] = field(default_factory=list)
    networks: int = 32
