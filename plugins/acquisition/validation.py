"""Marks the intervals that are more likely artefacts than heartbeats."""

import attrs
import numpy as np
from attrs.validators import ge, gt, le

from hero_core import BeatDetector, Beats, BeatStream, hookimpl, load_kernel


@attrs.frozen
class Validation(BeatDetector):
    """Marks intervals as invalid when they are out of range or jump away from recent ones.

    An interval outside min_rr_ms to max_rr_ms is invalid and enters no history. Every other one enters it,
    valid or not, so that a real change of rate is soon accepted. It is invalid if

    - it is further than max_deviation (a fraction) from the mean of the previous mean_beats intervals, or
    - its step from the previous interval is further than max_step_sd standard deviations from the mean of
      the previous step_beats steps, or
    - its source marked it as invalid.

    A rule applies once its history is full, and a value on the boundary is valid. The history is cleared
    after reset_after_s with no valid interval.
    """

    name = "validation"
    input = "rr"

    min_rr_ms: float = attrs.field(default=150.0, validator=gt(0))
    max_rr_ms: float = 3000.0
    mean_beats: int = attrs.field(default=15, validator=[ge(1), le(65_000)])
    max_deviation: float = attrs.field(default=0.2, validator=gt(0))
    step_beats: int = attrs.field(default=512, validator=[ge(2), le(65_000)])
    max_step_sd: float = attrs.field(default=5.0, validator=gt(0))
    reset_after_s: float = attrs.field(default=300.0, validator=gt(0))

    def __attrs_post_init__(self) -> None:
        if not self.max_rr_ms > self.min_rr_ms:
            raise ValueError(
                f"'max_rr_ms' must be above 'min_rr_ms' ({self.min_rr_ms:g}): {self.max_rr_ms:g}"
            )

    def start(self) -> BeatStream[Beats]:
        return _ValidationStream(self)


class _ValidationStream(BeatStream[Beats]):
    def __init__(self, rules: Validation) -> None:
        self._kernel = load_kernel("hero_plugins.acquisition.validation_kernel")
        self._limits = np.array(
            [rules.min_rr_ms, rules.max_rr_ms, rules.max_deviation, rules.max_step_sd, rules.reset_after_s],
            dtype=np.float64,
        )
        # Intervals in the history, the latest of them, and the time of the last valid one.
        self._state = np.array([0.0, 0.0, np.nan])
        self._windows = [
            np.zeros(size + 1) for size in (rules.mean_beats, rules.step_beats, rules.step_beats)
        ]

    def feed(self, chunk: Beats) -> Beats:
        valid = self._kernel.validate(
            chunk.time_s, chunk.rr_ms, chunk.valid, self._limits, self._state, *self._windows
        )
        return Beats(chunk.time_s, chunk.rr_ms, valid, chunk.rebuilt)


@hookimpl
def hero_beat_detectors() -> list[type[BeatDetector]]:
    return [Validation]
