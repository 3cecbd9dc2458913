"""A Scene as a Matplotlib figure."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from noma_gym._util.arrays import Floats
from noma_gym.model.allocation import Allocation
from noma_gym.model.lora import MIN_SF, SFS
from noma_gym.model.selective import SelectiveNetwork
from noma_gym.pictures.scene import Scene

SIZE_IN = (12.0, 4.2)
# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = np.array(["#0072B2", "#56B4E9", "#009E73", "#E69F00", "#D55E00", "#CC79A7"])
_NOT_CHOSEN = "#B0B0B0"
RING_MARK: dict[str, Any] = {"marker": "o", "color": "black", "fillstyle": "none"}
RING: dict[str, Any] = {"facecolors": "none", "edgecolors": "black"}


def draw(scene: Scene, figure: Figure | None = None) -> Figure:
    """Draw the map (if positions are known), received power in decoding order, and sorted rates.

    With a gain for each channel, those gains take the map's place.
    """
    figure = titled_figure(scene.title, figure)
    position_m = scene.position_m
    n_nodes = scene.network.n_nodes
    is_selective = isinstance(scene.network, SelectiveNetwork)
    panels = list(figure.subplots(1, 3 if is_selective or position_m is not None else 2))
    marks: dict[str, Any] = {}
    if isinstance(scene.network, SelectiveNetwork):
        _channel_gains(panels.pop(0), scene, scene.network.channel_gain_db)
        marks = {"channels not chosen": {"marker": ".", "color": _NOT_CHOSEN}}
    elif position_m is not None:
        _map(panels.pop(0), scene, position_m)
        if scene.network.distance_m is not None:
            marks = {"gateway": {"marker": "^", "color": "black"}}

    _dots(panels[0], scene, scene.decoding.restored(np.arange(n_nodes)), scene.received_db)
    at = "" if scene.allocation else " at 0 dBm"
    panels[0].set(xlabel="decoding order", ylabel=f"received power over noise{at} (dB)")
    panels[1].set(xlabel="nodes, slowest first", ylabel="rate (bit/s)")
    for panel in panels:
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        panel.grid(alpha=0.25)
    if scene.rate_bps is not None:
        _rates(panels[1], scene, scene.rate_bps)
        add_legend(figure, marks | {scene.bottleneck_label: RING_MARK | {"markersize": 11}})
    return figure


def titled_figure(title: str, figure: Figure | None) -> Figure:
    """The given figure, cleared, or a new one: empty but for its title."""
    figure = figure or Figure(SIZE_IN, dpi=100)
    figure.clear()
    figure.set_layout_engine("constrained")
    figure.suptitle(title)
    return figure


def scatter_by_sf(panel: Axes, allocation: Allocation | None, x: Any, y: Any) -> float:
    """Draw a dot for each node in its SF's colour, and return the dots' size."""
    size = float(np.clip(400 / np.sqrt(len(x)) - 2, 4, 45))
    colour = COLOURS[allocation.sf - MIN_SF] if allocation else "grey"
    panel.scatter(x, y, s=size, c=colour, linewidths=0)
    return size


def add_legend(figure: Figure, marks: dict[str, Any]) -> None:
    """List the SFs' colours under the figure, and then `marks`: marker styles by label."""
    marks = {f"SF{sf}": {"marker": "o", "color": COLOURS[sf - MIN_SF]} for sf in SFS} | marks
    handles = [Line2D([], [], **{"linestyle": ""} | style) for style in marks.values()]
    legend = figure.legend(handles, marks, loc="outside lower center", ncols=9, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)  # a node's name may hold dollar signs


def _dots(panel: Axes, scene: Scene, x: Any, y: Any) -> None:
    scatter_by_sf(panel, scene.allocation, x, y)
    if scene.rate_bps is not None:
        panel.scatter(x[scene.bottleneck], y[scene.bottleneck], s=150, linewidths=1.5, **RING)


def _map(panel: Axes, scene: Scene, position_m: Floats) -> None:
    _dots(panel, scene, *position_m.T)
    if scene.network.distance_m is not None:  # else the gateway's position is unknown
        panel.plot(0, 0, "^", color="black", markeredgecolor="white", markersize=11)
    panel.set_aspect("equal", adjustable="datalim")
    if scene.network.position_m is None:
        panel.set(xlabel="m (bearings are arbitrary)", ylabel="m")
    else:
        panel.set(xlabel="east (m)", ylabel="north (m)")


def _channel_gains(panel: Axes, scene: Scene, gain_db: Floats) -> None:
    rows = np.arange(len(gain_db))
    size = float(np.clip(60 / np.sqrt(rows.size), 1, 12))
    every_row = rows.repeat(gain_db.shape[1])
    panel.scatter(every_row, gain_db.ravel(), s=size, c=_NOT_CHOSEN, linewidths=0)
    if scene.allocation is not None:
        _dots(panel, scene, rows, scene.gain_db)
    panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    panel.set(xlabel="nodes, by falling mean gain", ylabel="gain on each channel (dB)")


def _rates(panel: Axes, scene: Scene, rate_bps: Floats) -> None:
    behind_bottleneck = np.arange(rate_bps.size) != scene.bottleneck
    _dots(panel, scene, np.lexsort((rate_bps, behind_bottleneck)).argsort(), rate_bps)
    if rate_bps.max() > 30 * rate_bps.min() > 0:
        panel.set_yscale("log")
    else:
        top = 1.1 * max(rate_bps.max(), 1)
        panel.set_ylim(-0.04 * top, top)
        panel.yaxis.set_major_formatter("{x:,.0f}")
