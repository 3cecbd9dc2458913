"""Constants of the LoRa radio, airtime and energy. Tables by SF are indexed by `sf - MIN_SF`."""

import numpy as np
from numpy.typing import ArrayLike

from noma_gym._util.arrays import Floats
from noma_gym._util.compiled import inlined
from noma_gym._util.units import from_db

MIN_SF, MAX_SF = 7, 12
N_SF = 6
SFS = np.arange(MIN_SF, MAX_SF + 1)

# The SNR that demodulation needs.
THRESHOLD_DB = np.array([-7.5, -10.0, -12.5, -15.0, -17.5, -20.0])
THRESHOLD = from_db(THRESHOLD_DB)
# A signal that misses its threshold by rounding alone is still demodulated.
ROUNDING = 1e-9
DECODABLE = THRESHOLD * (1 - ROUNDING)

# The paper's transmission time 2^SF / SF, without payload and bandwidth, which cancel in ratios.
DURATION = 2.0**SFS / SFS
# OVERLAP[i, n]: the share of a packet at SF index n that one at SF index i collides with.
OVERLAP = np.minimum(DURATION[:, None], DURATION) / DURATION
# The weights w of a channel's mean log interference plus noise, sum_g w_g ln(1 + I_g). They sum to
# 1, and make sum_g c(f, g) c(g, f) w_g the same for every SF f, so that none is favoured.
GROWTH_WEIGHT = np.linalg.solve(OVERLAP * OVERLAP.T, np.ones(N_SF))
GROWTH_WEIGHT /= GROWTH_WEIGHT.sum()

FRAME_OVERHEAD_BYTES = 13  # LoRaWAN's headers and integrity code
SUPPLY_V = 3.0
# LoRaSim's transmit currents at 0, 1, ... 20 dBm, at the connector. See `Scenario.energy_j`.
CURRENT_MA = np.array(
    [22, 23, 24, 24, 24, 25, 25, 25, 25, 26, 31, 32, 34, 35, 44, 82, 85, 90, 105, 115, 125.0]
)


def link_budget_db(sf: ArrayLike, power_dbm: ArrayLike) -> Floats:
    """Power less the SF's threshold: a frame is decodable if its gain is minus this, or more.

    It is NaN where the SF is NaN.
    """
    return np.asarray(power_dbm) - np.interp(np.asarray(sf, float), SFS, THRESHOLD_DB)


def airtime_s(sf: ArrayLike, payload_bytes: ArrayLike = 10, bandwidth_hz: float = 125e3) -> Floats:
    """Semtech's time on air, with 8 preamble symbols, explicit header, CRC and coding rate 4/5.

        T = 2^SF / B * (20.25 + 5 max(ceil((8 bytes - 4 SF + 44) / (4 (SF - 2 DE))), 0))

    DE, the low data rate optimization, is 1 where a symbol lasts over 16 ms, and else 0.

    `payload_bytes` is the size of the whole frame, and broadcasts against `sf`.
    """
    sf = np.asarray(sf)
    size = np.asarray(payload_bytes)
    if size.ndim == 0 and sf.size > N_SF:  # six values and a look-up are faster
        return airtime_s(SFS, size, bandwidth_hz)[sf - MIN_SF]
    symbol_s = 2.0**sf / bandwidth_hz
    low_data_rate = symbol_s > 0.016  # DE, which counts as 0 or 1
    blocks = np.ceil((8 * size - 4 * sf + 44) / (4 * (sf - 2 * low_data_rate)))
    symbols = 8 + 4.25 + 8 + 5 * np.maximum(blocks, 0)
    return symbols * symbol_s


@inlined
def current_ma(power_dbm: float) -> float:
    """The radio's current while it sends: a scalar form, for kernels, of `transmit_energy_j`'s.

    It is interpolated in `CURRENT_MA`, and constant outside 0..20 dBm.
    """
    whole, part = divmod(min(max(power_dbm, 0.0), CURRENT_MA.size - 1.000001), 1.0)
    return CURRENT_MA[int(whole)] * (1 - part) + CURRENT_MA[int(whole) + 1] * part


def energy_j_per_ma(time_on_air_s: ArrayLike) -> Floats:
    """A packet's energy for each mA drawn: airtime * supply voltage / 1000."""
    return np.asarray(time_on_air_s) * SUPPLY_V / 1000


def transmit_energy_j(time_on_air_s: ArrayLike, power_dbm: ArrayLike) -> Floats:
    """The energy of sending a packet: airtime * supply voltage * current.

    The arguments broadcast. The current is interpolated in `CURRENT_MA`, and constant outside
    0..20 dBm.
    """
    drawn_ma = np.interp(np.asarray(power_dbm, float), np.arange(CURRENT_MA.size), CURRENT_MA)
    return energy_j_per_ma(time_on_air_s) * drawn_ma
