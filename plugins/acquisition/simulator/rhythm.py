"""When a simulated heart beats. Each hour is made by itself, and meets the next on a shared beat."""

import functools
import math

import attrs
import numpy as np

from hero_core import HOUR_S, Flags, Floats
from hero_plugins.acquisition.simulator.randomness import drift, generator
from hero_plugins.acquisition.simulator.scenarios import Scenario

_SEAM_S = -0.137
"""Where hours meet: off the clock's hour, where a beat would sit on the edge of every window."""
_SEAM_BEATS = 12
_PREMATURITY = 0.3


@attrs.frozen
class Physiology:
    """A well patient. ``waves_ms`` is the SD of swings lasting some ``wave_beats``.

    Each ``flat_*`` is what full flattening leaves of that part of the variability.
    """

    rate_bpm: float
    ill_rise_bpm: float
    trend_bpm: float
    waves_ms: float
    wave_beats: float
    breathing_ms: float
    breaths_per_min: float
    jitter_ms: float
    dips_per_hour: float
    flat_waves: float
    flat_trend: float


INFANT = Physiology(
    rate_bpm=152,
    ill_rise_bpm=14,
    trend_bpm=4,
    waves_ms=11.2,
    wave_beats=5,
    breathing_ms=1.2,
    breaths_per_min=48,
    jitter_ms=1.0,
    dips_per_hour=100,
    flat_waves=0.26,
    flat_trend=0.5,
)
ADULT = Physiology(
    rate_bpm=82,
    ill_rise_bpm=20,
    trend_bpm=3,
    waves_ms=24,
    wave_beats=5,
    breathing_ms=12,
    breaths_per_min=16,
    jitter_ms=4,
    dips_per_hour=0,
    flat_waves=0.086,
    flat_trend=0.1,
)


@attrs.frozen(eq=False)
class Heartbeats:
    """``slowing_ms`` is the part of each interval that is owed to a deceleration.

    A beat that is ``missed``, or comes before an ``extra`` one, is a true beat that a monitor gets wrong.
    """

    time_s: Floats
    slowing_ms: Floats
    ectopic: Flags
    missed: Flags
    extra: Flags


class Rhythm:
    """One patient's true beats, for any stretch of time."""

    def __init__(self, scenario: Scenario, seed: int, severity: float, artefacts_per_hour: float) -> None:
        self.scenario, self.seed = scenario, seed
        self.body = ADULT if scenario.adult else INFANT
        self._severity, self._artefacts_per_hour = severity, artefacts_per_hour
        rate, variability = generator(seed, "build").uniform(-1, 1, 2)
        self._rate_bpm = self.body.rate_bpm + 6 * rate
        self._variability = 1 + 0.06 * variability
        self._hour = functools.lru_cache(maxsize=3)(self._make_hour)

    def illness(self, time_s: Floats) -> Floats:
        hours, levels = zip(*self.scenario.course, strict=True)
        illness: Floats = self._severity * np.interp(time_s / HOUR_S, hours, levels)
        return illness

    def between(self, from_s: float, to_s: float) -> Heartbeats:
        first, last = (math.floor((time_s - _SEAM_S) / HOUR_S) for time_s in (from_s, to_s))
        parts = []
        for hour in map(self._hour, range(first, last + 1)):
            wanted = slice(*np.searchsorted(hour.time_s, (from_s, to_s)))
            parts.append([column[wanted] for column in attrs.astuple(hour, recurse=False)])
        return Heartbeats(*map(np.concatenate, zip(*parts, strict=True)))

    def _make_hour(self, index: int) -> Heartbeats:
        start_s = index * HOUR_S + _SEAM_S
        rr_ms, slowing_ms = self._intervals(index, np.linspace(start_s, start_s + HOUR_S, 361))
        elapsed_ms = np.cumsum(rr_ms)
        time_s = start_s + (elapsed_ms - rr_ms) * (HOUR_S / elapsed_ms[-1])
        ectopic, missed, extra = self._artefacts(index, len(time_s))
        time_s[ectopic] -= _PREMATURITY * rr_ms[ectopic] / 1000
        return Heartbeats(time_s, slowing_ms, ectopic, missed, extra)

    def _intervals(self, index: int, grid_s: Floats) -> tuple[Floats, Floats]:
        """Slow changes are worked out on ``grid_s``, and quick ones beat by beat."""
        body, rng = self.body, generator(self.seed, "rhythm", index)
        illness = self.illness(grid_s)
        flattening = self.scenario.flattening * illness
        rate_bpm = self._baseline_bpm(grid_s, illness, flattening)
        beats_so_far = np.cumsum(rate_bpm) - rate_bpm[0]
        beats_so_far *= (grid_s[1] - grid_s[0]) / 60
        beat = np.arange(round(beats_so_far[-1]), dtype=np.float64)

        # Sleep states last tens of minutes, and bouts of activity about one.
        state = np.tanh(drift(self.seed, "sleep", grid_s, 1100))
        bouts = np.tanh(0.6 * drift(self.seed, "bouts", grid_s, 50))
        calm = self._variability * body.flat_waves**flattening
        liveliness = np.interp(beat, beats_so_far, calm * np.exp(0.25 * state + 0.7 * bouts))
        breaths = np.interp(beat, beats_so_far, self.breaths(grid_s))

        slowing_ms = liveliness * _dips(rng, len(beat), body.dips_per_hour, depth=(30, 68), beats=(1.7, 3.2))
        quick_ms = body.waves_ms * _waves(rng, len(beat), body.wave_beats)
        quick_ms += body.breathing_ms * np.sin(2 * np.pi * breaths)
        quick_ms += body.jitter_ms * rng.standard_normal(len(beat))
        if strength := self.scenario.decelerations * float(illness.mean()):
            deep = generator(self.seed, "decelerations", index)
            slowing_ms += _dips(deep, len(beat), 16 * strength**0.5, (70, 150), (7, 14)) * strength**0.5
        seam = np.minimum(np.minimum(beat, beat[::-1]) / _SEAM_BEATS, 1)
        baseline_ms = np.interp(beat, beats_so_far, 60_000 / rate_bpm)
        return baseline_ms + seam * (liveliness * quick_ms + slowing_ms), slowing_ms

    def _baseline_bpm(self, time_s: Floats, illness: Floats, flattening: Floats) -> Floats:
        body = self.body
        trend = drift(self.seed, "trend", time_s, 900) + 0.4 * drift(self.seed, "ripple", time_s, 200)
        daily = np.sin(2 * np.pi * time_s / (24 * HOUR_S) + self._rate_bpm)
        swing_bpm = body.trend_bpm * (trend * body.flat_trend**flattening + daily)
        rate_bpm: Floats = self._rate_bpm + body.ill_rise_bpm * flattening + swing_bpm
        return rate_bpm

    def breaths(self, time_s: Floats) -> Floats:
        """How many breaths have been taken by each time."""
        return time_s * self.body.breaths_per_min / 60 + 0.7 * drift(self.seed, "breaths", time_s, 30)

    def _artefacts(self, index: int, count: int) -> Flags:
        """Three rows: ectopic, missed and extra. They keep a few beats apart, and clear of the seams."""
        flags = np.zeros((3, count), dtype=bool)
        if self._artefacts_per_hour:
            rng = generator(self.seed, "artefacts", index)
            places = np.arange(4, count - 4, 4)
            chosen = places[rng.random(len(places)) < self._artefacts_per_hour / len(places)]
            flags[rng.integers(3, size=len(chosen)), chosen] = True
        return flags


def _waves(rng: np.random.Generator, count: int, beats: float) -> Floats:
    """Smooth noise with an SD of 1."""
    lag = np.arange(1, 8 * beats) / beats
    kernel = lag * np.exp(-lag)
    kernel /= np.sqrt(kernel @ kernel)
    return np.convolve(rng.standard_normal(count + len(kernel) - 1), kernel, "valid")


def _dips(
    rng: np.random.Generator,
    count: int,
    per_hour: float,
    depth: tuple[float, float],
    beats: tuple[float, float],
) -> Floats:
    """An hour's decelerations in ms: each reaches its depth in so many ``beats``, then recovers slowly."""
    number = int(per_hour + rng.random())
    # One in each share of the hour, so that they neither pile up nor leave a set without any.
    onset = ((np.arange(number) + rng.random(number)) * count / max(number, 1)).astype(int)
    lag = np.arange(int(6 * beats[1]))
    phase = lag / rng.uniform(*beats, (number, 1))
    shapes = rng.uniform(*depth, (number, 1)) * (phase * np.exp(1 - phase)) ** 2
    return np.bincount((onset[:, None] + lag).ravel(), shapes.ravel(), count)[:count].astype(np.float64)
