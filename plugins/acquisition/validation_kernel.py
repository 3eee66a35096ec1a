"""The interval validation rules, beat by beat.

A *window* is an array that gives the sum of its last ``len(window) - 1`` values without ever subtracting
one, so rounding errors leave with the values that caused them. Its slots are filled in laps. The last
element is the sum of this lap's values, and each slot not yet reached holds the sum of the previous lap's
values from there on.
"""

from __future__ import annotations

from math import sqrt
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from hero_core import Flags, Floats

BOUNDARY_MS = 1e-9


def push(window: Floats, slot: int, value: float) -> int:
    """Returns the next slot."""
    size = len(window) - 1
    window[slot] = value
    window[size] += value
    if slot + 1 < size:
        return slot + 1
    for earlier in range(size - 2, -1, -1):
        window[earlier] += window[earlier + 1]
    window[size] = 0.0
    return 0


def average(window: Floats, slot: int) -> float:
    size = len(window) - 1
    return float(window[slot] + window[size]) / size


# pythran export validate(float[], float[], bool[], float[], float[], float[], float[], float[])
def validate(
    time_s: Floats,
    rr_ms: Floats,
    trusted: Flags,
    limits: Floats,
    state: Floats,
    intervals: Floats,
    steps: Floats,
    squared_steps: Floats,
) -> Flags:
    """The verdict on each interval. ``state`` and the three windows are updated in place."""
    min_rr_ms, max_rr_ms, max_deviation = limits[0], limits[1], limits[2]
    max_step_sd, reset_after_s = limits[3], limits[4]
    seen, previous_ms, last_valid_s = int(state[0]), state[1], state[2]
    interval_slot = seen % (len(intervals) - 1)
    step_slot = max(seen - 1, 0) % (len(steps) - 1)
    valid = np.zeros(len(rr_ms), dtype=np.bool_)
    for beat in range(len(rr_ms)):
        interval_ms = rr_ms[beat]
        if np.isnan(last_valid_s):
            last_valid_s = time_s[beat]
        if not (min_rr_ms - BOUNDARY_MS <= interval_ms <= max_rr_ms + BOUNDARY_MS):
            continue
        if time_s[beat] - last_valid_s >= reset_after_s:
            seen = interval_slot = step_slot = 0
            intervals[-1] = steps[-1] = squared_steps[-1] = 0.0

        passes = True
        step_ms = interval_ms - previous_ms
        if seen >= len(intervals) - 1:
            mean_ms = average(intervals, interval_slot)
            passes = abs(interval_ms - mean_ms) <= max_deviation * mean_ms + BOUNDARY_MS
        if passes and seen >= len(steps):
            mean_step_ms = average(steps, step_slot)
            variance = max(average(squared_steps, step_slot) - mean_step_ms * mean_step_ms, 0.0)
            passes = abs(step_ms - mean_step_ms) <= max_step_sd * sqrt(variance) + BOUNDARY_MS
        if passes and trusted[beat]:
            valid[beat] = True
            last_valid_s = time_s[beat]

        interval_slot = push(intervals, interval_slot, interval_ms)
        if seen:
            push(squared_steps, step_slot, step_ms * step_ms)
            step_slot = push(steps, step_slot, step_ms)
        previous_ms = interval_ms
        seen += 1
    state[0] = seen
    state[1] = previous_ms
    state[2] = last_valid_s
    return valid
