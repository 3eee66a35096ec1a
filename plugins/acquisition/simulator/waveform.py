"""Draws lead II, in mV, around a rhythm's beats. Each wave of the complex is a bell curve."""

import functools
from typing import NamedTuple

import numpy as np

from hero_core import Floats
from hero_plugins.acquisition.simulator.randomness import drift, white
from hero_plugins.acquisition.simulator.rhythm import Heartbeats, Rhythm

NOISE_MV = 0.008
WANDER_MV = 0.06
HUM_MV = 0.08
MOTION_MV = 0.45
MOTION_S = 1.2
"""A burst of motion reaches this far to each side of a beat that a monitor would get wrong."""
_MARGIN_S = 5.0
_REACH_S = 1.0


class Wave(NamedTuple):
    after_r_ms: float
    width_ms: float
    height_mv: float


class Shape(NamedTuple):
    """The T wave is as it would be at an interval of 1 s. It shrinks with the root of the interval."""

    pqrs: tuple[Wave, ...]
    t: Wave


def _ventricular(width_ms: float, t: Wave) -> Shape:
    return Shape((Wave(0, width_ms, 1.2), Wave(2.4 * width_ms, width_ms, -0.5)), t._replace(height_mv=-0.35))


_INFANT = Shape(
    (Wave(-88, 12, 0.11), Wave(-15, 4.5, -0.12), Wave(0, 6.5, 0.9), Wave(16, 6, -0.3)), Wave(280, 48, 0.17)
)
_ADULT = Shape(
    (Wave(-160, 22, 0.13), Wave(-26, 8, -0.1), Wave(0, 10.5, 1.15), Wave(27, 10, -0.24)), Wave(290, 50, 0.3)
)


@functools.cache
def _tables(adult: bool) -> tuple[Floats, Floats, Floats]:
    """Seconds from R, with the PQRS and the T there. An ectopic beat's come two reaches further on."""
    normal = _ADULT if adult else _INFANT
    lag_s = np.linspace(-_REACH_S, 3 * _REACH_S, 16_001)
    pqrs_mv, t_mv = np.zeros((2, len(lag_s)))
    for centre_s, shape in ((0, normal), (2 * _REACH_S, _ventricular(24 if adult else 14, normal.t))):
        for table, waves in ((pqrs_mv, shape.pqrs), (t_mv, (shape.t,))):
            for wave in waves:
                distance = ((lag_s - centre_s) * 1000 - wave.after_r_ms) / wave.width_ms
                table += wave.height_mv * np.exp(-0.5 * distance**2)
    return lag_s, pqrs_mv, t_mv


def draw_ecg(rhythm: Rhythm, sample: np.ndarray, rate_hz: float, hum_hz: float | None) -> Floats:
    """The samples with these numbers, which run upwards; number 0 is at time 0."""
    time_s, seed = sample / rate_hz, rhythm.seed
    beats = rhythm.between(time_s[0] - _MARGIN_S, time_s[-1] + _MARGIN_S)
    lag_s, pqrs_mv, t_mv = _tables(rhythm.scenario.adult)
    last = np.searchsorted(beats.time_s, time_s, side="right") - 1
    centre_s = 2 * _REACH_S * beats.ectopic
    breathing = 1 + 0.05 * np.sin(2 * np.pi * rhythm.breaths(beats.time_s))

    def wave(table: Floats, beat: np.ndarray, stretch: Floats | float = 1.0) -> Floats:
        from_r_s = np.clip((time_s - beats.time_s[beat]) / stretch, -_REACH_S, _REACH_S)
        drawn_mv: Floats = breathing[beat] * np.interp(from_r_s + centre_s[beat], lag_s, table)
        return drawn_mv

    ecg_mv = wave(pqrs_mv, last) + wave(pqrs_mv, last + 1)
    ecg_mv += wave(t_mv, last, np.sqrt(np.diff(beats.time_s))[last])
    ecg_mv += WANDER_MV * drift(seed, "wander", time_s, 1.7) + NOISE_MV * white(seed, "noise", sample)
    if hum_hz:
        ecg_mv += HUM_MV * np.sin(2 * np.pi * hum_hz * time_s)
    _add_motion(ecg_mv, time_s, beats, seed)
    return ecg_mv


def _add_motion(ecg_mv: Floats, time_s: Floats, beats: Heartbeats, seed: int) -> None:
    for centre_s in beats.time_s[beats.missed | beats.extra]:
        burst = slice(*np.searchsorted(time_s, (centre_s - MOTION_S, centre_s + MOTION_S)))
        at_s = time_s[burst]
        jolts = drift(seed, "jolts", at_s, 0.17) + 0.5 * drift(seed, "muscle", at_s, 0.021)
        ecg_mv[burst] += MOTION_MV * jolts * np.cos(np.pi / 2 * (at_s - centre_s) / MOTION_S) ** 2
