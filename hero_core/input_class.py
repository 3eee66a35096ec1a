"""Tells how finely a window's beats were timed, since that shifts its features."""

import numpy as np

from hero_core.results import InputClass
from hero_core.signals import Beats

ROUNDING_MS = 1.5
FINE_GRID_MS = 5.5
WIDEST_GRID_MS = 26.0
MIN_FINE_SHARE = 0.04


def classify(beats: Beats) -> InputClass:
    """``coarse`` if the intervals lie on a grid wider than 5.5 ms, even after rounding to whole ms.

    On such a grid no two intervals differ by 1.5-5.5 ms. Without one, at least a sixth of the pairs that
    differ by 1.5-26 ms do, whether variability is high or low.
    """
    if beats.rebuilt:
        return "numerics"
    ordered_ms = np.sort(beats.rr_ms[beats.valid])
    rounding, fine, near = (
        int(np.searchsorted(ordered_ms, ordered_ms + distance_ms).sum())
        for distance_ms in (ROUNDING_MS, FINE_GRID_MS, WIDEST_GRID_MS)
    )
    if near == rounding and len(ordered_ms) and ordered_ms[-1] - ordered_ms[0] >= WIDEST_GRID_MS:
        return "coarse"
    return "coarse" if fine - rounding < MIN_FINE_SHARE * (near - rounding) else "fine"
