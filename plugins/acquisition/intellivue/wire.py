"""The basic types of Data Export. Integers are big-endian, and a length counts the bytes after itself."""

import math
import struct
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any, TypeAlias

Attributes: TypeAlias = Mapping[int, bytes]

TICKS_PER_S = 8000
_NOT_A_NUMBER = 0x7FFFFF
_LARGEST_MANTISSA = 0x7FFFFD


class Malformed(ValueError):
    """A message disagrees with its own lengths, or is of no known kind."""


class Cursor:
    """Reads bytes from the front, and never beyond their end."""

    def __init__(self, data: bytes, at: int = 0) -> None:
        self._data, self._at = data, at

    def take(self, count: int) -> bytes:
        first, self._at = self._at, self._at + count
        if self._at > len(self._data):
            raise Malformed
        return self._data[first : self._at]

    def rest(self) -> bytes:
        return self._data[self._at :]

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def number(self, size: int = 2) -> int:
        return int.from_bytes(self.take(size))

    def sized(self) -> bytes:
        return self.take(self.number())

    def items(self) -> Iterator["Cursor"]:
        """Of a List: the cursor from which to read an item, once for each."""
        count, items = self.number(), Cursor(self.sized())
        return (items for _ in range(count))

    def attributes(self) -> dict[int, bytes]:
        return {item.number(): item.sized() for item in self.items()}

    def decimal(self) -> float:
        """A FLOAT: a power of ten and a mantissa. Its four special values all read as NaN."""
        exponent, mantissa = (
            int.from_bytes(self.take(1), signed=True),
            int.from_bytes(self.take(3), signed=True),
        )
        return math.nan if abs(mantissa) > _LARGEST_MANTISSA else float(f"{mantissa}e{exponent}")

    def text(self) -> str:
        # Monitors pad each wide character with U+FEFF.
        return self.sized().decode("utf-16-be", "replace").partition("\0")[0].replace("\ufeff", "").strip()

    def clock(self) -> datetime | None:
        """An AbsoluteTime, which has no zone; None if it is not set."""
        digits = self.take(8).hex()
        try:
            return datetime(int(digits[:4]), *(int(digits[at : at + 2]) for at in range(4, 14, 2)))  # type: ignore[arg-type]
        except ValueError:
            return None


def pack_sized(data: bytes) -> bytes:
    return len(data).to_bytes(2) + data


def pack_list(items: Iterable[bytes]) -> bytes:
    packed = list(items)
    return len(packed).to_bytes(2) + pack_sized(b"".join(packed))


def pack_attributes(attributes: Attributes) -> bytes:
    return pack_list(code.to_bytes(2) + pack_sized(value) for code, value in attributes.items())


def pack_decimal(value: float) -> bytes:
    """To two decimal places."""
    mantissa = round(value * 100) if abs(value) < _LARGEST_MANTISSA / 100 else _NOT_A_NUMBER
    return b"\xfe" + mantissa.to_bytes(3, signed=True)


def pack_text(text: str) -> bytes:
    return pack_sized(f"{text}\0".encode("utf-16-be", "replace"))


def pack_clock(moment: datetime | None) -> bytes:
    return bytes.fromhex(f"{moment.year:04}{moment:%m%d%H%M%S}00") if moment else bytes(8)
