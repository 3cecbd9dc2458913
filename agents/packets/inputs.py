"""What the policy sees of each node, by name. Nothing grows with the nodes or the gateways."""

import numpy as np

from noma_gym._util.arrays import Floats, Floats32
from noma_gym._util.units import from_db
from noma_gym.model.lora import SFS, THRESHOLD
from noma_gym.packets import PacketNetwork

_BEST_LINKS = 4
_GOLDEN = 0.6180339887


def inputs_of(network: PacketNetwork) -> dict[str, Floats]:
    """Each input is (N,), or one value for all nodes. Saved agents list the names.

    A node's `fade` at an SF is the ln of the share that it would lose to Rayleigh fading alone, at
    full power: the sum over its gateways of ln(1 - exp(-threshold / SNR)).
    """
    scenario = network.scenario
    n_nodes = network.n_nodes
    airtime_s = network.airtime_s(SFS[None])
    padded = np.hstack([network.link_gain_db, np.full((n_nodes, _BEST_LINKS), -np.inf)])
    snr_db = np.maximum(-np.sort(-padded)[:, : 2 * _BEST_LINKS] + scenario.max_power_dbm, -50)
    fade = np.log(-np.expm1(-THRESHOLD / from_db(snr_db)[..., None]) + 1e-9).sum(axis=1)
    rank = (-fade[:, -1]).argsort(kind="stable").argsort()
    tenth, half = np.quantile(fade[:, -1], [0.9, 0.5])
    load = (network.sent_share(airtime_s) * airtime_s / network.period_s[:, None]).sum(axis=0)
    share = (rank + 0.5) / n_nodes
    phase = 2 * np.pi * _GOLDEN * rank
    n_hearing = np.exp(-THRESHOLD[-1] / from_db(snr_db)).sum(axis=1).mean()
    return {
        **{f"link{i}": np.tanh(snr_db[:, i] / 25 + 0.2) * 2 for i in range(_BEST_LINKS)},
        "link_gap": np.tanh((snr_db[:, 0] - snr_db[:, 1]) / 10),
        **{f"fade_sf{sf}": np.log(0.05 - fade[:, f]) for f, sf in enumerate(SFS)},
        **{f"over_tenth_sf{sf}": np.tanh((fade[:, f] - tenth) / 2) * 2 for f, sf in enumerate(SFS)},
        **{f"sent_sf{sf}": network.sent_share(airtime_s[:, f]) - 1 for f, sf in enumerate(SFS)},
        "rank": 4 * share - 2,
        "log_rank": np.log(share) / 2 + 1,
        "in_tenth": np.tanh(20 * (0.1 - share)),
        # A fixed pattern over the ranks lets like nodes differ, even in their likeliest choices.
        "luck_sin": np.sin(phase),
        "luck_cos": np.cos(phase),
        "own_traffic": np.log(np.median(network.period_s) / network.period_s).clip(-3, 3) / 2,
        "tenth_fade": np.log(0.05 - tenth),
        "median_fade": np.log(0.05 - half) - 1,
        "load_per_channel": np.log(load[-1] / network.n_channels) / 2,
        "load_per_demodulator": np.tanh(load[-1] / (scenario.n_demodulators or np.inf) / 2) * 2,
        "gateways": np.log(network.n_gateways) - 1,
        "gateways_hearing": np.log(n_hearing),
    }


def stacked(inputs: dict[str, Floats], n_nodes: int) -> Floats32:
    return np.stack([np.broadcast_to(x, n_nodes) for x in inputs.values()], 1, dtype=np.float32)


INPUTS = list(inputs_of(PacketNetwork.from_gain_db([0.0])))
