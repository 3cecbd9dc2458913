"""The table and the picture of PPO alone, in docs/results/rates.md."""

import numpy as np
from matplotlib.figure import Figure

from docs.tools.data import Data
from docs.tools.grids import grid, mean_of
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.statistics import grouped, ratio
from noma_gym.pictures.figure import COLOURS

_SIZES = (100, 4000)
_POLICIES = {
    "runs/mlp": "stock MlpPolicy",
    "runs/alone/untrained": "our policy, untrained",
    "runs/alone-reward": "with the scalar reward only",
    "runs/alone-no-sinr": "with the nodes' rates, and no SINR layers",
    "runs/alone-one-step": "with the nodes' rates, as a policy gradient: one step on a rollout",
    "runs/alone": "with the nodes' rates: alone",
    "runs/alone-long": "the same for longer: alone-long",
    "greedy": "the rule greedy",
}
_CURVES = {
    "alone": "our policy, the nodes' rates",
    "alone-reward": "our policy, the scalar reward only",
    "mlp": "stock MlpPolicy",
}


def side_by_side(data: Data) -> Table:
    rows = [x for x in data.rows("stock", "alone", "sizes") if x.n_nodes in _SIZES]
    table = grid(rows, mean_of(ratio), policies=_POLICIES, corner="minimum rate / the paper's")
    body = []
    for line, policy in zip(table.body, _POLICIES, strict=True):
        seconds = [run[-1]["seconds"] for run in data.runs.get(policy.removeprefix("runs/"), [])]
        body.append([*line, f"{np.mean(seconds) / 60:.1f}" if seconds else "-"])
    return Table([*table.header, "minutes of training"], body)


def curves(data: Data) -> Figure:
    figure = Figure((8.0, 3.8), layout="constrained")
    handles = {}
    for panel, n_nodes in zip(figure.subplots(1, 2, sharey=True), _SIZES, strict=True):
        for (name, label), colour, marker in zip(
            _CURVES.items(), COLOURS[[0, 4, 2]], "os^", strict=True
        ):
            for history in data.runs[name]:
                if own := grouped(history, lambda entry: entry["n_nodes"]).get(n_nodes):
                    steps, ratios = [x["steps"] / 1000 for x in own], [x["ratio"] for x in own]
                    style = {"color": colour, "marker": marker, "ms": 3, "lw": 1}
                    (handles[label],) = panel.plot(steps, ratios, **style)
        handles["the paper"] = panel.axhline(1, color="black", linestyle="--", lw=1)
        panel.set(title=f"{n_nodes} nodes", xlabel="thousands of environment steps", ylim=(0, 1.4))
        panel.grid(alpha=0.25)
    figure.axes[0].set_ylabel("minimum rate over the paper's")
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=2, frameon=False)
    return figure


TABLES = {"alone": side_by_side}
