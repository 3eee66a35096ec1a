"""The QRS detector on real recordings, against the beats that their databases give."""

import numpy as np
import pytest
from scipy import signal

from support import shared
from support.qrs import detect, errors, f1, preterm_records, recorded_noise

both_populations = pytest.mark.parametrize("population", ["neonatal", "adult"])


@both_populations
@pytest.mark.parametrize(("sign", "speed"), [(1, 1), (-1, 1), (1, 1.5), (1, 1.9), (1, 0.5)])
def test_preterm_ecg_either_way_up_and_at_any_speed(population, sign, speed):
    records = [(sign * ecg, rate_hz * speed, true_s / speed) for ecg, rate_hz, true_s in preterm_records()]
    assert f1(records, population=population) >= 0.997


@both_populations
@pytest.mark.parametrize("channel", [0, 1])
@pytest.mark.parametrize("power_from", ["variance", "qrs size"])
def test_preterm_ecg_with_electrode_motion_at_6_db(population, channel, power_from):
    records = []
    for index, (ecg, rate_hz, true_s) in enumerate(preterm_records()):
        noise = recorded_noise("em")[channel][360 * 150 * index :][: 360 * 300]
        noise = signal.resample_poly(noise - noise.mean(), rate_hz, 360)[: len(ecg)]
        sizes = [np.ptp(ecg[max(0, at - 20) : at + 20]) for at in (true_s * rate_hz).astype(int)]
        power = ecg.var() if power_from == "variance" else np.median(sizes) ** 2 / 8
        records.append((ecg + noise * np.sqrt(power / noise.var() / 10**0.6), rate_hz, true_s))
    assert f1(records, population=population) >= 0.997


@both_populations
def test_fetal_scalp_ecg(population):
    import edfio
    import wfdb

    paths = sorted(shared("data/adfecgdb").glob("*.edf"))
    records = [
        (edfio.read_edf(path).signals[0].data, 1000, wfdb.rdann(str(path), "qrs").sample / 1000)
        for path in paths
    ]
    assert f1(records, population=population) >= 0.997


def test_adult_arrhythmias_with_either_setting():
    import wfdb

    records = []
    for header in sorted(shared("data/mitdb").glob("*.hea")):
        name = str(header.with_suffix(""))
        labels = wfdb.rdann(name, "atr")
        true_s = labels.sample[np.isin(labels.symbol, list("NLRBAaJSVrFejnE/fQ?"))] / 360
        records.append((wfdb.rdrecord(name, channels=[0]).p_signal[:, 0], 360, true_s))
    assert f1(records, 0.15, population="adult") >= 0.992
    assert f1(records, 0.15, population="neonatal") >= 0.989


def test_intervals_at_125_hz_agree_with_those_at_500():
    for ecg, _, _ in preterm_records()[5:]:
        difference_ms = detect(ecg[::4], 125).rr_ms - detect(ecg, 500).rr_ms
        assert np.sqrt(np.mean(difference_ms[1:] ** 2)) < 0.3


@pytest.mark.parametrize("blocked", [slice(40, 41), slice(40, 45), slice(40, 80, 2)])
@pytest.mark.parametrize("record", [0, 8])
def test_p_waves_left_alone_by_a_heart_block_are_not_beats(record, blocked):
    ecg, rate_hz, true_s = preterm_records()[record]
    ecg, true_s = ecg[: 60 * rate_hz].copy(), true_s[true_s < 60]
    for time_s in true_s[blocked]:
        start, stop = int((time_s - 0.05) * rate_hz), int((time_s + 0.22) * rate_hz)
        ecg[start:stop] = np.linspace(ecg[start], ecg[stop], stop - start)
    assert errors(detect(ecg, rate_hz).time_s, np.setdiff1d(true_s, true_s[blocked])) == (0, 0)


@both_populations
@pytest.mark.parametrize("name", ["em", "ma", "bw"])
def test_recorded_noise_alone_gives_no_beat(population, name):
    for noise in recorded_noise(name):
        assert len(detect(noise, 360, population=population)) == 0
        assert len(detect(signal.resample_poly(noise, 500, 360), 500, population=population)) == 0


@both_populations
def test_an_inverted_sound_card_recording_under_heavy_hum(population):
    import soundfile

    samples, rate_hz = soundfile.read(shared("data/formats/wav/soundcard_ecg.wav"))
    # 50 ms hold three whole cycles of this hum, so their mean dips only at a beat.
    dips, _ = signal.find_peaks(-np.convolve(samples, np.ones(50) / 50, "same"), height=0.12, distance=400)
    assert len(dips) > 50
    assert errors(detect(samples, rate_hz, population=population).time_s, dips / rate_hz, 0.08) == (0, 0)
