import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

from hero_core import Assembly, Beats, ProfileError, Recording, RecordingInfo, Window, analyze_recording
from hero_plugins.features.asymmetry import Asymmetry
from hero_plugins.features.moments import Moments
from hero_plugins.features.sampen import SampleEntropy, sample_entropy
from support import random_slices, shared


def analysed(rr_ms, largest_chunk=50_000, **settings):
    beats = Beats.from_intervals(rr_ms)
    chunks = (beats[part] for part in random_slices(len(beats), 1, largest_chunk))
    recording = Recording(RecordingInfo(Path("intervals"), "array", "rr"), chunks)
    return analyze_recording(recording, Assembly.load(settings=settings)).to_dict()


def features(beats, **options):
    window = Window(0.0, 1.0, "fine", beats)
    extractors = [kind(**options) for kind in (Moments, Asymmetry, SampleEntropy)]
    return {name: value for extractor in extractors for name, value in extractor.extract(window).items()}


def naive_features(rr_ms, points):
    reach = points // 2
    residual = rr_ms - [rr_ms[max(at - reach, 0) : at + reach + 1].mean() for at in range(len(rr_ms))]
    z = residual / residual.std()
    apart = z - np.median(z)
    r1, r2 = (apart[apart < 0] ** 2).sum() / len(z), (apart[apart > 0] ** 2).sum() / len(z)
    return {
        "mean_rr_ms": rr_ms.mean(),
        "sd_ms": residual.std(),
        **{f"p{percent}": np.percentile(z, percent) for percent in (10, 25, 50, 75, 90)},
        "m1": z.mean(),
        **{f"m{power}": ((z - z.mean()) ** power).mean() for power in (2, 3, 4)},
        "r1": r1,
        "r2": r2,
        "asymmetry": r2 / r1,
        "sampen": sample_entropy(z),
    }


@pytest.mark.parametrize("infant", [4003, 4064])
def test_real_recordings_give_the_expected_intervals_and_sets(infant):
    expected = json.loads(shared(f"expected/infant_{infant}.json").read_text())
    result = analysed(np.loadtxt(shared(expected["file"])))
    assert result["intervals"] == expected["intervals"]
    for found, wanted in zip(result["sets"], expected["sets"], strict=True):
        assert {name: found[name] for name in wanted} == pytest.approx(wanted, rel=1e-9, abs=1e-9)
        assert found["asymmetry"] == pytest.approx(wanted["r2"] / wanted["r1"])


def test_chunking_changes_no_digit():
    rr_ms = np.loadtxt(shared("data/infant_rr_healthy/4064.txt"))[:20_000]
    sets = analysed(rr_ms)["sets"]
    assert len(sets) >= 3
    assert analysed(rr_ms, largest_chunk=30)["sets"] == sets


@given(st.integers(0, 2**32), st.integers(2, 600), st.sampled_from([3, 21, 201]))
def test_sets_of_any_size_agree_with_a_naive_reference(seed, size, points):
    rr_ms = 400 + np.random.default_rng(seed).exponential(20, size)
    found = features(Beats.from_intervals(rr_ms), detrend_points=points)
    assert found == pytest.approx(naive_features(rr_ms, points), rel=1e-8, abs=1e-9, nan_ok=True)


def test_invalid_intervals_are_left_out():
    rr_ms = np.random.default_rng(0).normal(400, 10, 2000)
    valid = np.arange(2000) % 7 > 0
    with_invalid = Beats(np.arange(2000), np.where(valid, rr_ms, 2000), valid)
    assert features(with_invalid) == features(Beats.from_intervals(rr_ms[valid]))


@pytest.mark.parametrize("rr_ms", [400, 400.1, 1000 / 3])
def test_a_constant_set_has_an_sd_of_zero_no_further_features_and_no_score(rr_ms):
    result = analysed(np.full(30_000, rr_ms))
    given_values = {name: value for name, value in result["sets"][0].items() if value is not None}
    assert given_values.keys() == {"start_s", "end_s", "input_class", "mean_rr_ms", "sd_ms"}
    assert (given_values["mean_rr_ms"], given_values["sd_ms"]) == (pytest.approx(rr_ms), 0)
    assert {hour["score"] for hour in result["scores"]} == {None}


def test_the_rounding_of_clock_times_is_not_variability():
    rr_ms = np.diff(1.8e9 + 0.4001 * np.arange(4097)) * 1000
    assert np.ptp(rr_ms) > 0
    assert features(Beats.from_intervals(rr_ms)) == {"mean_rr_ms": pytest.approx(400.1), "sd_ms": 0}


def test_one_beat_a_millisecond_late_is_variability():
    rr_ms = np.where(np.arange(4096) == 2000, 401, 400)
    assert features(Beats.from_intervals(rr_ms))["sd_ms"] == pytest.approx(1 / 64, rel=0.01)


def test_asymmetry_is_missing_when_nothing_lies_below_the_median():
    found = features(Beats.from_intervals([400.1] * 50 + [450]))
    assert (found["r1"], found["asymmetry"]) == (0, None)


def test_each_extractor_has_its_own_options():
    rr_ms = np.random.default_rng(0).normal(400, 5, 5000)
    (usual,) = analysed(rr_ms)["sets"]
    (changed,) = analysed(rr_ms, **{"asymmetry.detrend_points": 11, "sampen.r": 0.3})["sets"]
    assert {name for name in usual if usual[name] != changed[name]} == {"r1", "r2", "asymmetry", "sampen"}


@pytest.mark.parametrize(
    "setting", ["moments.detrend_points=200", "asymmetry.detrend_points=1", "sampen.m=-1", "sampen.r=0"]
)
def test_an_impossible_option_is_refused_by_name(setting):
    option = setting.partition("=")[0].partition(".")[2]
    with pytest.raises(ProfileError, match=f"'{option}' must be"):
        Assembly.load(settings=[setting])
