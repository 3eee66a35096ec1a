"""The work done on every sample. Sums run in a fixed order, so chunking cannot change a single bit."""

# pythran export decimate(float64[], float64[], int, float64[])
# pythran export differences(float64[], int, float64[], float64[])
# pythran export band_pass(float64[], float64[], float64[])
# pythran export block_heights(float64[], int, float, float64[])

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from hero_core import Floats

# Anything larger is no measurement, and its square would overflow.
LARGEST = 1e100


def decimate(samples: Floats, taps: Floats, factor: int, out: Floats) -> None:
    """``out[i]`` weighs the samples from ``i * factor`` on."""
    # abs() tells Pythran that no index is negative, which spares a test at each use.
    stride, fours = abs(factor), len(out) // 4
    for four in range(abs(fours)):
        at = 4 * four * stride
        first = second = third = fourth = 0.0
        for k in range(len(taps)):
            first += taps[k] * samples[at + k]
            second += taps[k] * samples[at + k + stride]
            third += taps[k] * samples[at + k + 2 * stride]
            fourth += taps[k] * samples[at + k + 3 * stride]
        out[4 * four] = first
        out[4 * four + 1] = second
        out[4 * four + 2] = third
        out[4 * four + 3] = fourth
    for i in range(4 * fours, len(out)):
        total = 0.0
        for k in range(len(taps)):
            total += taps[k] * samples[i * stride + k]
        out[i] = total


def differences(samples: Floats, factor: int, smooth: Floats, out: Floats) -> None:
    """The change over each ``factor`` samples; NaN where ``smooth`` shows that any sample near was lost."""
    stride = abs(factor)
    for i in range(len(out)):
        step = samples[i * stride + stride] - samples[i * stride]
        out[i] = step if abs(smooth[i]) < LARGEST else np.nan


def band_pass(smooth: Floats, taps: Floats, out: Floats) -> None:
    """A symmetric filter; ``taps`` is its first half, in fours, and ``out[i]`` centres on ``i + len(taps)``.

    It works on differences, so an offset gives exactly zero and lost samples leave no step behind.
    """
    count, last = len(out), 2 * len(taps) - 1
    slope = np.empty(count + last)
    for i in range(len(slope)):
        step = smooth[i + 1] - smooth[i]
        slope[i] = step if abs(step) < LARGEST else 0.0
    out[:] = 0.0
    for k in range(0, len(taps), 4):
        a, b, c, d = taps[k], taps[k + 1], taps[k + 2], taps[k + 3]
        early, late = slope[k:], slope[last - k - 3 :]
        for i in range(count):
            out[i] += (a * (early[i] - late[i + 3]) + b * (early[i + 1] - late[i + 2])) + (
                c * (early[i + 2] - late[i + 1]) + d * (early[i + 3] - late[i])
            )


def block_heights(wave: Floats, block: int, slope_gain: float, out: Floats) -> None:
    """The envelope's greatest value in each block of samples. The first block starts at ``wave[1]``."""
    size = abs(block)
    power = np.empty(len(out) * size)
    for i in range(len(power)):
        slope = slope_gain * (wave[i + 2] - wave[i])
        power[i] = wave[i + 1] * wave[i + 1] + slope * slope
    for i in range(len(out)):
        greatest = 0.0
        for k in range(size):
            value = power[i * size + k]
            greatest = value if value > greatest else greatest
        out[i] = np.sqrt(greatest)
