import attrs
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from hero_core import (
    HEART_RATE,
    Assembly,
    Beats,
    Ecg,
    Fault,
    FeatureExtractor,
    Gap,
    Numerics,
    Output,
    Pipeline,
    Registry,
    Row,
    Score,
    TimeWindow,
    hookimpl,
    imitate_monitor,
)
from hero_core.input_class import classify
from hero_plugins.acquisition.simulator.patient import SimulatedPatient
from support import random_slices
from support.station import infant_intervals_ms


@attrs.frozen
class Counter(FeatureExtractor):
    name = "counter"
    outputs = (Output("counted"), Output("samples"))
    window = TimeWindow("counts", 600, "numerics", keep_last=True)

    def extract(self, window):
        return {"counted": len(window.beats), "samples": len(window.numerics)}


@attrs.frozen
class Raises(FeatureExtractor):
    name = "raises"
    outputs = (Output("never"),)

    def extract(self, window):
        raise ZeroDivisionError


class Plugins:
    @hookimpl
    def hero_feature_extractors(self):
        return [Counter, Raises]


def assemble(*features, beats=256):
    registry = Registry()
    registry.register(Plugins())
    return Assembly.load("neonatal", {"pipeline.features": ["...", *features], "sets.beats": beats}, registry)


def run(assembly, signals, start_s=0.0, **options):
    pipeline = Pipeline(assembly, start_s, **options)
    return [product for signal in signals for product in pipeline.feed(signal)] + pipeline.finish()


def of_type(kind, products):
    return [product for product in products if isinstance(product, kind)]


def outcome(products):
    beats = Beats.join(of_type(Beats, products))
    rows = sorted(of_type(Row, products), key=lambda row: (row.table, row.end_s))
    return (
        beats.time_s.tobytes(),
        beats.rr_ms.tobytes(),
        beats.valid.tobytes(),
        rows,
        of_type(Score, products),
    )


def troubled_beats(seed):
    """Over three hours, with outliers, zeros, and silences either side of five minutes and of an hour."""
    rng = np.random.default_rng(seed)
    intervals_ms = infant_intervals_ms(22_000, seed).round()
    intervals_ms[rng.integers(0, len(intervals_ms), 12)] = [
        0,
        90,
        800,
        800,
        2900,
        4e3,
        2e5,
        2.99e5,
        3e5,
        4e5,
        1e6,
        4e6,
    ]
    return Beats.from_intervals(intervals_ms)


@settings(max_examples=8)
@given(st.integers(0, 99), st.sampled_from([40, 700, 9000]), st.booleans())
def test_any_chunking_of_beats_or_numerics_gives_identical_results(seed, largest, as_numerics):
    assembly = assemble("counter")
    series = imitate_monitor(troubled_beats(seed)) if as_numerics else troubled_beats(seed)
    whole = run(assembly, [series])
    assert any(score.value for score in of_type(Score, whole))
    assert outcome(
        run(assembly, [series[cut] for cut in random_slices(len(series), seed, largest)])
    ) == outcome(whole)


@settings(max_examples=4)
@given(st.integers(0, 99), st.sampled_from([300, 50_000]))
def test_any_chunking_of_ecg_gives_identical_results(seed, largest):
    assembly, ecg = (
        assemble(beats=64),
        SimulatedPatient("healthy", seed, artefacts_per_hour=100).ecg(0, 200, 250),
    )
    ecg = Ecg(3450, 250, ecg.samples)
    whole = run(assembly, [ecg])
    assert any(score.value for score in of_type(Score, whole))
    chunks = [
        Ecg(3450 + cut.start / 250, 250, ecg.samples[cut])
        for cut in random_slices(len(ecg.samples), seed, largest)
    ]
    assert outcome(run(assembly, chunks)) == outcome(whole)


def test_scores_made_during_an_outage_are_replaced_when_the_data_comes_late():
    assembly, beats = assemble("counter"), Beats.from_intervals(infant_intervals_ms(40_000))
    pipeline = Pipeline(assembly, 0.0)
    early = pipeline.feed(beats[:5000])
    meanwhile = of_type(Score, pipeline.advance(3 * 3600))
    assert {score.time_s for score in meanwhile if score.value is None} >= {7200, 10800}
    assert not pipeline.advance(3 * 3600 + 5)
    assert outcome([*early, *pipeline.feed(beats[5000:]), *pipeline.finish()]) == outcome(
        run(assembly, [beats])
    )


def sets_of(signals, **options):
    return [row for row in of_type(Row, run(assemble(**options), signals)) if row.table == "sets"]


@pytest.mark.parametrize(("silence_s", "first_start_s"), [(299.0, 0.0), (300.0, 340.0)])
def test_five_minutes_without_a_valid_interval_discard_the_unfinished_set(silence_s, first_start_s):
    beats = Beats.from_intervals([400.0] * 100 + [1000 * silence_s] + [400.0] * 300)
    assert sets_of([beats])[0].start_s == pytest.approx(first_start_s)


def test_a_set_that_takes_too_long_is_skipped_with_the_reason():
    (row,) = sets_of([Beats.from_intervals(infant_intervals_ms(4100, mean_ms=750))], beats=4096)
    assert not row.values
    assert "too slow (80 bpm)" in row.skipped


def test_a_set_never_mixes_measured_and_rebuilt_beats():
    measured = Beats.from_intervals(infant_intervals_ms(200))
    rates = Numerics(np.arange(81, 240), {HEART_RATE: 150 + np.arange(159) % 3})
    (row,) = sets_of([measured, rates])
    assert row.input_class == "numerics"
    assert row.start_s >= 81


def test_no_interval_spans_a_gap_or_a_jump_in_the_ecg():
    samples = SimulatedPatient("healthy").ecg(0, 30, 250).samples
    signals = [Ecg(0, 250, samples), Gap(30), Ecg(30, 250, samples), Ecg(60.5, 250, samples)]
    beats = Beats.join(of_type(Beats, run(assemble(), signals)))
    assert [int(time_s // 30) for time_s in beats.time_s[np.isnan(beats.rr_ms)]] == [0, 1, 2]


def test_numerics_beside_beats_make_none():
    beside = Numerics(np.arange(100), {HEART_RATE: np.full(100, 150)}, makes_beats=False)
    assert not of_type(Beats, run(assemble(), [beside]))


def test_time_windows_count_from_the_first_heart_rate_and_leave_out_empty_ones():
    time_s = np.r_[0:700, 2000:2100]
    numerics = Numerics(time_s, {HEART_RATE: np.where(time_s < 50, np.nan, 150)})
    rows = [row for row in of_type(Row, run(assemble("counter"), [numerics])) if row.table == "counts"]
    assert [(row.start_s, row.values["samples"]) for row in rows] == [(50, 600), (650, 50), (1850, 100)]


def test_hours_follow_the_local_clock():
    beats = Beats.from_intervals(infant_intervals_ms(18_000), start_s=1000)
    scores = of_type(Score, run(assemble(), [beats], 1000, utc_offset_s=5.5 * 3600))
    assert sorted({score.time_s for score in scores}) == [1800, 5400]


def test_an_extractor_that_raises_costs_only_its_own_outputs():
    products = run(assemble("raises"), [Beats.from_intervals(infant_intervals_ms(600))])
    assert [fault.plugin for fault in of_type(Fault, products)] == ["raises", "raises"]
    assert [(row.values["never"], row.values["sd_ms"] > 0) for row in of_type(Row, products)] == [
        (None, True)
    ] * 2


def test_a_clock_decades_ahead_does_not_stall_the_pipeline():
    scores = Pipeline(assemble(), 0.0).advance(2e9)
    assert len({score.time_s for score in scores}) == 240
    assert scores[-1].time_s == 2e9 // 3600 * 3600


@pytest.mark.parametrize("sd_ms", [3, 15, 120])
@pytest.mark.parametrize(
    ("grid_ms", "expected"),
    [(0.001, "fine"), (1, "fine"), (2, "fine"), (4, "fine"), (7.8125, "coarse"), (10, "coarse")],
)
def test_the_input_class_follows_the_grid_and_not_the_variability(grid_ms, expected, sd_ms):
    on_grid_ms = np.round(np.cumsum(np.random.default_rng(1).normal(500, sd_ms, 4096)) / grid_ms) * grid_ms
    assert classify(Beats.from_intervals(np.diff(on_grid_ms))) == expected
    assert classify(Beats.from_intervals(np.diff(on_grid_ms.round()))) == expected
