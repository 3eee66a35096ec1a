"""Heart-rate volatility: the SD of a monitor's heart-rate number over a few minutes."""

import math

import attrs
import numpy as np
from attrs.validators import ge, gt, le

from hero_core import (
    HEART_RATE,
    FeatureExtractor,
    InputError,
    Numerics,
    Output,
    RecordingInfo,
    TimeWindow,
    Value,
    Window,
    describe_duration,
    hookimpl,
    imitate_monitor,
)

PERIOD_TOLERANCE = 1.05
"""A monitor's second may last 1.024 s."""
JITTER_SAMPLES = 0.1
"""Jitter in the time stamps must not cost a window that has exactly the share it needs."""


@attrs.frozen
class Volatility(FeatureExtractor):
    """The sample SD of the heart rate in each 5 minutes, from which CVRD is computed.

    Missing and non-positive rates are dropped, and windows of window_s start at the first that remains. A
    window counts if it has min_share of the samples that its median sampling period predicts. The rate must
    come at least every max_period_s: a sparser file is refused.

    Where there is ECG or beats but no usable rate from a monitor, one is imitated: a whole number from the
    mean of the last monitor_beats intervals, every monitor_period_s. Such a window is marked derived.
    """

    name = "volatility"
    outputs = (
        Output("volatility_bpm", "bpm", "Volatility"),
        Output("mean_hr_bpm", "bpm", "Mean heart rate"),
        Output("hr_samples", label="Heart-rate samples"),
        Output("derived", label="Derived from beats"),
        Output("volatility_note", label="Note"),
    )

    window_s: float = attrs.field(default=300.0, validator=[ge(30), le(1800)])
    min_share: float = attrs.field(default=0.5, validator=[gt(0), le(1)])
    max_period_s: float = attrs.field(default=5.0, validator=[gt(0), le(60)])
    monitor_beats: int = attrs.field(default=12, validator=[ge(1), le(64)])
    monitor_period_s: float = attrs.field(default=1.024, validator=[ge(0.1), le(5)])

    @property
    def window(self) -> TimeWindow:
        return TimeWindow("volatility", self.window_s, "numerics", keep_last=True)

    def check_recording(self, info: RecordingInfo) -> None:
        if info.kind == "hr" and info.rate_hz and self._too_slow(1 / info.rate_hz):
            raise InputError(
                f"{info.path}: the heart rate is sampled too slowly, every "
                f"{describe_duration(1 / info.rate_hz)}. Volatility and CVRD need a sample at least every "
                f"{self.max_period_s:g} s. Export denser numerics, the beats or the ECG."
            )

    def extract(self, window: Window) -> dict[str, Value]:
        values = self._measure(window.numerics, derived=False)
        if "volatility_bpm" in values or not len(window.beats) or window.beats.rebuilt:
            return values
        imitated = imitate_monitor(window.beats, self.monitor_beats, self.monitor_period_s)
        return self._measure(imitated, derived=True)

    def _too_slow(self, period_s: float) -> bool:
        return period_s > self.max_period_s * PERIOD_TOLERANCE

    def _measure(self, numerics: Numerics, derived: bool) -> dict[str, Value]:
        # A cohort has 400,000 windows, so NumPy's slow wrappers (median, std, diff) are avoided.
        time_s, rate_bpm = numerics.time_s, numerics.column(HEART_RATE)
        known = (rate_bpm > 0) & (rate_bpm < math.inf)
        if (count := int(np.count_nonzero(known))) < len(known):
            time_s, rate_bpm = time_s[known], rate_bpm[known]
        values: dict[str, Value] = {"hr_samples": count, "derived": derived}
        if count < 2:
            return values | {"volatility_note": "too few heart-rate samples" if count else "no heart rate"}
        steps_s = time_s[1:] - time_s[:-1]
        steps_s.sort()
        period_s = (steps_s.item((count - 2) // 2) + steps_s.item((count - 1) // 2)) / 2
        if self._too_slow(period_s):
            return values | {"volatility_note": f"heart rate sent only every {describe_duration(period_s)}"}
        if (count + JITTER_SAMPLES) * period_s < self.min_share * self.window_s:
            return values | {"volatility_note": "too few heart-rate samples"}
        values["mean_hr_bpm"] = mean_bpm = float(np.add.reduce(rate_bpm)) / count
        deviations = rate_bpm - mean_bpm
        # Rounded, so that whole-number rates whose SD is exactly the threshold are not below it.
        values["volatility_bpm"] = round(math.sqrt(deviations.dot(deviations) / (count - 1)), 12)
        return values


@hookimpl
def hero_feature_extractors() -> list[type[FeatureExtractor]]:
    return [Volatility]
