import itertools
from collections import defaultdict

import numpy as np
import pytest

from hero_core import Assembly, Beats, Bed, Ecg, LiveSource, Numerics, Pipeline, ProfileError, Score
from hero_plugins.acquisition.simulator.patient import SimulatedPatient
from hero_plugins.acquisition.simulator.source import Simulator

BEGAN_S = 1_800_001_234.5


class Link:
    """A station whose clock moves when the source waits, and by ``emit_s`` at each event."""

    def __init__(self, source, seconds, beds=1, emit_s=0.0):
        self.beds = [Bed(f"bed{number}") for number in range(beds)]
        self.time_s, self.stop_s, self.emit_s = BEGAN_S, BEGAN_S + seconds, emit_s
        self.events = defaultdict(list)
        self.simulated = False
        source.run(self)

    def now_s(self):
        return self.time_s

    def wait(self, seconds):
        self.time_s += seconds
        return self.time_s <= self.stop_s

    def mark_simulated(self):
        self.simulated = True

    def emit(self, event, bed):
        assert self.simulated
        self.time_s += self.emit_s
        self.events[bed].append(event)

    def sent(self, kind, bed="bed0"):
        return [event for event in self.events[bed] if isinstance(event, kind)]


def test_each_bed_first_hears_of_a_plainly_simulated_patient_of_its_own():
    link = Link(Simulator(scenarios=("healthy", "adult-stable")), 1, beds=28)
    patients = [events[0].patient for events in link.events.values()]
    assert [each.name for each in patients[:3]] == [
        "Simulated infant A",
        "Simulated adult B",
        "Simulated infant C",
    ]
    assert len({each.name for each in patients}) == len({each.record_number for each in patients}) == 28
    infant, adult = patients[:2]
    assert (infant.record_number, infant.iss) == ("SIM-0001", None)
    assert infant.birth_date
    assert 500 < infant.weight_g < 2000
    assert adult.age_years >= 18
    assert 1 <= adult.iss <= 75


def test_ecg_comes_four_times_a_second_unbroken_and_up_to_now():
    link = Link(Simulator(rate_hz=250), 10)
    chunks = link.sent(Ecg)
    assert len(chunks) == 40
    assert (chunks[0].time_s, chunks[-1].end_s) == pytest.approx((BEGAN_S, BEGAN_S + 10), abs=1e-5)
    assert all(abs(one.end_s - after.time_s) < 1e-5 for one, after in itertools.pairwise(chunks))
    assert [(len(each), each.makes_beats) for each in link.sent(Numerics)] == [(1, False)] * 10


def test_history_runs_into_the_present_with_no_hole_though_sending_it_was_slow():
    link = Link(Simulator(kind="rr", seed=7, history_hours=13), 600, emit_s=20 / 60)
    time_s = Beats.join(link.sent(Beats)).time_s
    assert link.stop_s - 3 < time_s[-1] <= link.time_s
    true_s = SimulatedPatient(seed=7).beats(0, 14 * 3600).time_s[: len(time_s)]
    np.testing.assert_allclose(time_s - (BEGAN_S - 13 * 3600), true_s, rtol=0, atol=1e-5)


def test_heart_rate_has_a_history_of_numerics():
    link = Link(Simulator(kind="hr", history_hours=7, rate_hz=0.5), 20)
    numerics = Numerics.join(link.sent(Numerics))
    assert numerics.makes_beats
    np.testing.assert_array_equal(numerics.time_s, BEGAN_S + np.arange(-7 * 3600, 20, 2))


def test_the_pipeline_scores_the_history_with_a_gap_and_follows_it_into_live_ecg():
    link = Link(Simulator(history_hours=48), 30)
    pipeline = Pipeline(Assembly.load("neonatal"), BEGAN_S - 48 * 3600)
    products = [product for signal in link.events["bed0"][1:] for product in pipeline.feed(signal)]
    scored = [product.value is not None for product in products if isinstance(product, Score)]
    assert [key for key, _ in itertools.groupby(scored)] == [False, True, False, True]
    time_s = Beats.join([product for product in products if isinstance(product, Beats)]).time_s
    assert time_s[-1] > BEGAN_S + 25
    assert np.diff(time_s[time_s > BEGAN_S - 60]).max() < 1.5


def test_a_stopping_station_interrupts_the_history():
    link = Link(Simulator(history_hours=1000), 2, emit_s=1)
    assert len(link.sent(Beats)) <= 2


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("scenarios=['helthy']", "Did you mean 'healthy'"),
        ("rate_hz=5", "from 50"),
        ("history_hours=-1", "history_hours"),
    ],
)
def test_a_bad_option_fails_at_launch(setting, cause):
    with pytest.raises(ProfileError, match=cause):
        Assembly.load("neonatal", [f"simulator.{setting}"]).plugin("simulator", LiveSource)
