import numpy as np
import pytest
from hypothesis import given, strategies as st

from hero_plugins.acquisition.steering import Steering, unwrap


@given(st.integers(-(2**40), 2**40), st.integers(-(2**31), 2**31 - 1))
def test_a_counter_is_unwrapped_forwards_and_backwards(near, step):
    assert unwrap((near + step) % 2**32, near, 32) == near + step


@pytest.mark.parametrize("drift", [-5e-4, 0, 5e-4])
def test_drift_is_followed_and_jitter_ignored(drift):
    device_s = np.arange(0, 4 * 3600, 0.5)
    true_s = 1e9 + device_s * (1 + drift)
    late_s = np.random.default_rng(1).exponential(0.3, len(device_s)).clip(0, 4)
    steering, stamped_s = Steering(), []
    for at_s, now_s in zip(device_s, np.maximum.accumulate(true_s + late_s), strict=True):
        assert not steering.observe(at_s, now_s)
        stamped_s.append(steering.time_s(at_s))
    assert np.abs(stamped_s - true_s)[1200:].max() < 0.06
    assert np.abs(np.diff(stamped_s) - 0.5).max() < 0.0011


def test_a_stall_that_catches_up_moves_nothing():
    steering = Steering()
    for device_s in range(100):
        assert not steering.observe(device_s, 1000 + (60 if 40 < device_s < 60 else device_s))
    assert steering.time_s(99) == pytest.approx(1099)


@pytest.mark.parametrize(
    ("device_step_s", "station_step_s", "within_s"), [(3600, 0, 0), (-90, 0, 0), (0, 3600, 11)]
)
def test_a_step_of_either_clock_is_reported_once_and_followed(device_step_s, station_step_s, within_s):
    steering = Steering()
    jumps = [
        second
        for second in range(200)
        if steering.observe(
            second + device_step_s * (second >= 100), second + station_step_s * (second >= 100)
        )
    ]
    assert jumps == [100 + within_s]
    assert steering.time_s(199 + device_step_s) == pytest.approx(199 + station_step_s)
