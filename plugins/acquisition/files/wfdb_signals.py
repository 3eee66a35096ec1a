"""The samples of a single-segment WFDB record, a block at a time.

``wfdb.rdrecord`` cannot read part of a record whose header gives no length or too great a one, and restarts
a difference-coded signal at every block. So the decoder beneath it is called directly.
"""

import bisect
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hero_core import Floats, InputError, printable
from hero_plugins.acquisition.files.sampled import BLOCK_SAMPLES, truncation_note
from hero_plugins.acquisition.files.wfdb_header import Header


class SignalStream:
    """One signal, read in order. ``stored`` counts the frames in its file, and falls if decoding fails."""

    def __init__(self, header: Header, index: int) -> None:
        from wfdb.io import _signal

        self.line = line = header.signals[index]
        self.file = _locate(header, line.file_name)
        self._mates = [each for each in header.signals if each.file_name == line.file_name]
        self._place = sum(each.file_name == line.file_name for each in header.signals[:index])
        self._level = line.first_value
        self._decoder = _signal
        self.frame_samples = sum(each.per_frame for each in self._mates)
        if line.encoding not in _signal.BYTES_PER_SAMPLE or line.encoding != self._mates[0].encoding:
            raise InputError(
                f"{header.path}: its signals are stored in format {line.encoding[:9]}, which is unknown or "
                "differs within one file. Check the header."
            )
        self.compressed = line.encoding in _signal.COMPRESSED_FMTS
        in_file = self._count_frames()
        self.stored = min(in_file, header.frames or in_file)
        self.surplus = in_file - self.stored
        if line.encoding == "8":
            for at in range(0, min(line.skew_frames, self.stored), BLOCK_SAMPLES):
                self._level = int(
                    self._decode(at, min(at + BLOCK_SAMPLES, line.skew_frames, self.stored))[-1]
                )

    def read(self, first: int, last: int) -> Floats:
        """Frames ``first`` up to ``last`` in physical units, with NaN for what is invalid or absent."""
        line = self.line
        values = np.full((last - first) * line.per_frame, np.nan)
        first, last = first + line.skew_frames, min(last + line.skew_frames, self.stored)
        digital = self._decode(first, last)
        if first < last and not len(digital):
            ends = range(first + 1, last)
            self.stored = first + bisect.bisect(
                ends, False, key=lambda end: not len(self._decode(first, end))
            )
            digital = self._decode(first, self.stored)
        if len(digital):
            self._level = int(digital[-1])
            physical = (digital.astype(np.float64) - line.baseline) / line.gain
            physical[digital == self._decoder.INVALID_SAMPLE_VALUE[line.encoding]] = np.nan
            values[: len(physical)] = physical
        return values

    def _count_frames(self) -> int:
        offset = self._mates[0].offset
        if not self.compressed:
            width = Fraction(self._decoder.BYTES_PER_SAMPLE[self.line.encoding]).limit_denominator(3)
            return max(0, (self.file.stat().st_size - offset) // (width * self.frame_samples))
        import soundfile

        try:
            return max(0, int(soundfile.info(self.file).frames) - offset) // self.line.per_frame
        except soundfile.LibsndfileError as error:
            raise InputError(
                f"{self.file}: truncated, or not the FLAC file that its header describes. Copy it again."
            ) from error

    def _decode(self, first: int, last: int) -> NDArray[np.int64]:
        """Empty if these frames cannot all be decoded."""
        count, digital = len(self._mates), []
        if first < last:
            try:
                (digital,) = self._decoder._rd_segment(
                    file_name=[self.file.name] * count,
                    dir_name=str(self.file.parent),
                    pn_dir=None,
                    fmt=[self.line.encoding] * count,
                    n_sig=count,
                    sig_len=last,
                    byte_offset=[self._mates[0].offset] * count,
                    samps_per_frame=[each.per_frame for each in self._mates],
                    skew=[0] * count,
                    init_value=[self._level] * count,
                    sampfrom=first,
                    sampto=last,
                    channels=[self._place],
                    ignore_skew=True,
                )
            except (ValueError, RuntimeError, IndexError, OverflowError):
                digital = []
        return np.asarray(digital, dtype=np.int64)


def read_columns(
    streams: Sequence[SignalStream | None], frames: int | None, frame_hz: float, notes: list[str]
) -> Iterator[tuple[int, list[Floats]]]:
    """The first frame of each block, and its columns. The first stream must exist, and sets the length."""
    lead = streams[0]
    assert lead
    frames = frames or lead.stored
    step = max(1, BLOCK_SAMPLES // max(stream.frame_samples for stream in streams if stream))
    at = 0
    while at < (last := min(at + step, frames, lead.stored)):
        first_column = lead.read(at, last)
        if (last := min(last, lead.stored)) > at:
            others = [each.read(at, last) if each else np.full(last - at, np.nan) for each in streams[1:]]
            yield at, [first_column[: (last - at) * lead.line.per_frame], *others]
        at = last
    if at < frames:
        name = printable(lead.file.name)
        notes.append(truncation_note(name, at / frame_hz, frames / frame_hz, compressed=lead.compressed))


def _locate(header: Header, file_name: str) -> Path:
    folder = header.path.absolute().parent
    spellings = (folder / name for name in (file_name, file_name.upper(), file_name.lower()))
    file = next((each for each in spellings if len(file_name) < 200 and each.is_file()), None)
    if file is None:
        raise InputError(
            f"{header.path}: its signal file {file_name[:200]} is missing. Copy it beside the header; "
            "or give --kind rr to read the record's beat annotations."
        )
    # wfdb opens files through fsspec, which takes a path with "::" for a chain of URLs.
    if "::" in str(file):
        raise InputError(f"{header.path}: a WFDB record cannot be read from a path with '::'. Rename it.")
    return file
