"""The closed loop of a network server and its devices: adaptive data rate (ADR).

Networks, reception and energy are those of the packet model. `links` makes them fade and drift,
`devices` sends frames over them, `server` is what a policy sees, and `episode` joins the three.
`downlink_episode` adds the stage `downlinks`, in which gateways send the commands.
"""

from noma_gym.packets.loop.scenario import AdrScenario, DownlinkScenario
from noma_gym.packets.loop.server import AdrSettings, ServerState

__all__ = ["AdrScenario", "AdrSettings", "DownlinkScenario", "ServerState"]
