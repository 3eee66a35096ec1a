import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given, strategies as st

from hero_core import Assembly, Beats, Pipeline, ProfileError, Row, Window, analyze
from hero_plugins.features import _complexity
from hero_plugins.features.runs import Runs
from support import random_slices, shared
from support.kernels import kernel_builds, use_build

ONLY_RUNS = {"pipeline.features": ["runs"], "pipeline.models": []}


def window_of(rr_ms, valid=None, seconds=None):
    beats = Beats.from_intervals(rr_ms)
    beats = beats if valid is None else Beats(beats.time_s, beats.rr_ms, valid)
    return Window(0.0, seconds or float(beats.time_s[-1]), "fine", beats)


def padded(counts):
    return [*counts, *[0] * (20 - len(counts))]


def recount(rr_ms, valid):
    signs = [
        np.sign(after - before) if first and second else 0
        for (before, after), (first, second) in zip(
            itertools.pairwise(rr_ms), itertools.pairwise(valid), strict=True
        )
    ]
    runs = [(sign, len(list(run))) for sign, run in itertools.groupby(signs)]
    return tuple([runs.count((sign, length)) for length in range(1, 21)] for sign in (1, -1))


def with_runs(ones, threes, fours):
    """Half an hour with exactly these deceleration runs."""
    rises = [1] * ones + [3] * threes + [4] * fours
    rr_ms = [400.0 + 3 * step for length in rises for step in range(length + 1)]
    return window_of(rr_ms + [400.0] * (4480 - len(rr_ms)), seconds=1800)


def wandering(count, seed=0):
    rng = np.random.default_rng(seed)
    return 400 + np.convolve(rng.normal(0, 4, count + 7), np.ones(8), "valid") + rng.normal(0, 3, count)


@pytest.mark.parametrize("infant", ["4003", "4064"])
def test_the_default_profile_gives_the_expected_runs(infant):
    expected = json.loads(shared(f"expected/infant_{infant}.json").read_text())
    found = analyze(shared(expected["file"])).to_dict()["runs"]
    assert [{key: row[key] for key in ("start_s", "dr", "ar")} for row in found] == expected["runs"]
    assert all("coarse beat timing" in row["runs_note"] for row in found)


def test_the_public_vectors_are_matched():
    folder = shared("data/test_vectors/runs")
    for case in json.loads((folder / "expected.json").read_text())["cases"]:
        if "rr" not in case:
            case["rr"], case["flags"] = np.loadtxt(folder / case["name"], delimiter=",", skiprows=1).T
        values = Runs().extract(window_of(case["rr"], np.array(case["flags"]) == 0))
        assert values["dr"] == padded(case["recount"]["up"]), case["name"]
        assert values["ar"] == padded(case["recount"]["down"]), case["name"]


@given(st.lists(st.tuples(st.integers(400, 406), st.integers(0, 9)), min_size=1, max_size=80))
def test_counts_equal_a_plain_recount(beats):
    rr_ms, valid = [rr for rr, _ in beats], [flag > 0 for _, flag in beats]
    values = Runs().extract(window_of(rr_ms, valid))
    assert (values["dr"], values["ar"]) == recount(rr_ms, valid)


def test_a_run_over_twenty_is_in_no_count():
    assert Runs().extract(window_of(400 + np.arange(21)))["dr"] == [0] * 19 + [1]
    assert Runs().extract(window_of(400 + np.arange(22)))["dr"] == [0] * 20


def test_lost_time_ends_a_run_even_with_no_mark():
    beats = Beats.join([Beats.from_intervals([400, 402, 404]), Beats.from_intervals([406, 408], 1.6)])
    assert Runs().extract(Window(0, 3, "fine", beats))["dr"] == padded([1, 1])


@pytest.mark.parametrize("rate_hz", [128, 360, 500])
@pytest.mark.parametrize(("start_s", "decimals"), [(0, 15), (0, 6), (1.8e9, 9)])
def test_differenced_beat_times_keep_their_ties(rate_hz, start_s, decimals):
    samples = np.round(wandering(3000) * rate_hz / 1000)
    time_s = np.round(start_s + np.cumsum([0, *samples]) / rate_hz, decimals)
    values = Runs().extract(Window(time_s[0], time_s[-1], "fine", Beats(time_s[1:], np.diff(time_s) * 1000)))
    assert (values["dr"], values["ar"]) == recount(samples, [True] * 3000)


def test_tiny_real_differences_count_where_there_is_no_grid():
    rr_ms = wandering(4000)
    rr_ms[101] = rr_ms[100] + 1e-4
    values = Runs().extract(window_of(rr_ms))
    assert (values["dr"], values["ar"]) == recount(rr_ms, [True] * 4000)


def test_a_file_in_seconds_or_of_beat_times_gives_the_same_runs(tmp_path):
    rr_ms = np.round(wandering(10_000) / 2) * 2
    forms = {"rr_ms": rr_ms, "rr_s": rr_ms / 1000, "time_s": np.cumsum([0, *rr_ms]) / 1000}
    found = []
    for name, column in forms.items():
        np.savetxt(tmp_path / "beats.csv", column, "%.3f", header=name, comments="")
        found.append([row.values["dr"] for row in analyze(tmp_path / "beats.csv").rows["runs"]])
    assert len(found[0]) == 2
    assert found[0] == found[1] == found[2]


def test_chunking_changes_nothing():
    beats = Beats.from_intervals(wandering(10_000))

    def rows(slices):
        pipeline = Pipeline(Assembly.load("neonatal", ONLY_RUNS), 0.0)
        products = [product for piece in slices for product in pipeline.feed(beats[piece])]
        return [product for product in products + pipeline.finish() if isinstance(product, Row)]

    assert len(whole := rows([slice(None)])) == 2
    assert rows(random_slices(len(beats), 1, 90)) == whole


def test_bradycardia_is_left_out_only_on_request_and_only_if_it_lasts():
    window = window_of([560, 580, 610, 590, 595, 620, 640, 570, 600, 600])
    assert Runs().extract(window)["dr"] == padded([1, 1, 1])
    values = Runs(skip_bradycardia=True).extract(window)
    assert values["dr"] == padded([2, 1])
    assert values["coverage"] == pytest.approx(1 - 1260 / 5965)


@pytest.mark.parametrize(
    ("counts", "fired", "fused"),
    [
        ((953, 34, 11), [False, False, False], [False, False, False]),
        ((952, 34, 11), [True, False, False], [True, False, False]),
        ((953, 35, 12), [False, True, True], [True, True, False]),
        ((952, 35, 12), [True, True, True], [True, True, True]),
    ],
)
def test_detectors_turn_at_the_midpoints_and_are_fused(counts, fired, fused):
    for fusion, verdict in zip(("or", "majority", "and"), fused, strict=True):
        values = Runs(fusion=fusion).extract(with_runs(*counts))
        assert (values["dr_1"], values["dr_3"], values["dr_4"]) == counts
        assert [values[name] for name in ("low_dr_1", "high_dr_3", "high_dr_4")] == fired
        assert values["verdict"] is values[f"fused_{fusion}"] is verdict
        assert ("apen" in values) is ("alpha2" in values) is verdict


def test_thresholds_scale_with_the_window():
    window = window_of([400.0, 403.0] * 480 + [400.0] * 1280, seconds=900)
    assert Runs(window_s=900).extract(window)["low_dr_1"] is False


def test_under_ninety_percent_coverage_there_are_counts_but_no_verdict():
    assert Runs().extract(window_of([400] * 4050, seconds=1800))["verdict"] is True
    values = Runs().extract(window_of([398, 402] + [400] * 4047, seconds=1800))
    assert values["dr_1"] == 1
    assert not {"verdict", "fused_or", "low_dr_1", "apen"} & values.keys()
    assert values["runs_note"] == "no verdict: valid beats cover 89.9% of the time, under 90%"


def test_heart_rate_input_has_no_runs_and_says_so(tmp_path):
    path = tmp_path / "rate.csv"
    path.write_text("time_s,hr_bpm\n" + "".join(f"{second},{150 + second % 5}\n" for second in range(1900)))
    (row,) = analyze(path).to_dict()["runs"]
    assert row["dr"] is row["dr_1"] is row["verdict"] is None
    assert "not defined for heart-rate input" in row["runs_note"]


THRESHOLDS = 'format = 1\nname = "ours"\nprovenance = "A test."\ndr_1_below = 100\ndr_3_above = 50\n'


def test_a_file_replaces_the_thresholds_and_an_option_overrides_it(tmp_path):
    (path := tmp_path / "runs.toml").write_text(THRESHOLDS + "dr_4_above = 20\n")
    values = Runs(thresholds=path).extract(with_runs(900, 40, 15))
    assert (values["verdict"], values["thresholds"]) == (False, "ours")
    values = Runs(thresholds=path, dr_4_above=14).extract(with_runs(900, 40, 15))
    assert (values["high_dr_4"], values["high_dr_3"]) == (True, False)
    assert values["thresholds"] == "set in the profile"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (THRESHOLDS, "needs a value for 'dr_4_above'"),
        (THRESHOLDS + "dr_4_above = -1", "dr_4_above"),
        (THRESHOLDS + "dr4_above = 1", "Did you mean 'dr_4_above'"),
        ("format = 2", "newer"),
        ("name = 'x'", "format = 1"),
    ],
)
def test_a_faulty_file_of_thresholds_is_refused_at_launch(tmp_path, text, cause):
    (path := tmp_path / "runs.toml").write_text(text)
    with pytest.raises(ProfileError, match=rf"runs\.toml.*{cause}"):
        Assembly.load("neonatal", {"runs.thresholds": str(path)})


@pytest.mark.parametrize("build", kernel_builds(_complexity.KERNEL))
@pytest.mark.parametrize("m", [1, 2, 3])
@pytest.mark.parametrize("count", [4, 64, 65, 66, 130, 300])
def test_approximate_entropy_equals_its_definition(monkeypatch, build, m, count):
    use_build(monkeypatch, _complexity, build)
    x = np.round(wandering(count, seed=count))

    def phi(length):
        templates = np.lib.stride_tricks.sliding_window_view(x, length)
        return np.log((np.abs(templates[:, None] - templates).max(axis=2) <= 4).mean(axis=1)).mean()

    assert _complexity.approximate_entropy(x, m, 4.0) == pytest.approx(phi(m) - phi(m + 1), abs=1e-12)


@pytest.mark.parametrize("build", kernel_builds(_complexity.KERNEL))
def test_noise_and_its_sum_have_their_known_exponents(monkeypatch, build):
    use_build(monkeypatch, _complexity, build)
    noise = np.random.default_rng(3).normal(size=4000)
    assert _complexity.fractal_exponent(noise, 16, 64) == pytest.approx(0.5, abs=0.06)
    assert _complexity.fractal_exponent(noise.cumsum(), 16, 64) == pytest.approx(1.5, abs=0.08)
    assert math.isnan(_complexity.fractal_exponent(noise[:255], 16, 64))


def test_the_second_step_agrees_with_neurokit():
    import neurokit2

    # Off any grid, since NeuroKit2 leaves out of its mean the boxes that a line fits exactly.
    rr_ms = wandering(4500)
    values = Runs(second_step="always").extract(window_of(rr_ms))
    apen, _ = neurokit2.entropy_approximate(rr_ms, dimension=2, tolerance=0.2 * rr_ms.std())
    assert values["apen"] == pytest.approx(apen, rel=1e-9)
    for name, sizes in (("alpha1", np.arange(4, 17)), ("alpha2", np.arange(16, 65))):
        alpha, _ = neurokit2.fractal_dfa(rr_ms, scale=sizes, overlap=False)
        assert values[name] == pytest.approx(alpha, rel=1e-6)


def test_a_flat_series_has_no_second_step():
    values = Runs().extract(window_of([400.0] * 4500))
    assert values["verdict"]
    assert "apen" not in values
