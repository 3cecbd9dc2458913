"""The networks of the packet model's games: drawn, made by a gain model, or fitted to a log."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.random import Generator

from noma_gym.envs.core.networks import NetworkSource
from noma_gym.model.network import Network, Scenario, check_fit_for_measured
from noma_gym.model.sampling import GainModel
from noma_gym.packets.network import PACKET_KEYWORDS, PacketNetwork, PacketScenario, require_packets
from noma_gym.packets.sampling import PacketSampler


class PacketSource(NetworkSource):
    def _sampler(
        self, scenario_type: Any, network: Any, gain_model: Any, keywords: dict[str, Any]
    ) -> Any:
        if network is None and gain_model is None:
            return PacketSampler(scenario_type.from_preset(**keywords))
        source = "a gain_model" if network is None else "a measured network"
        check_fit_for_measured(keywords, source, "radius_m", "gateway_positions_m")
        if network is None:
            check_fit_for_measured(keywords, source, "noise_figure_db")
            model = GainModel(gain_model)
            return PacketSampler(scenario_type.from_preset(**keywords), model=model)
        of_network = packet_keywords(keywords)
        if isinstance(network, str | Path):
            from noma_gym.readers.packet_site import read_site  # loaded only when a file is read

            measured = read_site([network], {}, of_network).network
        else:
            measured = require_packets(network, "network=").with_settings(**of_network)
        self._check_measured(measured)
        settings = {name: getattr(measured.scenario, name) for name in PACKET_KEYWORDS}
        of_loop = {name: x for name, x in keywords.items() if name not in of_network}
        return PacketSampler(scenario_type(**settings | of_loop), measured)

    def _check_measured(self, network: PacketNetwork) -> None:
        """Refuse a measured network that this id cannot play."""

    def _check_fits(self, network: Network, kind: type[Scenario] = PacketScenario) -> None:
        super()._check_fits(network, Scenario)
        super()._check_fits(require_packets(network, "options['network']"), kind)

    def draw(self, rngs: Sequence[Generator], given: Sequence[Any]) -> Any:
        """A list of `PacketNetwork`s."""
        return [one or self.sampler.sample(rng) for one, rng in zip(given, rngs, strict=True)]


def packet_keywords(keywords: dict[str, Any]) -> dict[str, Any]:
    """Those of an environment's keywords that `PacketScenario.from_preset` takes."""
    return {name: x for name, x in keywords.items() if name in (*PACKET_KEYWORDS, "preset")}
