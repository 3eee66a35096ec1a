"""The last seconds of a bed's signal, kept for the live displays and never stored."""

from collections import deque
from typing import Any

import numpy as np

from hero_core.beat_finder import MAX_ECG_SLIP_S
from hero_core.scoring import plain
from hero_core.signals import HEART_RATE, Beats, Ecg, Numerics

STRIP_S = 12.0
STRIP_RATE_HZ = 250.0
FRESH_S = 10.0


class Strip:
    def __init__(self) -> None:
        self._ecg: deque[Ecg] = deque()
        self._beats = Beats([], [])
        self._reported: tuple[float, float] | None = None

    def add(self, signal: Ecg | Beats | Numerics) -> None:
        if isinstance(signal, Beats):
            self._beats = Beats.join([self._beats, signal[-64:]])[-64:]
        elif isinstance(signal, Numerics):
            if len(known := np.flatnonzero(signal.column(HEART_RATE) > 0)):
                self._reported = float(signal.time_s[known[-1]]), float(signal.values[HEART_RATE][known[-1]])
        else:
            last = self._ecg[-1] if self._ecg else signal
            if last.rate_hz != signal.rate_hz or abs(signal.time_s - last.end_s) > MAX_ECG_SLIP_S:
                self._ecg.clear()
            self._ecg.append(signal)
            while self._ecg[0].end_s < signal.end_s - STRIP_S:
                self._ecg.popleft()

    def heart_rate_bpm(self, now_s: float) -> float | None:
        """From the last valid intervals, or else the monitor's own number; None if neither is fresh."""
        recent = self._beats[self._beats.valid & (self._beats.time_s > now_s - FRESH_S)]
        if len(recent):
            return float(60_000 / recent.rr_ms[-8:].mean())
        return self._reported[1] if self._reported and self._reported[0] > now_s - FRESH_S else None

    def to_dict(self, now_s: float) -> dict[str, Any]:
        beats = {"time_s": self._beats.time_s, "rr_ms": self._beats.rr_ms, "valid": self._beats.valid}
        if not self._ecg or self._ecg[-1].end_s < now_s - FRESH_S:
            return {"ecg": None, "beats": plain(beats)}
        last = self._ecg[-1]
        step = max(1, int(last.rate_hz // STRIP_RATE_HZ))
        samples = np.concatenate([chunk.samples for chunk in self._ecg])[-int(STRIP_S * last.rate_hz) :]
        samples = samples[len(samples) % step :]
        time_s = last.end_s - (len(samples) - (step - 1) / 2) / last.rate_hz
        thinned = samples.reshape(-1, step).mean(axis=1).astype("<f4")
        ecg = {"time_s": time_s, "rate_hz": last.rate_hz / step, "samples": thinned.tobytes().hex()}
        return {"ecg": ecg, "beats": plain(beats)}
