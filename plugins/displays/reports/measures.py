"""The columns of the daily unit summary of Grogan et al. (Ann Surg 2004;240:547), for any span of one stay."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np

from hero_core import HEART_RATE, HOUR_S, Beats, Floats, Numerics, Row, imitate_monitor

VOLATILITY = "volatility_bpm"
LONGEST_PERIOD_S = 90.0
DROPOUT_S = 5.0
"""A pause between heart rates up to this long still counts as monitored."""

Values = dict[str, float | None]


@attrs.frozen
class Thresholds:
    fast_bpm: float
    low_volatility_bpm: float
    low_systolic_mmhg: float
    high_systolic_mmhg: float
    low_spo2_percent: float


@attrs.frozen
class Column:
    key: str
    group: str
    label: str
    decimals: int = 1

    def text(self, value: float | None) -> str:
        if value is None:
            return "\N{EN DASH}"
        text = f"{value:.{self.decimals}f}"
        # A brief fall in pressure must not read as none at all.
        return f"<{10**-self.decimals:g}" if value > 0 and float(text) == 0 else text


class Samples(NamedTuple):
    time_s: Floats
    values: Floats

    @classmethod
    def of(cls, numerics: Numerics, name: str) -> Self:
        """Without what is missing or not positive."""
        column = numerics.column(name)
        known = np.isfinite(column) & (column > 0)
        return cls(numerics.time_s[known], column[known])

    def within(self, after_s: float, until_s: float) -> slice:
        return slice(*np.searchsorted(self.time_s, [after_s, until_s], side="right"))

    @property
    def period_s(self) -> float:
        return float(np.median(np.diff(self.time_s))) if len(self.time_s) > 1 else 1.0


def columns(limits: Thresholds) -> list[Column]:
    def share(name: str, group: str, side: str, limit: float) -> Column:
        return Column(f"{name}_{side}_{limit:g}_percent", group, f"% {side} {limit:g}")

    rate, volatility, pressure, spo2 = "Heart rate, bpm", "Volatility, bpm", "Systolic, mmHg", "SpO₂, %"
    return [
        Column("monitored_h", "Monitored", "hours"),
        Column("hr_mean_bpm", rate, "mean", 0),
        share("hr", rate, "over", limits.fast_bpm),
        Column("volatility_mean_bpm", volatility, "mean", 2),
        share("volatility", volatility, "under", limits.low_volatility_bpm),
        Column("systolic_mean_mmhg", pressure, "mean", 0),
        share("systolic", pressure, "under", limits.low_systolic_mmhg),
        share("systolic", pressure, "over", limits.high_systolic_mmhg),
        Column("spo2_mean_percent", spo2, "mean"),
        share("spo2", spo2, "under", limits.low_spo2_percent),
    ]


def grouped(all_columns: Iterable[Column]) -> list[tuple[str, list[Column]]]:
    return [
        (group, list(each)) for group, each in itertools.groupby(all_columns, lambda column: column.group)
    ]


class Vitals:
    """One stay's samples for one day. ``notes`` say where they are not the monitor's dense numbers."""

    def __init__(self, beats: Beats, numerics: Numerics, rows: Sequence[Row], limits: Thresholds) -> None:
        self.notes: list[str] = []
        self._limits = limits
        self._rate = self._heart_rate(beats, Samples.of(numerics, HEART_RATE))
        self._systolic = self._pressure(numerics)
        self._spo2 = Samples.of(numerics, "spo2_percent")
        counted = [row for row in rows if row.values.get(VOLATILITY) is not None]
        self._volatility = Samples(
            np.array([row.end_s for row in counted]), np.array([row.values[VOLATILITY] for row in counted])
        )
        if any(row.values.get("derived") for row in counted):
            self.notes.append("volatility derived from beats")
        period_s = min(self._rate.period_s, LONGEST_PERIOD_S)
        steps_s = np.diff(self._rate.time_s, prepend=-np.inf)
        self._covered_s = np.where(steps_s <= max(DROPOUT_S, 1.5 * period_s), steps_s, period_s)

    def measure(self, after_s: float, until_s: float) -> Values:
        limits = self._limits
        rate, volatility, systolic, spo2 = (
            samples.values[samples.within(after_s, until_s)]
            for samples in (self._rate, self._volatility, self._systolic, self._spo2)
        )
        monitored_s = min(self._covered_s[self._rate.within(after_s, until_s)].sum(), until_s - after_s)
        averaged = (
            *(rate, 100.0 * (rate > limits.fast_bpm)),
            *(volatility, 100.0 * (volatility < limits.low_volatility_bpm)),
            systolic,
            100.0 * (systolic < limits.low_systolic_mmhg),
            100.0 * (systolic > limits.high_systolic_mmhg),
            *(spo2, 100.0 * (spo2 < limits.low_spo2_percent)),
        )
        values = [
            float(monitored_s) / HOUR_S,
            *(float(each.mean()) if len(each) else None for each in averaged),
        ]
        return {
            column.key: value and round(value, 4)
            for column, value in zip(columns(limits), values, strict=True)
        }

    def _heart_rate(self, beats: Beats, given: Samples) -> Samples:
        """The monitor's, and in the minutes for which it gave none, one imitated from the beats."""
        if len(given.time_s):
            # A minute's margin, so that the edge of a dropout is not taken for a source that sends only beats.
            minutes = np.unique(given.time_s // 60)
            beats = beats[~np.isin(beats.time_s // 60, [minutes - 1, minutes, minutes + 1])]
        imitated = imitate_monitor(beats, period_s=float(np.clip(given.period_s, 1.0, DROPOUT_S)))
        derived = Samples.of(imitated, HEART_RATE)
        if not len(derived.time_s):
            return given
        self.notes.append(f"heart rate {'partly ' if len(given.time_s) else ''}derived from beats")
        time_s = np.concatenate([given.time_s, derived.time_s])
        order = time_s.argsort(kind="stable")
        return Samples(time_s[order], np.concatenate([given.values, derived.values])[order])

    def _pressure(self, numerics: Numerics) -> Samples:
        """The arterial line's, unless the cuff's covers more hours. The two are never averaged together."""
        line, cuff = Samples.of(numerics, "systolic_mmhg"), Samples.of(numerics, "cuff_systolic_mmhg")
        if len(np.unique(line.time_s // HOUR_S)) >= len(np.unique(cuff.time_s // HOUR_S)):
            return line
        self.notes.append("pressure by cuff")
        return cuff
