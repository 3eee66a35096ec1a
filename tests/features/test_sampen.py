import doctest
import json
import math

import numpy as np
import pytest
from hypothesis import given, strategies as st

from hero_plugins.features import sampen
from hero_plugins.features.sampen import sample_entropy
from support import shared
from support.kernels import kernel_builds, use_build

BUILDS = kernel_builds("hero_plugins.features.sampen_kernel")
SERIES = {
    "noise": lambda rng, size: rng.normal(size=size),
    "tenths": lambda rng, size: rng.integers(-6, 7, size) / 10,
    "flat": lambda rng, size: np.full(size, 400.1),
    "spiky": lambda rng, size: rng.normal(0, 0.05, size) + 1e9 * (rng.random(size) < 0.02),
    "ramp": lambda rng, size: np.arange(size) * -0.01,
    "near ties": lambda rng, size: rng.integers(0, 4, size) * 0.2 + rng.integers(0, 3, size) * 1e-16,
}


@pytest.fixture(params=BUILDS)
def build(request, monkeypatch):
    use_build(monkeypatch, sampen, request.param)
    return request.param


def naive_entropy(x, m, r):
    x, count = np.asarray(x, float), len(x) - m
    shorter = longer = 0
    for lag in range(1, count):
        with np.errstate(over="ignore"):
            close = np.abs(x[lag:] - x[:-lag]) <= r
        matching = np.ones(count - lag, bool)
        for place in range(m):
            matching &= close[place : place + count - lag]
        shorter += int(matching.sum())
        longer += int((matching & close[m:]).sum())
    return math.log(shorter / longer) if longer else math.nan


def assert_exact(x, m, r):
    np.testing.assert_equal(sample_entropy(x, m, r), naive_entropy(x, m, r))


@given(
    st.sampled_from(list(SERIES)),
    st.integers(0, 2**32),
    st.integers(0, 1600),
    st.integers(0, 7),
    st.sampled_from([0, 0.1, 0.2, 0.3, 1, 50]),
)
def test_it_equals_a_naive_count(build, kind, seed, size, m, r):
    assert_exact(
        SERIES[kind](np.random.default_rng(seed), size % 40 if build == "interpreted" else size), m, r
    )


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=12),
    st.integers(0, 2),
    st.floats(0, allow_infinity=False),
)
def test_it_is_exact_for_any_finite_numbers(build, values, m, r):
    with np.errstate(over="ignore"):
        assert_exact(values + values[::-1] + values, m, r)


@pytest.mark.parametrize("templates", [61, 62, 63, 254, 255, 256, 257, 512, 513])
def test_it_is_exact_at_the_edges_of_a_block_and_of_the_lanes(build, templates):
    assert_exact(SERIES["tenths"](np.random.default_rng(templates), templates + 2), 2, 0.3)


@pytest.mark.parametrize("build", BUILDS[1:], indirect=True)
class TestLongSeries:
    @pytest.mark.parametrize("kind", SERIES)
    def test_nothing_changes_past_5000_points(self, build, kind):
        assert_exact(SERIES[kind](np.random.default_rng(1), 5100), 3, 0.2)

    def test_counts_pass_32_bits_and_ranks_16(self, build):
        x = (np.random.default_rng(0).random(120_000) < 0.05).astype(int)

        def equal_pairs(length):
            templates = np.lib.stride_tricks.sliding_window_view(x, length)[: len(x) - 2]
            return sum(math.comb(count, 2) for count in np.bincount(templates @ 2 ** np.arange(length)))

        assert equal_pairs(3) > 2**32
        assert sample_entropy(x, 2, 0.5) == math.log(equal_pairs(2) / equal_pairs(3))

    def test_templates_may_be_longer_than_a_block(self, build):
        x = np.tile([0.0, 1, 2], 500)
        x[1200] = 5
        assert sample_entropy(x, 600, 0.5) == naive_entropy(x, 600, 0.5) > 0


def test_the_public_test_signal_gives_the_published_values():
    x = np.loadtxt(shared("data/test_vectors/sampen/sampentest.txt"))
    expected = json.loads(shared("data/test_vectors/sampen/expected.json").read_text())["normalised"]
    for m, value, _ in expected:
        found = sample_entropy((x - x.mean()) / x.std(), m, 0.2)
        assert found == pytest.approx(value or math.nan, abs=1e-12, nan_ok=True)


def test_a_distance_equal_to_r_matches():
    assert sample_entropy([0, 1, 0, 1, 0, 1], 1, 1) == 0
    assert math.isnan(sample_entropy([0, 1, 2, 3, 4, 5], 1, math.nextafter(1, 0)))


def test_the_last_short_template_is_not_counted():
    # Counting it would raise B above A, and give a periodic series some entropy.
    assert sample_entropy([1, 2, 3] * 30, 2, 0.5) == 0


@pytest.mark.parametrize("x", [[], [1], [1, 1, 1, 1], range(17), [0, 0, 0, 1, 0, 0, 0, 2]])
def test_with_no_long_match_it_is_nan_and_never_infinite(x):
    assert math.isnan(sample_entropy(x))


def test_every_form_of_a_series_gives_the_same_value():
    x = np.random.default_rng(0).integers(0, 6, 300)
    floats = x.astype(float)
    forms = [
        x.tolist(),
        tuple(x),
        x.astype(np.uint8),
        x.astype(np.float32),
        x.astype(">f8"),
        floats.repeat(2)[::2],
        floats[::-1].copy()[::-1],
        floats[:, None],
        floats[None, :],
        np.frombuffer(floats.tobytes()),
    ]
    assert {sample_entropy(form, np.int64(2), np.float32(1)) for form in forms} == {naive_entropy(x, 2, 1)}
    assert np.array_equal(floats, x)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": [1, 2, math.nan]}, r"x\[2\] is nan"),
        ({"x": [-math.inf, 2]}, r"x\[0\] is -inf"),
        ({"x": np.ones((5, 2))}, r"shape is \(5, 2\)"),
        ({"x": 5}, "one series"),
        ({"x": ["a", "b"]}, "real numbers"),
        ({"x": [[1], [2, 3]]}, "real numbers"),
        ({"x": [1j, 2]}, "real numbers"),
        ({"x": np.ma.masked_equal([1, 2], 2)}, "masked"),
        *(({"m": m}, "m must be a whole number") for m in (-1, 1.5, math.nan, math.inf, "3", None, True)),
        *(({"r": r}, "r must be a finite number") for r in (-0.1, math.nan, math.inf, "0.2", None)),
    ],
)
def test_bad_arguments_are_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        sample_entropy(**{"x": range(10), **arguments})


def test_the_example_in_the_docstring_is_true():
    assert doctest.testmod(sampen) == (0, 1)
