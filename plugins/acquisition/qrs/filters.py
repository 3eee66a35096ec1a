"""Turns ECG at any rate into a band-passed wave at about 125 Hz, and keeps the recent part of it."""

import functools

import numpy as np

from hero_core import Floats, load_kernel

MIN_WORKING_RATE_HZ = 120.0
MAINS_HZ = (50.0, 60.0)
BLOCK_S = 0.04
HISTORY_BLOCKS = 400
NEW_BLOCKS = 3200
LARGEST_PIECE = 65_536


@functools.lru_cache(maxsize=16)
def design(rate_hz: float, factor: int, centre_hz: float) -> tuple[Floats, Floats]:
    """The taps for `decimate` and for `band_pass`. Both filters are symmetric, so neither moves a peak."""
    box = np.full(factor, 1 / factor)
    smoothing = functools.reduce(np.convolve, [box] * 4)
    working_hz = rate_hz / factor
    band_hz = np.linspace(0.25, working_hz / 2, 256)
    droop = (np.sinc(band_hz / working_hz) / np.sinc(band_hz / rate_hz)) ** 4
    relative = band_hz / centre_hz
    wanted = relative**3 * np.exp(1.5 * (1 - relative**2))
    # Least squares, with the frequencies around each mains hum weighted heavily towards zero.
    hum_hz = np.add.outer(MAINS_HZ, [-0.6, -0.2, 0.2, 0.6]).ravel()
    lags = np.arange(4 * round(0.024 * working_hz), 0, -1) - 0.5

    def response(frequency_hz: Floats) -> Floats:
        angle = 2 * np.pi * frequency_hz[:, None] / working_hz
        return np.asarray(4 * np.sin(angle / 2) * np.sin(angle * lags))

    equations = np.vstack([droop[:, None] * response(band_hz), 30 * response(hum_hz)])
    return smoothing, np.linalg.lstsq(equations, np.concatenate([wanted, np.zeros(len(hum_hz))]))[0]


class FilteredEcg:
    """Buffers of fixed size, whose index ``i`` stands for input sample ``(first + i) * factor``.

    ``wave`` is the band-passed signal, and ``steps`` the change in the input from one index to the next (NaN
    where samples were lost). ``heights``, the wave's envelope, and ``baseline``, the slow part of the signal,
    have one value for each ``block`` indices; the first ``blocks`` of them are ready.
    """

    def __init__(self, rate_hz: float, centre_hz: float) -> None:
        self.factor = max(1, int(rate_hz / MIN_WORKING_RATE_HZ))
        self.rate_hz = rate_hz / self.factor
        self.block = round(BLOCK_S * self.rate_hz)
        self.heights, self.baseline = np.zeros((2, HISTORY_BLOCKS + NEW_BLOCKS))
        self.wave, self.steps, self._smooth = np.zeros((3, len(self.heights) * self.block))
        self.first = -HISTORY_BLOCKS * self.block
        self.blocks = HISTORY_BLOCKS
        self._kernel = load_kernel("hero_plugins.acquisition.qrs.qrs_filter_kernel")
        self._smoothing, self._band = design(rate_hz, self.factor, centre_hz)
        self._slope_gain = float(0.5 / np.sin(2 * np.pi * centre_hz / self.rate_hz))
        window = np.hanning(3 * self.block)[1:-1]
        self._averaging = window / window.sum()
        self._filled = -self.first
        self._smooth[: self._filled] = self.steps[: self._filled] = self.baseline[: self.blocks] = np.nan
        self._unused: Floats | None = None

    @property
    def full(self) -> bool:
        return self._filled == len(self.wave)

    def take(self, samples: Floats) -> int:
        """Filters as many of the samples as there is room for, and says how many."""
        margin = len(self._smoothing) // 2
        if self._unused is None:
            self._unused = np.full(self.factor + margin, samples[0])
        room = len(self.wave) - self._filled
        reach = self.factor + len(self._smoothing) - 1
        taken = min(len(samples), LARGEST_PIECE, (room - 1) * self.factor + reach + 1 - len(self._unused))
        raw = np.concatenate([self._unused, samples[:taken]])
        count = max(0, -((reach - len(raw)) // self.factor))
        self._unused = raw[count * self.factor :]
        if count:
            self._filter(raw, self._filled, self._filled + count)
        return taken

    def _filter(self, raw: Floats, start: int, stop: int) -> None:
        kernel, half = self._kernel, len(self._band)
        smooth = self._smooth[start:stop]
        kernel.decimate(raw[self.factor :], self._smoothing, self.factor, smooth)
        kernel.differences(raw[len(self._smoothing) // 2 :], self.factor, smooth, self.steps[start:stop])
        kernel.band_pass(self._smooth[start - 2 * half :], self._band, self.wave[start - half : stop - half])
        blocks = max(self.blocks, (stop - half - 1) // self.block)
        unmeasured = self.wave[self.blocks * self.block - 1 :]
        kernel.block_heights(unmeasured, self.block, self._slope_gain, self.heights[self.blocks : blocks])
        unaveraged = self._smooth[(self.blocks - 1) * self.block + 1 :]
        kernel.decimate(unaveraged, self._averaging, self.block, self.baseline[self.blocks : blocks])
        self._filled, self.blocks = stop, blocks

    def slide(self) -> None:
        """Forgets the oldest `NEW_BLOCKS`. Only done when full, so chunking cannot move the place."""
        dropped = NEW_BLOCKS * self.block
        for buffer in (self.wave, self.steps, self._smooth):
            buffer[:-dropped] = buffer[dropped:]
        for buffer in (self.heights, self.baseline):
            buffer[:-NEW_BLOCKS] = buffer[NEW_BLOCKS:]
        self.first += dropped
        self._filled -= dropped
        self.blocks -= NEW_BLOCKS
