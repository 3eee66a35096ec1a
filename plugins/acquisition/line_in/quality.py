"""Judges each channel's level, and keeps one channel's ECG from passing as the other's."""

import math

import numpy as np

from hero_core import Floats

WINDOW_S, HOP_S = 2.0, 0.25
HOLD_S = 3.0
"""A channel that held the other's ECG stays blanked until it has not for this long."""
CLIPPED_ABOVE, CLIPPED_HOLD_S = 0.99, 10.0
LEAK_LAG_S = 0.004
LEAK_SIZES, LEAK_SHARES = (0.1, 0.5), (0.2, 0.98)
"""A channel of this size beside the other is a leak if the other explains this share of its power. Two hearts can beat
in step for seconds, so channels of like size must be all but identical."""
SAME_SIZE = 0.8
SILENT_POWER = 1e-12

WEAK = "the signal is weak or absent; check the cable, or raise the input's gain"
CLIPPED = "the signal is clipped; lower the input's gain"
CROSSTALK = "only crosstalk from the other channel is coming; check this bed's cable"
MONO = "both channels carry the same ECG; use a stereo line input, not a microphone socket"


def _qrs_band(rate_hz: float) -> Floats:
    """A slope, averaged over one period of each kind of mains, which cancels hum and its harmonics."""
    taps = np.array([1.0, -1.0])
    for mains_hz in (50, 60):
        period = rate_hz / mains_hz
        reach = math.ceil(period / 2)
        taps = np.convolve(taps, np.clip(period / 2 + 0.5 - np.abs(np.arange(-reach, reach + 1)), 0, 1))
    return taps


def _explained_share(target: Floats, other: Floats, lag: int) -> float:
    """Each half of ``target`` is predicted from ``other`` by the coupling found in the opposite half; the worse counts.

    Two hearts that fall into step for a beat or two fail this. Three lags can imitate any mixture of resistive and
    capacitive coupling.
    """
    columns = np.column_stack([other[: -2 * lag], other[lag:-lag], other[2 * lag :], target[lag:-lag]])
    first, second = (half.T @ half for half in np.array_split(columns, 2))
    shares = []
    for fitted, tested in ((first, second), (second, first)):
        residue = np.append(np.linalg.lstsq(fitted[:3, :3], fitted[:3, 3])[0], -1)
        shares.append(1 - residue @ tested @ residue / max(tested[3, 3], SILENT_POWER))
    return float(min(shares))


class Screen:
    """Passes decimated samples on in steps of `HOP_S`, with NaN where a channel is not its own bed's.

    Arrays have a row for each channel, with full scale at 1. ``shared`` says that both channels have a bed.
    """

    def __init__(self, rate_hz: float, channels: int, weak_below: float, *, shared: bool) -> None:
        self.problems: list[str | None] = [None] * channels
        self._window, self._hop = round(WINDOW_S * rate_hz), round(HOP_S * rate_hz)
        self._rate_hz, self._weak_below, self._shared = rate_hz, weak_below, shared
        self._band = _qrs_band(rate_hz)
        self._held = np.empty((channels, 0))
        self._due = self._window
        self._passed_s = 0.0
        self._clipped_until_s = np.full(channels, -math.inf)
        self._blanked = [(-math.inf, "")] * channels
        """Until when, and why."""

    def note_peaks(self, raw: Floats) -> None:
        """Takes the card's own samples, since filtering rounds a clipped peak off."""
        clipped = np.abs(raw).max(axis=1, initial=0) > CLIPPED_ABOVE
        self._clipped_until_s[clipped] = self._passed_s + CLIPPED_HOLD_S

    def feed(self, samples: Floats) -> Floats:
        self._held = np.hstack([self._held, samples])
        passed = [samples[:, :0]]
        while self._held.shape[1] >= self._window:
            window, self._held = self._held[:, : self._window], self._held[:, self._hop :]
            self._passed_s += self._due / self._rate_hz
            blank = self._judge(window)
            passed.append(np.where(np.array(blank)[:, None], np.nan, window[:, -self._due :]))
            self._due = self._hop
        return np.hstack(passed)

    def _judge(self, window: Floats) -> list[bool]:
        for channel, cause in self._leaks(window).items():
            self._blanked[channel] = self._passed_s + HOLD_S, cause
        blank = [self._passed_s < until_s for until_s, _ in self._blanked]
        for channel, span in enumerate(np.ptp(window, axis=1)):
            if blank[channel]:
                self.problems[channel] = self._blanked[channel][1]
            elif self._passed_s < self._clipped_until_s[channel]:
                self.problems[channel] = CLIPPED
            else:
                self.problems[channel] = WEAK if span / 2 < self._weak_below else None
        return blank

    def _leaks(self, window: Floats) -> dict[int, str]:
        if len(window) < 2:
            return {}
        band = [np.convolve(channel, self._band, "valid") for channel in window]
        power = [float(each @ each) for each in band]
        weak = int(power[1] <= power[0])
        if power[weak] < SILENT_POWER:
            return {}
        size, lag = math.sqrt(power[weak] / power[1 - weak]), round(LEAK_LAG_S * self._rate_hz)
        if _explained_share(band[weak], band[1 - weak], lag) <= np.interp(size, LEAK_SIZES, LEAK_SHARES):
            return {}
        if size < SAME_SIZE:
            return {weak: CROSSTALK}
        return {0: MONO, 1: MONO} if self._shared else {}
