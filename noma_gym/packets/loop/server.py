"""What a network server knows of its devices, and the observation that it makes of that.

A device's observation has these entries, where n is the length of its history and s the mean SNR in
it, in dB. Those from `full_power_snr` on are 0 if it is empty, and all are clipped to [-5, 5].

    sf, power, nb_trans   (SF - 9.5) / 2.5;  1 - power index / 3.5;  nb_trans - 2
    heard                 1 if a frame arrived in the last step
    entries, few_entries  n / 10 - 1;  2 / (1 + n)
    full_power_snr        (s + 2 power index) / 10
    margin                (s - the SF's threshold) / 5 - 2
    recent, last          (the mean of the last five - s) / 2;  (the last - s) / 4
    spread                the SNRs' standard deviation / 2 - 1
    least, best           (the least - s) / 4 + 1;  (the best - s) / 4 - 1
    lost                  5 missing counters / (missing counters + n)
    last_gap              ln(1 + the counters missing before the last frame)
    gateways              ln of their mean number

`raw_history` adds three for each of 20 frames, newest first, and 0 where there is no frame:

    frame0.snr, frame0.gap, frame0.gateways   SNR / 10;  ln(1 + missing counters);  gateways / 2
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from noma_gym._util.arrays import Bools, Floats, Floats32, Ints
from noma_gym._util.checks import InputError
from noma_gym._util.compiled import kernel
from noma_gym.model.lora import MIN_SF, THRESHOLD_DB
from noma_gym.packets.loop.devices import COUNTER, GATEWAYS, HISTORY, SNR_DB
from noma_gym.packets.loop.scenario import AdrScenario
from noma_gym.packets.loop.view import VIEW_NAMES, ServerView
from noma_gym.packets.regions import EU868, POWER_STEP_DB

MAX_SNR_DB = 10.0
MAX_ENTRY = 5.0
# All but `heard` follow from one request to a ChirpStack plugin.
OBSERVATION_NAMES = (
    "sf",
    "power",
    "nb_trans",
    "heard",
    "entries",
    "few_entries",
    "full_power_snr",
    "margin",
    "recent",
    "last",
    "spread",
    "least",
    "best",
    "lost",
    "last_gap",
    "gateways",
)
RAW_NAMES = tuple(f"frame{age}.{x}" for age in range(HISTORY) for x in ("snr", "gap", "gateways"))
_N_SUMMARY = len(OBSERVATION_NAMES)
_RECENT = 5


class AdrSettings(NamedTuple):
    """The settings that a policy wants. A device is commanded if they are not its own.

    Attributes:
        sf: (N,) from 7 to 12.
        power_index: (N,) from 0, which is full power; each is 2 dB lower.
        nb_trans: (N,) how often each frame is transmitted, from 1 to 3.
    """

    sf: Ints
    power_index: Ints
    nb_trans: Ints


@dataclass(frozen=True, eq=False)
class ServerState:
    """What a policy of the closed loop is given in place of a Network. It has no gains.

    Its N rows are the devices, in an order that is drawn for each episode.

    Attributes:
        scenario: the settings.
        settings: those that the N devices use now.
        max_sf: (N,) the highest SF that each may be given.
        airtime_s: (N, 6) of one transmission, by SF.
        heard: (N,) whether a frame arrived in the last step. Without downlinks, only then can a
            command be sent.
        n_entries: (N,) the length of each history, which is cleared when the settings change.
        history: (N, 20, 3) delivered frames, oldest first; read it by the properties below.
        episode: gives the true state, for references and for wrappers. No real policy calls it.
        orders: with downlinks, what was last wanted and has not arrived yet; else `settings`.
        view: with downlinks, what a server knows and a plugin does not.
        region: the network's.
    """

    scenario: AdrScenario
    settings: AdrSettings
    max_sf: Ints
    airtime_s: Floats
    heard: Bools
    n_entries: Ints
    history: Floats
    episode: Callable[[], Any] | None = None
    orders: AdrSettings | None = None
    view: ServerView | None = None
    region: str = EU868

    def standing(self) -> AdrSettings:
        """What a rule that answers each device's last frame wants where it has heard nothing new.

        Returns:
            The order that it gave last; or no change, where the history has been cleared since.
        """
        return AdrSettings(
            *np.where(self.n_entries > 0, self.orders or self.settings, self.settings)
        )

    @property
    def n_nodes(self) -> int:
        return self.n_entries.size

    @property
    def counter(self) -> Floats:
        """(N, 20) frame counters; NaN past the end of a history, as in the next three."""
        return self._column(COUNTER)

    @property
    def snr_db(self) -> Floats:
        """(N, 20) the best gateway's SNR. Radios report at most 10 dB."""
        return np.minimum(self._column(SNR_DB), MAX_SNR_DB)

    @property
    def rssi_dbm(self) -> Floats:
        """(N, 20) the best gateway's signal plus noise."""
        return self.scenario.noise_dbm + 10 * np.log10(1 + 10 ** (self._column(SNR_DB) / 10))

    @property
    def n_gateways(self) -> Floats:
        """(N, 20) how many gateways decoded each frame."""
        return self._column(GATEWAYS)

    def summary(self) -> "Summary":
        """Statistics of each history."""
        return Summary(*_statistics(self.n_entries, self.history))

    def observation(self, raw_history: bool = False, server_view: bool = False) -> Floats32:
        """Each device's observation.

        Args:
            raw_history: add the entries of RAW_NAMES, newest frame first; false by default.
            server_view: then add the 8 entries of `view`; false by default.

        Returns:
            (N, 16 or more) entries within [-5, 5], the first as OBSERVATION_NAMES lists.
        """
        width = _N_SUMMARY + len(RAW_NAMES) if raw_history else _N_SUMMARY
        out = np.zeros((self.n_nodes, width), np.float32)
        statistics = _statistics(self.n_entries, self.history)
        _summarise(*self.settings, self.heard, self.n_entries, statistics, out)
        if raw_history:
            _add_raw(self.n_entries, self.history, out)
        if server_view:
            out = np.hstack([out, require_view(self, "this policy").observation()])
        return out.clip(-MAX_ENTRY, MAX_ENTRY, out=out)

    def _column(self, column: int) -> Floats:
        return np.where(
            np.arange(HISTORY) < self.n_entries[:, None], self.history[..., column], np.nan
        )

    def _no_gains(self) -> NoReturn:
        raise InputError(
            "a network server is not told the gains, and this policy needs them; the closed loop "
            "takes chirpstack, tts, adr-plus, adr-estimate, and agents that were trained on it"
        )

    gain_db = gain = link_gain_db = ids = n_channels = property(_no_gains)
    reachable = decoding = as_decoded = channel_gain_db = property(_no_gains)


def require_server(network: Any, who: str) -> ServerState:
    """Refuse anything but a server's state, in an error that names the policy `who`."""
    if not isinstance(network, ServerState):
        raise InputError(f"{who} needs a server's history of frames, as NomaLpwaAdr-v0 has")
    return network


def require_view(state: ServerState, who: str) -> ServerView:
    if state.view is None:
        raise InputError(f"{who} needs the server's view, as NomaLpwaAdr-v1 has")
    return state.view


def observed_parts(scenario: AdrScenario) -> tuple[bool, bool]:
    """The arguments of `ServerState.observation` that give this scenario's observation."""
    return scenario.raw_history, getattr(scenario, "server_view", False)


def observation_names(scenario: AdrScenario) -> tuple[str, ...]:
    raw_history, server_view = observed_parts(scenario)
    return (
        OBSERVATION_NAMES + (RAW_NAMES if raw_history else ()) + (VIEW_NAMES if server_view else ())
    )


class Summary(NamedTuple):
    """(N,) statistics of the histories; zeros for an empty one.

    Attributes:
        mean_db, spread_db, least_db, best_db: of the reported SNRs.
        recent_db, last_db: the mean of the last five, and the last.
        n_missing, last_gap: the counters missing in all, and before the last frame. A counter that
            does not rise is a reset, and misses none.
        gateways: their mean number.
    """

    mean_db: Floats
    spread_db: Floats
    least_db: Floats
    best_db: Floats
    recent_db: Floats
    last_db: Floats
    n_missing: Floats
    last_gap: Floats
    gateways: Floats


@kernel
def _statistics(n_entries: Ints, history: Floats) -> Floats:
    """(9, N), as `Summary` lists."""
    out = np.zeros((9, n_entries.size))
    for n, count in enumerate(n_entries):
        total = squares = recent = snr = missing = gap = gateways = 0.0
        least, best = math.inf, -math.inf
        for i in range(count):
            snr = min(history[n, i, SNR_DB], MAX_SNR_DB)
            total += snr
            squares += snr * snr
            least = min(least, snr)
            best = max(best, snr)
            recent += snr * (i >= count - _RECENT)  # times 0 or 1, with no branch
            gap = max(history[n, i, COUNTER] - history[n, i - 1, COUNTER] - 1, 0.0) if i else 0.0
            missing += gap
            gateways += history[n, i, GATEWAYS]
        if count:
            mean = total / count
            spread = math.sqrt(max(squares / count - mean**2, 0.0))
            recent = recent / min(count, _RECENT)
            for row, x in enumerate(
                (mean, spread, least, best, recent, snr, missing, gap, gateways / count)
            ):
                out[row, n] = x
    return out


@kernel
def _summarise(
    sf: Ints,
    power_index: Ints,
    nb_trans: Ints,
    heard: Bools,
    n_entries: Ints,
    statistics: Floats,
    out: Floats32,
) -> None:
    mean, spread, least, best, recent, last, n_missing, last_gap, gateways = statistics
    for n, count in enumerate(n_entries):
        entries = (
            (sf[n] - 9.5) / 2.5,
            1 - power_index[n] / 3.5,
            nb_trans[n] - 2.0,
            1.0 if heard[n] else 0.0,
            count / 10 - 1,
            2 / (1 + count),
            (mean[n] + POWER_STEP_DB * power_index[n]) / 10,
            (mean[n] - THRESHOLD_DB[sf[n] - MIN_SF]) / 5 - 2,
            (recent[n] - mean[n]) / 2,
            (last[n] - mean[n]) / 4,
            spread[n] / 2 - 1,
            (least[n] - mean[n]) / 4 + 1,
            (best[n] - mean[n]) / 4 - 1,
            5 * n_missing[n] / max(n_missing[n] + count, 1),
            math.log1p(last_gap[n]),
            math.log(max(gateways[n], 1.0)),
        )
        for i, value in enumerate(entries):
            out[n, i] = value if count or i < 6 else 0.0


@kernel
def _add_raw(n_entries: Ints, history: Floats, out: Floats32) -> None:
    """For each frame: SNR / 10, ln(1 + the counters missing before it), and gateways / 2."""
    for n, count in enumerate(n_entries):
        for age in range(count):
            i = count - 1 - age
            at = _N_SUMMARY + 3 * age
            gap = max(history[n, i, COUNTER] - history[n, i - 1, COUNTER] - 1, 0.0) if i else 0.0
            out[n, at] = min(history[n, i, SNR_DB], MAX_SNR_DB) / 10
            out[n, at + 1] = math.log1p(gap)
            out[n, at + 2] = history[n, i, GATEWAYS] / 2
