"""Writes simulated signals to a file chunk by chunk, as a text table, EDF or WAV."""

import math
import os
import wave
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hero_core import HOUR_S, Beats, Ecg, Floats, InputError, InputKind, Numerics, end_time_s
from hero_plugins.acquisition.simulator.patient import SimulatedPatient, check_rate

FULL_SCALE_MV = 8
_FULL_SCALE = 32_767
_MAX_WAV_SAMPLES = 2**31 - 64
_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
ECG_SUFFIXES = (".edf", ".wav")


def write_recording(
    path: Path,
    patient: SimulatedPatient,
    kind: InputKind,
    hours: float,
    rate_hz: float | None,
    progress: Callable[[float], None],
) -> None:
    """The file appears only when it is whole."""
    suffix, sampling_hz = path.suffix.lower(), check_rate(kind, rate_hz)
    _check_format(path, kind, hours, sampling_hz)
    if suffix == ".edf":
        hours = math.ceil(round(hours * HOUR_S, 6)) / HOUR_S

    def chunks() -> Iterator[Any]:
        for signal in patient.signals(kind, hours, rate_hz=rate_hz):
            yield signal
            progress(end_time_s(signal) / (hours * HOUR_S))

    unfinished = path.with_name(f".simulating-{os.getpid()}.part")
    try:
        file = unfinished.open("wb")
        try:
            with file:
                if suffix == ".edf":
                    _write_edf(file, chunks(), int(sampling_hz), round(hours * HOUR_S))
                elif suffix == ".wav":
                    _write_wav(file, chunks(), int(sampling_hz))
                else:
                    for text in _TABLES[kind](chunks()):
                        file.write(text.replace(",", _SEPARATORS[suffix]).encode())
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}. Choose another place.") from error


def _check_format(path: Path, kind: InputKind, hours: float, rate_hz: float) -> None:
    suffix = path.suffix.lower()
    if suffix in _SEPARATORS:
        return
    if suffix not in ECG_SUFFIXES:
        raise InputError("its extension names no format. End it with .csv, .tsv or .txt, or .edf or .wav.")
    if kind != "ecg":
        raise InputError(f"{suffix} is written for ECG only. Use --kind ecg, or a .csv file.")
    if rate_hz % 1:
        raise InputError(f"{suffix} needs a whole number of samples a second. Change --rate, or use .csv.")
    if suffix == ".wav" and hours * HOUR_S * rate_hz > _MAX_WAV_SAMPLES:
        raise InputError("a WAV file holds at most 4 GB. Lower --hours or --rate, or use .edf.")


def _lines(pattern: str, *columns: Floats) -> str:
    return (f"{pattern}\n" * len(columns[0])) % tuple(np.column_stack(columns).ravel().tolist())


def _interval_lines(chunks: Iterable[Beats]) -> Iterator[str]:
    """As in a Holter export, a break is one long interval, so the intervals add up to the time."""
    yield "rr_ms\n"
    last_ms = 0.0
    for beats in chunks:
        time_ms = (beats.time_s * 1000).round(1)
        yield _lines("%.1f", np.diff(time_ms, prepend=last_ms))
        last_ms = time_ms[-1]


def _ecg_lines(chunks: Iterable[Ecg]) -> Iterator[str]:
    yield "time_s,ecg_mv\n"
    for ecg in chunks:
        time_s = ecg.time_s + np.arange(len(ecg.samples)) / ecg.rate_hz
        yield _lines(f"%.{3 if 1000 % ecg.rate_hz == 0 else 7}f,%.3f", time_s, ecg.samples)


def _numerics_lines(chunks: Iterable[Numerics]) -> Iterator[str]:
    for index, numerics in enumerate(chunks):
        if index == 0:
            yield ",".join(["time_s", *numerics.values]) + "\n"
        pattern = "%.12g" + ",%g" * len(numerics.values)
        yield _lines(pattern, numerics.time_s.round(4), *numerics.values.values()).replace("nan", "")


_TABLES: dict[str, Callable[[Any], Iterator[str]]] = {
    "rr": _interval_lines,
    "ecg": _ecg_lines,
    "hr": _numerics_lines,
}


def _pcm(ecg: Ecg) -> bytes:
    levels = np.clip(ecg.samples / FULL_SCALE_MV, -1, 1) * _FULL_SCALE
    return levels.round().astype("<i2").tobytes()


def _write_wav(file: BinaryIO, chunks: Iterable[Ecg], rate_hz: int) -> None:
    with wave.open(file, "wb") as sound:
        sound.setparams((1, 2, rate_hz, 0, "NONE", ""))
        for ecg in chunks:
            sound.writeframesraw(_pcm(ecg))


def _write_edf(file: BinaryIO, chunks: Iterable[Ecg], rate_hz: int, seconds: int) -> None:
    """One signal in records of 1 s is a header, then plain samples. edfio would hold them all at once."""
    recording = [(0, 8), ("X X X Simulated", 80), ("Startdate X X X hero-simulate", 80), ("01.01.85", 8)]
    layout = [("00.00.00", 8), (512, 8), ("", 44), (seconds, 8), (1, 8), (1, 4)]
    signal = [("ECG II", 16), ("", 80), ("mV", 8), (-FULL_SCALE_MV, 8), (FULL_SCALE_MV, 8)]
    encoding = [(-_FULL_SCALE, 8), (_FULL_SCALE, 8), ("", 80), (rate_hz, 8), ("", 32)]
    fields = [*recording, *layout, *signal, *encoding]
    file.write("".join(str(value).ljust(width) for value, width in fields).encode())
    file.writelines(map(_pcm, chunks))
