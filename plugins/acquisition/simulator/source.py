"""The live source of simulated patients."""

import string
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Literal

import attrs

from hero_core import (
    HOUR_S,
    Beats,
    Ecg,
    LiveSource,
    Numerics,
    Patient,
    PatientNews,
    SourceLink,
    hookimpl,
    shifted,
)
from hero_plugins.acquisition.simulator.patient import SimulatedPatient, check_rate
from hero_plugins.acquisition.simulator.randomness import generator

ECG_TICK_S = 0.25
TICK_S = 1.0
HISTORY_CHUNK_S = 6 * HOUR_S
CATCH_UP_CHUNK_S = 60.0
MAX_HISTORY_HOURS = 24 * 60


@attrs.frozen
class Simulator(LiveSource):
    """Simulated patients in real time, for demonstrations and trials with no monitor.

    scenarios: given to the beds in turn. They are healthy, reduced-variability, decelerations, sepsis,
    falling-ill, adult-stable and adult-low-volatility; `hero simulate --help` describes them.
    seed: that of the first bed's patient; each further bed takes the next number.
    kind: ecg, rr or hr. A monitor's numerics come with each.
    rate_hz: the sampling rate; 500 for ecg and 1 for hr unless given.
    history_hours: so many hours of past beats (numerics, for hr) are sent first, ending now.
    leads_off_hours: pairs of first and last hour with no signal, counted from the start of the history.
    Unless given, a history of two days or more has one such stretch, and there is no other.
    severity: how ill the patients get, from 0 (well) to 2.
    artefacts_per_hour: ectopic, missed and extra beats, and bursts of motion in ECG.
    hum_hz: mains hum in the ECG.
    """

    name = "simulator"
    max_beds = None

    scenarios: tuple[str, ...] = attrs.field(default=("healthy",), validator=attrs.validators.min_len(1))
    seed: int = 0
    kind: Literal["ecg", "rr", "hr"] = "ecg"
    rate_hz: float | None = None
    history_hours: float = attrs.field(
        default=0.0, validator=[attrs.validators.ge(0), attrs.validators.le(MAX_HISTORY_HOURS)]
    )
    leads_off_hours: tuple[tuple[float, float], ...] | None = None
    severity: float = 1.0
    artefacts_per_hour: float = 0.0
    hum_hz: float | None = None

    def __attrs_post_init__(self) -> None:
        check_rate(self.kind, self.rate_hz)
        for index in range(len(self.scenarios)):
            self._patient(index)

    def run(self, link: SourceLink) -> None:
        patients = {bed.id: self._patient(index) for index, bed in enumerate(link.beds)}
        history_s = self.history_hours * HOUR_S
        origin_s = link.now_s() - history_s
        link.mark_simulated()
        for bed, patient in patients.items():
            link.emit(PatientNews(_identity(patient, origin_s)), bed)
        sent_s, pause_s = 0.0, 0.0
        while link.wait(pause_s):
            if past := sent_s < history_s:
                until_s, pause_s = min(sent_s + HISTORY_CHUNK_S, history_s), 0.0
            else:
                now_s = max(link.now_s() - origin_s, sent_s)
                until_s = min(now_s, sent_s + CATCH_UP_CHUNK_S)
                pause_s = 0.0 if until_s < now_s else ECG_TICK_S if self.kind == "ecg" else TICK_S
            for bed, patient in patients.items():
                for signal in self._signals(patient, sent_s, until_s, past):
                    if len(signal.samples if isinstance(signal, Ecg) else signal):
                        link.emit(shifted(signal, origin_s), bed)
            sent_s = until_s

    def _patient(self, index: int) -> SimulatedPatient:
        return SimulatedPatient(
            self.scenarios[index % len(self.scenarios)],
            self.seed + index,
            self.severity,
            self.artefacts_per_hour,
            self._leads_off(index) if self.leads_off_hours is None else self.leads_off_hours,
            self.hum_hz,
        )

    def _leads_off(self, index: int) -> list[tuple[float, float]]:
        first_hour = 26.2 + (7 * index) % 16
        return [(first_hour, first_hour + 1.5)] if self.history_hours >= 48 else []

    def _signals(
        self, patient: SimulatedPatient, from_s: float, to_s: float, past: bool
    ) -> Iterator[Beats | Ecg | Numerics]:
        rate_hz = check_rate(self.kind, self.rate_hz)
        if self.kind == "hr":
            yield patient.numerics(from_s, to_s, rate_hz)
            return
        yield patient.beats(from_s, to_s) if past or self.kind == "rr" else patient.ecg(from_s, to_s, rate_hz)
        if not past:
            yield attrs.evolve(patient.numerics(from_s, to_s), makes_beats=False)


def _identity(patient: SimulatedPatient, admitted_s: float) -> Patient:
    """It follows from the seed, so that two sources with different seeds never share a record number."""
    rng = generator(patient.seed, "identity")
    number = f"SIM-{patient.seed + 1:04d}"
    lap, letter = divmod(patient.seed, len(string.ascii_uppercase))
    label = f"{string.ascii_uppercase[letter]}{lap + 1 if lap else ''}"
    admitted = datetime.fromtimestamp(admitted_s, UTC).date()
    if patient.adult:
        age_years, iss = int(rng.integers(19, 86)), int(rng.integers(9, 42))
        born = admitted - timedelta(days=365.25 * age_years + int(rng.integers(30, 270)))
        weight_g = 1000 * int(rng.integers(55, 100))
        return Patient(number, f"Simulated adult {label}", born, weight_g, age_years, iss)
    born = admitted - timedelta(days=int(rng.integers(3, 21)))
    return Patient(number, f"Simulated infant {label}", born, 10 * int(rng.integers(75, 150)))


@hookimpl
def hero_sources() -> list[type[LiveSource]]:
    return [Simulator]
