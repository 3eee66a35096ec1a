"""The detrended, standardised intervals that the features of a set start from."""

import functools

import attrs
import numpy as np

from hero_core import FeatureExtractor, Floats, Window

RESIDUE_MS = 1e-3
"""A smaller SD is rounding, not variability: a beat time since 1970 is itself only good to 0.0002 ms."""


@attrs.frozen(eq=False)
class Detrended:
    """A set with no variability has an ``sd_ms`` of 0 and empty arrays."""

    mean_rr_ms: float
    sd_ms: float
    z: Floats
    sorted_z: Floats

    def percentile(self, percent: float) -> float:
        """Of z, by linear interpolation."""
        below, fraction = divmod((len(self.z) - 1) * percent / 100, 1)
        low, high = self.sorted_z[int(below) : int(below) + 2]
        return float(low + (high - low) * fraction)


@attrs.frozen
class DetrendedFeature(FeatureExtractor):
    """An extractor with the option ``detrend_points``."""

    detrend_points: int = attrs.field(default=201)

    @detrend_points.validator
    def _check_points(self, _: object, points: int) -> None:
        if not 3 <= points <= 130_001 or points % 2 == 0:
            raise ValueError(f"'detrend_points' must be an odd number from 3 to 130001: {points}")


# The extractors of a table are handed the same window one after another, and share the work.
@functools.lru_cache(maxsize=4)
def detrend(window: Window, points: int) -> Detrended:
    rr_ms = window.rr_ms
    mean_rr_ms = float(rr_ms.sum()) / len(rr_ms)
    # Centred first, so that the running sum stays small and keeps its precision.
    residual_ms = rr_ms - mean_rr_ms
    residual_ms -= _moving_average(residual_ms, points // 2)
    sd_ms = float(np.sqrt(np.square(residual_ms - residual_ms.sum() / len(rr_ms)).sum() / len(rr_ms)))
    if sd_ms < RESIDUE_MS:
        return Detrended(mean_rr_ms, 0.0, np.empty(0), np.empty(0))
    z = residual_ms / sd_ms
    return Detrended(mean_rr_ms, sd_ms, z, np.sort(z))


def _moving_average(values: Floats, reach: int) -> Floats:
    """The mean of the values up to ``reach`` places either side, as far as there are any."""
    sums: Floats = np.concatenate([np.zeros(reach + 1), values, np.zeros(reach)]).cumsum()
    return (sums[2 * reach + 1 :] - sums[: len(values)]) / _points_averaged(len(values), reach)


@functools.lru_cache(maxsize=4)
def _points_averaged(length: int, reach: int) -> Floats:
    one_side: Floats = np.minimum(np.arange(length, dtype=np.float64), reach)
    return one_side + 1 + one_side[::-1]
