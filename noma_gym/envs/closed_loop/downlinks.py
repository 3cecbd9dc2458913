"""`NomaLpwaAdr-v1`: the closed loop, in which gateways send the commands as downlinks."""

from noma_gym.envs import DOWNLINKS_ID
from noma_gym.envs.closed_loop.game import AdrGame, NomaLpwaAdrEnv, NomaLpwaAdrVectorEnv
from noma_gym.envs.core.packet_networks import PacketSource
from noma_gym.packets import PacketNetwork
from noma_gym.packets.loop import DownlinkScenario
from noma_gym.packets.loop.downlink_episode import DownlinkEpisode, check_region


class DownlinkSource(PacketSource):
    def _check_measured(self, network: PacketNetwork) -> None:
        check_region(network)


class DownlinkGame(AdrGame):
    env_id = DOWNLINKS_ID
    scenario_type = DownlinkScenario
    episode_type = DownlinkEpisode
    empty_info = dict.fromkeys(DownlinkEpisode.figure_names, 0.0)
    ends_by_truncation = True
    source_type = DownlinkSource


class NomaLpwaDownlinksEnv(NomaLpwaAdrEnv):
    """`NomaLpwaAdr-v1`: `NomaLpwaAdr-v0`, with gateways that have little time to send commands.

    Observation: as in v0; `server_view=True` adds 8 entries.
    Action: as in v0. A command is tried on each of the step's frames that arrives, until the device
        has it. To keep an order standing, give it again in the next step.
    Reward: as in v0, with the energy of listening, and the price of each command that is sent.
    Ending: truncation, after `n_frames` frames of every device.
    Info: that of v0; the shares of frames `lost_too_weak`, `lost_collided`, `lost_gateway_sending`
        and `lost_duty_cycle`; `downlinks_wanted`, `_sent` and `_received` for each frame; and the
        share of each allowance so far, `used_rx1_three`, `used_rx1_five` and `used_rx2`.
    Keywords: the fields of `DownlinkScenario` and `AdrOptions`; and those in `SingleEnv`.
    """

    game_type = DownlinkGame


class NomaLpwaDownlinksVectorEnv(NomaLpwaAdrVectorEnv):
    """A batch of `NomaLpwaAdr-v1`; `NomaLpwaDownlinksEnv` describes one episode."""

    game_type = DownlinkGame
