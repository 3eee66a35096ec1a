"""Feeds the filters and the beat tracker, and turns the tracker's positions into times."""

import bisect
import math

import attrs
import numpy as np

from hero_core import Beats, BeatStream, Ecg, Floats, InputError, load_kernel
from hero_plugins.acquisition.qrs.filters import NEW_BLOCKS, FilteredEcg

MIN_RATE_HZ = 100.0
MAX_RATE_HZ = 400_000.0
CLOCK_TOLERANCE_S = 0.001
TEMPLATE_REACH_S = 0.096
FLUSH_S = 1.5
NO_BEATS = Beats([], [])


@attrs.frozen
class Settings:
    centre_hz: float
    refractory_ms: float
    t_wave_ms: float
    max_pause_ms: float
    lock_evidence: float


def check_rate(rate_hz: float) -> None:
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"beats cannot be timed in ECG sampled at {rate_hz:g} Hz: the rate must be from "
            f"{MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz. Check the rate and the channel (--rate, --channel)."
        )


class SampleClock:
    """Gives a time to each sample position, following a source that steers its clock."""

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self.samples = 0
        self.not_before_s = -math.inf
        self._from_samples: list[int] = []
        self._origins_s: list[float] = []

    def count(self, chunk: Ecg) -> None:
        origin_s = chunk.time_s - self.samples / self.rate_hz
        if not self._origins_s or abs(origin_s - self._origins_s[-1]) > CLOCK_TOLERANCE_S:
            self._from_samples.append(self.samples)
            self._origins_s.append(origin_s)
        self.samples += len(chunk.samples)

    def times_s(self, positions: Floats) -> Floats:
        """Strictly increasing, however far the clock was set back."""
        anchors = np.maximum(np.searchsorted(self._from_samples, positions, side="right") - 1, 0)
        times_s: Floats = np.take(self._origins_s, anchors) + positions / self.rate_hz
        if len(self._origins_s) > 1 or times_s[0] < self.not_before_s:
            for index, time_s in enumerate(times_s):
                times_s[index] = max(time_s, self.not_before_s)
                self.not_before_s = float(times_s[index]) + CLOCK_TOLERANCE_S
        self.not_before_s = float(times_s[-1]) + CLOCK_TOLERANCE_S
        return times_s

    def close_before(self, position: float) -> None:
        """No time will be asked for an earlier position."""
        stale = max(bisect.bisect_right(self._from_samples, position) - 1, 0)
        del self._from_samples[:stale], self._origins_s[:stale]
        self.not_before_s = max(self.not_before_s, self._origins_s[0] + position / self.rate_hz)


class Tracker:
    """The kernel's state for one stretch of ECG. Its positions and intervals are in input samples."""

    def __init__(self, settings: Settings, rate_hz: float) -> None:
        self._kernel = kernel = load_kernel("hero_plugins.acquisition.qrs.qrs_kernel")
        self._ecg = ecg = FilteredEcg(rate_hz, settings.centre_hz)
        self._state = state = np.zeros(kernel.STATE_SIZE)
        self._positions = slice(kernel.CURSOR, kernel.END + 1)
        self._template = np.zeros(2 * round(TEMPLATE_REACH_S * ecg.rate_hz) + 1)
        self._beats = np.zeros((len(ecg.heights), 2))
        state[kernel.RATE], state[kernel.BLOCK] = ecg.rate_hz, ecg.block
        state[kernel.REFRACTORY] = settings.refractory_ms / 1000 * ecg.rate_hz
        state[kernel.T_WAVE] = settings.t_wave_ms / 1000 * ecg.rate_hz
        state[kernel.MAX_PAUSE] = settings.max_pause_ms / 1000 * ecg.rate_hz
        state[kernel.LOCK_EVIDENCE] = settings.lock_evidence
        state[self._positions] = -ecg.first
        state[kernel.REPORTED] -= ecg.rate_hz
        state[kernel.SEARCH_AT] += 2.5 * ecg.rate_hz
        state[kernel.END] = math.inf
        state[kernel.POLARITY] = state[kernel.BROKEN] = 1

    @property
    def held_from(self) -> float:
        return (float(self._state[self._kernel.HELD_FROM]) + self._ecg.first) * self._ecg.factor

    @property
    def problem(self) -> str | None:
        kernel, state = self._kernel, self._state
        names = {
            kernel.LOST_SAMPLES: "missing samples",
            kernel.FLAT: "flat line",
            kernel.HUM: "mains hum",
            kernel.NOISE: "noise",
        }
        return names.get(state[kernel.PROBLEM])

    def feed(self, samples: Floats, ending: bool = False) -> list[Floats]:
        """Arrays whose rows are a beat's position and its interval."""
        kernel, ecg, state, beats = self._kernel, self._ecg, self._state, self._beats
        signals = ecg.wave, ecg.steps, ecg.heights, ecg.baseline
        found = []
        while len(samples):
            start = ecg.blocks
            samples = samples[ecg.take(samples) :]
            last = ending and not len(samples)
            kernel.advance(signals, start, ecg.blocks, state, self._template, beats, last)
            if settled := int(state[kernel.SETTLED]):
                rows = beats[:settled].copy()
                rows[:, 0] += ecg.first
                found.append(rows * ecg.factor)
                waiting = int(state[kernel.FOUND]) - settled
                beats[:waiting] = beats[settled : settled + waiting]
                state[kernel.SETTLED], state[kernel.FOUND] = 0, waiting
            if ecg.full:
                ecg.slide()
                state[self._positions] -= NEW_BLOCKS * ecg.block
                beats[: int(state[kernel.FOUND]), 0] -= NEW_BLOCKS * ecg.block
        return found

    def finish(self, samples_fed: int) -> list[Floats]:
        ecg = self._ecg
        self._state[self._kernel.END] = (samples_fed - 1) / ecg.factor - ecg.first
        return self.feed(np.full(int(FLUSH_S * ecg.rate_hz * ecg.factor), np.nan), ending=True)


class QrsStream(BeatStream[Ecg]):
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._running: tuple[Tracker, SampleClock] | None = None

    def feed(self, chunk: Ecg) -> Beats:
        if not len(chunk.samples):
            return NO_BEATS
        if self._running is None:
            check_rate(chunk.rate_hz)
            self._running = Tracker(self._settings, chunk.rate_hz), SampleClock(chunk.rate_hz)
        tracker, clock = self._running
        clock.count(chunk)
        beats = timed(tracker.feed(chunk.samples), clock)
        clock.close_before(tracker.held_from)
        self.problem = tracker.problem
        return beats

    def finish(self) -> Beats:
        if self._running is None:
            return NO_BEATS
        (tracker, clock), self._running = self._running, None
        return timed(tracker.finish(clock.samples), clock)

    @property
    def held_from_s(self) -> float | None:
        return self._running[1].not_before_s if self._running else None


def timed(found: list[Floats], clock: SampleClock) -> Beats:
    if not found:
        return NO_BEATS
    positions, intervals = np.concatenate(found).T
    return Beats(clock.times_s(positions), intervals * (1000 / clock.rate_hz))
