"""A ChirpStack ADR plugin as a policy of `NomaLpwaAdr-v0`. The requests are those of EU868."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from noma_gym._util.arrays import Ints
from noma_gym._util.checks import InputError, SettingWarning, require_extra
from noma_gym.baselines.closed_loop.javascript import Module
from noma_gym.model.lora import MIN_SF, THRESHOLD_DB
from noma_gym.packets.loop import AdrScenario, AdrSettings, ServerState
from noma_gym.packets.loop.scenario import MAX_NB_TRANS
from noma_gym.packets.loop.server import require_server
from noma_gym.packets.regions import REGIONS

REGION = "EU868"
_RULES = REGIONS[REGION]
_BATCH = 1000
_COMMON = {
    "regionCommonName": REGION,
    "regionConfigId": REGION.lower(),
    "adr": True,
    "macVersion": "1.0.3",
    "regParamsRevision": "A",
    "skipFCntCheck": False,
    "installationMargin": 10,
    "maxDr": _RULES.dr0_sf - MIN_SF,
    "deviceVariables": {},
}


def is_plugin(name: str) -> bool:
    """Whether a name, as for `--policy`, is that of a JavaScript file, which need not exist."""
    return name.endswith(".js") and not Path(name).is_dir()


def outside_region(scenario: AdrScenario) -> str:
    """The settings that an EU868 network cannot have, as text; empty if there are none."""
    unlike = {
        "bandwidth_hz": scenario.bandwidth_hz != 125e3,
        # Power indexes count down from this, so with any other they would mean other powers.
        "max_power_dbm": scenario.max_power_dbm != _RULES.max_power_dbm,
    }
    return ", ".join(f"{name}={getattr(scenario, name):g}" for name in unlike if unlike[name])


class Plugin:
    """Asks a plugin about each device that was heard.

    `path` is an ES module that exports `id`, `name` and `handle`. It is read and checked at once.
    """

    def __init__(self, path: str) -> None:
        require_extra("plugins", f"Running the plugin {path}")
        try:
            source = Path(path).read_text(encoding="utf-8-sig")
        except (OSError, UnicodeError) as error:
            reason = getattr(error, "strerror", "it is not UTF-8 text")
            raise InputError(f"cannot read the plugin {path}: {reason}") from None
        self.path = path
        self._module = Module(path, source)
        self._keeps_state = False
        self._module.handle([])

    def __call__(self, network: Any) -> AdrSettings:
        """The plugin's answers, and the present settings of devices that were not heard."""
        state = require_server(network, f"the plugin {self.path}")
        unlike = outside_region(state.scenario)
        if unlike:
            message = f"{self.path} is told that the region is {REGION}, which has no {unlike}"
            warnings.warn(message, SettingWarning, stacklevel=1)
        settings = np.array(state.settings)
        heard = np.flatnonzero(state.heard)
        for first in range(0, heard.size, _BATCH):
            devices = heard[first : first + _BATCH]
            asked = requests(state, devices)
            answers = list(map(self._checked, asked, self._answers(asked)))
            dr, power_index, nb_trans = np.transpose(answers)
            settings[:, devices] = _RULES.dr0_sf - dr, power_index, nb_trans
        return AdrSettings(*settings)

    def _answers(self, asked: list[dict[str, Any]]) -> list[Any]:
        """ChirpStack loads the file anew for each request; we do once that is seen to matter."""
        if not self._keeps_state:
            answers = self._module.handle(asked)
            if answers[-1:] == self._module.handle(asked[-1:]):
                return answers
            self._keeps_state = True
        return [self._module.handle([request])[0] for request in asked]

    def _checked(self, request: dict[str, Any], answer: Any) -> list[int]:
        if not isinstance(answer, dict):
            raise InputError(
                f"the plugin {self.path} must return {{dr, txPowerIndex, nbTrans}}, "
                f"not {json.dumps(answer):.60}"
            )
        limits = {
            "dr": (request["minDr"], request["maxDr"]),
            "txPowerIndex": (0, request["maxTxPowerIndex"]),
            "nbTrans": (1, MAX_NB_TRANS),
        }
        for key, (low, high) in limits.items():
            value = answer.get(key)
            if type(value) is not int or not low <= value <= high:
                shown = f"{key}={json.dumps(value):.60}" if key in answer else f"no {key}"
                raise InputError(
                    f"the plugin {self.path} returned {shown}; it must be a whole number from "
                    f"{low} to {high}"
                )
        return [answer[key] for key in limits]


def requests(state: ServerState, devices: Ints) -> list[dict[str, Any]]:
    """The request that ChirpStack would make about each of the `devices`, which are indices."""
    own = *state.settings, state.max_sf, state.n_entries
    frames = state.counter, state.snr_db, state.rssi_dbm, state.n_gateways
    rows = zip(devices.tolist(), *(x[devices].tolist() for x in (*own, *frames)), strict=True)
    common = _COMMON | {"maxTxPowerIndex": state.scenario.max_power_index}
    asked = []
    for device, sf, power_index, nb_trans, max_sf, count, *history in rows:
        counter, snr_db, rssi_dbm, gateways = history
        uplinks = [
            {
                "fCnt": int(counter[i]),
                "maxSnr": snr_db[i],
                "maxRssi": round(rssi_dbm[i]),
                "txPowerIndex": power_index,
                "gatewayCount": int(gateways[i]),
            }
            for i in range(count)
        ]
        request = {
            "devEui": f"{device:016x}",
            "dr": _RULES.dr0_sf - sf,
            "txPowerIndex": power_index,
            "nbTrans": nb_trans,
            "minDr": _RULES.dr0_sf - max_sf,
            "requiredSnrForDr": THRESHOLD_DB[sf - MIN_SF],
            "uplinkHistory": uplinks,
        }
        asked.append(common | request)
    return asked
