"""A LoopScene as a Matplotlib figure."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from noma_gym._util.arrays import Floats
from noma_gym.packets.loop.downlink_episode import ALLOWANCES, DOWNLINKS, LOSSES
from noma_gym.pictures.figure import COLOURS, SIZE_IN, add_legend, titled_figure
from noma_gym.pictures.loop_scene import LoopScene

# Not the SFs' colours, which mean something else in this figure.
_STYLES: list[dict[str, Any]] = [
    {"color": "black"},
    {"color": "grey", "linewidth": 2},
    {"color": "firebrick", "linestyle": "--"},
    {"color": "grey", "linestyle": ":"},
]


def draw(scene: LoopScene, figure: Figure | None = None) -> Figure:
    """Draw the devices' SFs, delivery and energy over time; and below them, any downlinks."""
    figure = titled_figure(scene.title, figure)
    n_frames = scene.scenario.n_frames
    has_downlinks = scene.downlink_timeline is not None
    panels = figure.subplots(2 if has_downlinks else 1, 3, squeeze=False)
    sfs, delivery, energy = panels[0]
    played = scene.timeline[scene.timeline[:, 0] > 0]
    edges = np.append(0, played[:, 0].cumsum() / scene.scenario.n_nodes)
    means = played[:, 1:] / played[:, :1]
    if len(played):
        delivery.stairs(means[:, 0], edges, baseline=None, color="black")
        energy.stairs(1000 * means[:, 1], edges, baseline=None, color="black")
        for top, colour in reversed([*zip(means[:, 2:].cumsum(axis=1).T, COLOURS, strict=True)]):
            sfs.stairs(top, edges, fill=True, color=colour)
    for panel, label in zip(panels[0], ("devices by SF", "delivery", "mJ a frame"), strict=True):
        panel.set(ylabel=label)
    for panel in panels[-1]:
        panel.set(xlabel="frames of each device")
    for panel in panels.flat:
        panel.set(xlim=(0, n_frames))
        panel.grid(alpha=0.25)
    if has_downlinks:
        figure.set_figheight(1.6 * SIZE_IN[1])
        _draw_downlinks(scene, edges, *panels[1])
    sfs.set_ylim(0, 1)
    energy.set_ylim(bottom=0)
    sfs.yaxis.set_major_formatter(PercentFormatter(1))
    delivery.yaxis.set_major_formatter(PercentFormatter(1))
    add_legend(figure, {})
    return figure


def _draw_downlinks(
    scene: LoopScene, edges: Floats, losses: Axes, downlinks: Axes, allowances: Axes
) -> None:
    assert scene.downlink_timeline is not None
    n_bins = len(edges) - 1
    by_frame = scene.downlink_timeline[:n_bins] / scene.timeline[:n_bins, :1]
    counted = (*LOSSES, *DOWNLINKS)
    for panel, names in (losses, LOSSES), (downlinks, DOWNLINKS):
        for name, style in zip(names, _STYLES, strict=False):
            label = name.partition("_")[2].replace("_", " ")
            values = by_frame[:, counted.index(name)]
            panel.stairs(values, edges, baseline=None, label=label, **style)
        panel.set_ylim(0, 1.35 * panel.get_ylim()[1])  # room for the legend
        panel.legend(loc="upper right", ncols=2, fontsize=8, frameon=False)
    losses.set(ylabel="frames lost, by cause")
    downlinks.set(ylabel="downlinks a frame")
    used = [scene.figures[name] for name in ALLOWANCES]
    bars = allowances.bar(["RX1 on\n3 channels", "RX1 on\nthe others", "RX2"], used, color="grey")
    allowances.bar_label(bars, fmt="{:.0%}")
    allowances.set(xlim=(-0.6, 2.6), ylim=(0, 1.1), xlabel="", ylabel="allowance used so far")
    for panel in losses, allowances:
        panel.yaxis.set_major_formatter(PercentFormatter(1))
