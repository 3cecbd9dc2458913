"""A LoopScene as a Matplotlib figure."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from noma_gym.pictures.figure import COLOURS, add_legend, titled_figure
from noma_gym.pictures.loop_scene import LoopScene


def draw(scene: LoopScene, figure: Figure | None = None) -> Figure:
    """Draw the devices' SFs, their delivery and their energy, over time."""
    figure = titled_figure(scene.title, figure)
    n_frames = scene.scenario.n_frames
    sfs, delivery, energy = panels = figure.subplots(1, 3)
    played = scene.timeline[scene.timeline[:, 0] > 0]
    edges = np.minimum(np.arange(len(played) + 1) * n_frames / len(scene.timeline), scene.frame)
    means = played[:, 1:] / played[:, :1]
    if len(played):
        delivery.stairs(means[:, 0], edges, baseline=None, color="black")
        energy.stairs(1000 * means[:, 1], edges, baseline=None, color="black")
        for top, colour in reversed([*zip(means[:, 2:].cumsum(axis=1).T, COLOURS, strict=True)]):
            sfs.stairs(top, edges, fill=True, color=colour)
    for panel, label in zip(panels, ("devices by SF", "delivery", "mJ a frame"), strict=True):
        panel.set(xlabel="frames of each device", ylabel=label, xlim=(0, n_frames))
        panel.grid(alpha=0.25)
    sfs.set_ylim(0, 1)
    energy.set_ylim(bottom=0)
    sfs.yaxis.set_major_formatter(PercentFormatter(1))
    delivery.yaxis.set_major_formatter(PercentFormatter(1))
    add_legend(figure, {})
    return figure
