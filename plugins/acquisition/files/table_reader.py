"""Reads text tables of ECG, RR intervals or heart rate."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import attrs
import numpy as np

from hero_core import (
    HEART_RATE,
    Beats,
    Ecg,
    FileReader,
    Floats,
    InputError,
    InputKind,
    Numerics,
    ReadRequest,
    Recording,
    RecordingInfo,
    Signal,
    hookimpl,
)


@attrs.frozen
class TableReader(FileReader):
    """Tables of ECG, RR intervals or heart rate."""

    name = "table"

    def claims(self, path: Path) -> bool:
        return path.is_file()

    def open(self, path: Path, request: ReadRequest) -> Recording:
        with path.open(errors="replace") as file:
            names = [name.strip().lower().split("/")[-1] for name in file.readline().split(",")]
        names = names if names[0][:1].isalpha() else []
        blocks = _blocks(path, bool(names))
        first = next(blocks)
        wanted = [name for name in ("rr_ms", "hr", "hr_bpm", "ecg", "ii") if name in names]
        column = names.index(wanted[0]) if wanted else -1
        kind: InputKind = "ecg" if request.rate_hz else "rr"
        kind = request.kind or ("hr" if {"hr", "hr_bpm"} & set(names) else kind)
        timed = first.shape[1] > 1
        rate_hz = request.rate_hz or (1 / float(np.nanmedian(np.diff(first[:, 0]))) if timed else None)
        if kind != "rr" and not rate_hz:
            raise InputError(f"{path}: it states no sampling rate. Give one with --rate.")
        to_ms = 1000 if np.nanmedian(first[:, column]) < 10 else 1

        def signals() -> Iterator[Signal]:
            done, total_ms = 0, 0.0
            for block in itertools.chain([first], blocks):
                values = block[:, column]
                if kind == "rr":
                    sums_ms = np.cumsum(np.r_[total_ms, np.nan_to_num(values) * to_ms])[1:]
                    total_ms = sums_ms[-1]
                    yield Beats(sums_ms / 1000, values * to_ms)
                elif kind == "ecg" and rate_hz:
                    yield Ecg(done / rate_hz, rate_hz, values)
                elif rate_hz:
                    time_s = block[:, 0] if timed else (done + np.arange(len(values))) / rate_hz
                    yield Numerics(time_s, {HEART_RATE: np.where(values > 0, values, np.nan)})
                done += len(values)

        info = RecordingInfo(path, "text", kind, rate_hz=None if kind == "rr" else rate_hz)
        return Recording(info, signals())


def _blocks(path: Path, has_header: bool) -> Iterator[Floats]:
    with path.open(errors="replace") as file:
        if has_header:
            file.readline()
        while lines := file.readlines(1 << 20):
            try:
                yield np.loadtxt([line.replace(",\n", ",nan\n") for line in lines], delimiter=",", ndmin=2)
            except ValueError as error:
                raise InputError(f"{path}: not a table of numbers ({error}).") from None


@hookimpl
def hero_sources() -> list[type[FileReader]]:
    return [TableReader]
