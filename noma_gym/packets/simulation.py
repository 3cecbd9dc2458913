"""The one scorer of the packet model. It runs in blocks, so memory does not grow with a run.

Traffic and fading do not depend on the allocation, so one seed compares allocations on common
random numbers. A node that sends less often than the mean also gets *probes*, up to that mean:
packets that count toward its delivery but disturb no other. Its delivery is then estimated as
precisely as an average node's.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.checks import InputError, check_integer, seeded_generator
from noma_gym._util.compiled import kernel
from noma_gym._util.units import from_db
from noma_gym.model import lora
from noma_gym.model.allocation import Allocation, checked_copy, warn_if_milliwatts
from noma_gym.packets import reception
from noma_gym.packets.network import PacketNetwork, require_packets
from noma_gym.packets.reception import UNSENT, Packets, Receiver, Stages
from noma_gym.packets.result import PacketResult

PACKETS_PER_NODE = 200
MAX_RECEPTIONS = 2 * 10**9  # packets times gateways, in one run
MAX_LOAD = 200  # packets that start on one channel within the longest frame
_BLOCK = 8192
_SIC_MARGIN_FRAMES = 8  # how far a chain of cancellations is followed across the edge of a block


class _Traffic(NamedTuple):
    """(N,) arrays that say what each node sends.

    Attributes:
        keep, alias: Walker's alias table, which draws the sender of a packet in O(1).
        sent: the share of its packets that the duty cycle allows.
        real_share: the share that is sent and is not a probe.
        airtime_s, sf_index: of its frames.
        channel: its channel, or -1 for a random one each packet.
    """

    keep: Floats
    alias: Ints
    sent: Floats
    real_share: Floats
    airtime_s: Floats
    sf_index: Ints
    channel: Ints


def simulate(
    network: PacketNetwork,
    allocation: Allocation,
    packets_per_node: int = PACKETS_PER_NODE,
    seed: int | Generator | None = 0,
) -> PacketResult:
    """Simulate uplink traffic under an allocation, and count what is delivered.

    Args:
        network: N nodes and G gateways, from `PacketScenario.sample` or a log.
        allocation: an SF and a power for each node, and a channel if there is no hopping. Powers
            are rounded to the allowed steps.
        packets_per_node: the mean number that a node sends; 200 by default. The standard error of
            one node's delivery is about 0.5 / sqrt(packets_per_node) at most.
        seed: an integer, 0 by default, or a generator. One seed gives every allocation the same
            traffic and fading.

    Returns:
        Delivery, losses by cause and energy, as (N,) arrays in the network's order, and their
        summaries.
    """
    scenario = require_packets(network, "simulate").scenario
    rng = seeded_generator(seed)
    allocation = checked_copy(scenario, allocation)
    warn_if_milliwatts(scenario, allocation.power_dbm)
    power_dbm = scenario.nearest_power_dbm(allocation.power_dbm)
    airtime_s = network.airtime_s(allocation.sf)
    own_per_s = 1 / network.period_s
    per_s = np.maximum(own_per_s, own_per_s.mean())
    sent = network.sent_share(airtime_s)
    channel = np.full(network.n_nodes, -1) if scenario.hopping else allocation.channel
    real_share = sent * own_per_s / per_s
    sf_index = allocation.sf - lora.MIN_SF
    traffic = _Traffic(*_alias_table(per_s), sent, real_share, airtime_s, sf_index, channel)
    length_s = check_integer("packets_per_node", packets_per_node, 1) / own_per_s.mean()
    n_frames = 1 if scenario.sic_residual == 1 else _SIC_MARGIN_FRAMES
    margin_s = n_frames * network.airtime_s(np.full(network.n_nodes, lora.MAX_SF)).max()
    _check_limits(network, traffic, per_s, length_s + 2 * margin_s)
    mean_power = np.ascontiguousarray(from_db(network.link_gain_db.T + power_dbm))
    counts = _run(network, traffic, mean_power, per_s.sum(), length_s, margin_s, rng)
    return PacketResult.of(network, counts, airtime_s, scenario.energy_j(airtime_s, power_dbm))


def _check_limits(
    network: PacketNetwork, traffic: _Traffic, per_s: Floats, length_s: float
) -> None:
    n_packets = per_s.sum() * length_s
    if n_packets * network.n_gateways > MAX_RECEPTIONS:
        raise InputError(
            f"{n_packets:,.0f} packets times {network.n_gateways} gateways is over the limit of "
            f"{MAX_RECEPTIONS:,}; lower packets_per_node, or raise period_s"
        )
    by_channel = np.bincount(traffic.channel + 1, per_s * traffic.sent)
    busiest_per_s = max(by_channel[0] / network.n_channels, *by_channel[1:], 0)
    load = busiest_per_s * traffic.airtime_s.max()
    if load > MAX_LOAD:
        raise InputError(
            f"a load of {load:,.0f} packets on one channel within the longest frame is over the "
            f"limit of {MAX_LOAD}; raise period_s or n_channels, or lower n_nodes"
        )


def _run(
    network: PacketNetwork,
    traffic: _Traffic,
    mean_power: Floats,
    per_s: float,
    length_s: float,
    margin_s: float,
    rng: Generator,
) -> Ints:
    """Count the packets that start from 0 to `length_s`, as `PacketResult.of` takes them.

    A packet is counted once all traffic within `margin_s` of it has been drawn. So the run has that
    margin at both ends, and the last packets of each block are carried into the next.
    """
    scenario = network.scenario
    n_gateways = network.n_gateways
    receiver = Receiver.of(scenario)
    counts = np.zeros((2, network.n_nodes, 5), np.int64)
    slots = min(scenario.n_demodulators or 0, 4 * MAX_LOAD * scenario.n_channels)
    free_at_s = np.full((n_gateways, slots), -np.inf)
    carried: list[np.ndarray] = []
    now_s = -margin_s
    counted_s = 0.0
    while counted_s < length_s:
        expected = (length_s + margin_s - now_s) * per_s
        size = min(_BLOCK, math.ceil(expected + 5 * math.sqrt(expected)) + 1)
        start_s = now_s + np.cumsum(rng.standard_exponential(size)) / per_s
        uniform = rng.random((2, size))
        shape = (n_gateways, size)
        is_rayleigh = scenario.fading and network.link_spread_db is None
        fading = rng.standard_exponential(shape) if is_rayleigh else np.ones(shape)
        new, power, index = _send(
            traffic, scenario.n_channels, mean_power, start_s, uniform, fading, length_s, counts
        )
        _apply_fitted_links(network, power, new.node, index, size, rng)
        stage = np.empty(power.shape, np.int8)
        for g in range(n_gateways):
            reception.admit(new, power[g], free_at_s[g], stage[g])
        arrays: list[Any] = [*new, power, stage]
        if carried:
            arrays = [np.concatenate(x, axis=-1) for x in zip(carried, arrays, strict=True)]
        packets = Packets(*arrays[:-2])
        power, stage = arrays[-2:]
        now_s = start_s[-1]
        first = np.searchsorted(packets.start_s, now_s - 2 * margin_s)
        carried = [array[..., first:].copy() for array in arrays]
        until_s = max(counted_s, min(now_s - margin_s, length_s))
        _decode_and_count(receiver, packets, power, stage, counted_s, until_s, length_s, counts)
        counted_s = until_s
    return counts


def _apply_fitted_links(
    network: PacketNetwork, power: Floats, node: Ints, index: Ints, size: int, rng: Generator
) -> None:
    """Apply each link's own spread and loss to the (G, P) `power` of the packets that are sent.

    Samples are drawn for all `size` packets, sent or not, so that they do not depend on the plan.
    """
    shape = network.n_gateways, size
    if network.link_spread_db is not None and network.scenario.fading:
        power *= from_db(rng.standard_normal(shape)[:, index] * network.link_spread_db[node].T)
    # Multiplying by a mask zeroes the lost packets in place, with no branch.
    if network.link_loss is not None:
        power *= rng.random(shape)[:, index] >= network.link_loss[node].T
    if network.frame_loss is not None:
        power *= rng.random(size)[index] >= network.frame_loss[node]


@kernel
def _send(
    traffic: _Traffic,
    n_channels: int,
    mean_power: Floats,
    start_s: Floats,
    uniform: Floats,
    fading: Floats,
    length_s: float,
    counts: Ints,
) -> tuple[Packets, Floats, Ints]:
    """Give each start time a sender and a channel, and apply the duty cycle.

    Returns the P packets that are sent, their (G, P) received powers, and their indices in
    `start_s`. Adds the rest to `counts`.
    """
    keep, alias, sent, real_share, airtime_s, sf_index, fixed = traffic
    size = start_s.size
    count = 0
    node = np.empty(size, np.int64)
    channel = np.empty(size, np.int64)
    index = np.empty(size, np.int64)
    is_real = np.empty(size, np.bool_)
    for i in range(size):
        # One uniform sample makes two choices: by its whole part, and by its fraction.
        scaled = uniform[0, i] * keep.size
        hop = uniform[1, i] * n_channels
        n = int(scaled)
        n = n if scaled - n < keep[n] else alias[n]
        duty = hop - int(hop)
        if duty < sent[n]:
            node[count] = n
            channel[count] = int(hop) if fixed[n] < 0 else fixed[n]
            index[count] = i
            is_real[count] = duty < real_share[n]
            count += 1
        elif 0 <= start_s[i] < length_s:
            counts[int(2 * start_s[i] >= length_s), n, UNSENT] += 1
    sent_s = np.empty(count)
    end_s = np.empty(count)
    sf = np.empty(count, np.int64)
    power = np.empty((len(fading), count))
    for p in range(count):
        n = node[p]
        i = index[p]
        sent_s[p] = start_s[i]
        end_s[p] = start_s[i] + airtime_s[n]
        sf[p] = sf_index[n]
    for g in range(len(fading)):
        for p in range(count):
            power[g, p] = mean_power[g, node[p]] * fading[g, index[p]]
    packets = Packets(sent_s, end_s, node[:count], channel[:count], sf, is_real[:count])
    return packets, power, index[:count]


@kernel
def _decode_and_count(
    receiver: Receiver,
    packets: Packets,
    power: Floats,
    stage: Stages,
    from_s: float,
    until_s: float,
    length_s: float,
    counts: Ints,
) -> None:
    """Decode at every gateway, and count the packets that start from `from_s` to `until_s`."""
    successor = reception.next_on_channel(packets.channel)
    start_s = packets.start_s
    node = packets.node
    for g in range(len(power)):
        reception.decode(receiver, packets, successor, power[g], stage[g])
        for i in range(start_s.size if g else 0):
            stage[0, i] = max(stage[0, i], stage[g, i])
    for i in range(start_s.size):
        if from_s <= start_s[i] < until_s:
            counts[int(2 * start_s[i] >= length_s), node[i], stage[0, i]] += 1


def _alias_table(weight: Floats) -> tuple[Floats, Ints]:
    """Walker's table: draw n uniformly, keep it with chance keep[n], and else take alias[n]."""
    keep = weight / weight.mean()
    alias = np.arange(weight.size)
    small = np.flatnonzero(keep < 1 - 1e-12).tolist()
    large = np.flatnonzero(keep > 1 + 1e-12).tolist()
    while small and large:
        short = small.pop()
        donor = large[-1]
        alias[short] = donor
        keep[donor] = keep[donor] + keep[short] - 1
        if keep[donor] < 1:
            small.append(large.pop())
    return keep, alias
