"""The settings that make one problem differ from another: to compare, to store and to reuse."""

import hashlib
from collections.abc import Mapping
from typing import Any

from noma_gym._util.settings import names_affecting
from noma_gym._util.user_code import name_of
from noma_gym.envs.core.game import Game
from noma_gym.model.network import PRESETS, Network, Scenario

# These place the nodes, and so mean nothing where gains are measured or come from a gain model.
DRAWING = {
    *names_affecting("gains", Scenario),
    "radius_m",
    "gateway_positions_m",
    "noise_figure_db",
}


def settings_of(game: Game) -> dict[str, Any]:
    """All that decides a policy's score, as keywords for `gym.make`, defaults included."""
    model = getattr(game.source.sampler, "model", None)
    measured = game.source.sampler.measured
    left_out = set(names_affecting("learning", game.scenario_type, game.options_type))
    if model or measured:
        left_out |= DRAWING
    settings = {name: x for name, x in game.keywords.items() if name not in left_out}
    return settings | {"gain_model": model and model.given, "network": measured}


def as_text(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Settings fit for JSON: a function by name, a network by hash, and a RateModel as text."""

    def plain(value: Any) -> Any:
        if isinstance(value, Network):
            return f"measured#{gains_digest(value)}"
        if isinstance(value, tuple | list):
            return [plain(item) for item in value]
        return value if isinstance(value, int | float | str | None) else name_of(value)

    return {name: plain(value) for name, value in settings.items()}


def gains_digest(network: Network) -> str:
    """Six hexadecimal digits that tell one measured network from another."""
    gain_db = getattr(network, "link_gain_db", getattr(network, "channel_gain_db", network.gain_db))
    return hashlib.sha256(gain_db.round(6).astype("<f8").tobytes()).hexdigest()[:6]


def without_defaults(game_type: type[Game], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Shorten settings to what a user would have written, with `preset` for what it sets."""
    defaults = settings_of(game_type())
    changed = {k: x for k, x in settings.items() if x != defaults.get(k) and k != "n_nodes"}
    if network := settings.get("network"):  # it carries its own
        changed = {k: x for k, x in changed.items() if not hasattr(network.scenario, k)}
    for name, preset in PRESETS.items():
        if preset and preset.items() <= changed.items():
            return {"preset": name} | {k: x for k, x in changed.items() if k not in preset}
    return changed
