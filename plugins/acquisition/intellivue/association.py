"""The messages that open and close an association. Apart from the `Terms`, their bytes are fixed."""

import enum
import struct

import attrs

from hero_plugins.acquisition.intellivue.wire import Cursor, Malformed, pack_attributes

REAL_TIME_NUMERICS = 0x8000_0000
WAVES = 0x0800_0000

_POLL_PROFILE, _EXTENSIONS = 0x0001, 0xF001
_SESSION = bytes.fromhex("05 08 13 01 00 16 01 02 80 00 14 02 00 02")
_ARC = "2A8648CE1402010000"
_ASKING = bytes.fromhex(
    "3180A080800101 0000 A280A003000001 A480 3080020101 060452010001 3080 06025101 00000000 3080020102"
    f"060C{_ARC}000101 3080 060C{_ARC}000201 000000000000 6180 3080020101 A080 6080 A180"
    f"060C{_ARC}000301 0000 BE80 2880 060C{_ARC}000101 020102 81"
)
_GRANTING = bytes.fromhex(
    "3180A080800101 0000 A280A003000001 A580 3080800100 81025101 0000 3080800100"
    f"810C{_ARC}000201 00000000 6180 3080020101 A080 6180 A180"
    f"060C{_ARC}000301 0000 A203020100 A305A103020100 BE80 2880 020102 81"
)
_BEFORE_TERMS = tuple(map(bytes.fromhex, ("BE80288002010281", "BE80288081", "010102010281")))
_VERSIONS = bytes.fromhex("80000000 40000000 00000000")
_CLIENT_COLD_START = bytes.fromhex("80000000 20000000")
_SERVER_HOT_START = bytes.fromhex("00800000 80000000")


class Control(enum.Enum):
    """The messages with no content."""

    RELEASE = bytes.fromhex("0918 C116 6180 3080020101 A080 6280 800100") + bytes(8)
    RELEASED = bytes.fromhex("0A18 C116 6180 3080020101 A080 6380 800100") + bytes(8)
    REFUSE = bytes.fromhex("0C03 320100")
    ABORT = bytes.fromhex(
        "192E 110103 C129 A080A080 3080020101 06025101 00000000 6180 3080020101 A080 6480 800101"
    ) + bytes(10)

    def encode(self) -> bytes:
        return self.value


@attrs.frozen
class Terms:
    """A client's request for an association or, if ``granted``, the monitor's acceptance."""

    granted: bool
    min_poll_ticks: int
    client_receives_bytes: int
    client_sends_bytes: int
    extensions: int
    bandwidth: int = 0xFFFF_FFFF

    def encode(self) -> bytes:
        sizes = self.client_receives_bytes, self.client_sends_bytes
        profile = struct.pack(">6I", 0x8000_0000, self.min_poll_ticks, *sizes, self.bandwidth, 0x6000_0000)
        profile += pack_attributes({_EXTENSIONS: self.extensions.to_bytes(4) + pack_attributes({})})
        terms = _VERSIONS + (_SERVER_HOT_START if self.granted else _CLIENT_COLD_START)
        terms += pack_attributes({}) + pack_attributes({_POLL_PROFILE: profile})
        presentation = (_GRANTING if self.granted else _ASKING) + _counted(terms) + bytes(16)
        return (b"\x0e" if self.granted else b"\x0d") + _counted(_SESSION + b"\xc1" + _counted(presentation))


def _counted(data: bytes) -> bytes:
    return len(data).to_bytes(1) + data


def decode_control(message: bytes) -> Control | Terms:
    """Raises `Malformed`."""
    cursor = Cursor(message)
    kind, length = cursor.unpack("BB")
    body = cursor.take(cursor.number() if length == 0xFF else length)
    # Only the length tells these from noise, and one stray byte must not end an association.
    if cursor.rest():
        raise Malformed
    for control in Control:
        if kind == control.value[0]:
            return control
    marker = next((marker for marker in _BEFORE_TERMS if marker in body), None)
    if kind not in (0x0D, 0x0E) or marker is None:
        raise Malformed
    cursor = Cursor(body.partition(marker)[2])
    length = cursor.number(1)
    terms = Cursor(cursor.take(cursor.number(length - 0x80) if length >= 0x80 else length), at=20)
    terms.attributes()
    profile = Cursor(terms.attributes().get(_POLL_PROFILE, b""))
    _, min_poll_ticks, receives, sends, bandwidth, _ = profile.unpack(">6I")
    extensions = int.from_bytes(profile.attributes().get(_EXTENSIONS, b"")[:4])
    return Terms(kind == 0x0E, min_poll_ticks, receives, sends, extensions, bandwidth)
