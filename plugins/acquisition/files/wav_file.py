"""Opens a sound file, and finds what libsndfile does not tell: its clock, and whether it is whole."""

import contextlib
import io
import os
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import attrs

from hero_core import InputError

_WAV_MARKS = (b"RIFF", b"RF64")
_OTHER_MARKS = (b"RIFX", b"riff", b"fLaC", b"ID3")
_UNKNOWN_SIZE = 0xFFFFFFFF
_MOST_CHUNKS = 100
_BROADCAST_CLOCK = slice(320, 338)


@attrs.define
class Survey:
    """``unfinished`` means that the recorder never wrote the final size into the header."""

    start: datetime | None = None
    bytes_per_s: int = 0
    samples_at: int = 0
    missing_bytes: int = 0
    unfinished: bool = False


def survey(path: Path) -> Survey:
    with path.open("rb") as file:
        head = file.read(12)
        if head.startswith(_WAV_MARKS):
            return _survey_chunks(file, path.stat().st_size, riff_end=_number(head[4:8]) + 8)
    if head.startswith(b"\x1f\x8b"):
        raise InputError(f"{path}: a sound file cannot be read through gzip. Unpack it first.")
    if not head.startswith(_OTHER_MARKS):
        raise InputError(f"{path}: not a WAV or FLAC file, despite its name. Give it its true ending.")
    return Survey()


@contextlib.contextmanager
def open_sound(path: Path, found: Survey) -> Iterator[Any]:
    import soundfile

    with contextlib.ExitStack() as stack:
        try:
            sound = stack.enter_context(soundfile.SoundFile(path if os.name == "nt" else os.fsencode(path)))
            if found.unfinished:
                samples = stack.enter_context(_Tail(path, found.samples_at))
                layout = (sound.samplerate, sound.channels, sound.subtype, "LITTLE", "RAW")
                sound = stack.enter_context(soundfile.SoundFile(samples, "r", *layout))
        except soundfile.LibsndfileError as error:
            raise InputError(
                f"{path}: its header is truncated or damaged ({error.error_string.rstrip('.')}). "
                "Copy or export it again."
            ) from error
        yield sound


class _Tail(io.FileIO):
    """A file as if it began at ``offset``."""

    def __init__(self, path: Path, offset: int) -> None:
        super().__init__(path)
        self._offset = offset
        self.seek(0)

    def seek(self, position: int, whence: int = os.SEEK_SET, /) -> int:
        return super().seek(position + self._offset * (whence == os.SEEK_SET), whence) - self._offset

    def tell(self) -> int:
        return super().tell() - self._offset


def _survey_chunks(file: BinaryIO, file_bytes: int, riff_end: int) -> Survey:
    found, long_size = Survey(), None
    for _ in range(_MOST_CHUNKS):
        at, head = file.tell() + 8, file.read(8)
        name, size = head[:4], _number(head[4:])
        body = file.read(min(size, _BROADCAST_CLOCK.stop))
        if name == b"fmt ":
            found.bytes_per_s = _number(body[8:12])
        elif name == b"ds64":
            riff_end, long_size = _number(body[:8]) + 8, _number(body[8:16])
        elif name == b"bext":
            found.start = _clock(body[_BROADCAST_CLOCK])
        elif name == b"data":
            size = size if long_size is None else long_size
            file.seek(min(at + size, file_bytes))
            surplus = riff_end <= at + size + 1 < file_bytes and file.read(3) not in (b"ID3", b"TAG")
            found.unfinished = at <= file_bytes and (size == _UNKNOWN_SIZE or surplus)
            found.samples_at, found.missing_bytes = at, max(0, at + size - file_bytes)
            break
        file.seek(at + size + size % 2)
    return found


def _clock(field: bytes) -> datetime | None:
    """Broadcast WAV's date and time, whose separators vary."""
    digits = bytes(byte for byte in field if byte in b"0123456789").decode()
    with contextlib.suppress(ValueError):
        start = datetime.strptime(digits, "%Y%m%d%H%M%S")
        return start if 1970 < start.year < 9000 else None
    return None


def _number(field: bytes) -> int:
    return int.from_bytes(field, "little")
