"""A `PacketScenario`, which is the packet model's settings; and a `PacketNetwork` under them.

They share a file because each makes the other, as in `model.network`.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.checks import (
    InputError,
    broadcast_array,
    check_choice,
    check_integer,
    finite_array,
    float_array,
    seeded_generator,
)
from noma_gym._util.settings import about, setting
from noma_gym.model import lora
from noma_gym.model.gains import warn_if_linear
from noma_gym.model.network import PRESETS, Network, Scenario, decoding_order
from noma_gym.packets.capture import CAPTURE_DB
from noma_gym.packets.placement import JOIN_MARGIN_DB, distances_m, joined_nodes, placed_nodes
from noma_gym.packets.regions import EU868

MAX_GATEWAYS = 1000
MAX_LINKS = 10**7
MAX_PAYLOAD_BYTES = 255 - lora.FRAME_OVERHEAD_BYTES
PERIOD_RANGE_S = 1e-3, 1e9
_EU868 = PRESETS["eu868"]
_MAX_SPREAD_DB = 30
_BY_NODE = {
    "period_s": PERIOD_RANGE_S,
    "payload_bytes": (0, MAX_PAYLOAD_BYTES),
    "max_sf": (lora.MIN_SF, lora.MAX_SF),
}


@dataclass(frozen=True, kw_only=True)
class PacketScenario(Scenario):
    """A Scenario with traffic and several gateways.

    It takes all of `Scenario`'s keywords but `rate_model`. The radio's defaults are those of the
    "eu868" preset, and `power_order` affects only the allocators of the paper's model.
    """

    n_nodes: int = 1000
    radius_m: float = 3000.0
    path_loss_exponent: float = _EU868["path_loss_exponent"]
    path_gain_db: float = _EU868["path_gain_db"]
    shadowing_db: float = _EU868["shadowing_db"]
    min_power_dbm: float = _EU868["min_power_dbm"]
    max_power_dbm: float = _EU868["max_power_dbm"]
    power_step_db: float = _EU868["power_step_db"]
    antenna_gain_db: float = _EU868["antenna_gain_db"]
    sic_residual: float = 1.0  # today's gateways cancel nothing
    # As a class variable it is no keyword. Packets are decoded by the capture rule, not by a rate.
    rate_model: ClassVar[str] = "paper"  # type: ignore[misc]
    payload_bytes: int = setting(
        20, "The application's payload; a frame has 13 bytes more", (1, MAX_PAYLOAD_BYTES)
    )
    n_gateways: int = setting(1, "G, the number of gateways", (1, MAX_GATEWAYS), affects="score")
    gateway_positions_m: Any = setting(
        None,
        "(G, 2) metres east and north; by default the centre, or a ring at half the radius",
        has_flag=False,
    )
    period_s: float = setting(
        300.0, "The mean time between a node's packets, which are a Poisson process", PERIOD_RANGE_S
    )
    hopping: bool = setting(
        True, "Each packet takes a random channel, and not the allocation's", affects="score"
    )
    duty_cycle: float = setting(
        0.01, "The share of time that a node may send", (1e-9, 1), affects="score"
    )
    fading: bool = setting(
        True, "Each packet has its own Rayleigh fading at each gateway", affects="score"
    )
    n_demodulators: int | None = setting(
        8, "The packets that a gateway can follow at once; None for no limit", affects="score"
    )
    capture: str = setting(
        "goursaud",
        "The collision rule: 'goursaud', 'croce' or 'lorasim'",
        choices=tuple(CAPTURE_DB),
        affects="score",
    )
    energy_price: float = setting(1.0, "The lost frames that a joule is worth", (0, 1e6))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n_demodulators in (None, math.inf):
            self._store("n_demodulators", None)
        else:
            self._store("n_demodulators", check_integer("n_demodulators", self.n_demodulators, 1))
        given = self.gateway_positions_m
        if given is not None:
            count = self.n_gateways if self.n_gateways > 1 else max(np.size(given) // 2, 1)
            positions = finite_array("gateway_positions_m", given, (count, 2))
            self._store("gateway_positions_m", tuple(map(tuple, positions.tolist())))
            self._store("n_gateways", check_integer("n_gateways", count, 1, MAX_GATEWAYS))
        if self.n_nodes * self.n_gateways > MAX_LINKS:
            raise InputError(f"n_nodes times n_gateways is over the limit of {MAX_LINKS:,}")

    @classmethod
    def from_preset(cls, preset: str = "eu868", **keywords: Any) -> Self:
        """Build a scenario from named settings.

        Args:
            preset: "eu868", the only one for the packet model.
            keywords: those of `PacketScenario`, which override the preset.

        Returns:
            The scenario.
        """
        check_choice("preset of the packet model", preset, ["eu868"])
        return cls(**keywords)

    def sample(self, seed: int | np.random.Generator | None = None) -> "PacketNetwork":
        """Draw a network of nodes that can reach a gateway.

        Args:
            seed: an integer or a generator. By default each call draws another network.

        Returns:
            The network, strongest best link first.
        """
        gateways_m = self.gateways_m
        place = partial(placed_nodes, self.cell, self.n_nodes, gateways_m, seeded_generator(seed))
        least_db = self.min_gain_db + JOIN_MARGIN_DB
        links, position_m = joined_nodes(place, self.n_nodes, least_db, "this scenario")
        distance_m = distances_m(position_m, gateways_m)[np.arange(self.n_nodes), links.argmax(1)]
        return PacketNetwork.from_links(
            self, links, gateways_m, position_m=position_m, distance_m=distance_m
        )

    @property
    def gateways_m(self) -> Floats:
        """(G, 2) the gateways' positions: those given, or else the default layout."""
        if self.gateway_positions_m is not None:
            return np.array(self.gateway_positions_m)
        angle = 2 * np.pi * np.arange(self.n_gateways) / self.n_gateways
        ring_m = self.radius_m / 2 if self.n_gateways > 1 else 0.0
        return ring_m * np.column_stack([np.cos(angle), np.sin(angle)])


PACKET_KEYWORDS = tuple(about(PacketScenario))


@dataclass(frozen=True, eq=False, kw_only=True)
class PacketNetwork(Network):
    """N nodes and G gateways. `gain_db` is each node's best link, so any allocator takes it.

    Arrays are in the network's order: strongest best link first.

    Attributes:
        link_gain_db: (N, G) mean normalized gains; -inf where there is no link.
        period_s: (N,) the mean time between a node's packets.
        payload_bytes: (N,) the application's payload, without LoRaWAN's 13 bytes.
        max_sf: (N,) the highest SF that the packet model's allocators may give each node.
        position_m, gateway_position_m: (N, 2) and (G, 2) metres east and north, or None. One
            unknown position is NaN.
        link_spread_db: (N, G) or None. If given, a packet's gain is normal in dB around the mean,
            with this standard deviation, in place of Rayleigh fading.
        link_loss, frame_loss: (N, G) and (N,), or None. The chance that a packet is lost at one
            gateway, or at all, for a reason that no SF or power can mend.
        present_sf, present_power_dbm: (N,) the settings in use, with NaN if unknown; or None.
        n_frames: (N,) the frames, heard or missed, that the log covers of each node; or None.
        min_budget_db: (N,) or None. The least link budget, which is power less the SF's threshold,
            that a log shows to be safe. `balance` and `least-cost` keep to it as far as they can.
        region: that of the log which it was read from.
    """

    scenario: PacketScenario
    link_gain_db: Floats
    period_s: Floats
    payload_bytes: Ints
    max_sf: Ints
    gateway_position_m: Floats | None = None
    link_spread_db: Floats | None = None
    link_loss: Floats | None = None
    frame_loss: Floats | None = None
    present_sf: Floats | None = None
    present_power_dbm: Floats | None = None
    n_frames: Ints | None = None
    min_budget_db: Floats | None = None
    region: str = EU868

    @classmethod
    def from_gain_db(
        cls,
        gain_db: ArrayLike,
        *,
        distance_m: ArrayLike | None = None,
        position_m: ArrayLike | None = None,
        spread_db: ArrayLike | None = None,
        **keywords: Any,
    ) -> Self:
        """Build a network from mean gains, with the nodes in any order.

        Args:
            gain_db: (N, G) each link's mean SNR at 0 dBm, or -inf for no link; (N,) for one
                gateway.
            distance_m: (N,) distances to the best gateway; optional.
            position_m: (N, 2) metres east and north; optional.
            spread_db: each link's standard deviation in dB, in the shape of `gain_db` or as one
                number. Default: Rayleigh fading.
            keywords: those of `PacketScenario`, or `max_sf` (12 by default). `max_sf`, `period_s`
                and `payload_bytes` may be (N,) arrays.

        Returns:
            The network, strongest first. Its `ids` map back to the input.
        """
        links = checked_links(gain_db)
        warn_if_linear("the gains", links)
        n_nodes, n_gateways = links.shape
        by_node = {"max_sf": keywords.pop("max_sf", lora.MAX_SF)}
        by_node |= {x: keywords.pop(x) for x in _BY_NODE if np.ndim(keywords.get(x, 0))}
        scenario = PacketScenario.from_preset(
            **{"n_nodes": n_nodes, "n_gateways": n_gateways} | keywords
        )
        if (scenario.n_nodes, scenario.n_gateways) != links.shape:
            raise InputError(f"n_nodes and n_gateways must fit the gains, of shape {links.shape}")
        arrays = {name: _by_node(name, given, n_nodes) for name, given in by_node.items()}
        if distance_m is not None:
            arrays["distance_m"] = finite_array("distance_m", distance_m, (n_nodes,))
        if position_m is not None:
            arrays["position_m"] = finite_array("position_m", position_m, (n_nodes, 2))
        if spread_db is not None:
            shape = np.shape(gain_db) if np.ndim(spread_db) else ()
            spread = finite_array("spread_db", spread_db, shape)
            if not 0 <= spread.min() <= spread.max() <= _MAX_SPREAD_DB:
                raise InputError(f"spread_db must be from 0 to {_MAX_SPREAD_DB}")
            arrays["link_spread_db"] = np.resize(spread, links.shape)
        gateways_m = None if scenario.gateway_positions_m is None else scenario.gateways_m
        return cls.from_links(scenario, links, gateways_m, **arrays)

    @classmethod
    def from_links(
        cls,
        scenario: PacketScenario,
        link_gain_db: Floats,
        gateways_m: Floats | None,
        **arrays: Any,
    ) -> Self:
        """Build a network from arrays in any order that are already known to be valid.

        `link_gain_db` is (N, G), and `gateways_m` (G, 2) or None if unknown. `arrays` are other
        fields, each with N rows. Traffic defaults to the scenario's, and `max_sf` to 12.
        """
        order = decoding_order(link_gain_db.max(axis=1))
        for name in _BY_NODE:
            default = lora.MAX_SF if name == "max_sf" else getattr(scenario, name)
            arrays.setdefault(name, np.full(order.size, default))
        # A link with a spread is sometimes heard however weak its mean, so it counts as in reach.
        least_db = scenario.min_gain_db if "link_spread_db" in arrays else -np.inf
        arrays |= {"gain_db": link_gain_db.max(axis=1).clip(least_db), "link_gain_db": link_gain_db}
        ordered: Any = {"ids": order} | {name: array[order] for name, array in arrays.items()}
        return cls(scenario=scenario, gateway_position_m=gateways_m, **ordered)

    def with_settings(self, **keywords: Any) -> Self:
        """Change the settings, and keep the nodes, gateways and gains.

        Args:
            keywords: those of `PacketScenario`. `period_s` or `payload_bytes` applies to every
                node.

        Returns:
            A new network.
        """
        PacketScenario.from_preset(keywords.pop("preset", "eu868"))
        network = super().with_settings(**keywords)
        if network.scenario.n_gateways != self.n_gateways:
            raise InputError(f"n_gateways cannot change: the network has {self.n_gateways}")
        names = _BY_NODE.keys() & keywords  # a new value replaces each node's own
        changed: Any = {x: np.full(self.n_nodes, getattr(network.scenario, x)) for x in names}
        return replace(network, **changed)

    @property
    def n_gateways(self) -> int:
        return self.scenario.n_gateways

    @property
    def present_budget_db(self) -> Floats:
        """(N,) the link budget of the settings in use, with NaN if unknown."""
        if self.present_sf is None or self.present_power_dbm is None:
            return np.full(self.n_nodes, np.nan)
        return lora.link_budget_db(self.present_sf, self.present_power_dbm)

    def airtime_s(self, sf: ArrayLike) -> Floats:
        """The time on air of each node's frame: its payload and LoRaWAN's 13 bytes.

        `sf` and the result are (N,), or (N, ...) for several SFs a node.
        """
        size = self.payload_bytes.reshape(-1, *[1] * (np.ndim(sf) - 1)) + lora.FRAME_OVERHEAD_BYTES
        return lora.airtime_s(sf, size, self.scenario.bandwidth_hz)

    def sent_share(self, airtime_s: Floats) -> Floats:
        """The share of packets that the duty cycle allows: min(1, duty_cycle * period / airtime).

        `airtime_s` and the result are (N,) or (N, ...).
        """
        period_s = self.period_s.reshape(-1, *[1] * (airtime_s.ndim - 1))
        return np.minimum(self.scenario.duty_cycle * period_s / airtime_s, 1.0)


def require_packets(network: Network, who: str) -> PacketNetwork:
    """Refuse a network that is not of the packet model, in an error that names the caller `who`."""
    if not isinstance(network, PacketNetwork):
        raise InputError(
            f"{who} needs a PacketNetwork, as NomaLpwaPackets-v0 and allocate --model packets have"
        )
    return network


def checked_links(gain_db: ArrayLike, what: str = "gain_db") -> Floats:
    links = float_array(what, gain_db)
    if links.ndim not in (1, 2) or not links.size:
        raise InputError(f"{what} must have shape (nodes, gateways), got {links.shape}")
    if not (links < np.inf).all():
        raise InputError(f"{what} must not hold NaN or +inf; a missing link is -inf")
    return links.reshape(len(links), -1)


def _by_node(name: str, given: Any, n_nodes: int) -> Any:
    values = broadcast_array(name, given, n_nodes)
    low, high = _BY_NODE[name]
    is_whole = name != "period_s"
    wrong = (values < low) | (values > high)
    if is_whole:
        wrong |= values % 1 != 0
    if wrong.any():
        kind = "whole numbers" if is_whole else "numbers"
        raise InputError(
            f"{name} must hold {kind} from {low:g} to {high:g}, got {values[wrong][0]:g}"
        )
    return values.astype(np.int64) if is_whole else values
