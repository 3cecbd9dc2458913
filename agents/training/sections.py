"""The tables of a training config, and all of training's defaults.

A key that a config leaves out has the value of its field here, or that of the `recipe` which the
config names. The recipes, and `NodePPO`'s defaults, are at the end.
"""

from dataclasses import dataclass, field, replace
from typing import Any

from noma_gym._util.checks import check_choice, check_integer, check_number

# Why `clip_range` or `target_kl` may have no effect.
ONE_STEP = (
    "with one optimiser step on each rollout the probability ratio is always 1, so this is a plain "
    "policy gradient"
)


@dataclass(frozen=True)
class Architecture:
    """The size of a policy.

    Attributes:
        width: of the hidden layers.
        power_rounds: message-passing rounds in the node policy's power network.
        power_std_db: the exploration noise on power at the start.
    """

    width: int = 64
    power_rounds: int = 3
    power_std_db: float = 0.5


@dataclass(frozen=True)
class Ppo:
    """PPO's settings. `trainer` has the schedules of the first two.

    For the kinds "paced" and "adr", `batch_nodes` is the size of a minibatch. For "adr",
    `group_size` is the number of networks in a batch.

    The clip acts only from the second optimiser step on a rollout, since before the first the
    probability ratio is 1. With one step on each rollout, the method is a plain policy gradient.

    Attributes:
        learning_rate: Adam's, at the start.
        entropy: the weight of the entropy bonus, at the start.
        clip_range: of the probability ratio.
        epochs: passes over each rollout.
        group_size: the samples that are compared on one network, in place of a critic.
        batch_nodes: about how many nodes' choices go into one optimiser step.
        batches: in a rollout. One policy collects them all, and an epoch takes a step on each.
    """

    learning_rate: float = 3e-3
    entropy: float = 0.08
    clip_range: float = 0.2
    epochs: int = 2
    group_size: int = 16
    batch_nodes: int = 25_000
    batches: int = 1

    def __post_init__(self) -> None:
        check_number("learning_rate", self.learning_rate, 1e-12, 10)
        check_number("entropy", self.entropy, 0, 100)
        check_number("clip_range", self.clip_range, 1e-6, 1)
        check_integer("epochs", self.epochs, 1, 1000)
        check_integer("batches", self.batches, 1, 100)
        check_integer("group_size", self.group_size, 2, 4096)
        check_integer("batch_nodes", self.batch_nodes, 1, 10**7)


@dataclass(frozen=True)
class Credit:
    """How PPO on NomaLpwa-v0 credits each choice; `agents.node.credit` has the equations.

    Attributes:
        copies: how often each sample of channels and SFs is played, with new noise on its powers.
            With 0, the default, all choices of an episode share its reward, and the rest is unused.
        source: "node_rates" credits a choice with the rates that it changes, and "reward" uses
            only the scalar reward.
        first_softness, last_softness: of the soft minimum; it falls geometrically.
        last_power_std_db: the noise on power falls geometrically to this, from
            `Architecture.power_std_db`. On a grid of powers it stays at a quarter of a step or
            more, since less would round away.
    """

    copies: int = 0
    source: str = "node_rates"
    first_softness: float = 0.15
    last_softness: float = 0.005
    last_power_std_db: float = 0.05

    def __post_init__(self) -> None:
        if self.copies:
            check_integer("copies", self.copies, 2, 1024)
        check_choice("source", self.source, ("node_rates", "reward"))
        for name in ("first_softness", "last_softness"):
            check_number(name, getattr(self, name), 1e-9, 10)
        check_number("last_power_std_db", self.last_power_std_db, 1e-4, 20)


@dataclass(frozen=True)
class AssignStart(Ppo):
    """A warm start for channel and SF, on NomaLpwaAssign-v0. With 0 `steps` it is left out."""

    steps: int = 0


@dataclass(frozen=True)
class SoftMinStart:
    """A warm start for power, by the gradient of a soft minimum of the rates.

    Attributes:
        steps: its length; 0 leaves it out.
        learning_rate: Adam's, at the start.
        first_softness, last_softness: the softness falls geometrically from one to the other.
        batch_nodes: about how many nodes are played at once.
    """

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
    """The networks on which each checkpoint is scored.

    Attributes:
        nodes: their sizes; by default those that are trained on.
        networks: how many of each size.
    """

    nodes: list[int] = field(default_factory=list)
    networks: int = 32


# PPO alone on NomaLpwa-v0, as chosen on validation networks.
ALONE_PPO = Ppo(
    learning_rate=4e-3,
    entropy=0.1,  # at 0.04, one seed of three settled early on a worse pattern of SFs
    # A second batch costs no more time than a second rollout, where a second epoch doubles it.
    batches=2,
    epochs=1,
    group_size=8,
    batch_nodes=6400,
)
ALONE_CREDIT = Credit(copies=12)
# By the name that a config gives as `recipe`: the tables that it starts from.
RECIPES: dict[str, dict[str, Any]] = {
    "alone": {"architecture": Architecture(width=32), "ppo": ALONE_PPO, "credit": ALONE_CREDIT}
}

# `NodePPO` with credit for each choice. NodePolicy's layers are twice as wide as the recipe's.
NODE_PPO_WITH_CREDIT = replace(ALONE_PPO, learning_rate=3e-3)
# `NodePPO` where all choices share the reward. Neither of the first two falls over the run.
NODE_PPO_WITH_REWARD = replace(ALONE_PPO, learning_rate=2e-3, entropy=0.02, batches=1, epochs=2)
