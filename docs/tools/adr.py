"""The picture of docs/results/adr.md on `NomaLpwaAdr-v0`."""

import numpy as np
from matplotlib.figure import Figure

from docs.tools.data import Data
from noma_gym.experiments.reports.statistics import grouped
from noma_gym.experiments.results import Row
from noma_gym.pictures.figure import COLOURS

SERVERS = "chirpstack", "tts"
_PRICES = "0.25", "1", "4", "16"
_TICKS_MJ = (10, 20, 50, 100, 200)
_TICKS = (0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995)
LOGS = {"outdoor.ndjson.gz": "Saint Eynard", "tts-mqtt.txt": "UFJF"}


def gateways(row: Row) -> str:
    return "4 gateways" if "n_gateways=4" in row.scenario else "1 gateway"


def by_scenario(row: Row) -> str:
    return f"{row.n_nodes} devices, {gateways(row)}"


def _energy_and_delivery(rows: list[Row]) -> tuple[float, float]:
    energy_mj, delivery = np.array([(x.mj_per_frame, x.mean_delivery) for x in rows]).mean(axis=0)
    return energy_mj, delivery


def delivery_against_energy(data: Data) -> Figure:
    """A curve for each server over its margins, and for the rule and the agent over prices."""
    points: list[tuple[str, str, Row]] = [
        (*row.policy.split("@"), row)  # type: ignore[misc]
        for row in data.rows("adr-margins")
    ]
    points += [
        ("adr-estimate" if row.policy == "adr-estimate" else "ppo-adr", price, row)
        for price in _PRICES
        for row in data.rows(f"adr-price-{price}")
    ]
    figure = Figure((10, 4.4), layout="constrained")
    by_panel = grouped(points, lambda point: by_scenario(point[2]))
    for panel, (scenario, own) in zip(figure.subplots(1, 2), by_panel.items(), strict=True):
        curves = grouped(own, lambda point: point[0]).items()
        for (name, curve), colour, marker in zip(
            curves, COLOURS[[3, 5, 2, 0]], "s^Do", strict=True
        ):
            means = {
                label: _energy_and_delivery([row for *_, row in same])
                for label, same in grouped(curve, lambda point: point[1]).items()
            }
            kind = "margin in dB" if name in SERVERS else "energy price"
            panel.plot(
                *np.transpose([*means.values()]),
                color=colour,
                marker=marker,
                label=f"{name}, by {kind}",
            )
            offset = (-4, 5) if name in ("ppo-adr", "tts") else (5, -11)
            for at, same in grouped(means.items(), lambda item: item[1]).items():
                labels = [label for label, _ in same]
                style = {"color": colour, "fontsize": 8, "ha": "right" if offset[0] < 0 else "left"}
                panel.annotate(", ".join(labels), at, offset, textcoords="offset points", **style)
        # On these scales, halving the energy or a small share of losses is one step anywhere.
        panel.set(title=scenario, xscale="log", yscale="logit", xmargin=0.08, ymargin=0.08)
        panel.set(xlabel="mJ a frame", ylabel="mean delivery")
        panel.set_xticks(_TICKS_MJ, [str(x) for x in _TICKS_MJ])
        shown = [x for x in _TICKS if panel.get_ylim()[0] < x < panel.get_ylim()[1]]
        panel.set_yticks(shown, [f"{100 * x:g}%" for x in shown])
        panel.minorticks_off()
        panel.grid(alpha=0.25)
    legend = panel.get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=4, frameon=False)
    return figure
