import resource
import signal
import sqlite3
import stat
import time

import attrs
import numpy as np
import pytest

from hero_core import (
    HEART_RATE,
    Assembly,
    Beats,
    Condition,
    FeatureExtractor,
    Numerics,
    Output,
    Patient,
    PatientNews,
    Registry,
    Station,
    StationError,
    Store,
    hookimpl,
)
from hero_core.station.clock import WallClock
from hero_core.station.server import Commands
from hero_core.store import schema
from support.station import MIDNIGHT_S, QUIET, Bench, conditions, infant_intervals_ms


def test_a_restart_changes_no_stored_result(tmp_path):
    intervals_ms = infant_intervals_ms(45_000)
    intervals_ms[::97] *= 1.18
    beats = Beats.from_intervals(intervals_ms, MIDNIGHT_S)

    def stored(folder, restart):
        with Bench(tmp_path / folder) as bench:
            for first in range(0, len(beats), 2500):
                bench.clock.time_s = beats.time_s[first + 2499]
                bench.bed().feed(beats[first : first + 2500])
                if restart:
                    bench.restart()
            return bench.store.beats(1).valid.tolist(), bench.store.rows(1), bench.store.scores(1)

    steady = stored("steady", restart=False)
    assert steady[2][0].reason
    assert any(score.value for score in steady[2])
    assert stored("restarted", restart=True) == steady


def test_missed_hours_are_caught_up_and_the_old_score_is_not_shown_meanwhile(tmp_path):
    with Bench(tmp_path) as bench:
        bench.play(3.9 * 3600)
        assert bench.status().score.value
        bench.restart(after_s=3 * 3600)
        assert bench.status().score.value is None
        assert Condition.UPDATING_SCORES in conditions(bench.status())
        bench.idle(11)
        scores = bench.store.scores(1, model="hero")
        assert [score.value is not None for score in scores] == [False, True, True, True, False, False]
        assert bench.status().score == scores[-1]
        assert Condition.NO_HEART_RATE in conditions(bench.status())
        assert Condition.UPDATING_SCORES not in conditions(bench.status())
        assert not bench.status().receiving


def test_repeated_and_future_data_is_not_stored(tmp_path):
    with Bench(tmp_path) as bench:
        bench.clock.time_s += 100
        beats = Beats.from_intervals(infant_intervals_ms(200), MIDNIGHT_S)
        numerics = Numerics(MIDNIGHT_S + np.arange(80), {"spo2_percent": np.arange(80)}, makes_beats=False)
        for signal_ in (
            beats[:150],
            beats[100:],
            numerics[:50],
            numerics,
            Numerics([2e9], {HEART_RATE: [150]}),
        ):
            bench.bed().feed(signal_)
        assert bench.store.beats(1).time_s.tolist() == beats.time_s.tolist()
        assert bench.store.numerics(1).values["spo2_percent"].tolist() == list(range(80))
        assert Condition.SOURCE_WARNING in conditions(bench.status())


@attrs.frozen
class ChokesOnSlowHearts(FeatureExtractor):
    name = "chokes"
    outputs = (Output("fine"),)

    def extract(self, window):
        if window.rr_ms.mean() > 450:
            raise RuntimeError("about Infant Alpha")
        return {"fine": 1}

    @staticmethod
    @hookimpl
    def hero_feature_extractors():
        return [ChokesOnSlowHearts]


def test_a_plugin_that_raises_is_reported_on_its_bed_and_retried_and_stops_nothing(tmp_path):
    registry = Registry()
    registry.register(ChokesOnSlowHearts)
    with Bench(tmp_path, settings={"pipeline.features": ["...", "chokes"]}, registry=registry) as bench:
        bench.station.hear(bench.bed(), PatientNews(Patient("MRN-7731", "Infant Alpha")), "monitor")
        bench.play(7300, ["orange"])
        bench.clock.time_s -= 7300
        bench.play(7300, mean_ms=500)
        assert Condition.PROCESSING_ERROR in conditions(bench.status("purple"))
        assert Condition.PROCESSING_ERROR not in conditions(bench.status("orange"))
        assert all(bench.status(bed).score.value for bed in ("purple", "orange"))
        for _ in range(2):
            bench.play(4000, mean_ms=440)
        assert bench.store.rows(1, table="sets")[-1].values["fine"] == 1
        assert Condition.PROCESSING_ERROR not in conditions(bench.status("purple"))
    log = (tmp_path / "station.log").read_text()
    assert "chokes failed: RuntimeError" in log
    assert "7731" not in log
    assert "Alpha" not in log.replace('raise RuntimeError("about Infant Alpha")', "")


def test_a_full_disk_shows_a_message_and_loses_nothing(tmp_path):
    with Bench(tmp_path) as bench:
        bench.play(600)
        bench.station.save()
        # A limit on file size makes the kernel refuse SQLite's writes, as a full disk does.
        limits, handler = (
            resource.getrlimit(resource.RLIMIT_FSIZE),
            signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
        )
        resource.setrlimit(resource.RLIMIT_FSIZE, (1, limits[1]))
        try:
            bench.play(7200)
            saved, station, score = bench.station.save(), bench.station.status(), bench.status().score
            with pytest.raises(StationError, match="not saved"):
                Commands(bench.station).discharge("purple", 1, "nurse")
            cleared = bench.status()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            signal.signal(signal.SIGXFSZ, handler)
        assert not saved
        assert score.value
        assert Condition.STORAGE_ERROR in conditions(station)
        assert Condition.DISCHARGE_FAILED in conditions(cleared)
        assert cleared.score.value is None
        assert len(bench.store.beats(1)) == pytest.approx(7800 / 0.4, abs=20)
        assert not bench.station.status().messages
        assert Condition.DISCHARGE_FAILED not in conditions(bench.status())
    assert sqlite3.connect(tmp_path / "station.sqlite").execute("PRAGMA integrity_check").fetchone() == (
        "ok",
    )


class Computer:
    def __init__(self):
        self.steady_s, self.error_s = 0.0, 0.0

    def clock(self, not_before_s=0.0):
        return WallClock(
            not_before_s, lambda: MIDNIGHT_S + self.steady_s + self.error_s, lambda: self.steady_s
        )


@pytest.mark.parametrize("step_s", [-7200, -30, 30, 7200])
def test_a_clock_step_shows_a_message_and_keeps_the_data_in_order(tmp_path, step_s):
    computer = Computer()
    station = Station(Assembly.load("solo", QUIET), tmp_path, computer.clock())
    for second in range(1, 200):
        computer.steady_s, computer.error_s = second, step_s * (second > 100)
        station.tick()
        station.beds["purple"].feed(Numerics([station.clock.now_s()], {HEART_RATE: [150]}))
    status = station.status()
    station.close()
    assert Condition.CLOCK_CHANGED in conditions(status)
    assert status.local_time(status.now_s).timestamp() == pytest.approx(MIDNIGHT_S + 199 + step_s)
    with Store(tmp_path) as store:
        assert len(store.numerics(1)) == 199
        assert np.diff(store.numerics(1).time_s).min() > 0.99
        assert np.nanmax(np.abs(store.beats(1).rr_ms - 400)) < 1e-3
        assert "clock" in [entry.action for entry in store.audit()]


def test_the_clock_works_off_a_step_back_and_never_starts_before_the_stored_data():
    computer = Computer()
    clock = computer.clock(not_before_s=MIDNIGHT_S + 5)
    assert clock.now_s() == MIDNIGHT_S + 5
    for computer.steady_s in range(6000):
        assert clock.check() == 0
    assert clock.now_s() == pytest.approx(MIDNIGHT_S + computer.steady_s, abs=0.01)


def test_daylight_saving_shows_a_message_and_neither_skips_nor_repeats_an_hour(tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    time.tzset()
    try:
        computer, evening_s = Computer(), 1_792_879_200.0  # 2026-10-24 22:00 UTC; clocks go back at 01:00
        computer.error_s = evening_s - MIDNIGHT_S
        station = Station(Assembly.load("solo", QUIET), tmp_path, computer.clock())
        computer.steady_s = 3.5 * 3600
        station.beds["purple"].feed(Beats.from_intervals(infant_intervals_ms(31_000), evening_s))
        station.tick()
        station.save()
        status, scores = station.status(), station.store.scores(1, model="hero")
        station.close()
        assert "daylight saving" in status.messages[0].text
        assert [f"{status.local_time(score.time_s):%H%z}" for score in scores] == [
            "01+0200",
            "02+0200",
            "02+0100",
        ]
    finally:
        monkeypatch.undo()
        time.tzset()


def test_the_data_is_its_owners_alone_and_one_station_holds_it(tmp_path):
    with Bench(tmp_path / "data") as bench:
        bench.play(60)
        assert not any(stat.S_IMODE(path.stat().st_mode) & 0o077 for path in tmp_path.rglob("*"))
        with pytest.raises(StationError, match="already running"):
            Bench(tmp_path / "data")


def test_a_migration_keeps_the_data_and_a_failed_one_changes_nothing(tmp_path, monkeypatch):
    with Bench(tmp_path) as bench:
        bench.play(60)
        count = len(bench.store.beats(1))
    released = list(schema.MIGRATIONS)
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, "DROP TABLE beats; not SQL"])
    with pytest.raises(StationError, match="cannot be opened"):
        Store(tmp_path)
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, "CREATE TABLE later (x)"])
    with Store(tmp_path) as store:
        assert len(store.beats(1)) == count > 0
    monkeypatch.setattr(schema, "MIGRATIONS", released)
    with pytest.raises(StationError, match="later hero-monitor"):
        Store(tmp_path)


def test_a_file_that_is_no_store_is_refused_and_left_alone(tmp_path):
    (tmp_path / "station.sqlite").write_text("not a database " * 100)
    with pytest.raises(StationError, match="cannot be opened"):
        Bench(tmp_path)
    assert (tmp_path / "station.sqlite").read_text() == "not a database " * 100


@pytest.mark.parametrize("earlier", ["no data", "erased"])
def test_data_sent_again_after_a_restart_does_not_cross_an_admission(tmp_path, earlier):
    with Bench(tmp_path, settings={"station.restore_hours": 0}) as bench:
        bench.play(600, beds=["purple"] * (earlier == "erased"))
        bench.station.occupancy.admit(bench.bed(), Patient("007"), "nurse", keep_data=False)
        bench.idle(601)
        bench.restart()
        bench.bed().feed(Beats.from_intervals(infant_intervals_ms(2900), MIDNIGHT_S))
        assert bench.store.beats(bench.bed().stay.id).time_s[0] == pytest.approx(MIDNIGHT_S + 600, abs=1)


def test_a_patient_admitted_by_hand_is_doubted_when_the_monitor_names_another(tmp_path):
    with Bench(tmp_path) as bench:
        bed, station = bench.bed(), bench.station

        def scored_while_the_monitor_shows(name):
            station.hear(bed, PatientNews(Patient(name=name)), "monitor")
            bench.play(3600)
            return bench.status().scores["hero"].value is not None

        station.occupancy.admit(bed, Patient("007", "Infant A"), "nurse", keep_data=False)
        bench.play(3700)
        assert all(map(scored_while_the_monitor_shows, ["A, Infant", "", "A, Infant"]))
        assert not scored_while_the_monitor_shows("B, Infant")
        station.occupancy.admit(bed, bed.stay.patient, "nurse", keep_data=True)
        assert scored_while_the_monitor_shows("B, Infant")
