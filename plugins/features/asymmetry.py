"""Sample asymmetry: how much more of a set's variability comes from decelerations than accelerations."""

import attrs
import numpy as np

from hero_core import FeatureExtractor, Output, Window, hookimpl
from hero_plugins.features._detrending import DetrendedFeature, detrend

_RESIDUE = 1e-12
"""r1 + r2 is at least 1, so an r1 below this is rounding, and a ratio to it would mean nothing."""


@attrs.frozen
class Asymmetry(DetrendedFeature):
    """The sample asymmetry of each set, which transient decelerations raise.

    A centred moving average of detrend_points intervals is subtracted, and the result is divided by its SD.
    r1 sums the squared distances from the median over the points below it (accelerations), and r2 over those
    above it (decelerations); each is divided by the size of the set. asymmetry is r2 / r1. A set with no
    variability has none of them.
    """

    name = "asymmetry"
    outputs = (
        Output("r1", "SD²", "Accelerations (R1)"),
        Output("r2", "SD²", "Decelerations (R2)"),
        Output("asymmetry", "ratio", "Sample asymmetry"),
    )

    def extract(self, window: Window) -> dict[str, float | None]:
        series = detrend(window, self.detrend_points)
        if not series.sd_ms:
            return {}
        squared = np.square(series.sorted_z - series.percentile(50))
        count = len(squared)
        r1, r2 = float(squared[: count // 2].sum()) / count, float(squared[count // 2 :].sum()) / count
        return {"r1": r1, "r2": r2, "asymmetry": r2 / r1 if r1 > _RESIDUE else None}


@hookimpl
def hero_feature_extractors() -> list[type[FeatureExtractor]]:
    return [Asymmetry]
