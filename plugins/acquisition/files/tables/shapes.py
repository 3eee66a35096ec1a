"""What a column of numbers looks like, for files that do not say what they hold."""

import numpy as np

from hero_core import Floats

TYPICAL_RR_MS = (250.0, 2000.0)
"""Medians that can only be intervals. Below this, heart rates begin."""
POSSIBLE_RR_MS = (100.0, 4000.0)
TYPICAL_RATE_BPM = (25.0, 250.0)
_SPIKE_REACH = 12


def known(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def median(values: Floats) -> float:
    """Of the known values; NaN if there are none. (`numpy.median` is slow to import its helpers.)"""
    ordered = np.sort(known(values))
    return (
        float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2 if len(ordered) else np.nan
    )


def within(value: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= value <= limits[1]


def rises(values: Floats) -> bool:
    """Whether the values climb as times or row numbers do, allowing repeats and a rare step back."""
    steps = np.diff(known(values))
    ups, downs = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(ups >= 2 and downs <= ups // 50 and (ups > len(steps) / 2 or ups >= 8))


def counts_rows(values: Floats) -> bool:
    steps = np.diff(known(values))
    return bool(len(steps) and np.mean(steps == 1) > 0.98 and values[np.isfinite(values)][0] % 1 == 0)


def is_even(values: Floats) -> bool:
    steps = np.diff(known(values))
    return bool(len(steps) > 2 and np.mean(np.abs(steps - median(steps)) < 1e-4 * median(steps)) > 0.98)


def mean_step(values: Floats) -> float:
    """The usual rise from row to row, which neither gaps nor stamps shared by several rows mislead."""
    rows = np.flatnonzero(np.isfinite(values))
    changes = rows[1:][np.diff(values[rows]) != 0]
    if len(changes) < 2:
        return float(values[rows[-1]] - values[rows[0]]) / (rows[-1] - rows[0]) if len(rows) > 1 else np.nan
    marks = changes[:: max(1, len(changes) // 32)]
    return median(np.diff(values[marks]) / np.diff(marks))


def interval_unit(values: Floats) -> str | None:
    """``ms`` or ``s`` if nearly all values are heartbeat intervals in that unit."""
    values = known(values)
    filled = values[values != 0]
    for unit, to_ms in (("ms", 1), ("s", 1000)):
        possible = (filled * to_ms >= POSSIBLE_RR_MS[0]) & (filled * to_ms <= POSSIBLE_RR_MS[1])
        if within(median(filled) * to_ms, TYPICAL_RR_MS) and possible.sum() >= 0.8 * len(values):
            return (
                unit if np.mean(values < 0) < 0.02 and len(np.unique(filled)) + (filled[0] != 1) > 1 else None
            )
    return None


def is_waveform(values: Floats) -> bool:
    """Whether the values trace a sampled curve, as ECG in converter counts does at the size of intervals."""
    return _is_smooth(values) or _are_complexes(recurring_spikes(values))


def recurring_spikes(values: Floats) -> Floats:
    """A row for each sharp spike, with what surrounds it, if they come as steadily as heartbeats do.

    Averaging more and more rows finds them under noise, whatever the sampling rate.
    """
    values = known(values)
    for width in (1, 2, 4, 8, 16):
        if len(values) < 400 * width:
            break
        means = values[: len(values) // width * width].reshape(-1, width).mean(axis=1)
        curve = means[1:] + means[:-1]
        bend = np.abs(2 * curve[3:-3] - curve[:-6] - curve[6:])
        sharpest = np.sort(bend)[-max(len(bend) // 200, 4)]
        sharp = np.flatnonzero(bend > max(0.65 * sharpest, 3 * median(bend)))
        onsets = sharp[1:][np.diff(sharp) > _SPIKE_REACH]
        periods = np.diff(onsets).astype(float)
        steady = periods[np.abs(periods - median(periods)) < 0.15 * median(periods)]
        if len(steady) >= 6 and steady[0] >= 2 * _SPIKE_REACH and steady.sum() > 0.6 * len(curve):
            tops_apart = np.diff([at + curve[at : at + _SPIKE_REACH].argmax() for at in onsets])
            if width == 1 and np.mean(tops_apart == median(tops_apart)) > 0.8:
                break  # An event at every so many beats exactly: no heart keeps such time.
            crests = np.array([at + 3 + bend[at : at + 6].argmax() for at in onsets])
            reach = int(steady[0] / 2)
            crests = crests[(crests >= reach) & (crests <= len(curve) - reach)]
            cycles = curve[crests[:, None] + np.arange(-reach, reach)]
            cycles -= np.median(cycles, axis=1, keepdims=True)
            return np.asarray(cycles[:, reach - _SPIKE_REACH : reach + _SPIKE_REACH])
    return np.empty((0, 2 * _SPIKE_REACH))


def _are_complexes(spikes: Floats) -> bool:
    """A QRS complex dips under its baseline, but a deceleration only rises."""
    if not len(spikes):
        return False
    shape, doubt = spikes.mean(axis=0), spikes.std(axis=0) / np.sqrt(len(spikes))
    return bool(-(shape + 3 * doubt).min() > 0.1 * shape.max())


def _is_smooth(values: Floats) -> bool:
    """Each slope of a curve continues the last, whereas a long interval is often followed by a shorter one."""
    slopes = np.diff(known(values))
    if len(slopes) < 500 or not (power := float(np.mean(slopes**2))):
        return False
    smoothness = float(np.mean(slopes[1:] * slopes[:-1])) / power
    steepness = np.abs(slopes)
    ranked = np.sort(steepness)
    spikiness = ranked[-len(slopes) // 50] / steepness.mean()
    steep = np.flatnonzero(steepness > 0.5 * ranked[-len(slopes) // 400])
    periods = np.diff(steep[1:][np.diff(steep) > 20]).astype(float)
    if len(periods) < 4 or spikiness < 4.5:
        return smoothness > 0.93 or bool(smoothness > 0.7 and spikiness > 3.8)
    # Spikes that recur as QRS complexes do need less smoothness to tell.
    if median(np.abs(periods - median(periods))) < 0.1 * median(periods):
        return smoothness > 0.2
    return smoothness > (0.3 if spikiness > 7 and median(periods) < 150 else 0.7)
