"""What the environments of the packet model share: where their networks come from."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar

from numpy.random import Generator

from noma_gym._util.checks import InputError
from noma_gym.envs.core.game import Game
from noma_gym.model.network import Network
from noma_gym.model.sampling import GainModel
from noma_gym.model.scenario import check_fit_for_measured
from noma_gym.packets import PacketScenario
from noma_gym.packets.network import require_packets
from noma_gym.packets.sampling import PacketSampler
from noma_gym.packets.scenario import PACKET_KEYWORDS
from noma_gym.readers.packet_site import read_site

_RECEPTION = "n_gateways", "hopping", "duty_cycle", "fading", "n_demodulators", "capture"


class PacketModelGame(Game):
    """A game on `PacketNetwork`s, which are drawn, made by a gain model, or fitted to a log."""

    scenario_type: ClassVar[type[PacketScenario]]

    @classmethod
    def read_network(
        cls,
        paths: Sequence[Path],
        options: dict[str, Any],
        keywords: dict[str, Any],
        skip_unreachable: bool,
        report: Callable[[list[str]], object],
    ) -> Network:
        settings = {name: x for name, x in keywords.items() if name in (*PACKET_KEYWORDS, "preset")}
        site = read_site(paths, options, settings)
        report(site.notes)
        if (n_lost := len(site.survey.names) - site.network.n_nodes) and not skip_unreachable:
            raise InputError(
                f"{n_lost} nodes cannot be planned; --skip-unreachable leaves them out"
            )
        return site.network

    def given_networks(self, options: dict[str, Any] | None, count: int) -> Any:
        networks = super().given_networks(options, count)
        for network in filter(None, networks or ()):
            theirs = require_packets(network, "options['network']").scenario
            self._check_same(theirs, _RECEPTION)
        return networks

    def _sampler(self, network: Any, gain_model: Any, keywords: dict[str, Any]) -> Any:
        if network is None and gain_model is None:
            return PacketSampler(self.scenario_type.from_preset(**keywords))
        source = "a gain_model" if network is None else "a measured network"
        check_fit_for_measured(keywords, source, "radius_m", "gateway_positions_m")
        if network is None:
            check_fit_for_measured(keywords, source, "noise_figure_db")
            model = GainModel(gain_model)
            return PacketSampler(self.scenario_type.from_preset(**keywords), model=model)
        of_network = {k: x for k, x in keywords.items() if k in (*PACKET_KEYWORDS, "preset")}
        if isinstance(network, str | Path):
            measured = read_site([network], {}, of_network).network
        else:
            measured = require_packets(network, "network=").with_settings(**of_network)
        settings = {name: getattr(measured.scenario, name) for name in PACKET_KEYWORDS}
        own = {name: x for name, x in keywords.items() if name not in of_network}
        scenario: Any = self.scenario_type(**settings | own)
        return PacketSampler(scenario, measured)

    def _networks(self, rngs: Sequence[Generator], given: Sequence[Any]) -> Any:
        return [one or self.sampler.sample(rng) for one, rng in zip(given, rngs, strict=True)]
