"""Read a device's address and frame counter from a raw LoRaWAN frame.

A gateway does not know its devices, so its log has only the frame, whose header is not encrypted:
MHDR (1 byte), DevAddr (4, little-endian), FCtrl (1) and the low bits of FCnt (2, little-endian).
"""

from base64 import b64decode
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from noma_gym.readers.fields.cells import Cells

_DATA_UP = (0x40, 0x80)  # unconfirmed and confirmed
_MIN_DATA_BYTES = 12
_JOIN_REQUEST = 0x00
_JOIN_BYTES = 23


def with_frame_header(cells: Cells, mapping: Mapping[str, str]) -> Cells:
    """Add the frame's node and counter to a record that has no device id, or mark it as a join.

    A payload as long as the frame's size is the frame. A role that the user chose in `mapping` is
    never overridden, and a record without a frame is unchanged.
    """
    role = "frame" if "frame" in cells else "payload"
    if "node" in mapping or role not in cells:
        return cells
    column, text = cells[role]
    size = str(cells["frame_size"][1]) if "frame_size" in cells else None
    for frame in _decodings(str(text)):
        if role == "payload" and str(len(frame)) != size:
            continue
        if len(frame) == _JOIN_BYTES and frame[0] == _JOIN_REQUEST:
            return cells | {"event": (replace(column, role="event", rank=-1), "join")}
        if len(frame) >= _MIN_DATA_BYTES and frame[0] in _DATA_UP:
            address = frame[4:0:-1].hex().upper()
            found = {"frame": text, "node": address, "address": address}
            if "counter" not in cells and "counter" not in mapping:
                found["counter"] = int.from_bytes(frame[6:8], "little")
            others = {name: cell for name, cell in cells.items() if name != role}
            return others | {k: (replace(column, role=k, rank=0), x) for k, x in found.items()}
    return cells


def _decodings(text: str) -> list[bytes]:
    """The text read as hex and as base64, where it is valid as such."""
    frames = []
    with suppress(ValueError):
        frames.append(bytes.fromhex(text.replace("-", "")))
    with suppress(ValueError):
        frames.append(b64decode(text + "=" * (-len(text) % 4), validate=True))
    return frames
