from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

from hero_core import HEART_RATE, Beats, InputError, Numerics, RecordingInfo
from hero_plugins.acquisition.rate_beats import RateBeats
from support import random_slices

EPOCH_S = 1.8e9


def numerics(time_s, rate_bpm):
    return Numerics(time_s, {HEART_RATE: np.broadcast_to(rate_bpm, np.shape(time_s))})


def rebuild(time_s, rate_bpm):
    return RateBeats().start().feed(numerics(time_s, rate_bpm))


def untidy(seed, length):
    """A jittery stream with gaps, repeated times and every kind of unusable rate."""
    rng = np.random.default_rng(seed)
    steps_s = rng.choice([1.0, 0.0, 4.0, 90.0], length, p=[0.94, 0.02, 0.02, 0.02])
    rate_bpm = np.round(rng.normal(150, 15, length))
    spoilt = rng.random(length) < 0.03
    rate_bpm[spoilt] = rng.choice([np.nan, 0, -1, np.inf, 8388607], spoilt.sum())
    return numerics(EPOCH_S + np.cumsum(steps_s * rng.uniform(0.8, 1.2, length)), rate_bpm)


@pytest.mark.parametrize("period_s", [0.25, 1, 1.024, 2, 4, 5])
@pytest.mark.parametrize("rate_bpm", [37, 143, 299])
def test_a_steady_rate_gives_exactly_equal_intervals(period_s, rate_bpm):
    beats = rebuild(EPOCH_S + np.arange(2001) * period_s, rate_bpm)
    assert beats.rebuilt
    assert len(beats) == pytest.approx(2000 * period_s * rate_bpm / 60, abs=1)
    assert np.isnan(beats.rr_ms[0])
    assert set(beats.rr_ms[1:]) == {round(60_000 / rate_bpm, 3)}


def test_beats_fall_where_the_integral_of_a_rising_rate_is_whole():
    time_s = np.arange(0, 101, 4.0)
    beats = rebuild(time_s, 120 + 0.6 * time_s)
    integral = 2 * beats.time_s + 0.005 * beats.time_s**2
    np.testing.assert_allclose(integral, np.arange(1, len(beats) + 1), atol=1e-9)
    np.testing.assert_allclose(beats.rr_ms[1:], np.diff(beats.time_s) * 1000, atol=1e-3)
    assert len(beats) in (249, 250)


@pytest.mark.parametrize("bad_bpm", [np.nan, 0, -1, np.inf, 8388607])
def test_no_beat_is_placed_beside_an_unusable_rate(bad_bpm):
    rate_bpm = np.full(60, 150.0)
    rate_bpm[30] = bad_bpm
    beats = rebuild(np.arange(60.0), rate_bpm)
    assert not ((beats.time_s > 29) & (beats.time_s < 31)).any()
    assert np.flatnonzero(~beats.valid).tolist() == [0, np.searchsorted(beats.time_s, 30)]


@pytest.mark.parametrize(("period_s", "gap_s"), [(1, 3), (1, 3600), (2, 4), (4, 8), (5, 10)])
def test_no_beat_is_placed_in_a_gap(period_s, gap_s):
    before_s = np.arange(30.0) * period_s
    beats = rebuild(np.r_[before_s, before_s[-1] + gap_s + before_s], 151)
    after = np.searchsorted(beats.time_s, before_s[-1], side="right")
    assert beats.time_s[after] > before_s[-1] + gap_s
    assert np.flatnonzero(np.isnan(beats.rr_ms)).tolist() == [0, after]


@pytest.mark.parametrize("period_s", [1, 2, 5])
def test_jitter_is_no_gap(period_s):
    stream = RateBeats().start()
    time_s = np.arange(3000) * period_s + np.random.default_rng(0).uniform(0, 0.9, 3000)
    assert stream.feed(numerics(time_s, 150)).valid[1:].all()
    assert stream.problem is None


@given(seed=st.integers(0, 2**32), largest=st.sampled_from([1, 3, 50]))
def test_any_chunking_gives_the_same_beats_and_none_comes_late(seed, largest):
    signal = untidy(seed, 150)
    whole, stream = RateBeats().start(), RateBeats().start()
    expected, parts, settled_s = whole.feed(signal), [], -np.inf
    for part in random_slices(len(signal), seed, largest):
        parts.append(stream.feed(signal[part]))
        assert (parts[-1].time_s >= settled_s).all()
        settled_s = stream.held_from_s or signal[part].time_s[-1]
    found = Beats.join([*parts, stream.finish()])
    np.testing.assert_array_equal(found.time_s, expected.time_s)
    np.testing.assert_array_equal(found.rr_ms, expected.rr_ms)
    assert stream.problem == whole.problem


def test_a_long_chunk_equals_its_pieces():
    signal, stream = untidy(1, 50_000), RateBeats().start()
    found = Beats.join([stream.feed(signal[part]) for part in random_slices(len(signal), 1, 3000)])
    np.testing.assert_array_equal(found.rr_ms, RateBeats().start().feed(signal).rr_ms)


def test_a_sample_from_the_past_is_ignored():
    repeated = rebuild([0.0, 1, 2, 1, 2, 3, 4], [150, 150, 150, 60, 60, 150, 150])
    np.testing.assert_array_equal(repeated.time_s, rebuild(np.arange(5.0), 150).time_s)


def test_a_sparse_stream_gives_no_beats_and_says_why_until_it_is_dense():
    stream = RateBeats().start()
    assert not len(stream.feed(numerics(np.arange(10) * 60.0, 150)))
    assert stream.problem == "heart rate sent only every 60 s"
    assert len(stream.feed(numerics(600 + np.arange(10.0), 150)))
    assert stream.problem is None


def test_a_monitor_with_no_rate_is_named_as_the_problem():
    stream = RateBeats().start()
    stream.feed(numerics(np.arange(3.0), [150, 150, 0]))
    assert stream.problem == "no heart rate from the monitor"


def test_a_sparse_file_is_refused_by_name():
    RateBeats().check_recording(RecordingInfo(Path("dense.csv"), "table", "hr", rate_hz=1 / 5.12))
    with pytest.raises(InputError, match=r"sparse\.csv: .*every 60 s.*every 5 s"):
        RateBeats().check_recording(RecordingInfo(Path("sparse.csv"), "table", "hr", rate_hz=1 / 60))
