"""One episode of the closed loop, and its one scorer. For each frame,

    cost = [frame lost] + energy_price * joules + command_price * [command sent]

Links, and the first transmission of every frame, are drawn whatever the policy does. So one seed
gives all policies the same links.

The simulation keeps the network's order, which is that of the true gains. A server must not learn
them from it, so all that enters or leaves an `Episode` is by *row*, in a random order.
"""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Bools, Floats, Ints
from noma_gym._util.checks import InputError, finite_array
from noma_gym._util.units import from_db
from noma_gym.model.allocation import whole_numbers
from noma_gym.model.lora import MAX_SF, MIN_SF, N_SF, SFS
from noma_gym.packets.loop.devices import (
    HISTORY,
    Devices,
    Uplinks,
    asks_for_downlink,
    count_frames,
    receive_period,
    record_frames,
)
from noma_gym.packets.loop.links import ModelLinks, ReplayedLinks, Traces
from noma_gym.packets.loop.scenario import MAX_NB_TRANS, N_POWERS, AdrScenario
from noma_gym.packets.loop.server import AdrSettings, ServerState
from noma_gym.packets.network import PacketNetwork
from noma_gym.packets.reception import DELIVERED, UNDETECTED, Receiver
from noma_gym.packets.result import worst_tenth_of
from noma_gym.packets.simulation import MAX_LOAD

_BLOCK = 10  # frames; the worst tenth is chosen on every second block, and measured on the others
_MOST_BINS = 100  # of the timeline, so that memory does not grow with an episode


class StepOutcome(NamedTuple):
    """What one step did, by row. The last three are 0 where downlinks are not simulated.

    Attributes:
        cost: (N,) each device's, summed over the step's frames.
        airtime_s: (N,) each device's time on air.
        n_congested: frames that some gateway detected, but lost to collisions or busy demodulators.
        downlink_s: (N,) the gateways' time on air for each device.
        n_under_downlinks: frames that were lost only because a gateway was sending.
        n_denied: downlinks that were wanted and not sent.
    """

    cost: Floats
    airtime_s: Floats
    n_congested: int
    downlink_s: Any = 0.0
    n_under_downlinks: int = 0
    n_denied: int = 0


class Served(NamedTuple):
    """What became of one frame of each device. Each is (N,), or 0 for all.

    Attributes:
        is_delivered: whether it arrived.
        n_commands: 1 if a command was sent in answer.
        listening_j: the device's energy for receiving.
    """

    is_delivered: Bools
    n_commands: Any = 0
    listening_j: Any = 0.0


class Episode:
    """N devices that start at their highest SF and full power, and their server.

    Every command arrives; `DownlinkEpisode` sends them as real gateways do. `traces`, if given,
    replaces the model of fading and drift.

    Attributes:
        frame: how many frames each device has sent.
        device_order: (N,) for each row, its device's place in the network.
        timeline: (bins, 9) sums over the devices and a bin's frames: frames, those delivered,
            joules, and frames at each SF.
    """

    figure_names: ClassVar[tuple[str, ...]] = (
        "cost",
        "mean_delivery",
        "worst_tenth",
        "mj_per_frame",
        "commands_per_frame",
    )

    def __init__(
        self, network: PacketNetwork, scenario: AdrScenario, traces: Traces | None, rng: Generator
    ) -> None:
        self.network = network
        self.scenario = scenario
        self.frame = 0
        self.seed = int(rng.integers(2**63))
        streams = np.random.default_rng(self.seed).spawn(4)
        self._rng, self._repeat_rng, order_rng, self._downlink_rng = streams
        self.device_order = order_rng.permutation(network.n_nodes)
        self._row_of_device = self.device_order.argsort()
        self.links: ModelLinks | ReplayedLinks = (
            ReplayedLinks(network, traces, self._rng)
            if traces
            else ModelLinks(network, scenario.fading, self._rng)
        )
        n_nodes = network.n_nodes
        highest = network.max_sf - MIN_SF
        self._airtime_s = network.airtime_s(SFS[None])
        # Devices of unequal periods share one that has the same total traffic.
        self._period_s = 1 / np.mean(1 / network.period_s)
        self._duty_copies = scenario.duty_cycle * network.period_s[:, None] / self._airtime_s
        self._watts = scenario.energy_j(1.0, scenario.powers_dbm)
        self._power_mw = from_db(scenario.powers_dbm)
        self._receiver = Receiver.of(scenario)
        self.devices = Devices(
            sf_index=highest.copy(),
            power_index=np.zeros(n_nodes, np.int64),
            nb_trans=np.ones(n_nodes, np.int64),
            max_sf_index=highest,
            counter=np.zeros(n_nodes, np.int64),
            since_downlink=np.zeros(n_nodes, np.int64),
            n_entries=np.zeros(n_nodes, np.int64),
            history=np.zeros((n_nodes, HISTORY, 3)),
        )
        self._heard = np.zeros(n_nodes, bool)
        self._delivered = np.zeros((2, n_nodes))
        self._n_by_half = np.zeros(2)
        self._n_commands = 0
        # A bin has whole steps, since commands crowd into a step's first frames.
        n_steps = math.ceil(scenario.n_frames / scenario.uplinks_per_step)
        self._frames_per_bin = scenario.uplinks_per_step * math.ceil(n_steps / _MOST_BINS)
        self.timeline = np.zeros((math.ceil(scenario.n_frames / self._frames_per_bin), 3 + N_SF))

    @property
    def is_over(self) -> bool:
        return self.frame == self.scenario.n_frames

    @property
    def _bin(self) -> int:
        """The present frame's row of the timeline."""
        return self.frame // self._frames_per_bin

    @property
    def settings(self) -> AdrSettings:
        """A copy of those that the devices use now."""
        devices = self.devices
        order = self.device_order
        return AdrSettings(
            devices.sf_index[order] + MIN_SF, devices.power_index[order], devices.nb_trans[order]
        )

    def server_state(self) -> ServerState:
        """A copy of what the server knows."""
        order = self.device_order
        return ServerState(
            self.scenario,
            self.settings,
            self.network.max_sf[order],
            self._airtime_s.take(order, axis=0),
            self._heard[order],
            self.devices.n_entries[order],
            self.devices.history.take(order, axis=0),
            episode=lambda: self,
            region=self.network.region,
        )

    def truth(self) -> tuple[Floats, Floats]:
        """(N, G) gains in dB with their drift, and their fading's m. No real policy may look."""
        gain_db, m = self.links.truth()
        return gain_db[self.device_order], m[self.device_order]

    def step(self, wanted: AdrSettings) -> StepOutcome:
        """Take the policy's orders, and then let each device send `uplinks_per_step` frames.

        `wanted` must be valid. An SF or a power index past a device's last is taken as that.
        """
        scenario = self.scenario
        sf, power_index, nb_trans = (x[self._row_of_device] for x in wanted)
        sf_index = np.minimum(sf - MIN_SF, self.devices.max_sf_index)
        power_index = np.minimum(power_index, scenario.max_power_index)
        is_commanded = self._take_orders(np.array([sf_index, power_index, nb_trans]))
        self._n_commands += int(is_commanded.sum())

        cost = np.where(is_commanded, scenario.command_price, 0.0)
        airtime_s = np.zeros(cost.size)
        self._heard = np.zeros_like(self._heard)
        n_congested = 0
        for _ in range(min(scenario.uplinks_per_step, scenario.n_frames - self.frame)):
            frame_cost, on_air_s, congested = self._send_frames()
            cost += frame_cost
            airtime_s += on_air_s
            n_congested += congested
        return StepOutcome(cost[self.device_order], airtime_s[self.device_order], n_congested)

    def _take_orders(self, orders: Ints) -> Bools:
        """Command the devices that were heard, and return which. `orders` is as for `_obey`."""
        is_commanded = self._heard & self._differ(orders)
        self._obey(orders, is_commanded)
        return is_commanded

    def _differ(self, orders: Ints) -> Any:
        return (orders != np.array(self.devices[:3])).any(axis=0)

    def _obey(self, orders: Ints, has_command: Bools) -> None:
        """Give some devices their (3, N) `orders`: SF - 7, power index and nb_trans."""
        devices = self.devices
        for old, new in zip(devices[:3], orders, strict=True):
            np.copyto(old, new, where=has_command)
        devices.since_downlink[has_command] = 0
        devices.n_entries[has_command] = 0

    def _serve(self, uplinks: Uplinks, copies: Ints) -> Served:
        """Record the frames that arrived. A device that asks for a downlink then has one."""
        is_delivered = record_frames(self.devices, uplinks)
        count_frames(self.devices, is_delivered & asks_for_downlink(self.devices))
        return Served(is_delivered)

    def _repeat_gain(self, nodes: Ints, copy: Ints, first_gain: Floats) -> Floats:
        """As `links.gain`, for repeats. `first_gain` is (N, G), of the frames' first copies."""
        return self.links.gain(nodes, copy, self._repeat_rng)

    def _send_frames(self) -> tuple[Floats, Floats, int]:
        """One frame from each device: its cost and its time on air; and `n_congested`."""
        scenario = self.scenario
        devices = self.devices
        n_nodes = self.network.n_nodes
        own = np.arange(0, N_SF * n_nodes, N_SF) + devices.sf_index
        airtime_s = self._airtime_s.take(own)
        allowed = self._duty_copies.take(own)
        uniform = self._rng.random((3, n_nodes))
        first_gain = self.links.gain(slice(None), 0, self._rng)
        # Where the duty cycle allows less than one transmission a period, some frames are not sent.
        copies = np.maximum(
            np.minimum(devices.nb_trans, allowed).astype(np.int64), uniform[2] < allowed
        )
        node = np.flatnonzero(copies)
        uniform = uniform[:2]
        gain = self._with_loss(first_gain, slice(None), self._rng)
        if node.size < n_nodes:
            uniform = uniform[:, node]
            gain = gain[node]
        seconds = np.flatnonzero(copies > 1)
        if seconds.size:
            again = np.append(seconds, np.flatnonzero(copies > 2))
            copy = np.where(np.arange(again.size) < seconds.size, 1, 2)
            rng = self._repeat_rng
            repeat_gain = self._repeat_gain(again, copy, first_gain)
            gain = np.vstack([gain, self._with_loss(repeat_gain, again, rng)])
            node = np.append(node, again)
            uniform = np.hstack([uniform, rng.random((2, again.size))])
        on_air_s = copies * airtime_s
        energy_j = on_air_s * self._watts[devices.power_index]
        by_sf = np.bincount(devices.sf_index, minlength=N_SF)  # before any device backs off

        gain = gain * self._power_mw[devices.power_index[node], None]
        n_demodulators = min(scenario.n_demodulators or 0, node.size)
        uplinks = receive_period(
            self._receiver,
            devices.sf_index,
            node,
            np.ascontiguousarray(uniform),
            gain,
            airtime_s[node],
            self._period_s,
            scenario.n_channels,
            n_demodulators,
        )
        is_delivered, n_commands, listening_j = self._serve(uplinks, copies)
        energy_j += listening_j
        cost = np.where(is_delivered, 0.0, 1.0) + scenario.energy_price * energy_j
        cost += scenario.command_price * n_commands
        self._n_commands += int(np.sum(n_commands))
        self._heard |= is_delivered
        half = self.frame // _BLOCK % 2
        self._delivered[half] += is_delivered
        self._n_by_half[half] += 1
        self.timeline[self._bin] += n_nodes, is_delivered.sum(), energy_j.sum(), *by_sf
        self.links.advance(self._rng)
        self.frame += 1
        is_congested = (uplinks.stage > UNDETECTED) & (uplinks.stage < DELIVERED)
        return cost, on_air_s, int(is_congested.sum())

    def _with_loss(self, gain: Floats, nodes: Ints | slice, rng: Generator) -> Floats:
        """Apply the loss of a log's own network that no setting can mend."""
        network = self.network
        if network.link_loss is not None:
            gain = np.where(rng.random(gain.shape) < network.link_loss[nodes], 0.0, gain)
        if network.frame_loss is not None:
            is_lost = rng.random(len(gain)) < network.frame_loss[nodes]
            gain = np.where(is_lost[:, None], 0.0, gain)
        return gain

    def figures(self) -> dict[str, float]:
        """Means over the devices and the frames so far. The worst tenth's is 0 until the end."""
        n_frames, n_delivered, total_j = self.timeline[:, :3].sum(axis=0).tolist()
        delivery = n_delivered / max(n_frames, 1)
        energy_j = total_j / max(n_frames, 1)
        commands = self._n_commands / max(n_frames, 1)
        priced = self.scenario.energy_price * energy_j + self.scenario.command_price * commands
        # An episode of one block has no second half, so the first serves for both.
        halves = [
            x / n
            for x, n in zip(self._delivered, self._n_by_half, strict=True)
            if n and self.is_over
        ]
        return {
            "cost": 1 - delivery + priced if n_frames else 0.0,
            "mean_delivery": delivery,
            "worst_tenth": worst_tenth_of(halves[0], halves[-1]) if halves else 0.0,
            "mj_per_frame": 1000 * energy_j,
            "commands_per_frame": commands,
        }


def checked_settings(given: Any, n_nodes: int) -> AdrSettings:
    """A policy's answer as (N,) integer arrays, or an InputError unless it is valid."""
    if not isinstance(given, AdrSettings):
        raise InputError(
            f"a policy of the closed loop must return AdrSettings, not {type(given).__name__}"
        )
    limits = (MIN_SF, MAX_SF), (0, N_POWERS - 1), (1, MAX_NB_TRANS)
    return AdrSettings._make(
        whole_numbers(name, finite_array(name, values, (n_nodes,)), *limit)
        for name, values, limit in zip(given._fields, given, limits, strict=True)
    )


def check_load(scenario: AdrScenario, airtime_s: float, period_s: float) -> None:
    """Refuse traffic so dense that receiving it would take time quadratic in the devices.

    `airtime_s` is that of the longest frame, and `period_s` the time between a device's frames.
    """
    on_air = min(MAX_NB_TRANS * airtime_s / period_s, scenario.duty_cycle)
    load = scenario.n_nodes * on_air / scenario.n_channels
    if load > MAX_LOAD:
        raise InputError(
            f"a load of {load:,.0f} packets at once on a channel is over the limit of {MAX_LOAD}; "
            "raise period_s or n_channels, or lower n_nodes"
        )
