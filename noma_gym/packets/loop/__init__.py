"""The closed loop of a network server and its devices: adaptive data rate (ADR).

Networks, reception and energy are those of the packet model. `links` makes them fade and drift,
`devices` sends frames over them, `server` is what a policy sees, and `episode` joins the three.
"""

from noma_gym.packets.loop.scenario import AdrScenario
from noma_gym.packets.loop.server import AdrSettings, ServerState

__all__ = ["AdrScenario", "AdrSettings", "ServerState"]
