"""Adds the two patterns to real intervals, and scores intervals as beats or as a monitor shows them."""

from functools import cache
from pathlib import Path

import numpy as np

from hero_core import HEART_RATE, Assembly, Beats, Numerics, Recording, RecordingInfo, analyze_recording

HOLTER_GRID_MS = 1000 / 128


def shrink(rr_ms, factor, window=201):
    """Reduced variability: each interval's distance from the local mean, times ``factor``."""
    kernel = np.ones(window)
    local_ms = np.convolve(rr_ms, kernel, "same") / np.convolve(np.ones(len(rr_ms)), kernel, "same")
    return local_ms + factor * (rr_ms - local_ms)


def decelerate(rr_ms, depth_ms, beats=40, every=400, seed=0):
    """Transient decelerations: a smooth bump of so many beats, somewhere in each stretch of ``every``."""
    starts = np.arange(0, len(rr_ms) - every, every)
    starts += np.random.default_rng(seed).integers(0, every - beats, len(starts))
    slowed_ms = np.array(rr_ms, dtype=float)
    slowed_ms[starts[:, None] + np.arange(beats)] += depth_ms * np.hanning(beats + 2)[1:-1]
    return slowed_ms


def on_grid(rr_ms, grid_ms=HOLTER_GRID_MS):
    """The intervals between the same beats timed on a grid, written in whole ms."""
    return np.round(np.diff(np.round(np.cumsum(rr_ms) / grid_ms), prepend=0) * grid_ms)


def monitor(rr_ms, period_s, beats=None, seconds=None):
    """A whole-number rate, averaged over the last so many beats or seconds, artefacts and all."""
    beat_s = np.r_[0, np.cumsum(rr_ms) / 1000]
    time_s = np.arange(30, beat_s[-1], period_s)
    last = np.searchsorted(beat_s, time_s, side="right") - 1
    first = last - beats if beats else np.minimum(np.searchsorted(beat_s, time_s - seconds) - 1, last - 1)
    return Numerics(time_s, {HEART_RATE: np.round(60 * (last - first) / (beat_s[last] - beat_s[first]))})


@cache
def _assembly():
    return Assembly.load(
        "neonatal", {"pipeline.features": ["moments", "asymmetry", "sampen"], "pipeline.models": ["hero"]}
    )


def analysed(signal):
    """``signal`` is intervals in ms, or numerics."""
    kind = "hr" if isinstance(signal, Numerics) else "rr"
    signals = [signal if kind == "hr" else Beats.from_intervals(signal)]
    return analyze_recording(
        Recording(RecordingInfo(Path("array"), "array", kind), iter(signals)), _assembly()
    )


def cleaned(rr_ms):
    """The valid intervals. A shrunk artefact would pass validation, and put the variability back."""
    return rr_ms[analysed(rr_ms).beats.valid]


def hourly(signal):
    return np.array([score.value for score in analysed(signal).scores if score.value is not None])


def healthy_infants(folder):
    return {path.stem: np.loadtxt(path) for path in sorted((folder / "infant_rr_healthy").glob("4*.txt"))}


def preterm_infants(folder):
    paths = sorted((folder / "picsdb_rr_censored").glob("infant*.csv"))
    return {path.stem: np.loadtxt(path, skiprows=1) for path in paths}
