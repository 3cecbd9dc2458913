"""Match a header, or the dotted path of a JSON field, to the roles that it could have.

A name matches if it is one of `_NAMES`, or has the words of a row of `_BY_WORDS` in any order. Each
match has a rank, and the lowest wins. Ranks follow the order of those two tables, and are -1 where
the enclosing JSON object settles the role. A further word, as in "fcnt_down", makes a name
something else.

Values may have these units and forms:

    rssi, snr, gain_db   dBm and dB. "signal_rssi" and "rssis" are the signal's own power, so no SNR
                         is added to them.
    tx_power             dBm, mW or W
    distance, x, y       m, km, ft or mi; x and y are east and north of the gateway
    lat, lon             degrees, as are gateway_lat and gateway_lon
    bandwidth            Hz or kHz
    time                 ISO 8601, or seconds to nanoseconds since 1970. A date like 01/02/2024 is
                         read only if some day in the file is above 12.
    counter              a sequence or packet count will do
    data_rate            like "SF9BW125", or an index. One from 7 to 12 is an index if it is written
                         like "DR10", if its field is "dr", or if the log has other indexes; and
                         otherwise it is the SF.
"""

import re
import unicodedata
from functools import lru_cache


def _spellings(subjects: str, suffixes: str) -> list[str]:
    return [a + b.strip("_") for b in suffixes.split() for a in subjects.split()]


_DEVICE = "dev device enddevice node endnode sensor mote sender transmitter tracker tag"
_GATEWAY = "gateway gw gtw hotspot basestation lrr receiver concentrator"
_SUFFIXES = "eui id _ name addr address mac macaddress serial uuid identifier"
# Names without case, spaces, punctuation and units. An earlier entry wins over a later one.
_NAMES = {
    "node": (
        "node nodeid nodename",
        "deveui deviceeui eui",
        "device deviceid devid enddevice enddeviceid sensor sensorid",
        *["devicename", "name", "devaddr", "hardwareserial"],
        *_spellings(_DEVICE, _SUFFIXES),
        "id",
    ),
    "gain_db": ("gain normalizedgain normalisedgain",),
    "rssi": ("rssi rss signalstrength", "channelrssi rssic", "signalrssi rssis"),
    "snr": ("snr lsnr lorasnr",),
    "tx_power": ("txpower",),
    "gateway": ("gateway gatewayid gw gwid", "gatewayeui gweui", *_spellings(_GATEWAY, _SUFFIXES)),
    "distance": ("distance dist",),
    "x": ("x east",),
    "y": ("y north",),
    "lat": ("lat latitude devicelat devicelatitude gpslat",),
    "lon": ("lon lng long longitude devicelon devicelongitude gpslon",),
    "gateway_lat": (),
    "gateway_lon": (),
    "name": ("devicename devname nodename sensorname", "name"),
    "address": (),
    "time": (
        "receivedat",
        "time datetime utctime",
        "reportedat publishedat rxtime nstime gwtime",
        "timestamp utctimestamp ts",
        "createdat date",
    ),
    "counter": ("fullfcnt", "fcnt"),
    "sf": ("sf spreadingfactor spreading",),
    "data_rate": ("datarate datr dr",),
    "bandwidth": ("bandwidth bw",),
    "modulation": ("modulation modu modulationtype",),
    "frequency": ("frequency freq",),
    "region": (
        "regioncommonname regionname rfregion loraregion lorawanregion",
        "regionconfigid frequencyplanid frequencyplan freqplan channelplan",
        "bandid bandname ismband",
        "region regionid band",
    ),
    "payload_size": (),
    "payload": ("frmpayload payloadraw payloadhex payloaddata", "payload data"),
    "frame_size": ("size packetsize framesize",),
    "frame": ("phypayload physicalpayload rawpayload",),
    "crc": ("crcstatus crcok crcvalid", "crc stat", "status"),
    "crc_error": ("crcerror crcerr crcfail crcfailed crcbad",),
    "simulated": ("simulated issimulated",),
    "relayed": ("relayed isrelayed",),
    "antenna": ("antenna antennaindex antennaid ant",),
    "event": ("eventtype event mtype messagetype type cmd",),
    "gateway_eui": ("gatewayeui gweui",),
    "forwarder": ("forwardergatewayid", "forwardergatewayeui", "forwardertenantid"),
    "forwarder_eui": ("forwardergatewayeui",),
}
_UPLINK = "up uplink lora value"
_SETTING = f"{_UPLINK} tx info settings modulation channel frame packet current used"
_PLACE = "gps position decimal degrees datum"
# A role, the words that a name must have, and those that it may have too. With any other word it is
# something else, such as "fcnt_down", "gateway_count" or "max_sf".
_BY_WORDS = (
    ("node", "device eui", "end lora info ids id"),
    ("node", "device id", "end lora info ids"),
    ("node", "device name", "end lora info"),
    ("node", "device address", "end lora info ids id"),
    ("node", "device serial", "end lora info number"),
    ("name", "device name", "end lora info"),
    ("address", "device address", "end lora info ids id"),
    ("gateway", "gateway id", "lora rx info ids"),
    ("gateway", "gateway eui|name|address", "lora rx info ids id"),
    ("rssi", "signal strength", f"{_UPLINK} rx"),
    ("snr", "signal noise", f"{_UPLINK} to ratio"),
    ("tx_power", "tx power", f"{_UPLINK} device"),
    ("tx_power", "tx|ptx", ""),
    ("distance", "distance", "to gateway"),
    ("lat", "latitude", f"{_PLACE} device"),
    ("lon", "longitude", f"{_PLACE} device"),
    ("gateway_lat", "gateway latitude", _PLACE),
    ("gateway_lon", "gateway longitude", _PLACE),
    ("time", "time|timestamp", "date utc unix uplink rx packet"),  # not "up", as in "uptime"
    ("counter", "frame count|counter", _UPLINK),
    ("counter", "up|uplink count|counter", f"{_UPLINK} packet"),
    ("counter", "counter", f"{_UPLINK} packet"),
    ("counter", "sequence", f"{_UPLINK} frame packet number id"),
    ("counter", "frame|packet|uplink count|number", _UPLINK),
    ("sf", "spreading factor", f"{_SETTING} sf"),
    ("sf", "sf", _SETTING),
    ("data_rate", "data rate", f"{_SETTING} index"),
    ("data_rate", "dr", f"{_SETTING} index"),
    ("bandwidth", "bandwidth", _SETTING),
    ("frequency", "frequency", f"{_UPLINK} tx info settings channel"),
    ("payload_size", "payload size", _UPLINK),
)
# Each line has the ways to write its first word.
_SYNONYMS = (
    f"device {_DEVICE}",
    f"gateway {_GATEWAY}",
    "id identifier uuid",
    "address addr mac",
    "frame frm f",
    "packet pkt message msg",
    "count cnt",
    "counter cntr ctr",
    "number num nr no",
    "sequence seq",
    "uplink ul",
    "lora lorawan",
    "spreading spread spr sp",
    "factor fact fac",
    "index idx",
    "bandwidth bw",
    "frequency freq",
    "tx transmit transmission",
    "rx received receive reception",
    "power pwr",
    "size length len bytes",
    "distance dist",
    "latitude lat",
    "longitude long lon lng",
    "position pos location loc geo",
    "degrees deg dd",
    "datum wgs84 epsg4326 4326",
    "unix epoch",
)
_WORDS = {x: x for _, *words in _BY_WORDS for x in re.findall(r"\w+", " ".join(words))}
_WORDS |= {x: line.split()[0] for line in _SYNONYMS for x in line.split()}
_MAX_NAME_CHARS = 60
ROLES = tuple(_NAMES)
SIGNALS = ("rssi", "snr")
ID_RANK = 1000  # the rank of a name that says little, such as "id"
# Of a name that only has the word in it. An RSSI such as "rssi_2" may be another gateway's.
_PART_RANKS = {"rssi": 0, "snr": 40}

_RANKS = {
    role: {name: rank for rank, entry in [*enumerate(entries)][::-1] for name in entry.split()}
    for role, entries in _NAMES.items()
}
UNIT_WORDS = {"db", "dbm", "mw", "w", "hz", "khz", "mhz", "deg", "degrees", "wgs84"}
UNIT_WORDS |= {"m", "metres", "meters", "km", "ft", "mi"}
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]\s*$")
_GATEWAY_PART = re.compile(f"({_GATEWAY.replace(' ', '|')})(ids?|info|location|data|meta)?")
_GATEWAY_WORD = re.compile(_GATEWAY.replace(" ", "|"))
_DOWNLINK_WORD = re.compile(r"down(link)?|dl|rx[12]")
_DEVICE_PART = re.compile(f"({_DEVICE.replace(' ', '|')})(ids?|info)?")
# Lists that hold the receptions of one uplink.
_RECEPTIONS = re.compile(
    f"rx(metadata|info|meta)?|receptions|({_GATEWAY.replace(' ', '|')})(s|list)|lrr|gwinfo"
    "|.*gateways"
)
# Objects whose RSSI or ids are not this uplink's: decoded payloads, and other messages.
_DECODED = re.compile(r"decoded.*|object(json)?|payload(fields|decoded)|normalizedpayload")
_OTHER_MESSAGE = re.compile(
    r".*downlink.*|down|dl|txpk|last(battery.*|seen|uplink)|join(request|accept).*"
)
_DOWNLINK_WINDOW = re.compile(r"rx[12](window|settings|params|parameters)?")
_RADIO_SETTINGS = {"sf", "data_rate", "bandwidth", "frequency"}
_RELAY = ("relay", "relayrxinfo")


def normalise(text: str) -> str:
    """The text in Unicode form NFKC and lower case, with single spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def split_header(header: str) -> tuple[list[str], str | None]:
    """Split a header into words and a unit: "txPower (dBm)" gives (["tx", "power"], "dbm")."""
    text = normalise(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header))
    unit = None
    if bracket := _BRACKETS.search(text):
        text = text[: bracket.start()]
        unit = bracket[1].strip()
    words = re.findall(r"[^\W_]+", re.sub(r"\bd b(m?)\b", r"db\1", text))
    words = [
        part for word in words for part in re.split(r"(rssi|^snr(?=\d)|(?<=\d)snr)", word) if part
    ]
    if len(words) > 1 and words[-1] in UNIT_WORDS:
        unit = words.pop()
        words = words[:-1] if words[-1] == "in" else words
    return words, unit


def name_key(name: str) -> str:
    """Reduce a name to the form used in `_NAMES`: "Tx_Power (dBm)" gives "txpower"."""
    return "".join(split_header(name)[0])


def split_path(header: str) -> tuple[str, str]:
    """The path to a field's object, and its key: "rx.0.snr" gives ("rx.0", "snr")."""
    parent, _, key = header.replace("/", ".").rpartition(".")
    return (
        ("", header) if re.search(r"[ (]", header) or key.lower() in UNIT_WORDS else (parent, key)
    )


def holds_receptions(key: str) -> bool:
    """Whether a JSON key is a name such as "rxInfo", "rx_metadata" or "gateways"."""
    return bool(_RECEPTIONS.fullmatch(name_key(key)))


@lru_cache(4096)
def is_signal_power(header: str, is_list: bool = False) -> bool:
    """Whether a header or dotted path names an RSSI from which the radio has taken the noise.

    Examples are "signal_rssi", and a packet forwarder's "rssis", which for a list is only a plural.
    """
    key = name_key(header.rpartition(".")[2])
    return bool(re.search("signalrssi|rssisignal", key)) or (key == "rssis" and not is_list)


@lru_cache(4096)
def header_roles(header: str) -> dict[str, int]:
    """{role: rank} for a table column. The dict is cached, so do not modify it.

    The header is a dotted path if the table is a flattened JSON log.
    """
    whole = _name_roles(header)
    path = tuple(x for x in re.split(r"\[\d*\]|[./]", header) if x and not x.isdecimal())
    if len(path) < 2 or re.search(r"[ (]", header) or whole.keys() - SIGNALS:
        return whole
    keys = map(name_key, path)
    is_excluded = any(_DECODED.fullmatch(x) or _OTHER_MESSAGE.fullmatch(x) for x in keys)
    return path_roles(path) or ({} if is_excluded else whole)


def path_roles(path: tuple[str, ...], chosen_rssi: str = "") -> dict[str, int]:
    """{role: rank} for a JSON field, given the keys down to it, without list indices.

    An object on the dotted path `chosen_rssi` is the uplink, though named like a decoded payload.
    """
    if not path:
        return {}
    *parents, key = map(name_key, path)
    wrappers = set(filter(_DECODED.fullmatch, map(name_key, chosen_rssi.split("."))))
    parents = [parent for parent in parents if parent not in wrappers]
    roles = _name_roles(path[-1])
    if any(parent in _RELAY for parent in parents):
        return {"relayed": -1}
    if any(map(_OTHER_MESSAGE.fullmatch, parents)):
        return {"event": -1} if any(x.startswith("join") for x in parents) else {}
    if any(map(_DECODED.fullmatch, parents)):
        return {role: -1 for role in roles if role in ("lat", "lon")}
    if any(map(_DOWNLINK_WINDOW.fullmatch, parents)) and roles.keys() & _RADIO_SETTINGS:
        return {}
    if key == "relayid" and any(map(_RECEPTIONS.fullmatch, parents)):  # of a gateway mesh
        return {"forwarder": -1}
    parent = parents[-1] if parents else ""
    if parent in ("fsk", "lrfhss"):
        return {"modulation": -1}
    owners = parents[-2:] if parent in ("location", "position", "ids") else [parent]
    if any(_GATEWAY_PART.fullmatch(x) or _RECEPTIONS.fullmatch(x) for x in owners):
        own = _name_roles(f"gateway {path[-1]}")
        if (own.keys() - roles.keys()) & {"gateway", "gateway_lat", "gateway_lon"}:
            return own
        if key in ("timestamp", "rxtimestamp"):  # the concentrator's own counter, not a date
            return {}
    if _DEVICE_PART.fullmatch(parent):
        if key == "deviceid" and parent.endswith("ids"):  # unique, and more readable than the EUI
            return {"node": -1}
        return roles | _name_roles(f"device {path[-1]}") if key in _SUFFIXES.split() else roles
    if key == "applicationid" and parent == "applicationids":
        return {"application": 0}
    is_other_id = parent.endswith(("application", "profile", "tenant", "ids"))
    return {} if is_other_id and key in ("name", "id", "eui") else roles


def _name_roles(name: str, is_whole: bool = False) -> dict[str, int]:
    words, unit = split_header(name)
    joined = "".join(words)
    forms = joined, joined.removesuffix("dbm"), joined.removesuffix("db")
    roles = {}
    for role, ranks in _RANKS.items():
        found = [ranks[form] for form in forms if form in ranks]
        if found:
            roles[role] = min(found)
    for role in () if is_whole else SIGNALS:
        if role in words and not {"deviation", "offset", "std"} & set(words):
            roles.setdefault(role, _PART_RANKS[role])
    roles = _roles_by_words(min(forms, key=len)) | roles
    if bracket := _BRACKETS.search(normalise(name)):  # it may say whose value this is
        is_gateways = roles.keys() & {"lat", "lon"} and _GATEWAY_WORD.search(bracket[1])
        if is_gateways or _DOWNLINK_WORD.fullmatch(bracket[1]):
            return _name_roles(" ".join([*words, bracket[1]]))
    if joined == "gain" and unit != "db":  # it could be linear, or an antenna's
        del roles["gain_db"]
    if joined == "id":
        roles["node"] = ID_RANK
    return roles


def is_named_as(role: str, name: str) -> bool:
    """Whether all of a name says the role, and not only a part, as in "SNR margin"."""
    return role in _name_roles(name, is_whole=True)


def _roles_by_words(name: str) -> dict[str, int]:
    roles: dict[str, int] = {}
    if len(name) > _MAX_NAME_CHARS or not (words := _known_words(name)):
        return roles
    for rank, (role, needed, allowed) in enumerate(_BY_WORDS):
        choices = [set(x.split("|")) for x in needed.split()]
        if all(words & x for x in choices) and not words.difference(allowed.split(), *choices):
            roles.setdefault(role, len(_NAMES[role]) + rank)
    return roles


@lru_cache(4096)
def _known_words(name: str) -> frozenset[str]:
    """Cut a name into `_WORDS`: "fcntup" has frame, count and up. Empty if that cannot be done."""
    if name in _WORDS:
        return frozenset([_WORDS[name]])
    for end in range(len(name) - 1, 0, -1):
        if name[:end] in _WORDS and (rest := _known_words(name[end:])):
            return rest | {_WORDS[name[:end]]}
    return frozenset()
