import json

import numpy as np
import pytest

from hero_core import analyze
from hero_plugins.acquisition.simulator.patient import SimulatedPatient
from hero_plugins.acquisition.simulator.writers import write_recording
from support import hero, refusal


def simulate(path, *options):
    done = hero("simulate", path, *options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_defaults_show_five_days_into_sepsis_and_out(tmp_path):
    assert "hero analyze" in simulate(tmp_path / "infant.csv")
    scores = [
        each["score"]
        for each in json.loads(hero("analyze", tmp_path / "infant.csv", "--json").stdout)["scores"]
    ]
    assert len(scores) >= 119
    assert max(scores[24], scores[-1]) < 2
    assert scores[75] > 3


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("rr.txt", []),
        ("ecg.csv", ["--kind", "ecg", "--rate", 360, "--hum", 50]),
        ("ecg.tsv", ["--kind", "ecg"]),
        ("ecg.EDF", []),
        ("ecg.wav", ["--rate", 1000]),
    ],
)
def test_each_format_reads_back_as_the_same_beats_with_no_flag(tmp_path, name, options):
    simulate(tmp_path / name, "--hours", 0.05, "--seed", 4, *options)
    found_s = analyze(tmp_path / name).beats.time_s
    true_s = SimulatedPatient("sepsis", 4).beats(5, 175).time_s
    np.testing.assert_allclose(found_s[(found_s > 5) & (found_s < 175)], true_s, atol=0.004)


def test_edf_holds_the_millivolts_in_whole_records(tmp_path):
    import edfio

    simulate(tmp_path / "ecg.edf", "--hours", 0.0101, "--rate", 250)
    (signal,) = edfio.read_edf(tmp_path / "ecg.edf").signals
    assert (signal.sampling_frequency, signal.physical_dimension) == (250, "mV")
    np.testing.assert_allclose(signal.data, SimulatedPatient("sepsis").ecg(0, 37, 250).samples, atol=2e-4)


def test_an_adult_gets_numerics_with_blanks_where_leads_were_off(tmp_path):
    simulate(tmp_path / "adult.csv", "--scenario", "adult-stable", "--hours", 1, "--leads-off", "0.25-.5")
    read = analyze(tmp_path / "adult.csv")
    assert read.info.kind == "hr"
    assert np.isfinite(read.numerics.values["hr_bpm"]).sum() == 2700
    assert np.isfinite(read.numerics.values["systolic_mmhg"]).sum() == 3600


def test_leads_off_takes_up_its_time_in_a_list_of_intervals(tmp_path):
    simulate(tmp_path / "rr.csv", "--hours", 10.1, "--leads-off", "5-7")
    read = analyze(tmp_path / "rr.csv")
    assert read.duration_s == pytest.approx(10.1 * 3600, abs=1)
    assert [score.value is None for score in read.scores[3:]] == [False, False, True, True, *[False] * 3]


def test_a_file_is_replaced_only_with_force(tmp_path):
    path = tmp_path / "mine.csv"
    path.write_text("precious")
    assert "--force" in refusal("simulate", path)
    assert "severity" in refusal("simulate", path, "--force", "--severity", 9)
    assert path.read_text() == "precious"
    simulate(path, "--force", "--hours", 0.01)
    assert path.read_text().startswith("rr_ms\n")


def test_an_interrupted_run_leaves_nothing_behind(tmp_path):
    def interrupt(_fraction):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_recording(tmp_path / "rr.csv", SimulatedPatient(), "rr", 3, None, interrupt)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.xlsx", [], "names no format"),
        ("a.edf", ["--kind", "rr"], "ECG only"),
        ("a.wav", ["--rate", 250.5], "whole number"),
        ("a.wav", ["--rate", 48_000, "--hours", 24], "4 GB"),
        ("a.csv", ["--rate", 500], "no sampling rate"),
        ("a.csv", ["--hours", "nan"], "--hours"),
        ("a.csv", ["--hours", 2, "--leads-off", "5-6"], "after the recording ends"),
        ("absent/a.csv", [], "cannot be written"),
    ],
)
def test_what_cannot_be_written_is_refused_by_cause(tmp_path, name, options, cause):
    message = refusal("simulate", tmp_path / name, *options)
    assert name in message
    assert cause in message
    assert not list(tmp_path.iterdir())
