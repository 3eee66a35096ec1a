"""What the attributes of a polled object mean. Every reader here may raise `Malformed`."""

import enum
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hero_core import HEART_RATE, Floats, Patient
from hero_plugins.acquisition.intellivue.wire import Attributes, Cursor


class Attribute(enum.IntEnum):
    BED_LABEL = 0x091E
    LABEL = 0x0924
    MODE = 0x0946
    OBSERVATIONS = 0x094B
    OBSERVATION = 0x0950
    PATIENT_STATE = 0x0957
    BIRTH_DATE = 0x0958
    RECORD_NUMBER = 0x095A
    FAMILY_NAME = 0x095C
    GIVEN_NAME = 0x095D
    BLOCKS = 0x0967
    SAMPLE_FORMAT = 0x096D
    BLOCK = 0x096E
    SCALE = 0x096F
    CLOCK = 0x0987
    SAMPLE_PERIOD = 0x098D
    TICKS = 0x098F
    MEASURED_AT = 0x0990
    AGE = 0x09D8
    WEIGHT = 0x09DF
    PACED = 0x0A1E


MONITORING_MODE, DEMO_MODE, STANDBY_MODE = 0x4000, 0x2000, 0x0002
ADMITTED, DISCHARGED = 2, 8
INVALID, DEMO_DATA = 0x8000, 0x0400
_UNUSABLE = 0xFF00 & ~DEMO_DATA

BLOCK_TICKS = 2048
LEADS = {"II": 0x0102, "I": 0x0101, "III": 0x013D}
"""The physio ids of the leads that three electrodes can give, the usual one first."""
LABEL_BASE = 0x0002_0000
ECG_ZERO, ECG_STEP_MV, ECG_TOP = 8192, 0.005, 0x3FFF
PACER_MARK, _QRS_MARK = 0x8004, 0x4002

PER_MINUTE, BREATHS, PERCENT, MMHG, CELSIUS, GRAMS, YEARS = (
    0x0AA0,
    0x0AE0,
    0x0220,
    0x0F20,
    0x17A0,
    0x06C0,
    0x0940,
)
_CONVERSIONS = {
    0x0F03: (MMHG, 7.50062, 0.0),  # kPa
    0x1140: (CELSIUS, 5 / 9, -32 * 5 / 9),  # Fahrenheit
    0x06C3: (GRAMS, 1000.0, 0.0),  # kg
    0x06E0: (GRAMS, 453.59237, 0.0),  # lb
    0x0700: (GRAMS, 28.349523, 0.0),  # oz
}
NUMERICS = {
    HEART_RATE: (PER_MINUTE, (0x4182,)),
    "pulse_bpm": (PER_MINUTE, (0x4822, 0x480A)),
    "spo2_percent": (PERCENT, (0x4BB8, 0xF1C0, 0x4BCC, 0x4BC8, 0xF1D4)),
    "resp_per_min": (BREATHS, (0x500A, 0x5012)),
    "temperature_c": (CELSIUS, (0x4B60, 0xE004, 0x4B64, 0x4B48, 0x4B74)),
    "systolic_mmhg": (MMHG, (0x4A15, 0x4A11, 0x4A29)),
    "diastolic_mmhg": (MMHG, (0x4A16, 0x4A12, 0x4A2A)),
    "mean_pressure_mmhg": (MMHG, (0x4A17, 0x4A13, 0x4A2B)),
    "cuff_systolic_mmhg": (MMHG, (0x4A05,)),
    "cuff_diastolic_mmhg": (MMHG, (0x4A06,)),
    "cuff_mean_mmhg": (MMHG, (0x4A07,)),
    "cvp_mmhg": (MMHG, (0x4A47, 0x4A4B)),
    "pap_mean_mmhg": (MMHG, (0x4A1F,)),
    "icp_mmhg": (MMHG, (0x580B,)),
    "cpp_mmhg": (MMHG, (0x5804,)),
}
"""Each name's unit and physio ids, best first: the id follows the label that was chosen at the bedside."""
_NAMES = {physio: (name, rank) for name, (_, ids) in NUMERICS.items() for rank, physio in enumerate(ids)}


class Observation(NamedTuple):
    physio: int
    state: int
    unit: int
    value: float


class Block(NamedTuple):
    """256 ms of one wave."""

    physio: int
    state: int
    raw: NDArray[np.uint16]

    @property
    def is_ecg(self) -> bool:
        return self.physio >> 8 == 1 and len(self.raw) in (64, 128)

    @property
    def usable(self) -> bool:
        return not self.state & _UNUSABLE

    @property
    def paced(self) -> bool:
        return bool((self.raw & PACER_MARK == PACER_MARK).any())

    def ecg_mv(self) -> Floats:
        """NaN where the monitor marks a sample in place of measuring it, unless the mark only shows a QRS."""
        if not self.usable:
            return np.full(len(self.raw), np.nan)
        ecg_mv: Floats = (self.raw.astype(np.float64) - ECG_ZERO) * ECG_STEP_MV
        if (marked := self.raw > ECG_TOP).any():
            ecg_mv[marked] = np.nan
            if not marked.all():
                qrs_at = np.flatnonzero(self.raw & (0x8001 | _QRS_MARK) == _QRS_MARK)
                ecg_mv[qrs_at] = np.interp(qrs_at, np.flatnonzero(~marked), ecg_mv[~marked])
        return ecg_mv


class Demographics(NamedTuple):
    """``settled`` is false for a blank record that the monitor may not have filled in yet."""

    patient: Patient
    settled: bool
    disputed: bool
    paced: bool


def _entries(attributes: Attributes, single: int, compound: int) -> Iterable[Cursor]:
    if compound in attributes:
        return Cursor(attributes[compound]).items()
    return [Cursor(attributes[single])] if single in attributes else []


def read_observations(attributes: Attributes) -> list[Observation]:
    entries = _entries(attributes, Attribute.OBSERVATION, Attribute.OBSERVATIONS)
    return [Observation(each.number(), each.number(), each.number(), each.decimal()) for each in entries]


def read_blocks(attributes: Attributes) -> list[Block]:
    blocks = []
    for entry in _entries(attributes, Attribute.BLOCK, Attribute.BLOCKS):
        physio, state, samples = entry.number(), entry.number(), entry.sized()
        blocks.append(Block(physio, state, np.frombuffer(samples, ">u2", len(samples) // 2)))
    return blocks


def name_numerics(observations: Iterable[Observation]) -> dict[str, float]:
    """The best valid value for each name, and NaN for a name that has only invalid ones."""
    values: dict[str, float] = {}
    known = (each for each in observations if each.physio in _NAMES)
    for each in sorted(known, key=lambda each: _NAMES[each.physio][1]):
        name = _NAMES[each.physio][0]
        if math.isnan(values.get(name, math.nan)):
            usable = not each.state & _UNUSABLE
            values[name] = _in_unit(each.value, each.unit, NUMERICS[name][0]) if usable else math.nan
    return values


def read_demographics(attributes: Attributes) -> Demographics:
    def text(code: int) -> str:
        return Cursor(attributes[code]).text() if code in attributes else ""

    def measure(code: int, unit: int) -> float | None:
        if code not in attributes:
            return None
        cursor = Cursor(attributes[code])
        value = _in_unit(cursor.decimal(), cursor.number(), unit)
        return value if value > 0 else None

    paced = any(attributes.get(Attribute.PACED, b""))
    discharged = Cursor(attributes.get(Attribute.PATIENT_STATE, b"")).number() == DISCHARGED
    disputed = text(Attribute.FAMILY_NAME) == "???"
    if discharged or disputed:
        # The fields may still hold the last patient.
        return Demographics(Patient(), True, disputed, paced)
    born = Cursor(attributes.get(Attribute.BIRTH_DATE, bytes(8))).clock()
    patient = Patient(
        text(Attribute.RECORD_NUMBER),
        f"{text(Attribute.GIVEN_NAME)} {text(Attribute.FAMILY_NAME)}",
        born.date() if born else None,
        measure(Attribute.WEIGHT, GRAMS),
        measure(Attribute.AGE, YEARS),
    )
    return Demographics(patient, bool(patient.record_number), False, paced)


def _in_unit(value: float, unit: int, wanted: int) -> float:
    if unit == wanted:
        return value
    target, factor, offset = _CONVERSIONS.get(unit, (None, 1.0, 0.0))
    return round(value * factor + offset, 2) if target == wanted else math.nan
