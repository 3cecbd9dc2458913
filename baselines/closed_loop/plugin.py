"""A ChirpStack ADR plugin as a policy of the closed loop. The requests are those of EU868.

A request has the fields of `_COMMON`, and for its device:

    dr, minDr                the data rate, 12 - SF: now, and at the highest SF that it may use
    txPowerIndex             its power, in steps of 2 dB below `max_power_dbm`
    maxTxPowerIndex          the index of `min_power_dbm`
    nbTrans                  its transmissions of each frame
    requiredSnrForDr         its SF's threshold
    devEui                   its row, in hexadecimal
    uplinkHistory            up to 20 frames since its settings changed, oldest first; each has
                             fCnt, maxSnr (dB), maxRssi (dBm), txPowerIndex and gatewayCount

An answer is three numbers from 0 to 15, whose fractions are cut off. An `nbTrans` of 0, or 15 for
the others, keeps that setting. An `nbTrans` above 3 is taken as 3, the most that is simulated.

ChirpStack loads the file anew for each request. For speed we load it once for up to 1000 devices,
and check the last answer against a fresh load. Once the two differ, we load it for each request.
"""

import json
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from noma_gym._util.arrays import Ints
from noma_gym._util.checks import InputError, SettingWarning, require_extra
from noma_gym.baselines.closed_loop.javascript import Module, Thrown
from noma_gym.model.lora import MIN_SF, THRESHOLD_DB
from noma_gym.packets.loop import AdrSettings, ServerState
from noma_gym.packets.loop.scenario import MAX_NB_TRANS
from noma_gym.packets.loop.server import require_server
from noma_gym.packets.regions import EU868, REGIONS, warn_of_region

_RULES = REGIONS[EU868]
_BATCH = 1000
_KEYS = "dr", "txPowerIndex", "nbTrans"
_KEEP = {"dr": 15, "txPowerIndex": 15, "nbTrans": 0}  # to a device, these mean no change
_THREW = "threw, which leaves a device as it is"
_UNREADABLE = "gave an answer that ChirpStack cannot read, which leaves a device as it is"
_REJECTED = (
    "asked for a data rate or a power that the device lacks, and so rejects. That is scored as "
    "free, but ChirpStack would send the request, and after two refusals send that device no more"
)
_TOO_MANY = f"asked for more than the {MAX_NB_TRANS} transmissions that are simulated"
_COMMON = {
    "regionCommonName": EU868,
    "regionConfigId": EU868.lower(),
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


class Plugin:
    """Asks a plugin about each device that was heard.

    `path` is an ES module that exports `id`, `name` and `handle`. It is read and checked at once.
    A bad answer leaves a device as it is, and is counted for `remarks`.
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
        # A benchmark makes a copy for each network, and they share these.
        self._counts = Counter[str]()
        self._first_messages: dict[str, str] = {}

    def remarks(self) -> list[str]:
        """A sentence for each kind of bad answer so far."""
        total = self._counts["requests"]
        return [
            f"in {self._counts[kind]:,} of {total:,} requests the plugin {self.path} {kind}; "
            f"the first was: {message}"
            for kind, message in self._first_messages.items()
        ]

    def __call__(self, network: Any) -> AdrSettings:
        """The plugin's answers, and what stands for devices that were not heard."""
        state = require_server(network, f"the plugin {self.path}")
        warn_of_region(f"the request to the plugin {self.path}", state)
        unlike = state.scenario.outside_eu868
        if unlike:
            message = f"{self.path} is told that the region is {EU868}, which has no {unlike}"
            warnings.warn(message, SettingWarning, stacklevel=1)
        settings = np.array(state.standing())
        # With downlinks, an empty history follows a command that arrived in answer to the frame.
        heard = np.flatnonzero(state.heard & ((state.n_entries > 0) if state.view else True))
        self._counts["requests"] += heard.size
        for first in range(0, heard.size, _BATCH):
            devices = heard[first : first + _BATCH]
            asked = requests(state, devices)
            answers = list(map(self._obeyed, asked, self._answers(asked)))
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

    def _obeyed(self, request: dict[str, Any], answer: Any) -> list[int]:
        """The data rate, power index and nb_trans that the device would have after this answer."""
        present = [request[key] for key in _KEYS]
        if isinstance(answer, Thrown):
            self._count(_THREW, answer.message)
            return present
        values: dict[str, Any] = {x: isinstance(answer, dict) and answer.get(x) for x in _KEYS}
        # Each has four bits in the command, and a fraction is cut off.
        if not all(type(x) in (int, float) and 0 <= x < 16 for x in values.values()):
            self._count(_UNREADABLE, answer)
            return present
        dr, power_index, nb_trans = (
            request[key] if int(answer[key]) == _KEEP[key] else int(answer[key]) for key in _KEYS
        )
        if (
            not request["minDr"] <= dr <= request["maxDr"]
            or power_index > request["maxTxPowerIndex"]
        ):
            self._count(_REJECTED, values)
            return present
        if nb_trans > MAX_NB_TRANS:
            self._count(_TOO_MANY, values)
        return [dr, power_index, min(nb_trans, MAX_NB_TRANS)]

    def _count(self, kind: str, what: Any) -> None:
        self._counts[kind] += 1
        if kind not in self._first_messages:
            self._first_messages[kind] = what if kind == _THREW else f"{json.dumps(what):.100}"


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
