"""A PacketScene as a Matplotlib figure."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from noma_gym.model.lora import MIN_SF, SFS
from noma_gym.pictures.figure import COLOURS, SIZE_IN, dot_size
from noma_gym.pictures.packet_scene import PacketScene

_GATEWAY: dict[str, Any] = {
    "marker": "^",
    "color": "black",
    "markeredgecolor": "white",
    "linestyle": "",
}
_MOST_NAMED, _WORST_NAMED = 8, 3


def draw(scene: PacketScene, figure: Figure | None = None) -> Figure:
    """The map, or else each node's best gateway; delivery against gain; and losses by cause."""
    figure = figure or Figure(SIZE_IN, dpi=100)
    figure.clear()
    figure.set_layout_engine("constrained")
    figure.suptitle(scene.title)
    network, result = scene.network, scene.result
    places, deliveries, losses = figure.subplots(1, 3, width_ratios=(1.4, 1, 0.8))
    if network.position_m is not None and not np.isnan(network.position_m).all():
        _map(places, scene, network.position_m / 1000)
    else:
        _by_gateway(places, scene)
    deliveries.set(xlabel="gain of the best link (dB)", ylabel="delivery")
    deliveries.yaxis.set_major_formatter(PercentFormatter(1))
    deliveries.grid(alpha=0.25)
    losses.set(xlabel="packets lost")
    losses.xaxis.set_major_formatter(PercentFormatter(1))
    if result is None:
        return figure
    _dots(deliveries, scene, network.gain_db, result.delivery)
    worst = ", ".join(f"{scene.name(node):.16}" for node in result.worst_nodes[:_WORST_NAMED])
    deliveries.set_title(f"worst: {worst}", fontsize=9, parse_math=False)
    for offset, colour, (group, shares) in zip(
        (-0.2, 0.2), ("silver", "black"), scene.losses().items(), strict=True
    ):
        losses.barh(
            np.arange(len(shares)) + offset, list(shares.values()), 0.4, color=colour, label=group
        )
    losses.set_yticks(range(len(shares)), list(shares))
    losses.invert_yaxis()
    losses.locator_params(axis="x", nbins=4)
    losses.legend(
        frameon=False,
        fontsize=8,
        ncols=2,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        columnspacing=1,
        handlelength=1,
    )
    marks = {
        f"SF{sf}": {"marker": "o", "color": COLOURS[sf - MIN_SF], "linestyle": ""} for sf in SFS
    }
    marks |= {
        "gateway": _GATEWAY | {"markersize": 9},
        "worst tenth": _GATEWAY | {"marker": "o", "markeredgecolor": "black", "fillstyle": "none"},
    }
    handles = [Line2D([], [], **style) for style in marks.values()]
    figure.legend(handles, marks, loc="outside lower center", ncols=8, frameon=False)
    return figure


def _dots(panel: Axes, scene: PacketScene, x: Any, y: Any) -> None:
    size = dot_size(len(x))
    colour = COLOURS[scene.allocation.sf - MIN_SF] if scene.allocation else "grey"
    panel.scatter(x, y, s=size, c=colour, linewidths=0)
    if scene.result is not None:
        worst = scene.result.worst_nodes
        panel.scatter(
            x[worst],
            y[worst],
            s=2 * size,
            facecolors="none",
            edgecolors="black",
            linewidths=0.7,
            zorder=3,
        )


def _map(panel: Axes, scene: PacketScene, position_km: Any) -> None:
    _dots(panel, scene, *position_km.T)
    panel.set(xlabel="east (km)", ylabel="north (km)")
    panel.set_aspect("equal", adjustable="datalim")
    if (gateways_m := scene.network.gateway_position_m) is None:
        return
    # A gateway far from all nodes is pulled in to the edge, or the nodes would shrink to a dot.
    low, high = np.nanmin(position_km, axis=0), np.nanmax(position_km, axis=0)
    offset_km, reach_km = gateways_m / 1000 - (low + high) / 2, 0.65 * (high - low).max() or np.inf
    beyond = np.maximum(np.abs(offset_km).max(axis=1) / reach_km, 1)
    shown_km, is_few = (low + high) / 2 + offset_km / beyond[:, None], len(beyond) <= _MOST_NAMED
    style: Any = _GATEWAY | {"markersize": 11 if is_few else 7}
    panel.plot(*shown_km[beyond == 1].T, **style)
    panel.plot(*shown_km[beyond > 1].T, **style | {"color": "white", "markeredgecolor": "black"})
    for name, place in zip(scene.gateway_names or () if is_few else (), shown_km, strict=False):
        panel.annotate(
            name, place, (6, 6), textcoords="offset points", fontsize=8, parse_math=False
        )
    counts = {
        "farther out (hollow)": (beyond > 1).sum(),
        "without a position": np.isnan(beyond).sum(),
    }
    if remarks := [f"{count} {how}" for how, count in counts.items() if count]:
        panel.set_title(f"gateways: {', '.join(remarks)}", fontsize=9)


def _by_gateway(panel: Axes, scene: PacketScene) -> None:
    network = scene.network
    spread = 0.6 * (network.ids * 0.618 % 1 - 0.5)  # so that like gains do not hide each other
    _dots(panel, scene, network.link_gain_db.argmax(axis=1) + spread, network.gain_db)
    panel.set(xlabel="best gateway", ylabel="gain (dB)", xlim=(-0.5, network.n_gateways - 0.5))
    if network.n_gateways <= _MOST_NAMED:
        names = scene.gateway_names or map(str, range(network.n_gateways))
        panel.set_xticks(
            range(network.n_gateways), [name[-10:] for name in names], parse_math=False
        )
