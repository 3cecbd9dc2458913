"""A Scene as text for a terminal."""

import numpy as np

from noma_gym._util.arrays import Floats
from noma_gym.model.lora import MIN_SF, SFS
from noma_gym.model.selective import SelectiveNetwork
from noma_gym.pictures.scene import Scene

_WIDTH = 60
_MAP_ROWS = 15
_BARS = np.array(list("▁▂▃▄▅▆▇█"))
_SF_MARKS = np.array(list("789ABC"))


def describe(scene: Scene) -> str:
    """The figure's three panels: a map of characters and two rows of bars."""
    lines = [scene.title]
    if (position_m := scene.position_m) is not None:
        lines += _map(scene, position_m)
    received_db = scene.received_db[scene.decoding.order]
    span = f"{received_db.min():.1f} to {received_db.max():.1f} dB"
    lines += [f"received power over noise, in decoding order ({span})", _bars(received_db)]
    if scene.allocation is not None and isinstance(scene.network, SelectiveNetwork):
        n_better = (scene.network.channel_gain_db > scene.gain_db[:, None]).sum(axis=1)
        counts = ", ".join(map(str, np.bincount(n_better, minlength=scene.network.n_channels)))
        lines.append(f"nodes on their best channel, their second best, and so on: {counts}")
    if scene.allocation is not None and scene.rate_bps is not None:
        rate_bps = np.sort(scene.rate_bps)
        counts = ", ".join(f"SF{sf}: {np.sum(scene.allocation.sf == sf)}" for sf in SFS)
        lines += [
            f"rates, slowest first ({rate_bps[0]:,.0f} to {rate_bps[-1]:,.0f} bit/s)",
            _bars(np.log1p(rate_bps)),
            f"^ {scene.bottleneck_label}",
            counts,
        ]
    return "\n".join(lines) + "\n"


def _map(scene: Scene, position_m: Floats) -> list[str]:
    half = _MAP_ROWS // 2
    east, north = (position_m / max(np.abs(position_m).max(), 1.0)).T
    rows, columns = np.rint([half * (1 - north), 2 * half * (1 + east)]).astype(int)
    grid = np.full((_MAP_ROWS, 4 * half + 1), " ")
    grid[rows, columns] = _SF_MARKS[scene.allocation.sf - MIN_SF] if scene.allocation else "."
    if scene.network.distance_m is not None:
        grid[half, 2 * half] = "+"
    return ["".join(row).rstrip() for row in grid] + ["+ gateway; 7 8 9 A B C are SF7 to SF12"]


def _bars(values: Floats) -> str:
    shown = values[np.linspace(0, values.size - 1, min(values.size, _WIDTH)).astype(int)]
    height = (shown - values.min()) / max(np.ptp(values), 1e-3)
    return "".join(_BARS[np.rint(height * (_BARS.size - 1)).astype(int)])
