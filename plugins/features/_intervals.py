"""What the features of successive intervals share: which are neighbours, and when they can be trusted."""

import numpy as np

from hero_core import Beats, Flags, Floats, Window

RESIDUE_MS = 1e-6
"""More than arithmetic leaves in an interval, and less than any clock resolves."""


def neighbours(beats: Beats, usable: Flags) -> Flags:
    """For each interval after the first: it and the one before are usable, with no time lost between."""
    adjoining = np.diff(beats.time_s) * 1000 < 1.5 * beats.rr_ms[1:]
    return usable[1:] & usable[:-1] & adjoining


def differences_ms(rr_ms: Floats, tie_ms: float) -> Floats:
    """Successive differences, with exactly 0 for those that only rounding keeps from it.

    On a sampling grid, differences up to ``tie_ms`` are a heap of ties with nothing just above it. Without a
    grid they are the few smallest of an even spread, and real.
    """
    steps_ms = np.diff(rr_ms)
    sizes_ms = np.abs(steps_ms)
    on_grid = 2 * np.count_nonzero(sizes_ms <= tie_ms) > np.count_nonzero(sizes_ms <= 10 * tie_ms)
    steps_ms[sizes_ms <= (tie_ms if on_grid else min(tie_ms, RESIDUE_MS))] = 0
    return steps_ms


def coverage(window: Window, usable: Flags) -> float:
    """The share of the window's time that usable intervals fill. The first may have begun before it."""
    filled_s = float(window.beats.rr_ms[usable].sum()) / 1000
    return min(1.0, round(filled_s / (window.end_s - window.start_s), 9))


def shortfall(share: float, needed: float) -> str:
    # Rounded down, so that it never reads as enough.
    return f"valid beats cover {int(1000 * share) / 10:g}% of the time, under {100 * needed:g}%"
