"""The numbers that a monitor would show for a rhythm."""

from typing import NamedTuple

import numpy as np

from hero_core import HEART_RATE, Beats, Floats, imitate_monitor
from hero_plugins.acquisition.simulator.randomness import drift
from hero_plugins.acquisition.simulator.rhythm import Rhythm

_MARGIN_S = 30.0
_DESATURATION_LAG_S = 8.0
_DESATURATION_PERCENT_PER_MS = 0.05


class Vital(NamedTuple):
    """Its level when well, the change at full illness, and the SD and pace of its drift."""

    well: float
    ill_change: float
    sd: float
    period_s: float


_INFANT = {
    "spo2_percent": Vital(96, -3, 1.2, 40),
    "resp_per_min": Vital(48, 12, 6, 25),
    "temperature_c": Vital(36.9, 0.8, 0.12, 2400),
    "diastolic_mmhg": Vital(36, -6, 2, 300),
    "pulse_pressure_mmhg": Vital(24, -3, 1.5, 120),
}
_ADULT = {
    "spo2_percent": Vital(97, -4, 1.1, 120),
    "resp_per_min": Vital(16, 6, 1.5, 60),
    "temperature_c": Vital(37.0, 1.1, 0.15, 3600),
    "diastolic_mmhg": Vital(68, -14, 5, 600),
    "pulse_pressure_mmhg": Vital(54, -10, 4, 200),
}


def read_vitals(rhythm: Rhythm, time_s: Floats, period_s: float) -> dict[str, Floats]:
    """``time_s`` runs upwards, in whole multiples of ``period_s``."""
    beats = rhythm.between(time_s[0] - _MARGIN_S, time_s[-1] + _MARGIN_S)
    shown = imitate_monitor(Beats(beats.time_s[1:], np.diff(beats.time_s) * 1000), period_s=period_s)
    illness = rhythm.illness(time_s)
    level = {
        name: vital.well
        + vital.ill_change * illness
        + vital.sd * drift(rhythm.seed, name, time_s, vital.period_s)
        for name, vital in (_ADULT if rhythm.scenario.adult else _INFANT).items()
    }
    slowing_ms = np.interp(time_s - _DESATURATION_LAG_S, beats.time_s, beats.slowing_ms)
    spo2_percent = level["spo2_percent"] - _DESATURATION_PERCENT_PER_MS * slowing_ms
    diastolic_mmhg, pulse_mmhg = level["diastolic_mmhg"], level["pulse_pressure_mmhg"]
    return {
        HEART_RATE: shown.values[HEART_RATE][np.searchsorted(shown.time_s, time_s - period_s / 2)],
        "spo2_percent": np.minimum(spo2_percent, 100).round(),
        "resp_per_min": level["resp_per_min"].round(),
        "temperature_c": level["temperature_c"].round(1),
        "systolic_mmhg": (diastolic_mmhg + pulse_mmhg).round(),
        "diastolic_mmhg": diastolic_mmhg.round(),
        "mean_pressure_mmhg": (diastolic_mmhg + pulse_mmhg / 3).round(),
    }
