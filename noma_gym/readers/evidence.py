"""Holding a fitted network against the delivery that its log's frame counters show."""

from dataclasses import replace
from typing import Any

import numpy as np

from noma_gym._util.arrays import Bools, Floats
from noma_gym.model.allocation import Allocation
from noma_gym.packets import PacketNetwork, PacketResult, simulate
from noma_gym.readers.remarks import Remark, when
from noma_gym.readers.replay import Replay
from noma_gym.readers.uplinks import traffic
from noma_gym.readers.uplinks.frames import Frames
from noma_gym.readers.uplinks.outages import long_runs

DUTY_CYCLE = (
    "it exceeds the duty cycle, and the model sends only the share that is allowed "
    "(--duty-cycle 1 lifts that limit)"
)
SF_CHANGED = "its SF changed, and the prediction is for the last one"
POWER_CHANGED = "its power changed, and the prediction is for the last one"
NOT_THE_RADIO = "loss that is not the radio's: its SNR does not explain it, and no setting mends it"
BETTER = "it delivers more than its SNR and the simulated collisions allow"
WORSE_LATELY = "it lost more of its last frames than predicted"
_RECEPTIONS = 2e7
_PACKETS_PER_NODE = (200, 20_000)
_MODEL_ERROR = 0.02
_SURPRISE = 3.0
_LEAST_OUTAGE_FRAMES = 3


def simulate_site(network: PacketNetwork, allocation: Allocation, seed: int) -> PacketResult:
    """Simulate 200 to 20,000 packets a node, to resolve 0.01 of delivery where size allows.

    Any SFs and powers are accepted, even those that a plan may not use. One seed gives every
    allocation the same traffic and fading.
    """
    count = int(np.clip(_RECEPTIONS / network.link_gain_db.size, *_PACKETS_PER_NODE))
    any_power = network.with_settings(min_power_dbm=-50, max_power_dbm=50, power_step_db=0)
    return simulate(any_power, allocation, count, seed)


def present_allocation(network: PacketNetwork, stand_in: Allocation) -> Allocation | None:
    """The settings in use, or None if the log has no SF at all.

    `stand_in` gives the channels, and the SFs that the log lacks.
    """
    sf, power_dbm = network.present_sf, network.present_power_dbm
    if sf is None or power_dbm is None or np.isnan(sf).all():
        return None
    return Allocation(stand_in.channel, np.where(np.isnan(sf), stand_in.sf, sf), power_dbm)


def with_unexplained_loss(
    network: PacketNetwork, frames: Frames, n_outage: Floats, replay: Replay
) -> tuple[PacketNetwork, list[Remark]]:
    """Give each node the `frame_loss` that its fitted links do not explain.

    `network.ids` index the log's nodes, and `n_outage` is (F,) as in `LinkFit`. The remarks say why
    a predicted delivery differs from the measured one by more than chance.
    """
    nodes = np.arange(network.n_nodes)
    node = frames.node
    counted = frames.counted
    guess = Allocation(nodes % network.n_channels, np.minimum(network.max_sf, 9), 0 * nodes)
    present = present_allocation(network, guess)
    if present is None or not counted.is_known.any():
        return network, []

    def total(values: Any) -> Any:
        return np.bincount(node, np.where(counted.is_known, values, 0))[network.ids]

    def differs_from_last(values: Floats) -> Bools:
        return np.abs(values - traffic.latest(node, values, node.max() + 1)[node]) > 0

    is_other_sf = differs_from_last(frames.sf)
    is_other_power = differs_from_last(frames.power_dbm)
    is_last = ~(is_other_sf | is_other_power)
    n_lost = np.where(is_last & np.roll(is_last, 1), counted.sent - counted.received - n_outage, 0)
    received = total(np.where(is_last, counted.received, 0))
    is_known = ~np.isnan(network.present_sf)  # type: ignore[arg-type]
    predicted = simulate_site(network, present, 0).delivery
    sent = received + total(n_lost)
    share = received / np.maximum(sent, 1)
    is_lossy = is_known & (share < predicted) & _disagree(share, sent, predicted)
    frame_loss = np.where(is_lossy, 1 - share / np.maximum(predicted, 1e-9), 0)

    predicted = predicted * (1 - frame_loss)
    sent = total(counted.sent - n_outage)
    measured = total(counted.received) / np.maximum(sent, 1)
    is_off = is_known & (sent > total(counted.is_reset)) & _disagree(measured, sent, predicted)
    is_limited = network.sent_share(network.airtime_s(present.sf)) < 1
    # A frame that only a silent link brought is measured, and is not predicted.
    is_unheard = np.isinf(frames.best([np.zeros(x.frame.size) for x in frames.heard]))
    n_arrived, n_last = replay.arrived(network.ids, network.present_budget_db)
    lately = n_arrived / n_last
    causes = {
        DUTY_CYCLE: is_off & is_limited & (measured > predicted),
        NOT_THE_RADIO: is_lossy,
        SF_CHANGED: is_off & (total(is_other_sf) > 0),
        POWER_CHANGED: is_off & (total(is_other_power) > 0),
        BETTER: is_off & (measured > predicted) & (total(is_unheard) == 0),
        WORSE_LATELY: is_known & (lately < predicted) & _disagree(lately, n_last, predicted),
    }
    named = np.select(list(causes.values()), list(causes), "").tolist()
    remarks = [_remark(n, x) for n, x in zip(network.ids.tolist(), named, strict=True) if x]
    return replace(network, frame_loss=frame_loss), remarks


def outage_remarks(frames: Frames, n_outage: Floats) -> list[Remark]:
    """Name each node's longest outage. `n_outage` is (F,), as in `LinkFit`."""
    n_lost = (frames.counted.sent - frames.counted.received).astype(float)
    is_left_out = n_outage >= _LEAST_OUTAGE_FRAMES
    runs = np.flatnonzero(is_left_out | long_runs(frames.node, n_lost))
    longest = {int(frames.node[row]): row for row in runs[np.argsort(n_lost[runs])]}
    remarks = []
    for node, row in longest.items():
        span = when("from", frames.time_s[row - 1]) + when("to", frames.time_s[row])
        how = "leaves out" if is_left_out[row] else "counts as loss, since it may be a long fade"
        lost = f"{n_lost[row]:,.0f} frames in a row were lost, which the prediction {how}"
        summary = f"an outage, which the prediction {how}"
        remarks.append(Remark(node, f"an outage{span}: {lost}", summary))
    return remarks


def _remark(node: int, cause: str) -> Remark:
    if cause == NOT_THE_RADIO:
        return Remark(node, cause, f"{cause}, so the prediction includes it")
    return Remark(node, cause, f"prediction and measurement disagree; {cause}")


def _disagree(measured: Floats, n_frames: Floats, predicted: Floats) -> Bools:
    """A likelihood-ratio test, n KL(measured || p) > 3, with p up to 0.02 from the prediction."""
    p = measured.clip(predicted - _MODEL_ERROR, predicted + _MODEL_ERROR).clip(1e-9, 1 - 1e-9)
    q = measured.clip(1e-9, 1 - 1e-9)
    return n_frames * (q * np.log(q / p) + (1 - q) * np.log((1 - q) / (1 - p))) > _SURPRISE
