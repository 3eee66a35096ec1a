"""The frames of both protocols. A reader takes bytes cut anywhere, and keeps at most one frame of them."""

import binascii
import re

from hero_plugins.acquisition.rs232.s5_records import HEADER_BYTES

_ESCAPE = b"\x7d"
_ESCAPED = re.compile(rb"\x7d(.)", re.DOTALL)
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
MAX_FRAME_BYTES = 4096
"""The longest message of either protocol fits, with every byte escaped."""


def crc_x25(data: bytes) -> bytes:
    """The check of HDLC, low byte first: the standard library's CRC with all bits mirrored and inverted."""
    return (binascii.crc_hqx(data.translate(_REVERSED), 0xFFFF) ^ 0xFFFF).to_bytes(2).translate(_REVERSED)


class Frames:
    """``start``, the escaped content, ``end``."""

    start: bytes
    end: bytes

    def __init__(self) -> None:
        self._held = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The messages of the sound frames that ``data`` completes."""
        *pieces, rest = (self._held + data).split(self.end)
        held = rest[max(0, rest.rfind(self.start)) :]
        self._held = held[-MAX_FRAME_BYTES - 1 :]
        messages = []
        for piece in pieces:
            escaped = piece.rpartition(self.start)[2]
            # An escape just before the end cancels the frame.
            if 0 < len(escaped) <= MAX_FRAME_BYTES and not escaped.endswith(_ESCAPE):
                content = _ESCAPED.sub(lambda pair: bytes([pair[1][0] ^ 0x20]), escaped)
                if message := self._open(content):
                    messages.append(message)
        return messages

    @classmethod
    def wrap(cls, message: bytes) -> bytes:
        content = cls._seal(message)
        for special in dict.fromkeys((_ESCAPE, cls.start, cls.end)):
            content = content.replace(special, _ESCAPE + bytes([special[0] ^ 0x20]))
        return cls.start + content + cls.end

    @staticmethod
    def _seal(message: bytes) -> bytes:
        raise NotImplementedError

    def _open(self, content: bytes) -> bytes | None:
        raise NotImplementedError


class MibFrames(Frames):
    """Philips: a header with the length, the message, and a CRC."""

    start, end = b"\xc0", b"\xc1"

    @staticmethod
    def _seal(message: bytes) -> bytes:
        content = b"\x11\x01" + len(message).to_bytes(2) + message
        return content + crc_x25(content)

    def _open(self, content: bytes) -> bytes | None:
        return content[4:-2] if self._seal(content[4:-2]) == content else None


class S5Frames(Frames):
    """GE: a record that begins with its own length, and the sum of its bytes."""

    start = end = b"\x7e"

    @staticmethod
    def _seal(message: bytes) -> bytes:
        return message + bytes([sum(message) & 0xFF])

    def _open(self, content: bytes) -> bytes | None:
        record = content[:-1]
        whole = int.from_bytes(record[:2], "little") == len(record) >= HEADER_BYTES
        return record if whole and self._seal(record) == content else None
