"""Find a log's LoRaWAN region from the names and frequencies in it."""

from collections import Counter

# The MHz that each region's uplinks may use.
_BANDS = {
    "EU433": (433, 435),
    "CN470": (470, 510),
    "CN779": (779, 787),
    "EU868": (863, 870),
    "IN865": (865, 868),
    "RU864": (864, 870),
    "US915": (902, 915.1),
    "AU915": (915, 928),
    "AS923": (915, 928),
    "KR920": (920, 924),
    "ISM2400": (2400, 2500),
}
# Default channels, which tell apart the regions that share a band. AS923's third group is left
# out, as AU915's usual channels include its own.
_DEFAULT_CHANNELS = {
    "EU868": (868.1, 868.3, 868.5),
    "IN865": (865.0625, 865.4025, 865.985),
    "RU864": (868.9, 869.1),
    "AS923": (923.2, 923.4, 921.4, 921.6, 917.3),
    "KR920": (922.1, 922.3, 922.5),
}
_TOLERANCE_MHZ = 0.04  # tables round frequencies
_AS923_FROM_MHZ = 920  # most AU915 networks are below this, and most of AS923's above


def find_region(named: list[str], frequencies: Counter[float]) -> str | None:
    """Choose the first named region that the frequencies allow, else the one that they suggest.

    `named` has the most common first, and `frequencies` counts records by MHz. Outside all bands
    the result is such as "169 MHz", and with no evidence it is None.
    """
    if not frequencies:
        return named[0] if named else None

    def n_in_band(name: str) -> int:
        low, high = _BANDS[name]
        return sum(n for mhz, n in frequencies.items() if low <= mhz <= high)

    def n_on_defaults(name: str) -> int:
        own = _DEFAULT_CHANNELS.get(name, ())
        return sum(n for x, n in frequencies.items() for y in own if abs(x - y) < _TOLERANCE_MHZ)

    counts = {x: n_in_band(x) for x in _BANDS}
    usual_mhz = frequencies.most_common(1)[0][0]
    most = max(counts.values())
    n_outside = sum(
        n for x, n in frequencies.items() if not any(a <= x <= b for a, b in _BANDS.values())
    )
    possible = [name for name, n in counts.items() if n > most / 2 and most >= n_outside]
    for name in named:
        if name in possible or name not in _BANDS:
            return name
    if "AS923" in possible and usual_mhz >= _AS923_FROM_MHZ:
        possible.remove("AU915")
    return max(possible, key=n_on_defaults, default=f"{usual_mhz:.0f} MHz")
