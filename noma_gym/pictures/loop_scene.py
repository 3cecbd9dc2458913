"""What a picture of the closed loop shows."""

from dataclasses import dataclass

from noma_gym._util.arrays import Floats
from noma_gym.model.lora import SFS
from noma_gym.packets.loop import AdrScenario
from noma_gym.packets.loop.downlink_episode import ALLOWANCES, DOWNLINKS, LOSSES


@dataclass(frozen=True)
class LoopScene:
    """An episode so far.

    Attributes:
        scenario: its settings.
        frame: how many frames each device has sent.
        timeline, figures: those of its `Episode`.
        downlink_timeline: that of a `DownlinkEpisode`.
    """

    scenario: AdrScenario
    frame: int
    timeline: Floats
    figures: dict[str, float]
    downlink_timeline: Floats | None = None

    @property
    def title(self) -> str:
        n_gateways = self.scenario.n_gateways
        gateways = "gateways" if n_gateways > 1 else "gateway"
        size = f"{self.scenario.n_nodes:,} devices and {n_gateways} {gateways}"
        if not self.frame:
            return f"{size}, before the first frame"
        figures = self.figures
        return (
            f"{size}, after {self.frame:,} frames: delivery {figures['mean_delivery']:.1%}, "
            f"{figures['mj_per_frame']:.0f} mJ a frame, cost {figures['cost']:.3f}"
        )

    def text(self) -> str:
        """The scene as a few lines for a terminal."""
        played = self.timeline[self.timeline[:, 0] > 0]
        if not played.size:
            return f"{self.title}\n"
        shares = zip(SFS, played[-1, 3:] / played[-1, 0], strict=True)
        lines = [self.title, ", ".join(f"SF{sf}: {share:.0%}" for sf, share in shares)]
        if self.downlink_timeline is not None:
            for names in LOSSES, DOWNLINKS, ALLOWANCES:
                lines.append(", ".join(f"{name} {self.figures[name]:.1%}" for name in names))
        return "\n".join(lines) + "\n"
