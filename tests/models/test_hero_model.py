import math
from datetime import UTC, date, datetime

import attrs
import numpy as np
import pytest
from hypothesis import given, strategies as st

from hero_core import HEART_RATE, Assembly, Numerics, Patient, ProfileError, Row, ScoreContext
from hero_plugins.models.hero.coefficients import Calibration, Coefficients, Regression, Terms
from hero_plugins.models.hero.model import HeroScore
from support.patterns import analysed

NOW_S = 100 * 3600.0
FINE = Calibration(Terms(2, 0, 1), Terms(0.5, 2, 4), Regression(-1, 0, -2, -3), Regression(0, 4, 0, -4), 0.05)
COARSE = attrs.evolve(FINE, mean=Terms(3, 0, 1))


@pytest.fixture
def model(tmp_path):
    path = tmp_path / "unit.toml"
    path.write_text(Coefficients("unit", "made up", "a test", {"fine": FINE, "coarse": COARSE}).to_toml())
    return HeroScore(coefficients=path)


def row(minutes_ago, input_class="fine", skipped=None, **values):
    end_s = NOW_S - 60 * minutes_ago
    values = {"sd_ms": math.exp(2), "r1": 0.5, "r2": 0.5, "sampen": 1.0, **values}
    return Row("sets", end_s - 1500, end_s, input_class, {} if skipped else values, skipped)


def three(**values):
    return [row(minutes, **values) for minutes in (55, 30, 5)]


def context(rows, **facts):
    return ScoreContext(NOW_S, {"sets": rows}, **{"first_data_s": 0.0, "last_valid_s": NOW_S, **facts})


def fold(logit):
    return 1 / (1 + math.exp(-logit)) / 0.05


def test_the_score_is_the_larger_fold_of_the_means(model):
    rows = [
        row(55, sd_ms=math.exp(1), sampen=0),
        row(30, sd_ms=math.exp(2), sampen=0),
        row(5, sd_ms=math.exp(1.5), sampen=0),
    ]
    score = model.score(context(rows))
    assert score.value == pytest.approx(fold(-3 + 1 + 0.5))
    assert (score.driver, score.coefficients, score.input_class) == ("reduced variability", "unit", "fine")
    assert score.details == {
        "folds": pytest.approx({"reduced_variability": fold(-1.5), "transient_decelerations": fold(-4)}),
        "means": pytest.approx({"sd_ms": math.exp(1.5), "asymmetry": 1, "sampen": 0}),
        "standardised": pytest.approx({"sd_ms": -1, "asymmetry": 0, "sampen": -0.25}),
        "sets": 3,
        "sets_by_class": {"fine": 3},
    }


def test_asymmetry_makes_decelerations_the_driver(model):
    score = model.score(context(three(r1=0.2, r2=0.2 * math.e)))
    assert (score.value, score.driver) == (pytest.approx(fold(-2)), "transient decelerations")


def test_the_score_is_capped_and_the_folds_are_not(model):
    score = model.score(context(three(sd_ms=0.5)))
    assert score.value == 7
    assert score.details["folds"]["reduced_variability"] > 18


def test_each_set_goes_through_the_calibration_of_its_class(model):
    rows = [row(55), row(30, "coarse"), row(5, "coarse")]
    score = model.score(context(rows))
    assert score.value == pytest.approx(fold(-3 + (0 + 2 + 2) / 3))
    assert (score.input_class, score.details["sets_by_class"]) == ("coarse", {"fine": 1, "coarse": 2})


def test_a_stray_quiet_set_weighs_the_same_in_another_class():
    usual = [row(minutes, sd_ms=20.0) for minutes in range(500, 20, -25)]
    same, other = (
        HeroScore().score(context([*usual, row(5, name, sd_ms=1.0)])) for name in ("fine", "numerics")
    )
    assert other.value == pytest.approx(same.value, rel=0.05)


def test_a_set_that_does_not_count_changes_nothing(model):
    rows = [*three(), row(3, sd_ms=1.0, sampen=None), row(1, skipped="too slow")]
    assert model.score(context(rows)) == model.score(context(three()))


@pytest.mark.parametrize(
    ("rows", "facts", "reason"),
    [
        ([], {"first_data_s": None, "last_valid_s": None}, "no signal yet"),
        ([], {"last_valid_s": None, "input_problem": "flat line"}, "no valid beats yet: flat line"),
        (three(), {"last_valid_s": NOW_S - 1801}, "no valid beats for 30 min"),
        (three(), {"last_valid_s": 0.0, "input_problem": "hum"}, "no valid beats for 30 min: hum"),
        (three()[1:], {}, "collecting, 2 of 3 sets"),
        ([row(99, skipped="too slow"), row(5)], {}, "collecting, 1 of 3 sets"),
        ([row(150), row(120), row(61)], {}, "newest set is over 1 h old"),
        ([row(150), row(120), row(61), row(5, skipped="too slow")], {}, "sets skipped, too slow"),
        (three(sd_ms=0.0, r1=None, r2=None, sampen=None), {}, "no variability at all, as in a paced rhythm"),
        (three(sd_ms=1e-4), {}, "no variability at all, as in a paced rhythm"),
        (three(sd_ms=None), {}, "variability could not be computed"),
        (three(r1=0.0), {}, "sample asymmetry undefined"),
        (three(sampen=None), {}, "sample entropy undefined"),
        (three(input_class="numerics"), {}, "the coefficients do not cover heart-rate input"),
    ],
)
def test_an_hour_with_no_score_says_why(model, rows, facts, reason):
    score = model.score(context(rows, **facts))
    assert (score.value, score.reason, score.coefficients) == (None, reason, "unit")


def test_the_limits_themselves_still_give_a_score(model):
    assert model.score(context([row(150), row(120), row(60)], last_valid_s=NOW_S - 1800)).value


def test_the_rules_are_options():
    lenient = HeroScore(min_sets=1, max_set_age_s=7200, max_silence_s=7200, cap=3, window_s=7200)
    assert lenient.score(context([row(100, sd_ms=1.0)], last_valid_s=NOW_S - 6000)).value == 3
    assert lenient.lookback_s == 7200


@pytest.mark.parametrize(
    ("rows", "first_data_s", "hours"),
    [
        ([], NOW_S - 60, 2),
        ([], NOW_S - 1500, 1),
        ([row(5)], 0.0, 1),
        ([row(715), row(690)], 0.0, 1),
        ([attrs.evolve(row(5), start_s=NOW_S - 300 - 2600)], 0.0, 2),
    ],
)
def test_a_first_score_is_announced_from_the_pace_of_the_sets(model, rows, first_data_s, hours):
    assert model.score(context(rows, first_data_s=first_data_s)).expected_s == NOW_S + hours * 3600


def test_no_score_is_announced_while_the_cause_lasts(model):
    assert model.score(context([], last_valid_s=None)).expected_s is None
    assert model.score(context([row(5, skipped="too slow")])).expected_s is None


@pytest.mark.filterwarnings("error")
@given(
    st.floats(0.02, 1e308),
    st.floats(5e-324, 1e308),
    st.floats(5e-324, 1e308),
    st.floats(0, 1e308),
    st.sampled_from(["fine", "coarse", "numerics"]),
)
def test_extreme_features_overflow_nothing(sd_ms, r1, r2, sampen, input_class):
    score = HeroScore().score(
        context(three(input_class=input_class, sd_ms=sd_ms, r1=r1, r2=r2, sampen=sampen))
    )
    assert 0 <= score.value <= 7
    for part in ("folds", "means", "standardised"):
        assert np.isfinite(list(score.details[part].values())).all()


@pytest.mark.parametrize(
    ("patient", "words"),
    [
        (Patient(), None),
        (Patient(birth_date=date(2026, 1, 1), weight_g=5000), None),
        (Patient(birth_date=date(2025, 12, 31)), "over 180 days old."),
        (Patient(age_years=0.4), None),
        (Patient(age_years=0.5), "over 180 days old."),
        (Patient(weight_g=5001), "over 5000 g."),
        (Patient(age_years=40, weight_g=80_000), "over 180 days old and over 5000 g."),
    ],
)
def test_a_patient_too_old_or_heavy_gets_a_caution(model, patient, words):
    caution = model.caution(patient, datetime(2026, 6, 30, 23, tzinfo=UTC).timestamp())
    assert caution == (words and f"The score is not meant for a patient {words}")


def test_a_profile_names_coefficients_beside_itself(model, tmp_path):
    profile = tmp_path / "ward.toml"
    profile.write_text('extends = "neonatal"\n[hero]\ncoefficients = "unit.toml"\n')
    described = Assembly.load(profile).models[0].describe()
    assert described == {"coefficients": "unit", "provenance": "made up", "limits": "a test"}
    model.coefficients.unlink()
    with pytest.raises(ProfileError, match=r"ward\.toml.*unit\.toml: cannot be read"):
        Assembly.load(profile)


def noisy(mean_ms, hours):
    return np.random.default_rng(0).normal(mean_ms, 12, int(hours * 3.6e6 / mean_ms))


def test_a_first_score_comes_when_it_was_announced():
    first, second = analysed(noisy(400, 2.1)).scores
    assert (first.reason, first.expected_s) == ("collecting, 2 of 3 sets", second.time_s)
    assert second.value > 0


@pytest.mark.parametrize(
    ("signal", "reason"),
    [
        (noisy(750, 3.1), "sets skipped, heart rate too slow (80 bpm)"),
        (np.full(30_000, 400.1), "no variability at all"),
        (Numerics(np.arange(11_000), {HEART_RATE: np.full(11_000, 143)}), "no variability at all"),
        (
            Numerics(np.arange(200) * 60, {HEART_RATE: np.full(200, 143)}),
            "no valid beats yet: heart rate sent",
        ),
    ],
)
def test_a_whole_recording_with_no_score_says_why(signal, reason):
    assert analysed(signal).scores[-1].reason.startswith(reason)
