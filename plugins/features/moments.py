"""The spread and shape of a set's intervals."""

from collections.abc import Mapping

import attrs
import numpy as np

from hero_core import FeatureExtractor, Floats, Output, Value, Window, hookimpl
from hero_plugins.features._detrending import DetrendedFeature, detrend

_PERCENTS = (10, 25, 50, 75, 90)
_ROUNDING_MS = 1.5
_PART_BEATS = 512


@attrs.frozen
class Moments(DetrendedFeature):
    """The mean, standard deviation, percentiles and moments of each set.

    mean_rr_ms is the mean of the intervals. A centred moving average of detrend_points intervals, fewer at
    the two ends, is then subtracted, and sd_ms is the population SD of what is left. Dividing by it gives z.
    p10 to p90 are percentiles of z, m1 is its mean, and m2 to m4 are its central moments. A set with no
    variability has an sd_ms of 0, and no percentiles or moments.

    Beats timed in steps wider than max_grid_ms get a timing_note, and no score: rounding then passes for
    variability.
    """

    name = "moments"
    outputs = (
        Output("mean_rr_ms", "ms", "Mean RR"),
        Output("sd_ms", "ms", "SD"),
        *(Output(f"p{percent}", "SD", f"{percent}th percentile") for percent in _PERCENTS),
        Output("m1", "SD", "Detrended mean"),
        Output("m2", "SD²", "Variance"),
        Output("m3", "SD³", "Skewness"),
        Output("m4", "SD⁴", "Kurtosis"),
        Output("timing_note", label="Note"),
    )

    max_grid_ms: float = attrs.field(default=13.0, validator=attrs.validators.gt(0))

    def extract(self, window: Window) -> Mapping[str, Value]:
        values = self._moments(window)
        if window.input_class == "coarse":
            # In parts, since times written with a fixed number of digits grow coarser as they go.
            rr_ms = window.beats.rr_ms
            grid_ms = max(map(_grid_ms, np.array_split(rr_ms, len(rr_ms) // _PART_BEATS or 1)))
            if grid_ms > self.max_grid_ms:
                return {**values, "timing_note": f"beats timed too coarsely, in steps of {grid_ms:.0f} ms"}
        return values

    def _moments(self, window: Window) -> dict[str, float]:
        series = detrend(window, self.detrend_points)
        values = {"mean_rr_ms": series.mean_rr_ms, "sd_ms": series.sd_ms}
        if not series.sd_ms:
            return values
        values |= {f"p{percent}": series.percentile(percent) for percent in _PERCENTS}
        count = len(series.z)
        values["m1"] = float(series.z.sum()) / count
        centred = series.z - values["m1"]
        squared = np.square(centred)
        for name, powers in (("m2", squared), ("m3", squared * centred), ("m4", np.square(squared))):
            values[name] = float(powers.sum()) / count
        return values


def _grid_ms(rr_ms: Floats) -> float:
    """The least that two intervals differ by, beyond rounding to whole ms."""
    steps_ms = np.diff(np.sort(rr_ms))
    steps_ms = steps_ms[steps_ms > _ROUNDING_MS]
    return float(steps_ms.min()) if len(steps_ms) else 0.0


@hookimpl
def hero_feature_extractors() -> list[type[FeatureExtractor]]:
    return [Moments]
