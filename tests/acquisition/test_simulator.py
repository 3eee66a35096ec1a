"""The simulated patient's signals, and what the real pipeline makes of them."""

import functools
import itertools
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from hero_core import NUMERIC_NAMES, Assembly, Beats, InputError, Numerics, analyze_recording
from hero_plugins.acquisition.simulator.patient import SimulatedPatient
from hero_plugins.acquisition.simulator.scenarios import SCENARIOS

TROUBLED = SimulatedPatient(
    "decelerations", 3, artefacts_per_hour=900, leads_off_hours=[(1.002, 1.005)], hum_hz=50
)


@functools.cache
def neonatal():
    return Assembly.load("neonatal")


def analysed(scenario, seed, kind, hours, **traits):
    rate_hz = 250 if kind == "ecg" else None
    recording = SimulatedPatient(scenario, seed, **traits).recording(kind, hours, rate_hz=rate_hz)
    return analyze_recording(recording, neonatal())


def by_hour(analysis):
    return {round(score.time_s / 3600): score.value for score in analysis.scores if score.value is not None}


@settings(max_examples=15)
@given(st.lists(st.floats(3570, 3630), max_size=6))
def test_cutting_a_stretch_changes_no_signal(cuts):
    spans = list(itertools.pairwise([3570, *sorted(cuts), 3630]))
    beats, whole = Beats.join([TROUBLED.beats(*span) for span in spans]), TROUBLED.beats(3570, 3630)
    np.testing.assert_array_equal((beats.time_s, beats.rr_ms), (whole.time_s, whole.rr_ms))
    samples = np.concatenate([TROUBLED.ecg(*span, 360).samples for span in spans])
    np.testing.assert_array_equal(samples, TROUBLED.ecg(3570, 3630, 360).samples)
    numerics = Numerics.join([TROUBLED.numerics(*span) for span in spans])
    np.testing.assert_equal(numerics.values, TROUBLED.numerics(3570, 3630).values)


def test_a_seed_names_one_patient_whatever_the_duration_or_process():
    patient = SimulatedPatient("sepsis", 5)
    short = Beats.join(list(patient.signals("rr", 1.5, chunk_s=77)))
    copy = pickle.loads(pickle.dumps(patient))
    endless = Beats.join(list(itertools.islice(copy.signals("rr"), 3)))
    np.testing.assert_array_equal(short.rr_ms, endless.rr_ms[: len(short)])
    assert not np.allclose(short.rr_ms[1:50], SimulatedPatient("sepsis", 6).beats(0, 60).rr_ms[1:50])


def test_memory_is_flat_however_long_it_runs():
    stream = SimulatedPatient("sepsis").signals("rr")
    tracemalloc.start()
    sizes = [tracemalloc.get_traced_memory()[0] for _ in itertools.islice(stream, 100)]
    tracemalloc.stop()
    assert max(sizes[50:]) - max(sizes[:10]) < 300_000


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_worst_severity_still_gives_a_living_rhythm(scenario):
    beats = SimulatedPatient(scenario, severity=2).beats(69 * 3600, 72 * 3600)
    assert 250 < beats.rr_ms.min() < beats.rr_ms.max() < 1200
    np.testing.assert_allclose(beats.rr_ms[1:], np.diff(beats.time_s) * 1000)


@pytest.mark.parametrize(
    ("scenario", "rate_hz"), [("healthy", 125), ("healthy", 8000), ("adult-stable", 360)]
)
def test_the_r_peaks_of_the_ecg_are_the_beats(scenario, rate_hz):
    from scipy.signal import find_peaks

    patient = SimulatedPatient(scenario)
    peaks, _ = find_peaks(patient.ecg(0, 60, rate_hz).samples, prominence=0.6, distance=0.25 * rate_hz)
    found_s, true_s = peaks / rate_hz, patient.beats(1, 59).time_s
    np.testing.assert_allclose(found_s[(found_s > 1) & (found_s < 59)], true_s, atol=0.002 + 0.5 / rate_hz)


def test_hum_is_at_the_frequency_asked_for():
    hum = SimulatedPatient(hum_hz=60).ecg(0, 10).samples - SimulatedPatient().ecg(0, 10).samples
    assert np.fft.rfftfreq(len(hum), 1 / 500)[np.abs(np.fft.rfft(hum)).argmax()] == 60


def test_numerics_show_the_rate_of_the_same_beats_and_plausible_vitals():
    patient = SimulatedPatient("decelerations")
    numerics, beats = patient.numerics(60, 600), patient.beats(0, 600)
    expected = [round(60_000 / beats.rr_ms[beats.time_s <= at][-12:].mean()) for at in numerics.time_s]
    assert numerics.values["hr_bpm"].tolist() == expected
    assert set(numerics.values) < set(NUMERIC_NAMES)
    assert 70 < numerics.values["spo2_percent"].min() < numerics.values["spo2_percent"].max() <= 100
    assert (numerics.values["diastolic_mmhg"] < numerics.values["mean_pressure_mmhg"]).all()
    assert (numerics.values["mean_pressure_mmhg"] < numerics.values["systolic_mmhg"]).all()


def test_artefacts_come_at_their_rate_and_leave_the_other_beats_alone():
    clean = SimulatedPatient().beats(0, 36_000).time_s
    marred = SimulatedPatient(artefacts_per_hour=90).beats(0, 36_000).time_s
    # Of 900, a third are missed, a third extra, and a third moved, which counts both ways.
    assert len(np.setdiff1d(clean, marred)) == pytest.approx(600, rel=0.15)
    assert len(np.setdiff1d(marred, clean)) == pytest.approx(600, rel=0.15)


def test_motion_disturbs_the_ecg_only_in_bursts():
    change = (
        SimulatedPatient(artefacts_per_hour=120).ecg(0, 600).samples - SimulatedPatient().ecg(0, 600).samples
    )
    assert 0.02 < (np.abs(change) > 0.05).mean() < 0.15


def test_leads_off_silences_every_kind_and_no_interval_spans_it():
    patient = SimulatedPatient(leads_off_hours=[(0.1, 0.2)])
    assert not len(patient.beats(360, 720))
    assert np.isnan(patient.beats(300, 800).rr_ms).sum() == 1
    assert not patient.ecg(360, 720).samples.any()
    assert np.isnan(patient.numerics(300, 800).values["hr_bpm"]).sum() == 360


@pytest.mark.parametrize("seed", range(5))
def test_the_adults_lie_on_either_side_of_the_published_cvrd(seed):
    def cvrd_percent(scenario):
        rate_bpm = SimulatedPatient(scenario, seed).numerics(0, 86_400).values["hr_bpm"]
        return 100 * (rate_bpm.reshape(-1, 300).std(axis=1, ddof=1) < 0.5).mean()

    assert cvrd_percent("adult-stable") < 5
    assert cvrd_percent("adult-low-volatility") > 50


def test_a_healthy_infant_has_the_features_of_real_preterm_ones():
    sets = [row.values for row in analysed("healthy", 0, "rr", 24).sets]
    assert np.median([each["sd_ms"] for each in sets]) == pytest.approx(14.2, rel=0.15)
    assert np.median([each["r2"] / each["r1"] for each in sets]) == pytest.approx(1.88, rel=0.15)
    assert 0.7 < np.median([each["sampen"] for each in sets]) < 1


@pytest.mark.parametrize(
    ("kind", "hours", "seed"), [("ecg", 3, 0), *itertools.product(["rr", "hr"], [14], range(3))]
)
def test_health_scores_low_and_each_pattern_high_with_its_own_driver(kind, hours, seed):
    assert max(by_hour(analysed("healthy", seed, kind, hours)).values()) < 2
    for scenario, word in (("reduced-variability", "variability"), ("decelerations", "decelerations")):
        last = analysed(scenario, seed, kind, hours).scores[-1]
        assert last.value > 2
        assert word in last.driver


@pytest.mark.parametrize("scenario", ["reduced-variability", "decelerations"])
def test_the_score_grows_with_severity(scenario):
    scores = [analysed(scenario, 0, "rr", 12.1, severity=each).scores[-1].value for each in (0, 0.4, 0.8)]
    assert scores[0] < scores[1] < scores[2]


@pytest.mark.parametrize(("kind", "seed"), [("rr", 0), ("rr", 1), ("hr", 2)])
def test_the_course_of_sepsis_rises_past_3_and_comes_back(kind, seed):
    scores = by_hour(analysed("sepsis", seed, kind, 120, artefacts_per_hour=20))
    assert max(value for hour, value in scores.items() if hour < 36 or hour > 112) < 2
    assert min(scores[hour] for hour in range(76, 83)) > 3


@pytest.mark.parametrize("seed", range(3))
def test_an_infant_falling_ill_is_climbing_at_hour_120(seed):
    scores = by_hour(analysed("falling-ill", seed, "rr", 127, leads_off_hours=[(0, 96)]))
    assert 2.5 < scores[120] < 4.5
    assert scores[114] < scores[120] < scores[126]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: SimulatedPatient("sepsys"), "Did you mean 'sepsis'"),
        (lambda: SimulatedPatient(seed=-1), "seed"),
        (lambda: SimulatedPatient(severity=float("nan")), "severity"),
        (lambda: SimulatedPatient(leads_off_hours=[(3, 2)]), "from hour 3 to hour 2"),
        (lambda: SimulatedPatient().signals("eeg"), "no kind 'eeg'"),
        (lambda: SimulatedPatient().signals("ecg", rate_hz=0), "from 50"),
        (lambda: SimulatedPatient().signals("rr", chunk_s=0), "above 0"),
    ],
)
def test_bad_arguments_are_refused_at_once_by_name(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
