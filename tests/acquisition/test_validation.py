import json
import math
import statistics

import numpy as np
import pytest
from hypothesis import given, strategies as st

from hero_core import Assembly, Beats, ProfileError
from hero_plugins.acquisition import validation
from hero_plugins.acquisition.validation import Validation
from support import random_slices, shared
from support.kernels import kernel_builds, use_build


@pytest.fixture(params=kernel_builds("hero_plugins.acquisition.validation_kernel"))
def each_build(request, monkeypatch):
    use_build(monkeypatch, validation, request.param)


def verdicts(rr_ms, **options):
    return Validation(**options).start().feed(Beats.from_intervals(rr_ms)).valid.tolist()


def naive_verdicts(beats, rules):
    history, valid, last_valid_s = [], [], beats.time_s[0]
    for time_s, rr_ms, trusted in zip(beats.time_s, beats.rr_ms, beats.valid, strict=True):
        if time_s - last_valid_s >= rules.reset_after_s:
            history = []
        passes = rules.min_rr_ms <= rr_ms <= rules.max_rr_ms
        if passes:
            if len(history) >= rules.mean_beats:
                mean_ms = statistics.fmean(history[-rules.mean_beats :])
                passes &= abs(rr_ms - mean_ms) <= rules.max_deviation * mean_ms + 1e-9
            if len(history) > rules.step_beats:
                steps = np.diff(history[-rules.step_beats - 1 :])
                passes &= abs(rr_ms - history[-1] - steps.mean()) <= rules.max_step_sd * steps.std() + 1e-9
            history.append(rr_ms)
        valid.append(bool(passes and trusted))
        if valid[-1]:
            last_valid_s = time_s
    return valid


@pytest.mark.usefixtures("each_build")
class TestRules:
    def test_the_range_includes_its_ends(self):
        assert verdicts([149.9, 150, 3000, 3000.1, 0, -400]) == [False, True, True, False, False, False]

    def test_the_mean_rule_waits_for_15_intervals(self):
        assert verdicts([400] * 14 + [800])[-1]
        assert not verdicts([400] * 15 + [800])[-1]

    @pytest.mark.parametrize(
        ("factor", "valid"), [(1.2, True), (0.8, True), (1.2001, False), (0.7999, False)]
    )
    def test_exactly_20_percent_from_the_mean_is_valid(self, factor, valid):
        assert verdicts([400.1] * 40 + [400.1 * factor])[-1] == valid

    def test_the_step_rule_waits_for_512_steps(self):
        assert verdicts([400] * 512 + [401])[-1]
        assert not verdicts([400] * 513 + [401])[-1]

    @pytest.mark.parametrize(("last_ms", "valid"), [(410, True), (390, True), (410.01, False)])
    def test_a_step_of_exactly_5_sd_is_valid(self, last_ms, valid):
        assert verdicts([400, 402] * 256 + [400, last_ms])[-1] == valid

    def test_a_real_change_of_rate_is_soon_accepted(self):
        valid = verdicts([400] * 20 + [600] * 20)
        assert valid[20:] == [False] * 8 + [True] * 12

    @pytest.mark.parametrize("outlier_ms", [5000, 10, math.nan, math.inf])
    def test_breaks_and_intervals_out_of_range_enter_no_history(self, outlier_ms):
        rr_ms = [400] * 15 + [outlier_ms] * 20 + [400, 500]
        beats = Beats(np.arange(37), rr_ms, np.ones(37, bool))
        assert Validation().start().feed(beats).valid[15:].tolist() == [False] * 20 + [True, False]

    def test_an_interval_flagged_by_its_source_stays_invalid_but_enters_the_history(self):
        beats = Beats(np.arange(17), [400] * 15 + [800, 420], [False] * 15 + [True, True])
        assert Validation().start().feed(beats).valid.tolist() == [False] * 16 + [True]

    @pytest.mark.parametrize(("silence_s", "valid"), [(299.9, False), (300, True)])
    def test_five_minutes_with_no_valid_interval_clear_the_history(self, silence_s, valid):
        beats = Beats([*range(20), 19 + silence_s], [400] * 20 + [800])
        assert Validation().start().feed(beats).valid[-1] == valid

    def test_an_empty_chunk_gives_no_beats(self):
        assert verdicts([]) == []

    def test_only_the_verdicts_change_and_the_input_is_left_alone(self):
        beats = Beats([1, 2], [400, 10], rebuilt=True)
        result = Validation().start().feed(beats)
        assert (result.time_s.tolist(), result.rr_ms.tolist(), result.rebuilt) == ([1, 2], [400, 10], True)
        assert (beats.valid.tolist(), result.valid.tolist()) == ([True, True], [True, False])

    def test_read_only_arrays_are_accepted(self):
        beats = Beats(np.frombuffer(np.arange(2.0).tobytes()), np.frombuffer(np.full(2, 400.0).tobytes()))
        assert Validation().start().feed(beats).valid.all()

    @given(st.integers(0, 2**32), st.integers(1, 20), st.integers(2, 40), st.sampled_from([1, 7, 400]))
    def test_any_chunking_agrees_with_a_naive_reference(self, seed, mean_beats, step_beats, largest):
        rng = np.random.default_rng(seed)
        rr_ms = rng.normal(400, 15, 300).round(rng.integers(0, 3))
        rr_ms[rng.integers(0, 300, 30)] = rng.choice([math.nan, 100, 200, 480, 800, 4000], 30)
        time_s = np.cumsum(rng.choice([0.4, 2.5, 9], 300, p=[0.9, 0.09, 0.01]))
        beats = Beats(time_s, rr_ms, rng.random(300) > 0.1)
        rules = Validation(mean_beats=mean_beats, step_beats=step_beats, max_step_sd=2.5, reset_after_s=4)
        stream = rules.start()
        parts = [stream.feed(beats[part]) for part in random_slices(300, seed, largest)]
        assert Beats.join(parts).valid.tolist() == naive_verdicts(beats, rules)


@pytest.mark.parametrize("infant", [4003, 4064])
def test_real_recordings_give_the_expected_count_in_any_chunks(infant):
    expected = json.loads(shared(f"expected/infant_{infant}.json").read_text())
    beats = Beats.from_intervals(np.loadtxt(shared(expected["file"])))
    whole, stream = Validation().start().feed(beats), Validation().start()
    parts = Beats.join([stream.feed(beats[part]) for part in random_slices(len(beats), infant, 700)])
    assert {"total": len(whole), "valid": whole.valid.sum()} == expected["intervals"]
    assert np.array_equal(parts.valid, whole.valid)


@pytest.mark.parametrize(("step_ms", "valid"), [(0, True), (1e-8, False)])
def test_weeks_of_wild_intervals_leave_no_rounding_behind(step_ms, valid):
    wild_ms = np.random.default_rng(0).uniform(150, 3000, 2_000_000)
    rr_ms = np.concatenate([wild_ms, [400.1] * 513, [400.1 + step_ms]])
    assert Validation(reset_after_s=1e9).start().feed(Beats.from_intervals(rr_ms)).valid[-1] == valid


@pytest.mark.parametrize("setting", ["max_rr_ms=100", "mean_beats=0", "step_beats=1", "max_deviation=0"])
def test_an_impossible_option_is_refused_by_name(setting):
    with pytest.raises(ProfileError, match=setting.partition("=")[0]):
        Assembly.load(settings=[f"validation.{setting}"])
