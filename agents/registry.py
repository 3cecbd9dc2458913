"""The kinds of agent. A new one is a folder beside this file, and a line in KINDS."""

from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from noma_gym._util.checks import InputError, check_choice, require_extra

if TYPE_CHECKING:
    from torch import nn

    from noma_gym.agents.kind import AgentKind

# A config's `policy`, and its subclass of `AgentKind`. They are named, not imported, so that
# PyTorch loads only when an agent is used.
KINDS = {
    "node": "noma_gym.agents.node.kind:NodeKind",
    "general": "noma_gym.agents.general.kind:GeneralKind",
    "selective": "noma_gym.agents.selective.kind:SelectiveKind",
    "paced": "noma_gym.agents.paced.kind:PacedKind",
    "packets": "noma_gym.agents.packets.kind:PacketKind",
    "adr": "noma_gym.agents.closed_loop.kind:AdrKind",
    "mlp": "noma_gym.agents.stock.kind:StockKind",
}
STOCK_KIND = "mlp"
ALGORITHMS = ("ppo", "a2c", "dqn", "sac")  # Stable-Baselines3's own


def kind_named(name: str) -> "AgentKind":
    """The kind for a name in KINDS, or in ALGORITHMS, as `agent.json` has for DQN and SAC."""
    return _loaded(check_choice("policy", STOCK_KIND if name in ALGORITHMS else name, KINDS))


def kind_of(policy: "nn.Module") -> "AgentKind":
    """The first of KINDS whose `policy_type` the policy has."""
    for kind in map(_loaded, KINDS):
        if isinstance(policy, kind.policy_type):
            return kind
    raise InputError(f"{type(policy).__name__} is the policy of no kind in {', '.join(KINDS)}")


@cache
def _loaded(name: str) -> "AgentKind":
    require_extra("train", "Training or running an agent")
    return resolve_name(KINDS[name])(name)
