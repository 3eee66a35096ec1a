"""The standard measures of heart-rate variability."""

import math
from typing import Literal

import attrs
import numpy as np
from attrs.validators import ge, gt, le, optional

from hero_core import FeatureExtractor, Flags, Floats, Output, TimeWindow, Value, Window, hookimpl
from hero_plugins.features._intervals import coverage, differences_ms, neighbours, shortfall
from hero_plugins.features._spectrum import lomb_scargle

BAND_EDGES_HZ = {"neonatal": (0.0033, 0.02, 0.2, 2.0), "adult": (0.0033, 0.04, 0.15, 0.4)}
OVERSAMPLING = 4
MIN_PAIRS = 3
ROUNDING_MS = 0.005
"""What beat times written to the microsecond can add to a difference that is exactly on a limit."""


def _check_edges(_: object, __: object, edges: tuple[float, float, float, float]) -> None:
    if not 0 < edges[0] < edges[1] < edges[2] < edges[3] <= 4:
        raise ValueError(f"'band_edges_hz' must be four rising frequencies, up to 4: {list(edges)}")


@attrs.frozen
class Hrv(FeatureExtractor):
    """The standard measures of heart-rate variability in each 5 minutes.

    SDNN, RMSSD, the share of differences over pnn_ms, the Poincare plot's SD1 and SD2, Lomb-Scargle power in
    three bands, and deceleration and acceleration capacity. No difference is taken across a gap or an invalid
    interval. A window of window_s needs min_coverage of its time in valid intervals. Beats rebuilt from a
    heart-rate number get none of the measures.

    population chooses the edges of the VLF, LF and HF bands: 0.0033, 0.02, 0.2 and 2 Hz for "neonatal", and
    0.0033, 0.04, 0.15 and 0.4 Hz for "adult". band_edges_hz replaces them. No band goes past half the heart
    rate. The capacities average around the beats that change by at most max_anchor_change of the one before.
    On a sampling grid, intervals within tie_ms are tied.
    """

    name = "hrv"
    outputs = (
        Output("mean_nn_ms", "ms", "Mean interval"),
        Output("sdnn_ms", "ms", "SDNN"),
        Output("rmssd_ms", "ms", "RMSSD"),
        Output("pnn_percent", "%", "pNN"),
        Output("sd1_ms", "ms", "Poincare SD1"),
        Output("sd2_ms", "ms", "Poincare SD2"),
        Output("vlf_ms2", "ms²", "VLF power"),
        Output("lf_ms2", "ms²", "LF power"),
        Output("hf_ms2", "ms²", "HF power"),
        Output("lf_hf", "ratio", "LF/HF"),
        Output("dc_ms", "ms", "Deceleration capacity"),
        Output("ac_ms", "ms", "Acceleration capacity"),
        Output("hrv_coverage", label="Share of time covered"),
        Output("hrv_note", label="Note"),
    )

    window_s: float = attrs.field(default=300.0, validator=[ge(30), le(3600)])
    min_coverage: float = attrs.field(default=0.8, validator=[gt(0), le(1)])
    pnn_ms: float = attrs.field(default=50.0, validator=gt(0))
    population: Literal["neonatal", "adult"] = "neonatal"
    band_edges_hz: tuple[float, float, float, float] | None = attrs.field(
        default=None, validator=optional(_check_edges)
    )
    max_anchor_change: float = attrs.field(default=0.05, validator=gt(0))
    tie_ms: float = attrs.field(default=0.01, validator=[ge(0), le(0.1)])

    @property
    def window(self) -> TimeWindow:
        return TimeWindow("hrv", self.window_s)

    def extract(self, window: Window) -> dict[str, Value]:
        beats = window.beats
        share, joined = coverage(window, beats.valid), neighbours(beats, beats.valid)
        values: dict[str, Value] = {"hrv_coverage": share}
        if beats.rebuilt:
            return values | {"hrv_note": "not defined for heart-rate input: use ECG or beats"}
        if share < self.min_coverage:
            return values | {"hrv_note": shortfall(share, self.min_coverage)}
        if np.count_nonzero(joined) < MIN_PAIRS:
            return values | {"hrv_note": "too few successive valid intervals"}
        if window.input_class == "coarse":
            values["hrv_note"] = "coarse beat timing inflates RMSSD, SD1 and HF power"
        steps_ms = differences_ms(beats.rr_ms, self.tie_ms)
        return {
            **values,
            **self._time_domain(window, steps_ms[joined], (beats.rr_ms[1:] + beats.rr_ms[:-1])[joined]),
            **self._bands(beats.time_s[beats.valid], window.rr_ms),
            **self._capacities(beats.rr_ms, steps_ms, joined),
        }

    def _time_domain(self, window: Window, steps_ms: Floats, sums_ms: Floats) -> dict[str, float]:
        return {
            "mean_nn_ms": float(window.rr_ms.mean()),
            "sdnn_ms": float(window.rr_ms.std(ddof=1)),
            "rmssd_ms": math.sqrt(np.square(steps_ms).mean()),
            "pnn_percent": 100 * float(np.mean(np.abs(steps_ms) > self.pnn_ms + ROUNDING_MS)),
            "sd1_ms": float(steps_ms.std(ddof=1)) / math.sqrt(2),
            "sd2_ms": float(sums_ms.std(ddof=1)) / math.sqrt(2),
        }

    def _bands(self, time_s: Floats, rr_ms: Floats) -> dict[str, float | None]:
        """Scaled so that a sine of amplitude A has the power A²/2, its variance."""
        mean_rr_s, step_hz = float(rr_ms.mean()) / 1000, 1 / (OVERSAMPLING * self.window_s)
        edges_hz = np.minimum(self.band_edges_hz or BAND_EDGES_HZ[self.population], 0.5 / mean_rr_s)
        # Item i is at (i + 1) * step_hz, and a frequency on an edge belongs to the band above.
        edges = np.maximum(np.ceil(edges_hz / step_hz - 1e-9).astype(int) - 1, 0)
        power = lomb_scargle(time_s, rr_ms, step_hz, int(edges[-1])) * 2 * mean_rr_s * step_hz
        vlf, lf, hf = (float(band.sum()) if len(band) else None for band in np.split(power, edges)[1:4])
        flat = rr_ms.std() <= self.tie_ms
        return {
            "vlf_ms2": vlf,
            "lf_ms2": lf,
            "hf_ms2": hf,
            "lf_hf": lf / hf if lf and hf and not flat else None,
        }

    def _capacities(self, rr_ms: Floats, steps_ms: Floats, joined: Flags) -> dict[str, float | None]:
        """Phase-rectified averaging: (anchor + the next - the two before) / 4, all four being neighbours."""
        step_ms, contrast_ms = steps_ms[1:-1], (rr_ms[2:-1] + rr_ms[3:] - rr_ms[1:-2] - rr_ms[:-3]) / 4
        usable = joined[:-2] & joined[1:-1] & joined[2:]
        usable &= np.abs(step_ms) <= self.max_anchor_change * rr_ms[1:-2] + ROUNDING_MS
        anchors = {"dc_ms": usable & (step_ms > 0), "ac_ms": usable & (step_ms < 0)}
        return {name: float(contrast_ms[at].mean()) if at.any() else None for name, at in anchors.items()}


@hookimpl
def hero_feature_extractors() -> list[type[FeatureExtractor]]:
    return [Hrv]
