"""A WFDB header, parsed by wfdb's grammar but checked here, where a fault can be named."""

import contextlib
import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import attrs

from hero_core import InputError
from hero_plugins.acquisition.files.wfdb_paths import header_lines

_DEFAULT_GAIN = 200.0
_MOST_SAMPLES_PER_FRAME = 2**20


@attrs.frozen
class SignalLine:
    file_name: str
    encoding: str
    per_frame: int
    skew_frames: int
    offset: int
    gain: float
    baseline: int
    first_value: int
    unit: str
    label: str


@attrs.frozen
class Header:
    """A record has either ``signals`` or ``segments``, each a name and a length in frames."""

    path: Path
    frame_hz: float | None
    frames: int | None
    start: datetime | None
    has_time: bool
    signals: Sequence[SignalLine]
    segments: Sequence[tuple[str, int]]


def read_header(path: Path) -> Header:
    from wfdb.io.header import rx_record

    first, *lines = header_lines(path) or [""]
    # The record's own name is not needed, and people give records names that the grammar forbids.
    name, *fields = first.split() or [""]
    record = rx_record.match(" ".join(["record", *fields]))
    if not record or record.end() < len(" ".join(["record", *fields[:3]])):
        raise InputError(
            f"{path}: not a WFDB header, or damaged: its first line should give the record's name, number of "
            "signals, sampling rate and length. Check or copy it again."
        )
    try:
        segmented = "/" in name
        count = int(name.rpartition("/")[2] if segmented else record["n_sig"])
        if len(lines) < count:
            raise InputError(
                f"{path}: the header is truncated or damaged: it lists {len(lines)} of its {count} "
                f"{'segments' if segmented else 'signals'}. Copy it again."
            )
        frame_hz = float(record["fs"] or 0)
        if frame_hz and not 1e-6 < frame_hz < 1e9:
            raise ValueError("impossible sampling rate")
        return Header(
            path,
            frame_hz or None,
            _count(record["sig_len"]) or None,
            _start(*fields[3:5]) if len(fields) >= 5 else None,
            len(fields) >= 4,
            [] if segmented else [_signal(line) for line in lines[:count]],
            [_segment(line) for line in lines[:count]] if segmented else [],
        )
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{path}: the header is damaged: a line of it does not follow the WFDB format. "
            "Check or copy it again."
        ) from error


def _signal(line: str) -> SignalLine:
    from wfdb.io.header import rx_signal

    file_name, rest = line.split(maxsplit=1)
    # The grammar takes only some characters in a unit, and would put the rest of the line in the label.
    words = rest.split(maxsplit=7)
    unit = ""
    if len(words) > 1:
        words[1], _, unit = words[1].partition("/")
    fields = rx_signal.match(" ".join(["file", *words[:7]]))
    if not fields or not file_name.isprintable():
        raise ValueError("not a signal line")
    zero = int(fields["adc_zero"] or 0)
    signal = SignalLine(
        Path(file_name).name,
        fields["fmt"],
        _count(fields["samps_per_frame"]) or 1,
        _count(fields["skew"]),
        _count(fields["byte_offset"]),
        float(fields["adc_gain"] or 0) or _DEFAULT_GAIN,
        int(fields["baseline"] or zero),
        int(fields["init_value"] or zero),
        unit,
        " ".join([fields["sig_name"], *words[7:]]).strip(),
    )
    largest = max(abs(signal.baseline), abs(signal.first_value))
    if not math.isfinite(signal.gain) or signal.per_frame > _MOST_SAMPLES_PER_FRAME or largest > 2**32:
        raise ValueError("impossible number")
    return signal


def _segment(line: str) -> tuple[str, int]:
    name, frames = line.split()[:2]
    if not name.isprintable():
        raise ValueError("not a segment line")
    return Path(name).name, _count(frames)


def _count(field: str) -> int:
    if not 0 <= (count := int(field or 0)) < 2**48:
        raise ValueError("impossible count")
    return count


def _start(time: str, date: str) -> datetime | None:
    """The time may leave out its hours, or hours and minutes."""
    with contextlib.suppress(ValueError, OverflowError):
        seconds = sum(float(part) * 60**at for at, part in enumerate(reversed(time.split(":"))))
        start = datetime.strptime(date, "%d/%m/%Y") + timedelta(seconds=seconds)
        return start if 1900 < start.year < 9000 else None
    return None
