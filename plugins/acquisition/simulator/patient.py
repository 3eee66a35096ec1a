"""A simulated patient, seen as beats, ECG or numerics."""

import itertools
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import attrs
import numpy as np

from hero_core import (
    HEART_RATE,
    HOUR_S,
    Beats,
    Ecg,
    Flags,
    Floats,
    InputError,
    InputKind,
    Numerics,
    Recording,
    RecordingInfo,
    suggest,
)
from hero_plugins.acquisition.simulator.rhythm import Rhythm
from hero_plugins.acquisition.simulator.scenarios import SCENARIOS
from hero_plugins.acquisition.simulator.vitals import read_vitals
from hero_plugins.acquisition.simulator.waveform import draw_ecg

ECG_RATE_HZ = 500.0
NUMERICS_RATE_HZ = 1.0
MAX_SEVERITY = 2.0
MAX_ARTEFACTS_PER_HOUR = 1000.0
_RATE_LIMITS_HZ = {"ecg": (50.0, 96_000.0), "hr": (1 / 3600, 10.0)}
_ECG_CHUNK_SAMPLES = 30_000
_MARGIN_S = 5.0


def _stretches(pairs: Iterable[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    return tuple((float(first), float(last)) for first, last in pairs)


@attrs.frozen
class SimulatedPatient:
    """Times are seconds from the start of the scenario, and stretches include their start but not their end.

    Any stretch can be asked for, in any order, and is the same however it is cut. ``severity`` scales the
    scenario's illness, so 0 is a well patient. ``leads_off_hours`` holds pairs of first and last hour.
    """

    scenario: str = "healthy"
    seed: int = 0
    severity: float = 1.0
    artefacts_per_hour: float = 0.0
    leads_off_hours: tuple[tuple[float, float], ...] = attrs.field(default=(), converter=_stretches)
    hum_hz: float | None = None
    _rhythm: Rhythm = attrs.field(init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        if self.scenario not in SCENARIOS:
            raise InputError(f"there is no scenario '{self.scenario}'. {suggest(self.scenario, SCENARIOS)}")
        _require("the seed", self.seed, 0, 2**63)
        _require("the severity", self.severity, 0, MAX_SEVERITY)
        _require("artefacts an hour", self.artefacts_per_hour, 0, MAX_ARTEFACTS_PER_HOUR)
        _require("the hum in Hz", self.hum_hz or 0, 0, 1000)
        for first, last in self.leads_off_hours:
            if not 0 <= first < last:
                raise InputError(
                    f"leads cannot be off from hour {first:g} to hour {last:g}. "
                    "Give a first hour of 0 or more, and then a later one."
                )
        rhythm = Rhythm(SCENARIOS[self.scenario], self.seed, self.severity, self.artefacts_per_hour)
        object.__setattr__(self, "_rhythm", rhythm)

    def __reduce__(self) -> tuple[type["SimulatedPatient"], tuple[object, ...]]:
        # The rhythm's cache cannot be pickled, and cohorts are sent to other processes.
        return type(self), attrs.astuple(self, recurse=False, filter=lambda field, _: field.init)

    @property
    def adult(self) -> bool:
        return SCENARIOS[self.scenario].adult

    def illness(self, time_s: float) -> float:
        """The truth behind the signals: 0 when well, and ``severity`` at the worst."""
        return float(self._rhythm.illness(np.array([time_s]))[0])

    def beats(self, from_s: float, to_s: float) -> Beats:
        """The beats that a monitor would report, its mistakes included. None comes while leads are off."""
        true = self._rhythm.between(from_s - _MARGIN_S, to_s + _MARGIN_S)
        extra = np.flatnonzero(true.extra[:-1])
        false_s = 0.6 * true.time_s[extra] + 0.4 * true.time_s[extra + 1]
        time_s = np.sort(np.concatenate([true.time_s[~true.missed], false_s]), kind="stable")
        before_s, time_s = time_s[:-1], time_s[1:]
        unbroken = (before_s >= 0) & ~self._leads_off(before_s, time_s)
        rr_ms = np.where(unbroken, (time_s - before_s) * 1000, np.nan)
        return Beats(time_s, rr_ms)[(time_s >= from_s) & (time_s < to_s) & ~self._leads_off(time_s, time_s)]

    def ecg(self, from_s: float, to_s: float, rate_hz: float = ECG_RATE_HZ) -> Ecg:
        """Lead II in mV. It is a flat line while leads are off."""
        check_rate("ecg", rate_hz)
        sample = _sample_numbers(from_s, to_s, rate_hz)
        if not len(sample):
            return Ecg(from_s, rate_hz, [])
        time_s = sample / rate_hz
        ecg_mv = draw_ecg(self._rhythm, sample, rate_hz, self.hum_hz)
        ecg_mv[self._leads_off(time_s, time_s)] = 0.0
        return Ecg(float(time_s[0]), rate_hz, ecg_mv)

    def numerics(self, from_s: float, to_s: float, rate_hz: float = NUMERICS_RATE_HZ) -> Numerics:
        """A monitor's numbers. Heart rate and respiration are NaN while leads are off."""
        check_rate("hr", rate_hz)
        time_s = _sample_numbers(from_s, to_s, rate_hz) / rate_hz
        if not len(time_s):
            return Numerics([], {})
        values = read_vitals(self._rhythm, time_s, 1 / rate_hz)
        for name in (HEART_RATE, "resp_per_min"):
            values[name][self._leads_off(time_s, time_s)] = np.nan
        return Numerics(time_s, values)

    def signals(
        self,
        kind: InputKind,
        hours: float = math.inf,
        *,
        rate_hz: float | None = None,
        chunk_s: float | None = None,
    ) -> Iterator[Beats | Ecg | Numerics]:
        """One kind of signal from time 0, in chunks, without end unless ``hours`` is given."""
        rate_hz = check_rate(kind, rate_hz)
        if chunk_s is None:
            chunk_s = _ECG_CHUNK_SAMPLES / rate_hz if kind == "ecg" else HOUR_S
        if not (hours > 0 and 0 < chunk_s < math.inf):
            raise InputError(f"hours and chunk_s must be above 0, not {hours:g} and {chunk_s:g}.")
        return self._chunks(kind, hours * HOUR_S, rate_hz, chunk_s)

    def recording(self, kind: InputKind, hours: float, *, rate_hz: float | None = None) -> Recording:
        """As if opened from a file, for `hero_core.analyze_recording`."""
        info = RecordingInfo(
            Path(f"simulated-{self.scenario}-{self.seed}"),
            "simulation",
            kind,
            rate_hz=None if kind == "rr" else check_rate(kind, rate_hz),
        )
        return Recording(info, self.signals(kind, hours, rate_hz=rate_hz), ["The patient is simulated."])

    def _chunks(
        self, kind: InputKind, end_s: float, rate_hz: float, chunk_s: float
    ) -> Iterator[Beats | Ecg | Numerics]:
        for index in itertools.count():
            from_s, to_s = index * chunk_s, min((index + 1) * chunk_s, end_s)
            if from_s >= end_s:
                return
            if kind == "ecg":
                if len((ecg := self.ecg(from_s, to_s, rate_hz)).samples):
                    yield ecg
            elif series := self.beats(from_s, to_s) if kind == "rr" else self.numerics(from_s, to_s, rate_hz):
                yield series

    def _leads_off(self, from_s: Floats, to_s: Floats) -> Flags:
        """Whether the leads were off at any moment of each span."""
        off = np.zeros(len(from_s), dtype=bool)
        for first, last in self.leads_off_hours:
            off |= (to_s >= first * HOUR_S) & (from_s < last * HOUR_S)
        return off


def check_rate(kind: InputKind, rate_hz: float | None) -> float:
    """The sampling rate to use for a kind of signal. Beats have none, and get 0."""
    if kind == "rr":
        if rate_hz is not None:
            raise InputError("beats have no sampling rate. Leave the rate out, or choose the kind ecg or hr.")
        return 0.0
    if kind not in _RATE_LIMITS_HZ:
        raise InputError(f"there is no kind '{kind}'. Choose from: ecg, rr, hr.")
    if rate_hz is None:
        return ECG_RATE_HZ if kind == "ecg" else NUMERICS_RATE_HZ
    _require(f"the rate of {kind} in Hz", rate_hz, *_RATE_LIMITS_HZ[kind])
    return rate_hz


def _require(what: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise InputError(f"{what} must be from {least:g} to {most:g}, not {value}.")


def _sample_numbers(from_s: float, to_s: float, rate_hz: float) -> np.ndarray:
    # Rounded first, or 1.1 h at 500 Hz would gain a sample from the product's last bit.
    first, stop = (math.ceil(round(time_s * rate_hz, 4)) for time_s in (from_s, to_s))
    return np.arange(first, stop, dtype=np.int64)
