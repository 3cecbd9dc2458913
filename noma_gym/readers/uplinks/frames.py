"""A log frame by frame: what was sent, and which gateway heard it how well."""

from typing import NamedTuple

from noma_gym._util.arrays import Floats, Ints
from noma_gym.readers.uplinks.traffic import Counted


class Heard(NamedTuple):
    """One gateway's receptions.

    Attributes:
        frame: indices into `Frames`.
        snr_db: as reported, or NaN.
        rssi_gain_db: signal power less transmit power and the gateway's noise floor.
    """

    frame: Ints
    snr_db: Floats
    rssi_gain_db: Floats


class Frames(NamedTuple):
    """The F uplinks that some gateway heard, by device and then oldest first.

    Attributes:
        node: (F,) indices into `Survey.names`.
        time_s, sf: (F,), NaN if unknown.
        power_dbm: (F,) as stated, or else as assumed.
        counted: what the frame counters say.
        heard: for each gateway, its receptions.
    """

    node: Ints
    time_s: Floats
    sf: Floats
    power_dbm: Floats
    counted: Counted
    heard: list[Heard]
