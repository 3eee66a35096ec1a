from pathlib import Path

import pytest

from hero_core import NUMERIC_NAMES, InputError
from hero_plugins.acquisition.files.channels import choose_channel, is_ecg, kind_of, numeric_name

FILE = Path("night.edf")
NUMERICS = {
    "hr_bpm": [
        "HR",
        " hr ",
        "ECG_HR",
        "Solar8000/HR",
        "HR/bpm",
        "HF (1/min)",
        "Heart Rate (bpm)",
        "HR [1/min]",
        "NOM_ECG_CARD_BEAT_RATE",
    ],
    "pulse_bpm": [
        "PULSE",
        "PR",
        "Solar8000/PLETH_HR",
        "SpO2 HR",
        "SpO2/HR",
        "Pulse rate (beats/min)",
        "NOM_PLETH_PULS_RATE",
    ],
    "spo2_percent": ["SpO2", "%SpO2", "SaO2", "Solar8000/PLETH_SPO2", "NOM_PULS_OXIM_SAT_O2"],
    "resp_per_min": ["RESP", "Resp rate"],
    "temperature_c": ["Temp", "Temperature (°C)"],
    "systolic_mmhg": ["ABPSys", "Solar8000/ART_SBP"],
    "diastolic_mmhg": ["ABPDias", "ART Dia"],
    "mean_pressure_mmhg": ["ABPMean", "MAP"],
    "cuff_systolic_mmhg": ["NBPSys", "NIBP_Systolic"],
    "cuff_diastolic_mmhg": ["NBP Dias"],
    "cuff_mean_mmhg": ["NBPMean", "NIBP_MBP"],
}


@pytest.mark.parametrize("name", NUMERIC_NAMES)
def test_every_numeric_is_known_by_its_common_labels(name):
    assert {numeric_name(label) for label in [name, *NUMERICS[name]]} == {name}


@pytest.mark.parametrize(
    "label",
    [
        "II",
        "MLII",
        "aVR",
        "V",
        "V5",
        "MCL1",
        "ECG",
        "ekg2",
        "ECG 1 (mV)",
        "Lead II",
        "SNUADC/ECG_II",
        "Direct_1",
    ],
)
def test_leads_are_ecg(label):
    assert is_ecg(label)


@pytest.mark.parametrize(
    "label",
    [
        "",
        "PLETH",
        "Abdomen_1",
        "EEG C3",
        "C3",
        "ECG quality",
        "ST II",
        "HR alarm high",
        "HRV",
        "HF",
        "RR",
        "ART_HR",
    ],
)
def test_other_labels_are_neither_ecg_nor_heart_rate(label):
    assert kind_of(label) is None


def test_the_unit_overrules_the_label():
    assert not is_ecg("ECG", "bpm")
    assert numeric_name("RESP", "mV") is None
    assert numeric_name("Temp", "°F") is None


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["V5", "MLII"], 1),
        (["III", "I", "ECG II"], 2),
        (["ABP", "III", "V"], 1),
        (["HR", "V"], 1),
        (["Abdomen_1", "Direct_1"], 1),
        (["PULSE", "HR"], 1),
        (["channel 0"], 0),
    ],
)
def test_the_best_channel_is_chosen(labels, expected):
    assert choose_channel(FILE, labels) == expected


@pytest.mark.parametrize("labels", [["PLETH"], ["PULSE"], ["EEG Fpz-Cz"], ["a", "b"]])
def test_with_nothing_certain_the_channels_are_listed(labels):
    with pytest.raises(InputError, match=rf"night.edf.*1 '{labels[0]}'.*--channel"):
        choose_channel(FILE, labels)


@pytest.mark.parametrize(
    ("wanted", "expected"), [("ecg1", 1), (" E C G 1", 1), ("2", 1), ("1", 3), ("hr", 2)]
)
def test_a_channel_is_named_loosely_or_numbered_and_a_name_comes_first(wanted, expected):
    assert choose_channel(FILE, ["II", "ECG 1", "Solar8000/HR", "1"], wanted=wanted) == expected


@pytest.mark.parametrize(("wanted", "cause"), [("V9", "no channel"), ("0", "no channel"), ("ecg", "several")])
def test_an_absent_or_ambiguous_channel_is_refused(wanted, cause):
    with pytest.raises(InputError, match=cause) as caught:
        choose_channel(FILE, ["ECG", "ECG", "\x1b[2J"], wanted=wanted)
    assert "\x1b" not in str(caught.value)
