import math

import numpy as np
import pytest

from hero_core import HEART_RATE, ReadRequest
from hero_plugins.acquisition.playback import Playback
from hero_plugins.acquisition.simulator.patient import SimulatedPatient


def played(tmp_path, header, rows, request=None, **fields):
    path = tmp_path / "recording.csv"
    np.savetxt(path, rows, "%.6f", ",", header=header, comments="")
    return Playback.of_file(path, request, **fields)


def tones(tmp_path, rate_hz, *tones_hz, gain=1.0, level=0.0, **fields):
    time_s = np.arange(20 * rate_hz) / rate_hz
    wave = level + gain * sum(np.sin(2 * np.pi * hz * time_s) for hz in tones_hz)
    return played(tmp_path, "ecg", wave, ReadRequest("ecg", rate_hz), **fields)


@pytest.mark.parametrize(("source_hz", "wanted_hz"), [(250, 500), (500, 500), (500, 300), (360, 8000)])
def test_ecg_is_resampled_with_no_delay_however_it_is_read(tmp_path, source_hz, wanted_hz):
    track = tones(tmp_path, source_hz, 31).ecg(wanted_hz)
    ecg_mv = np.concatenate([track.until(time_s) for time_s in (0.3, 0.3, 1.234, 5)])
    expected_mv = np.sin(2 * np.pi * 31 * np.arange(5 * wanted_hz) / wanted_hz)
    assert np.abs(ecg_mv - expected_mv)[wanted_hz // 10 :].max() < 0.005


def test_what_a_lower_rate_cannot_carry_does_not_alias(tmp_path):
    assert np.abs(tones(tmp_path, 1000, 280).ecg(300).until(5)[100:]).max() < 0.01


def test_ecg_in_counts_is_brought_to_the_size_of_one_in_millivolts(tmp_path):
    ecg_mv = tones(tmp_path, 500, 7, gain=900, level=2048).ecg(500).until(5)
    assert (ecg_mv.min(), ecg_mv.max()) == pytest.approx((-0.5, 0.5), abs=0.01)


def test_a_recording_ends_unless_it_loops(tmp_path):
    once, looped = tones(tmp_path, 500, 7), tones(tmp_path, 500, 7, loop=True)
    assert (once.length_s, looped.length_s) == (20, math.inf)
    assert np.isnan(once.ecg(500).until(21)[10_000:]).all()
    laps = looped.ecg(500).until(60).reshape(3, -1)
    np.testing.assert_array_equal(laps[0], laps[2])


def test_intervals_are_drawn_as_complexes_and_shown_as_a_rate(tmp_path):
    rr_ms = np.r_[np.full(50, 400.0), np.full(50, 500.0)]
    playback = played(tmp_path, "rr_ms", rr_ms)
    ecg_mv = playback.ecg(1000).until(45.1)
    peaks_ms = np.flatnonzero((ecg_mv[1:-1] > 0.5) & (np.diff(np.sign(np.diff(ecg_mv))) < 0)) + 1
    np.testing.assert_array_equal(peaks_ms[-100:], np.cumsum(rr_ms))
    numerics = playback.numerics()
    np.testing.assert_array_equal(
        [numerics(time_s)[HEART_RATE] for time_s in (19, 44, 51)], [150, 120, np.nan]
    )


def test_a_file_of_numerics_is_shown_as_it_is_until_it_goes_stale(tmp_path):
    rows = [(time_s, 100 + time_s) for time_s in (*range(30), *range(60, 90))]
    numerics = played(tmp_path, "time_s,hr_bpm", rows).numerics()
    np.testing.assert_array_equal(
        [numerics(time_s)[HEART_RATE] for time_s in (3.5, 50, 61)], [103, np.nan, 161]
    )


def test_a_simulated_patient_is_played_sample_for_sample():
    patient = SimulatedPatient(seed=3)
    track = Playback(patient).ecg(300)
    played_mv = np.concatenate([track.read(77), track.read(0), track.until(2)])
    np.testing.assert_array_equal(played_mv, patient.ecg(0, 2, 300).samples)
