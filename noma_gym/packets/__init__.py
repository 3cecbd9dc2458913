"""The packet model: random traffic, collisions and several gateways. docs/packets.md states it.

Read `network`, then `reception` (one gateway), `simulation` and `result`.
"""

from noma_gym.packets.network import PacketNetwork, PacketScenario
from noma_gym.packets.reception import receive
from noma_gym.packets.result import PacketResult
from noma_gym.packets.simulation import simulate

__all__ = ["PacketNetwork", "PacketResult", "PacketScenario", "receive", "simulate"]
