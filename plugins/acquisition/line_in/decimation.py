"""Brings a sound card's rate down to an ECG's."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hero_core import Floats

ECG_RATE_HZ = 500.0
HALF_LENGTH = 13
"""In output samples. With the two below, the filter is flat to 150 Hz and 80 dB down from 250 Hz."""
CUTOFF = 0.4
KAISER_BETA = 8.0


class Decimator:
    """A linear-phase low-pass filter, and every n-th sample of it. Arrays have a row for each channel.

    Output sample k lies exactly at input sample ``k * factor``, however the input is cut.
    """

    def __init__(self, input_hz: float) -> None:
        self.factor = max(1, math.floor(input_hz / ECG_RATE_HZ))
        self.rate_hz = input_hz / self.factor
        self._reach = HALF_LENGTH * self.factor
        lags = np.arange(-self._reach, self._reach + 1)
        taps = np.sinc(2 * CUTOFF * lags / self.factor) * np.kaiser(len(lags), KAISER_BETA)
        self._taps = taps / taps.sum()
        self._held: Floats | None = None

    def feed(self, samples: Floats) -> Floats:
        if not samples.shape[1]:
            return samples
        before = np.repeat(samples[:, :1], self._reach, axis=1) if self._held is None else self._held
        self._held = np.hstack([before, samples])
        if self._held.shape[1] < len(self._taps):
            return samples[:, :0]
        windows = sliding_window_view(self._held, len(self._taps), axis=1)[:, :: self.factor]
        self._held = self._held[:, windows.shape[1] * self.factor :]
        filtered: Floats = np.einsum("cnk,k->cn", windows, self._taps)
        return filtered
