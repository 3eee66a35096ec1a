import json

import numpy as np
import pytest

from hero_core import Assembly, Beats, ProfileError, Window, analyze
from hero_plugins.features._spectrum import lomb_scargle
from hero_plugins.features.hrv import Hrv
from support import shared


def window_of(rr_ms, valid=None, rebuilt=False):
    time_s = np.cumsum(rr_ms) / 1000
    valid = np.ones(len(time_s), bool) if valid is None else valid
    return Window(0.0, time_s[-1], "fine", Beats(time_s, rr_ms, valid, rebuilt))


def sines(mean_ms, amplitudes_ms):
    """Five minutes of intervals, each modulated at the time it ends."""
    rr_ms, time_s = [], 0.0
    while time_s < 299:
        interval_ms = mean_ms
        for _ in range(4):
            end_s = time_s + interval_ms / 1000
            waves = (size * np.sin(2 * np.pi * hz * end_s) for hz, size in amplitudes_ms.items())
            interval_ms = mean_ms + sum(waves)
        rr_ms.append(interval_ms)
        time_s += interval_ms / 1000
    return np.array(rr_ms)


@pytest.mark.filterwarnings("ignore")  # NeuroKit2 warns about the many measures that are not compared
@pytest.mark.parametrize("dropped", [0, 6])
def test_time_domain_and_poincare_agree_with_neurokit(dropped):
    import neurokit2

    rr_ms = np.loadtxt(shared("data/test_vectors/runs/RR.csv"), delimiter=",", skiprows=1)[:100, 0]
    valid = np.ones(len(rr_ms), bool)
    valid[np.random.default_rng(0).choice(len(rr_ms), dropped)] = False
    window = window_of(rr_ms, valid)
    values = Hrv().extract(window)
    given = {"RRI": rr_ms[valid], "RRI_Time": window.beats.time_s[valid]}
    theirs = {**neurokit2.hrv_time(given).iloc[0], **neurokit2.hrv_nonlinear(given).iloc[0]}
    names = {"mean_nn_ms": "MeanNN", "sdnn_ms": "SDNN", "sd1_ms": "SD1", "sd2_ms": "SD2", "rmssd_ms": "RMSSD"}
    for ours, name in names.items():
        assert values[ours] == pytest.approx(theirs[f"HRV_{name}"], rel=1e-9), name
    if not dropped:
        # It divides by the number of intervals, and we by the number of differences.
        assert values["pnn_percent"] == pytest.approx(theirs["HRV_pNN50"] * len(rr_ms) / (len(rr_ms) - 1))


def test_the_published_descriptors_of_the_public_vector_are_matched():
    folder = shared("data/test_vectors/runs")
    theirs = json.loads((folder / "expected.json").read_text())["RR.csv_descriptors_upstream_not_rechecked"]
    rr_ms, flags = np.loadtxt(folder / "RR.csv", delimiter=",", skiprows=1).T
    values = Hrv().extract(window_of(rr_ms, flags == 0))
    assert [values["sd1_ms"], values["sd2_ms"]] == pytest.approx([theirs["SD1"], theirs["SD2"]], rel=1e-3)


@pytest.mark.parametrize("kind", ["invalid", "first beat", "lost time"])
def test_no_difference_is_taken_across_a_break(kind):
    before = Beats.from_intervals([400.0] * 300)
    between = {
        "invalid": Beats([120.9], [900], [False]),
        "first beat": Beats([120.9], [np.nan]),
        "lost time": Beats([], []),
    }[kind]
    beats = Beats.join([before, between, Beats.from_intervals([410.0] * 300, 120.9)])
    values = Hrv(pnn_ms=5).extract(Window(0, 244, "fine", beats))
    assert values["rmssd_ms"] == values["sd1_ms"] == values["pnn_percent"] == 0
    assert values["dc_ms"] is None
    assert values["sdnn_ms"] == pytest.approx(5, rel=1e-3)


def test_a_difference_of_exactly_the_limit_is_not_over_it():
    time_s = 1.8e9 + np.cumsum([0.8, 0.85] * 100)
    window = Window(time_s[0], time_s[-1], "fine", Beats(time_s[1:], np.diff(time_s) * 1000))
    assert Hrv().extract(window)["pnn_percent"] == 0
    assert Hrv(pnn_ms=49).extract(window)["pnn_percent"] == 100


def test_the_periodogram_equals_scipys():
    from scipy.signal import lombscargle

    rng = np.random.default_rng(1)
    time_s, values = np.cumsum(rng.uniform(0.3, 0.9, 400)), rng.normal(400, 9, 400)
    theirs = lombscargle(time_s, values - values.mean(), 2 * np.pi * np.arange(1, 901) / 1200)
    assert lomb_scargle(1000 + time_s, values, 1 / 1200, 900) == pytest.approx(theirs, rel=1e-7)


@pytest.mark.parametrize("lost", [slice(0), slice(100, 140)])
@pytest.mark.parametrize(
    ("population", "mean_ms", "lf_hz", "hf_hz"), [("adult", 800, 0.1, 0.25), ("neonatal", 400, 0.17, 0.8)]
)
def test_each_band_holds_the_variance_of_its_sine(population, mean_ms, lf_hz, hf_hz, lost):
    rr_ms = sines(mean_ms, {lf_hz: 12, hf_hz: 6})
    valid = np.ones(len(rr_ms), bool)
    valid[lost] = False
    values = Hrv(population=population).extract(window_of(rr_ms, valid))
    assert values["lf_ms2"] == pytest.approx(72, rel=0.06)
    assert values["hf_ms2"] == pytest.approx(18, rel=0.12)
    assert values["lf_hf"] == pytest.approx(4, rel=0.15)
    assert values["vlf_ms2"] < 1


def test_no_band_passes_half_the_heart_rate():
    window = window_of(sines(400, {0.8: 6}))
    assert Hrv().extract(window)["hf_ms2"] == pytest.approx(18, rel=0.05)
    assert Hrv(band_edges_hz=(0.01, 0.1, 1.5, 2)).extract(window)["hf_ms2"] is None


def test_capacities_equal_a_plain_average_around_the_anchors():
    rr_ms = np.random.default_rng(2).integers(385, 415, 700).astype(float)
    values = Hrv().extract(window_of(rr_ms))
    for name, sign in (("dc_ms", 1), ("ac_ms", -1)):
        anchors = [at for at in range(2, 699) if 0 < sign * (rr_ms[at] - rr_ms[at - 1]) <= rr_ms[at - 1] / 20]
        x = np.mean([rr_ms[at - 2 : at + 2] for at in anchors], axis=0)
        assert values[name] == pytest.approx((x[2] + x[3] - x[1] - x[0]) / 4)


def test_doubtful_windows_give_a_reason_and_no_measures():
    rr_ms = sines(400, {0.1: 5})
    sparse = Hrv().extract(window_of(rr_ms, np.arange(len(rr_ms)) < 400))
    rebuilt = Hrv().extract(window_of(rr_ms, rebuilt=True))
    assert sparse.keys() == rebuilt.keys() == {"hrv_coverage", "hrv_note"}
    assert "under 80%" in sparse["hrv_note"]
    assert "heart-rate input" in rebuilt["hrv_note"]


def test_it_joins_a_profile_as_a_table_of_its_own(tmp_path):
    np.savetxt(tmp_path / "rr.txt", np.tile(sines(400, {0.1: 10}), 3), "%.2f", header="rr_ms", comments="")
    result = analyze(tmp_path / "rr.txt", settings=["pipeline.features=[...,hrv]"]).to_dict()
    assert [row["sdnn_ms"] for row in result["hrv"]] == pytest.approx([50**0.5] * 2, rel=0.02)
    with pytest.raises(ProfileError, match="four rising frequencies"):
        Assembly.load("neonatal", ["hrv.band_edges_hz=[0.1, 0.05, 0.2, 1]"])
