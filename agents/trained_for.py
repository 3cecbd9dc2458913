"""The warning that a shipped agent gives outside the one scenario that it was trained on."""

import warnings
from dataclasses import asdict

from noma_gym._util.checks import SettingWarning
from noma_gym.envs import rules_of
from noma_gym.model.network import Network
from noma_gym.model.scenario import Scenario
from noma_gym.model.snapshot import Snapshot


class TrainedFor:
    def __init__(self, name: str, env_id: str, scenario: Scenario) -> None:
        self._name, self._has_warned = name, False
        self._settings = rules_of(env_id)(**asdict(scenario)).keywords
        del self._settings["n_nodes"]
        if "battery_j" not in self._settings:
            del self._settings["payload_bytes"]  # only batteries feel it

    def warn_once(self, network: Network) -> None:
        played = vars(network.scenario)
        played = played | vars(network.dynamics) if isinstance(network, Snapshot) else played
        others = [f"{k}={played[k]}" for k, x in self._settings.items() if played.get(k, x) != x]
        if others and not self._has_warned:
            self._has_warned = True
            advice = "" if "n_steps" in self._settings else "; ppo-general is for any setting"
            message = f"{self._name} was not trained for {', '.join(others)}{advice}"
            warnings.warn(message, SettingWarning, stacklevel=3)
