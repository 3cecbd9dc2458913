"""The closed loop with downlinks: `Episode`, with commands that are sent as in `downlinks`.

What a policy wants for a device stands as an *order*, until the policy changes it or the device has
it. The server tries it on each frame that arrives, and pays the command's price for each that it
sends. A device that has had no downlink for 64 frames asks for one, and is sent an empty one.

After each transmission a device listens in both windows, for 25 ms at SF7 up to 197 ms at SF12, and
to any downlink that it receives, which costs energy. Its repeats come within seconds, so with a
probability of its own each has the fades of the first copy.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Bools, Floats, Ints
from noma_gym._util.checks import InputError
from noma_gym.model.lora import MIN_SF, energy_j_per_ma
from noma_gym.packets.loop import downlinks
from noma_gym.packets.loop.devices import Uplinks, asks_for_downlink, count_frames, record_frames
from noma_gym.packets.loop.downlinks import BUCKETS_S, COMMAND, DUTY_CYCLES, EMPTY, NOTHING
from noma_gym.packets.loop.episode import Episode, Served, StepOutcome
from noma_gym.packets.loop.links import Traces
from noma_gym.packets.loop.scenario import MAX_NB_TRANS, DownlinkScenario
from noma_gym.packets.loop.server import AdrSettings, ServerState
from noma_gym.packets.loop.view import ServerView
from noma_gym.packets.network import PacketNetwork
from noma_gym.packets.reception import COLLIDED, DELIVERED, NO_DEMODULATOR, UNDETECTED, UNSENT
from noma_gym.packets.regions import EU868

LOSSES = ("lost_too_weak", "lost_collided", "lost_gateway_sending", "lost_duty_cycle")
DOWNLINKS = ("downlinks_wanted", "downlinks_sent", "downlinks_received")
ALLOWANCES = ("used_rx1_three", "used_rx1_five", "used_rx2")
_OUTAGE_FRAMES = (10, 1000)
_TRIES_MEMORY = 0.9  # for each frame


def check_region(network: PacketNetwork) -> None:
    if network.region != EU868:
        raise InputError(
            f"downlinks are those of {EU868}, and this network is of {network.region}, which has "
            "other windows and limits; NomaLpwaAdr-v0 plays it without downlinks"
        )


class DownlinkEpisode(Episode):
    """An `Episode` of `NomaLpwaAdr-v1`.

    Attributes:
        shared_fades: (N,) each device's probability that a repeat has the first copy's fades.
        downlink_timeline: (bins, 10) sums as in `timeline`: frames for each of LOSSES and
            DOWNLINKS, and then the seconds taken from each allowance.
    """

    figure_names = (*Episode.figure_names, *LOSSES, *DOWNLINKS, *ALLOWANCES)
    scenario: DownlinkScenario

    def __init__(
        self,
        network: PacketNetwork,
        scenario: DownlinkScenario,
        traces: Traces | None,
        rng: Generator,
    ) -> None:
        check_region(network)
        super().__init__(network, scenario, traces, rng)
        n_nodes = network.n_nodes
        self.shared_fades = self._downlink_rng.random(n_nodes)
        if scenario.shared_fades is not None:
            self.shared_fades[:] = scenario.shared_fades
        self.downlink_timeline = np.zeros((len(self.timeline), 10))
        self._idle_j = downlinks.listening_j(scenario)
        self._left_s = np.tile(BUCKETS_S, (network.n_gateways, 1))
        self._orders = np.array(self.devices[:3])
        self._has_order = np.zeros(n_nodes, bool)
        self._gateway = np.zeros(n_nodes, np.int64)  # the one that last heard each device best
        self._tries = np.zeros(n_nodes)
        self._share_heard = 1.0
        self._downlink_s = np.zeros(n_nodes)  # in this step

    def server_state(self) -> ServerState:
        devices = self.devices
        order = self.device_order
        standing = np.where(self._has_order, self._orders, devices[:3]).take(order, axis=1)
        # Each device's share of the time on air, spread over the channels and the gateways.
        n_receivers = self.scenario.n_channels * self.network.n_gateways
        airtime_s = self._airtime_s[np.arange(order.size), devices.sf_index]
        on_air = np.minimum(devices.nb_trans * airtime_s / self._period_s, self.scenario.duty_cycle)
        view = ServerView(
            allowance_left=(self._left_s / BUCKETS_S).take(self._gateway[order], axis=0),
            share_heard=self._share_heard,
            frames_per_s=order.size / self._period_s / n_receivers,
            load=on_air.sum() / n_receivers,
            since_downlink=devices.since_downlink[order],
            tries=self._tries[order],
        )
        orders = AdrSettings(standing[0] + MIN_SF, standing[1], standing[2])
        return replace(super().server_state(), orders=orders, view=view)

    def step(self, wanted: AdrSettings) -> StepOutcome:
        before = self._totals()
        self._downlink_s[:] = 0
        outcome = super().step(wanted)
        count = {name: round(x - before[name]) for name, x in self._totals().items()}
        return outcome._replace(
            downlink_s=self._downlink_s[self.device_order],
            n_under_downlinks=count["lost_gateway_sending"],
            n_denied=count["downlinks_wanted"] - count["downlinks_sent"],
        )

    def figures(self) -> dict[str, float]:
        """Also LOSSES and DOWNLINKS for each frame, and the share used of each of ALLOWANCES."""
        totals = self._totals()
        n_frames = max(self.frame, 1) * self.network.n_nodes
        by_frame = {name: totals[name] / n_frames for name in (*LOSSES, *DOWNLINKS)}
        refills_s = DUTY_CYCLES * self._period_s * max(self.frame - 1, 0)
        allowed_s = (self.network.n_gateways * (BUCKETS_S + refills_s)).tolist()
        used = {name: totals[name] / x for name, x in zip(ALLOWANCES, allowed_s, strict=True)}
        return super().figures() | by_frame | used

    def _totals(self) -> dict[str, float]:
        sums = self.downlink_timeline.sum(axis=0).tolist()
        return dict(zip((*LOSSES, *DOWNLINKS, *ALLOWANCES), sums, strict=True))

    def _take_orders(self, orders: Ints) -> Bools:
        self._orders = orders
        self._has_order = self._differ(orders)
        return np.zeros(self.network.n_nodes, bool)

    def _repeat_gain(self, nodes: Ints, copy: Ints, first_gain: Floats) -> Floats:
        is_shared = self._downlink_rng.random(nodes.size) < self.shared_fades[nodes]
        gain = first_gain.take(nodes, axis=0)
        fresh = np.flatnonzero(~is_shared)
        gain[fresh] = super()._repeat_gain(nodes[fresh], copy[fresh], first_gain)
        return gain

    def _serve(self, uplinks: Uplinks, copies: Ints) -> Served:
        scenario = self.scenario
        devices = self.devices
        rx2_index = scenario.rx2_sf - MIN_SF
        wanted = np.where(asks_for_downlink(devices), EMPTY, NOTHING)
        wanted[self._has_order] = COMMAND
        before_s = self._left_s.sum(axis=0)
        sent = downlinks.send_downlinks(
            uplinks, wanted, devices.sf_index, rx2_index, self._left_s, scenario.ideal_downlinks
        )
        spent_s = before_s - self._left_s.sum(axis=0)
        np.minimum(self._left_s + DUTY_CYCLES * self._period_s, BUCKETS_S, out=self._left_s)
        is_sent = sent.airtime_s > 0
        received = np.flatnonzero(is_sent)
        if not scenario.ideal_downlinks:
            gain = self.links.gain(received, MAX_NB_TRANS, self._downlink_rng)
            received = received[sent.are_received(received, gain)]
        has_downlink = np.zeros_like(is_sent)
        has_downlink[received] = True
        listening_j = copies * self._idle_j[devices.sf_index]
        listening_j[received] += scenario.receive_ma * energy_j_per_ma(sent.airtime_s[received])

        is_delivered = record_frames(devices, uplinks)
        is_tried = is_delivered & self._has_order
        count_frames(devices, has_downlink)
        self._obey(self._orders, has_downlink & is_tried)
        self._has_order &= self._differ(self._orders)
        self._skip_outages()

        self._tries = np.where(has_downlink, 0.0, _TRIES_MEMORY * self._tries + is_tried)
        np.copyto(self._gateway, sent.gateway, where=is_delivered)
        self._downlink_s += sent.airtime_s
        self._share_heard = is_delivered.mean()
        self._count(uplinks, is_delivered, wanted, is_sent.sum(), received.size, spent_s)
        return Served(is_delivered, is_sent & is_tried, listening_j)

    def _skip_outages(self) -> None:
        if self.scenario.outage_rate:
            rng = self._downlink_rng
            hit = np.flatnonzero(rng.random(self.network.n_nodes) < self.scenario.outage_rate)
            low, high = np.log(_OUTAGE_FRAMES)
            lengths = np.exp(rng.uniform(low, high, hit.size))
            self.devices.counter[hit] += lengths.astype(np.int64)

    def _count(
        self,
        uplinks: Uplinks,
        is_delivered: Bools,
        wanted: Ints,
        n_sent: int,
        n_received: int,
        spent_s: Floats,
    ) -> None:
        by_stage = np.bincount(uplinks.stage, minlength=DELIVERED + 1)
        losses = (
            by_stage[UNDETECTED],
            by_stage[NO_DEMODULATOR] + by_stage[COLLIDED],
            by_stage[DELIVERED] - is_delivered.sum(),
            by_stage[UNSENT],
        )
        n_wanted = np.count_nonzero(is_delivered & (wanted != NOTHING))
        self.downlink_timeline[self._bin] += *losses, n_wanted, n_sent, n_received, *spent_s
