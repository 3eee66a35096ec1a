"""Reads ECG that a sound card recorded, as WAV or FLAC."""

import contextlib
import io
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from hero_core import FileReader, Floats, InputError, ReadRequest, Recording, hookimpl
from hero_plugins.acquisition.files.channels import find_channel, list_channels
from hero_plugins.acquisition.files.sampled import (
    BLOCK_SAMPLES,
    Block,
    Channel,
    Selection,
    sampled_recording,
    truncation_note,
)

_UNKNOWN_SIZE = 0xFFFFFFFF
_UNKNOWN_FRAMES = 2**62
_MOST_CHUNKS = 100
_PROBES = 100
# An input is silent if it spans a few 16-bit steps at most, and is far weaker than the strongest.
_SILENT_SPAN = 8 / 2**15
_SILENT_SHARE = 0.01


@attrs.frozen
class WavReader(FileReader):
    """ECG in WAV or FLAC files, of any sample width.

    Of a stereo file it reads the side that --channel names (left, right, 1 or 2), or else the only live one.
    """

    name = "wav"

    def claims(self, path: Path) -> bool:
        return path.suffix.lower() in (".wav", ".wave", ".rf64", ".w64", ".flac")

    def open(self, path: Path, request: ReadRequest) -> Recording:
        if request.kind not in (None, "ecg"):
            raise InputError(f"{path}: a sound file holds ECG, not {request.kind} input. Leave out --kind.")
        notes: list[str] = []
        with _opened(path) as (file, sound):
            rate_hz, format = float(sound.samplerate), "flac" if sound.format == "FLAC" else "wav"
            if file.unfinished:
                notes.append("The file was not closed by its recorder; all that it holds is read.")
            elif file.missing_bytes and file.bytes_per_s:
                present_s = sound.frames / rate_hz
                promised_s = present_s + file.missing_bytes / file.bytes_per_s
                notes.append(truncation_note("The file", present_s, promised_s))
            numbered = [f"input {at + 1}" for at in range(sound.channels)]
            labels = {1: ["mono"], 2: ["left", "right"]}.get(sound.channels, numbered)
            if request.channel is None:
                index = _only_live_channel(path, sound, labels, notes)
            elif sound.channels == 1 and request.channel.strip().lower() == "left":
                index = 0
            else:
                index = find_channel(path, labels, request.channel)
        selection = Selection("ecg", Channel(labels[index], "", rate_hz), [index])
        blocks = _blocks(path, index, notes)
        return sampled_recording(path, format, selection, request, file.start, blocks, notes)


class _SoundBytes(io.FileIO):
    """A sound file, with what libsndfile does not tell of a WAV: its clock, and whether it is whole.

    Where a recorder stopped before writing the final size, the size reads as unknown, so that no sample is
    left out.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.start: datetime | None = None
        self.unfinished = False
        self.missing_bytes = self.bytes_per_s = self._size_at = 0
        head = self.read(12)
        if head[:4] in (b"RIFF", b"RF64"):
            self._survey(path.stat().st_size, riff_end=_number(head[4:8]) + 8)
        self.seek(0)

    def readinto(self, buffer: Any) -> int:
        at, count = self.tell(), super().readinto(buffer)
        if self.unfinished:
            for position in range(max(at, self._size_at), min(at + count, self._size_at + 4)):
                memoryview(buffer)[position - at] = 0xFF
        return count

    def _survey(self, file_bytes: int, riff_end: int) -> None:
        long_size = None
        for _ in range(_MOST_CHUNKS):
            at, head = self.tell() + 8, self.read(8)
            name, size = head[:4], _number(head[4:])
            body = self.read(min(size, 338))
            if name == b"fmt ":
                self.bytes_per_s = _number(body[8:12])
            elif name == b"ds64":
                long_size = _number(body[8:16])
            elif name == b"bext":
                with contextlib.suppress(ValueError):
                    clock = b"".join(body[first : first + 2] for first in (320, 322, 325, 328, 330, 333, 336))
                    start = datetime.strptime(clock.decode(), "%Y%m%d%H%M%S")
                    self.start = start if 1970 < start.year < 9000 else None
            elif name == b"data":
                end = at + (size if long_size is None else long_size)
                self.seek(min(end, file_bytes))
                surplus = riff_end <= end + 1 < file_bytes and self.read(3) not in (b"ID3", b"TAG")
                self.unfinished = long_size is None and (size == _UNKNOWN_SIZE or surplus)
                self.missing_bytes, self._size_at = max(0, end - file_bytes), at - 4
                return
            self.seek(at + size + size % 2)


def _number(field: bytes) -> int:
    return int.from_bytes(field, "little")


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tuple[_SoundBytes, Any]]:
    import soundfile

    with _SoundBytes(path) as file:
        try:
            sound = soundfile.SoundFile(file)
        except soundfile.LibsndfileError as error:
            file.seek(0)
            if file.read(4) not in (b"RIFF", b"RF64", b"fLaC"):
                raise InputError(
                    f"{path}: not a WAV or FLAC file, despite its name. Give it the ending of its format."
                ) from error
            raise InputError(
                f"{path}: its header is truncated or damaged ({error.error_string.rstrip('.')}). "
                "Copy or export it again."
            ) from error
        with sound:
            yield file, sound


def _read(sound: Any, frames: int) -> tuple[Floats, bool]:
    """The next frames, a column for each channel, and whether decoding broke off among them."""
    samples = np.full((frames, sound.channels), np.nan)
    try:
        samples = sound.read(out=samples)
    except RuntimeError:
        return samples[np.isfinite(samples[:, -1])], True
    samples[np.isinf(samples)] = np.nan
    return samples, False


def _only_live_channel(path: Path, sound: Any, labels: list[str], notes: list[str]) -> int:
    """Two inputs may be two patients, so one is chosen only if the others are silent or copies of it."""
    if sound.channels == 1:
        return 0
    frames = min(2 * sound.samplerate, BLOCK_SAMPLES // sound.channels)
    length = sound.frames if sound.frames < _UNKNOWN_FRAMES else _PROBES * frames
    span, unlike_first = np.zeros(sound.channels), np.zeros(sound.channels)
    with contextlib.suppress(RuntimeError):
        for at in range(0, length, max(frames, length // _PROBES)):
            sound.seek(at)
            if len(samples := np.nan_to_num(_read(sound, frames)[0])):
                span = np.maximum(span, np.ptp(samples, axis=0))
                unlike_first = np.maximum(unlike_first, np.abs(samples - samples[:, :1]).max(axis=0))
    silence = min(_SILENT_SPAN, _SILENT_SHARE * span.max())
    live = np.flatnonzero(span > silence)
    if len(live) == 1:
        notes.append(f"Only the channel '{labels[live[0]]}' carries a signal, and is read.")
    elif (unlike_first[live] > silence).any():
        raise InputError(
            f"{path}: its channels carry different signals, which may be different patients. "
            f"Name one with --channel: {list_channels(labels)}."
        )
    return int(live[0]) if len(live) else 0


def _blocks(path: Path, index: int, notes: list[str]) -> Iterator[Block]:
    with _opened(path) as (file, sound):
        rate_hz, at, broken, file_bytes = float(sound.samplerate), 0, False, path.stat().st_size
        while not broken:
            samples, broken = _read(sound, BLOCK_SAMPLES // sound.channels)
            if not len(samples):
                break
            yield Block(at / rate_hz, rate_hz, [samples[:, index]], min(1.0, file.tell() / file_bytes))
            at += len(samples)
        if at < sound.frames < _UNKNOWN_FRAMES:
            notes.append(truncation_note("The file", at / rate_hz, sound.frames / rate_hz, compressed=True))


@hookimpl
def hero_sources() -> list[type[FileReader]]:
    return [WavReader]
