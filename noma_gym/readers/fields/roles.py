"""Match a header, or the dotted path of a JSON field, to the roles that it could have.

Each match has a rank, and the lowest wins. It is the index of the name's entry in `_NAMES`, or -1
where the enclosing JSON object settles the role.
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
    "tx_power": ("txpower transmitpower transmissionpower txpwr ptx tx",),
    "gateway": ("gateway gatewayid gw gwid", "gatewayeui gweui", *_spellings(_GATEWAY, _SUFFIXES)),
    "distance": ("distance dist",),
    "x": ("x east",),
    "y": ("y north",),
    "lat": ("lat latitude devicelat devicelatitude gpslat",),
    "lon": ("lon lng long longitude devicelon devicelongitude gpslon",),
    "gateway_lat": ("gatewaylat gatewaylatitude gwlat gwlatitude lrrlat",),
    "gateway_lon": (
        "gatewaylon gatewaylongitude gwlon gwlng gwlongitude gatewaylng gatewaylong lrrlon",
    ),
    "name": ("devicename devname nodename sensorname", "name"),
    "time": (
        "receivedat",
        "time datetime utctime",
        "reportedat publishedat rxtime nstime gwtime",
        "timestamp utctimestamp ts",
        "createdat date",
    ),
    "counter": (
        "fullfcnt",
        "fcnt fcntup framecounter framecount uplinkcounter",
        "counter",
        "sequence seq seqno seqnum seqnumber sequenceno sequencenumber",
    ),
    "sf": ("sf spreadingfactor spreading spfact",),
    "data_rate": ("datarate datr dr datarateindex",),
    "bandwidth": ("bandwidth bw",),
    "modulation": ("modulation modu modulationtype",),
    "frequency": ("frequency freq",),
    "region": (
        "regioncommonname regionname rfregion loraregion lorawanregion",
        "regionconfigid frequencyplanid frequencyplan freqplan channelplan",
        "bandid bandname ismband",
        "region regionid band",
    ),
    "payload_size": ("payloadsize payloadlength payloadlen payloadbytes",),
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
ROLES = tuple(_NAMES)
SIGNALS = ("rssi", "snr")
ID_RANK = 1000  # the rank of a name that says little, such as "id"

_RANKS = {
    role: {name: rank for rank, entry in [*enumerate(entries)][::-1] for name in entry.split()}
    for role, entries in _NAMES.items()
}
UNIT_WORDS = {"db", "dbm", "mw", "w", "hz", "khz", "mhz", "deg", "degrees", "wgs84"}
UNIT_WORDS |= {"m", "metres", "meters", "km", "ft", "mi"}
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
_GATEWAY_PART = re.compile(f"({_GATEWAY.replace(' ', '|')})(ids?|info|location|data|meta)?")
_DEVICE_PART = re.compile(f"({_DEVICE.replace(' ', '|')})(ids?|info)?")
# Lists that hold the receptions of one uplink.
_RECEPTIONS = re.compile(
    f"rx(metadata|info|meta)?|receptions|({_GATEWAY.replace(' ', '|')})(s|list)|lrr|gwinfo"
    "|.*gateways"
)
# Objects whose RSSI or ids are not this uplink's: decoded payloads, and other messages.
_DECODED = re.compile(r"decoded.*|object(json)?|payload(fields|decoded)|normalizedpayload")
_OTHER_MESSAGE = re.compile(r"downlink.*|last(battery.*|seen|uplink)|join(request|accept).*")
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


def holds_receptions(key: str) -> bool:
    """Whether a JSON key is a name such as "rxInfo", "rx_metadata" or "gateways"."""
    return bool(_RECEPTIONS.fullmatch(name_key(key)))


@lru_cache(4096)
def is_signal_power(header: str) -> bool:
    """Whether a header or dotted path names an RSSI from which the radio has taken the noise.

    Examples are "signal_rssi", and a packet forwarder's "rssis".
    """
    return bool(re.search("signalrssi|rssisignal|^rssis$", name_key(header.rpartition(".")[2])))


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


def path_roles(path: tuple[str, ...]) -> dict[str, int]:
    """{role: rank} for a JSON field, given the keys down to it, without list indices."""
    if not path:
        return {}
    *parents, key = map(name_key, path)
    roles = _name_roles(path[-1])
    if any(parent in _RELAY for parent in parents):
        return {"relayed": -1}
    if any(map(_OTHER_MESSAGE.fullmatch, parents)):
        return {"event": -1} if any(x.startswith("join") for x in parents) else {}
    if any(map(_DECODED.fullmatch, parents)):
        return {role: -1 for role in roles if role in ("lat", "lon")}
    if key == "relayid" and any(map(_RECEPTIONS.fullmatch, parents)):  # of a gateway mesh
        return {"forwarder": -1}
    parent = parents[-1] if parents else ""
    if parent in ("fsk", "lrfhss"):
        return {"modulation": -1}
    owners = parents[-2:] if parent in ("location", "position", "ids") else [parent]
    if any(_GATEWAY_PART.fullmatch(x) or _RECEPTIONS.fullmatch(x) for x in owners):
        own = _name_roles(f"gateway {path[-1]}")
        if own.keys() & {"gateway", "gateway_lat", "gateway_lon"}:
            return own
        if key == "timestamp":  # the concentrator's free-running counter, not a date
            return {}
    if _DEVICE_PART.fullmatch(parent):
        if key == "deviceid" and parent.endswith("ids"):  # unique, and more readable than the EUI
            return {"node": -1}
        return roles | _name_roles(f"device {path[-1]}") if key in _SUFFIXES.split() else roles
    if key == "applicationid" and parent == "applicationids":
        return {"application": 0}
    is_other_id = parent.endswith(("application", "profile", "tenant", "ids"))
    return {} if is_other_id and key in ("name", "id", "eui") else roles


def _name_roles(name: str) -> dict[str, int]:
    words, unit = split_header(name)
    joined = "".join(words)
    forms = joined, joined.removesuffix("dbm"), joined.removesuffix("db")
    roles = {}
    for role, ranks in _RANKS.items():
        found = [ranks[form] for form in forms if form in ranks]
        if found:
            roles[role] = min(found)
    for role in SIGNALS:
        if role in words and not {"deviation", "offset", "std"} & set(words):
            roles.setdefault(role, 0)
    if joined == "gain" and unit != "db":  # it could be linear, or an antenna's
        del roles["gain_db"]
    if joined == "id":
        roles["node"] = ID_RANK
    return roles
