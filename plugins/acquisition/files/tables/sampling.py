"""Times of evenly spaced rows, whose stamps may be rounded, shared by many rows, jittery or broken by gaps."""

import attrs
import numpy as np
from numpy.typing import NDArray

from hero_core import Flags, Floats
from hero_plugins.acquisition.files.tables import shapes
from hero_plugins.acquisition.files.tables.layout import Layout

_BURST_JITTER_S = 0.5
_POWERS_OF_TEN_S = (1e2, 1e3, 1e4, 1e5)


@attrs.frozen
class Spacing:
    """A stamp that comes later than ``rate_hz`` foretells by more than ``jitter_s`` follows a gap."""

    rate_hz: float
    jitter_s: float
    stamp_step_s: float = 0.0

    @classmethod
    def measure(cls, time_s: Floats) -> "Spacing | None":
        """None if the stamps are too few to show a rate."""
        changes = np.flatnonzero(np.diff(time_s, prepend=-np.inf) != 0)
        if len(changes) < len(time_s) / 2:
            changes = changes[1:]  # The first stamp may have begun before the first row.
        steps_s, counts = np.diff(time_s[changes]), np.diff(changes)
        period_s = shapes.mean_step(time_s)
        if not len(steps_s) or not period_s > 0:
            return None
        bursts = shapes.median(steps_s / counts) < period_s / 3
        if bursts and len(firsts := changes[1:][steps_s > period_s]) > 2:
            steps_s, counts = np.diff(time_s[firsts]), np.diff(firsts)
            period_s = float(steps_s.sum() / counts.sum())
        for _ in range(2):
            errors_s = np.abs(steps_s - counts * period_s)
            usual_s = np.sort(errors_s)[int(len(errors_s) * (0.97 if len(errors_s) > 200 else 0.6))]
            jitter_s = max(0.95 * period_s, _BURST_JITTER_S if bursts else 0.0)
            jitter_s = max(jitter_s, 3 * usual_s) if usual_s > 0.8 * period_s else jitter_s
            steady = errors_s <= jitter_s
            span_s = float(steps_s[steady].sum())
            if span_s <= 0:
                return None
            period_s = span_s / counts[steady].sum()
        doubt = 1e-6 + 2 * errors_s[steady].max() * np.sqrt(1 + np.count_nonzero(~steady)) / span_s
        rate_hz = 1 / period_s
        whole = abs(rate_hz - round(rate_hz)) <= min(doubt, 0.02) * rate_hz
        return cls(
            float(round(rate_hz) if whole else f"{rate_hz:.9g}"), float(jitter_s), shapes.median(steps_s)
        )


class Stretches:
    """Counts rows from the first stamp after each gap, so that rounding in the stamps moves no sample."""

    def __init__(self, layout: Layout, spacing: Spacing) -> None:
        self._layout = layout
        self._spacing = spacing
        self._stamp_s = self._began_s = -np.inf
        self._stamps = self._rows_since_stamp = self._rows_in_stretch = 0
        self._recent_steps_s: Floats = np.empty(0)
        self._recent_counts: NDArray[np.int64] = np.empty(0, dtype=np.int64)

    def place(self, stamps_s: Floats, lines: NDArray[np.int64]) -> tuple[Floats, NDArray[np.int64]]:
        """The time of each row, and the rows that begin a stretch."""
        rate_hz = self._spacing.rate_hz
        changes = np.flatnonzero(stamps_s != np.concatenate(([self._stamp_s], stamps_s[:-1])))
        steps_s = np.diff(stamps_s[changes], prepend=self._stamp_s)
        counts = np.diff(changes, prepend=-self._rows_since_stamp)
        self._check_rate(steps_s, counts, int(lines[-1]))
        late = ~self._is_steady(steps_s - _lost_digit_s(stamps_s[changes], steps_s), counts)
        if 0 <= (second := 1 - self._stamps) < len(late):
            # The first stamp may have begun before the first row.
            late[second] &= steps_s[second] > 1.5 * self._spacing.stamp_step_s
        self._stamps += len(changes)
        begins = changes[late]
        self._stamp_s = stamps_s[-1]
        self._rows_since_stamp = len(stamps_s) - (changes[-1] if len(changes) else -self._rows_since_stamp)
        time_s = np.empty(len(stamps_s))
        for at, (first, end) in enumerate(zip([0, *begins], [*begins, len(time_s)], strict=True)):
            if at:
                self._began_s = max(stamps_s[first], self._began_s + self._rows_in_stretch / rate_hz)
                self._rows_in_stretch = 0
            time_s[first:end] = self._began_s + (self._rows_in_stretch + np.arange(end - first)) / rate_hz
            self._rows_in_stretch += end - first
        return time_s, begins

    def _is_steady(self, steps_s: Floats, counts: NDArray[np.int64]) -> Flags:
        """Where rows share a stamp, rounding may give one of them to its neighbour."""
        return steps_s - (counts + (counts > 2)) / self._spacing.rate_hz <= self._spacing.jitter_s

    def _check_rate(self, steps_s: Floats, counts: NDArray[np.int64], line: int) -> None:
        """Rows that come steadily faster or slower than at first would give wrong intervals."""
        steps_s = np.concatenate((self._recent_steps_s, steps_s))
        counts = np.concatenate((self._recent_counts, counts))
        self._recent_steps_s, self._recent_counts = steps_s, counts
        rate_hz, jitter_s = self._spacing.rate_hz, self._spacing.jitter_s
        if counts.sum() < max(8192, 100 * jitter_s * rate_hz):
            return
        self._recent_steps_s, self._recent_counts = steps_s[:0], counts[:0]
        steady = self._is_steady(steps_s, counts)
        if steady.mean() < 0.7 or abs(steps_s[steady].sum() * rate_hz / counts[steady].sum() - 1) > 0.03:
            raise self._layout.refusal(
                f"before {self._layout.place(line)}, its rows stop coming {rate_hz:g} times a second. "
                "Split the file where the sampling rate changes."
            )


def _lost_digit_s(stamps_s: Floats, steps_s: Floats) -> Floats:
    """Stamps of six significant digits lose a decimal at each power of ten, so the next comes seemingly late."""
    before_s = stamps_s - steps_s
    return np.where(np.isin(before_s.round(6), _POWERS_OF_TEN_S), before_s * 5e-6, 0.0)
