"""A PacketScene as a Matplotlib figure."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator, PercentFormatter

from noma_gym.pictures.figure import RING, RING_MARK, add_legend, scatter_by_sf, titled_figure
from noma_gym.pictures.packet_scene import PacketScene

_GATEWAY: dict[str, Any] = {"marker": "^", "color": "black", "markeredgecolor": "white"}
_MOST_NAMED = 8
_WORST_NAMED = 3


def draw(scene: PacketScene, figure: Figure | None = None) -> Figure:
    """Draw the map, delivery against gain, and losses by cause.

    If positions are unknown, each node's best gateway takes the place of the map. If the present
    settings are known, the other two panels set each node's delivery and energy against them.
    """
    figure = titled_figure(scene.title, figure)
    network = scene.network
    result = scene.result
    places, deliveries, losses = figure.subplots(
        1, 3, width_ratios=(1.4, 1, 1 if scene.present else 0.8)
    )
    if network.position_m is not None and not np.isnan(network.position_m).all():
        _map(places, scene, network.position_m / 1000)
    else:
        _by_gateway(places, scene)
    marks = {"gateway": _GATEWAY | {"markersize": 9}, "worst tenth": RING_MARK}
    present = scene.present
    if result and present:
        _against_present(
            deliveries, scene, "delivery (%)", 100 * present.delivery, 100 * result.delivery
        )
        losses.set(xscale="log", yscale="log")
        _against_present(
            losses, scene, "mJ a packet", 1000 * present.energy_j, 1000 * result.energy_j
        )
        add_legend(figure, marks | {"unchanged": {"linestyle": "--", "color": "grey"}})
        return figure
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
    _loss_bars(losses, scene)
    add_legend(figure, marks)
    return figure


def _against_present(panel: Axes, scene: PacketScene, what: str, now: Any, planned: Any) -> None:
    ends = [np.nanmin([now, planned]) * 0.97, np.nanmax([now, planned]) * 1.01]
    panel.plot(ends, ends, "--", color="grey", linewidth=1, zorder=0)
    _dots(panel, scene, now, planned)
    panel.set(xlabel=f"present {what}", ylabel=f"planned {what}")
    panel.grid(alpha=0.25)
    if panel.get_xscale() != "log":
        return
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if ends[1] > 3 * ends[0] else "all"))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(NullLocator())


def _loss_bars(panel: Axes, scene: PacketScene) -> None:
    losses = scene.losses()
    for group, offset, colour in ("all nodes", -0.2, "silver"), ("worst tenth", 0.2, "black"):
        shares = list(losses[group].values())
        panel.barh(np.arange(len(shares)) + offset, shares, 0.4, color=colour, label=group)
    panel.set_yticks(range(len(shares)), list(losses[group]))
    panel.invert_yaxis()
    panel.locator_params(axis="x", nbins=4)
    compact: dict[str, Any] = {"fontsize": 8, "columnspacing": 1, "handlelength": 1}
    panel.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), **compact)


def _dots(panel: Axes, scene: PacketScene, x: Any, y: Any) -> None:
    size = scatter_by_sf(panel, scene.allocation, x, y)
    if scene.result is not None:
        worst = scene.result.worst_nodes
        panel.scatter(x[worst], y[worst], s=2 * size, linewidths=0.7, zorder=3, **RING)


def _map(panel: Axes, scene: PacketScene, position_km: Any) -> None:
    _dots(panel, scene, *position_km.T)
    panel.set(xlabel="east (km)", ylabel="north (km)")
    panel.set_aspect("equal", adjustable="datalim")
    if (gateways_m := scene.network.gateway_position_m) is None:
        return
    # A gateway far from all nodes is pulled in to the edge, or the nodes would shrink to a dot.
    low, high = np.nanmin(position_km, axis=0), np.nanmax(position_km, axis=0)
    offset_km = gateways_m / 1000 - (low + high) / 2
    reach_km = 0.65 * (high - low).max() or np.inf
    beyond = np.maximum(np.abs(offset_km).max(axis=1) / reach_km, 1)
    shown_km = (low + high) / 2 + offset_km / beyond[:, None]
    is_few = len(beyond) <= _MOST_NAMED
    style: Any = _GATEWAY | {"linestyle": "", "markersize": 11 if is_few else 7}
    panel.plot(*shown_km[beyond == 1].T, **style)
    panel.plot(*shown_km[beyond > 1].T, **style | {"color": "white", "markeredgecolor": "black"})
    if is_few and scene.gateway_names:
        for name, place in zip(scene.gateway_names, shown_km, strict=False):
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
    spread = 0.6 * (network.ids * 0.618 % 1 - 0.5)  # jitter, so that equal gains do not overlap
    _dots(panel, scene, network.link_gain_db.argmax(axis=1) + spread, network.gain_db)
    panel.set(xlabel="best gateway", ylabel="gain (dB)", xlim=(-0.5, network.n_gateways - 0.5))
    if network.n_gateways <= _MOST_NAMED:
        gateways = range(network.n_gateways)
        names = scene.gateway_names or map(str, gateways)
        panel.set_xticks(gateways, [name[-10:] for name in names], parse_math=False)
