"""Playing another rate model with a rule that was made for the paper's."""

from collections.abc import Callable
from dataclasses import dataclass

from noma_gym.model.allocation import Allocation, Allocator
from noma_gym.model.network import Network
from noma_gym.model.rate_model import PAPER


@dataclass(frozen=True)
class PaperPlanned:
    """Warns that a rule's choice of channels and SFs ignores the network's rate model."""

    name: str
    allocator: Allocator
    warn: Callable[[str], None]

    def __call__(self, network: Network) -> Allocation:
        if isinstance(network, Network) and network.scenario.rate_tables != PAPER:
            self.warn(
                f"{self.name!r} chooses channels and SFs for the paper's rate model, and is scored "
                f"under rate_model={network.scenario.rate_model}; 'search' optimises that one"
            )
        return self.allocator(network)
