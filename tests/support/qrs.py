"""ECG with known beats, real and made, and a way to score a detector on it."""

import functools

import numpy as np

from hero_core import Beats, Ecg
from hero_plugins.acquisition.qrs.detector import QrsDetector
from support import shared

# Each wave's time after the R peak in seconds, its width (SD) in seconds, and its height.
P_WAVE = (-0.09, 0.012, 0.12)
INFANT_QRS = ((-0.018, 0.005, -0.1), (0.0, 0.007, 1.0), (0.018, 0.006, -0.2))
ADULT_QRS = ((-0.03, 0.009, -0.1), (0.0, 0.012, 1.0), (0.03, 0.01, -0.2))
T_WAVE = (0.17, 0.03, 0.25)


def beat_times(bpm, seconds, first_s=0.3, jitter=0.02):
    intervals_s = 60 / bpm * (1 + jitter * np.random.default_rng(1).normal(size=int(seconds * bpm / 50) + 2))
    times_s = first_s + np.concatenate([[0], np.cumsum(intervals_s)])
    return times_s[times_s < seconds - 0.1]


def made_ecg(times_s, rate_hz, seconds, qrs=INFANT_QRS, t_wave=T_WAVE, noise=0.01):
    """A sum of bell curves. The P and T waves move closer to the QRS complex as the rate rises."""
    samples = noise * np.random.default_rng(2).normal(size=int(seconds * rate_hz))
    for time_s, rr_s in zip(times_s, np.diff(times_s, prepend=2 * times_s[0] - times_s[1]), strict=True):
        near = np.arange(
            max(0, int((time_s - 0.3) * rate_hz)), min(len(samples), int((time_s + 0.7) * rate_hz))
        )
        stretch = np.sqrt(min(rr_s, 1.2) / 0.4)
        slow = [(at_s * stretch, width_s * stretch, height) for at_s, width_s, height in (P_WAVE, t_wave)]
        for at_s, width_s, height in (*qrs, *slow):
            samples[near] += height * np.exp(-0.5 * ((near / rate_hz - time_s - at_s) / width_s) ** 2)
    return samples


def detect(samples, rate_hz, pieces=(slice(0, None),), **options):
    stream = QrsDetector(**options).start()
    found = [stream.feed(Ecg(piece.start / rate_hz, rate_hz, samples[piece])) for piece in pieces]
    return Beats.join([*found, stream.finish()])


def distances_s(times_s, others_s):
    """From each time to the nearest of the others."""
    fenced = np.concatenate([[-np.inf], others_s, [np.inf]])
    after = np.searchsorted(fenced, times_s)
    return np.minimum(fenced[after] - times_s, times_s - fenced[after - 1])


def errors(found_s, true_s, within_s=0.05):
    """How many beats were invented, and how many missed."""
    right = min(
        (distances_s(found_s, true_s) <= within_s).sum(), (distances_s(true_s, found_s) <= within_s).sum()
    )
    return int(len(found_s) - right), int(len(true_s) - right)


def f1(records, within_s=0.05, **options):
    """Over all the beats of some (samples, rate_hz, true_s) records."""
    invented, missed = np.sum(
        [errors(detect(x, hz, **options).time_s, true, within_s) for x, hz, true in records], 0
    )
    right = sum(len(true_s) for _, _, true_s in records) - missed
    return 2 * right / (2 * right + invented + missed)


@functools.cache
def preterm_records():
    records = []
    for infant, rate_hz in ((1, 250), (2, 500)):
        for segment in range(5):
            stem = shared(f"data/picsdb_ecg_excerpts/infant{infant}_segment{segment}")
            records.append(
                (np.loadtxt(f"{stem}_ecg.txt"), rate_hz, np.loadtxt(f"{stem}_locmax_ecg.txt") / rate_hz)
            )
    return records


@functools.cache
def recorded_noise(name):
    """Both channels of a noise stress test record, at 360 Hz."""
    import wfdb

    return wfdb.rdrecord(shared(f"data/nstdb/{name}")).p_signal.T
