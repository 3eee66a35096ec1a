"""What sources deliver. Every ``*_s`` time is in seconds since 1970, UTC."""

from collections.abc import Mapping, Sequence
from typing import Literal, Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
InputKind: TypeAlias = Literal["ecg", "rr", "hr"]

HEART_RATE = "hr_bpm"
"""The numeric that holds the ECG-derived rate. A pulse rate is never put here."""

NUMERIC_NAMES = (
    HEART_RATE,
    "pulse_bpm",
    "spo2_percent",
    "resp_per_min",
    "temperature_c",
    "systolic_mmhg",
    "diastolic_mmhg",
    "mean_pressure_mmhg",
    "cuff_systolic_mmhg",
    "cuff_diastolic_mmhg",
    "cuff_mean_mmhg",
)
"""Names that sources agree on. Other numerics are stored under whatever name the source gives."""


def _floats(values: ArrayLike) -> Floats:
    return np.ascontiguousarray(values, dtype=np.float64).reshape(-1)


def _flags(values: ArrayLike) -> Flags:
    return np.ascontiguousarray(values, dtype=np.bool_).reshape(-1)


def _columns(values: Mapping[str, ArrayLike]) -> dict[str, Floats]:
    return {name: _floats(column) for name, column in values.items()}


@attrs.frozen(eq=False)
class Ecg:
    """Evenly spaced samples of one lead, in any unit. NaN marks a lost sample.

    A chunk that starts within 0.1 s of the previous one's end continues it, so a source can steer ``time_s``
    to follow a drifting clock. Where samples were lost, send NaN or a `Gap`.
    """

    time_s: float
    rate_hz: float
    samples: Floats = attrs.field(converter=_floats)

    @property
    def end_s(self) -> float:
        return self.time_s + len(self.samples) / self.rate_hz


@attrs.frozen(eq=False)
class Beats:
    """Beats in time order, each with the interval that it ends.

    ``rr_ms`` is NaN for the first beat after a break. A source clears ``valid`` for intervals it knows to be
    bad, and validation clears more. ``rebuilt`` marks beats made from heart-rate numerics.
    """

    time_s: Floats = attrs.field(converter=_floats)
    rr_ms: Floats = attrs.field(converter=_floats)
    valid: Flags = attrs.field(
        converter=_flags, default=attrs.Factory(lambda self: np.isfinite(self.rr_ms), takes_self=True)
    )
    rebuilt: bool = False

    def __attrs_post_init__(self) -> None:
        if not len(self.time_s) == len(self.rr_ms) == len(self.valid):
            raise ValueError("time_s, rr_ms and valid must have the same length")

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, index: slice | Flags) -> "Beats":
        return Beats(self.time_s[index], self.rr_ms[index], self.valid[index], self.rebuilt)

    @classmethod
    def from_intervals(cls, rr_ms: ArrayLike, start_s: float = 0.0) -> Self:
        """Unbroken intervals, the first of which begins at ``start_s``."""
        intervals_ms = _floats(rr_ms)
        return cls(start_s + np.cumsum(intervals_ms) / 1000, intervals_ms)

    @classmethod
    def join(cls, parts: Sequence["Beats"]) -> "Beats":
        if len(parts) <= 1:
            return parts[0] if parts else cls([], [])
        return cls(
            np.concatenate([part.time_s for part in parts]),
            np.concatenate([part.rr_ms for part in parts]),
            np.concatenate([part.valid for part in parts]),
            any(part.rebuilt for part in parts),
        )


@attrs.frozen(eq=False)
class Numerics:
    """A monitor's numbers by name, one of each for every time, with NaN where it had none.

    Beats are rebuilt from `HEART_RATE` unless ``makes_beats`` is false, as it must be while the same source
    also delivers ECG or beats.
    """

    time_s: Floats = attrs.field(converter=_floats)
    values: dict[str, Floats] = attrs.field(converter=_columns)
    makes_beats: bool = True

    def __attrs_post_init__(self) -> None:
        if any(len(column) != len(self.time_s) for column in self.values.values()):
            raise ValueError("every numeric needs one value for each time")

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, index: slice | Flags) -> "Numerics":
        # Past the converters and checks, which cost ten times what the slicing does.
        part = object.__new__(Numerics)
        object.__setattr__(part, "time_s", self.time_s[index])
        object.__setattr__(part, "values", {name: column[index] for name, column in self.values.items()})
        object.__setattr__(part, "makes_beats", self.makes_beats)
        return part

    def column(self, name: str) -> Floats:
        """The values of one numeric; all NaN if the source did not send it."""
        return self.values[name] if name in self.values else np.full(len(self), np.nan)

    @classmethod
    def join(cls, parts: Sequence["Numerics"]) -> "Numerics":
        if len(parts) <= 1:
            return parts[0] if parts else cls([], {})
        names = dict.fromkeys(name for part in parts for name in part.values)
        return cls(
            np.concatenate([part.time_s for part in parts]),
            {name: np.concatenate([part.column(name) for part in parts]) for name in names},
            any(part.makes_beats for part in parts),
        )


@attrs.frozen
class Gap:
    """The signal broke off at ``time_s``. No interval is measured across it."""

    time_s: float


Signal: TypeAlias = Ecg | Beats | Numerics | Gap


def drives_beats(numerics: Numerics) -> bool:
    """Whether beats are rebuilt from these numerics."""
    return numerics.makes_beats and HEART_RATE in numerics.values


def end_time_s(signal: Signal) -> float:
    """The latest time that a signal speaks of; minus infinity if it is empty."""
    if isinstance(signal, Ecg):
        return signal.end_s
    if isinstance(signal, Gap):
        return signal.time_s
    return float(signal.time_s[-1]) if len(signal) else -np.inf


def imitate_monitor(beats: Beats, averaged_beats: int = 12, period_s: float = 1.024) -> Numerics:
    """The whole-number rate a monitor would show: the mean of the last few valid intervals, on a timer.

    The rate is NaN where no valid interval ended in the previous 5 s.
    """
    valid = beats[beats.valid]
    if len(valid) < averaged_beats:
        return Numerics([], {HEART_RATE: []})
    mean_rr_ms = np.lib.stride_tricks.sliding_window_view(valid.rr_ms, averaged_beats).mean(axis=1)
    known_s = valid.time_s[averaged_beats - 1 :]
    time_s = np.arange(np.ceil(known_s[0] / period_s), np.floor(known_s[-1] / period_s) + 1) * period_s
    latest = np.maximum(np.searchsorted(known_s, time_s, side="right") - 1, 0)
    rate_bpm = np.where(time_s - known_s[latest] <= 5, np.round(60_000 / mean_rr_ms[latest]), np.nan)
    return Numerics(time_s, {HEART_RATE: rate_bpm})
