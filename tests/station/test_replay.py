"""Where a replay goes, when it resumes, and how it ends."""

import os

import attrs
import pytest

from hero_core import Assembly, Patient, Station, Store, open_recording
from hero_core.station.replay import Replay
from support import hero, refusal
from support.station import QUIET, Bench, process, running, wait_for


@pytest.fixture
def recording(tmp_path):
    (path := tmp_path / "rr.csv").write_text("rr_ms\n" + "400\n410\n" * 3000)
    return path


def replay(recording, *more, speed="1e9"):
    return "run", "solo", "--headless", "--replay", recording, "--speed", speed, *more


def test_a_replay_keeps_out_of_the_directory_that_the_environment_names(tmp_path, recording, monkeypatch):
    monkeypatch.setenv("HERO_DATA_DIR", str(tmp_path / "cart"))
    assert hero(*replay(recording)).returncode == 0
    assert [path.name for path in (tmp_path / "cart").iterdir()] == ["replay"]


def test_a_replay_is_refused_where_a_patient_is_admitted_but_has_no_data_yet(tmp_path, recording):
    with Bench(tmp_path / "cart") as bench:
        bench.station.occupancy.admit(bench.bed(), Patient("007"), "nurse", keep_data=False)
    assert "real patients" in refusal(*replay(recording, "--data-dir", tmp_path / "cart"))


def test_a_replay_does_not_lock_a_live_station_out_of_its_directory(tmp_path, recording):
    with running(tmp_path / "cart", "es"):
        pass
    assert "a live station" in refusal(*replay(recording, "--data-dir", tmp_path / "cart"))


@pytest.mark.parametrize("change", ["nothing", "file", "settings"])
def test_an_interrupted_replay_resumes_only_if_it_would_give_the_same(tmp_path, recording, change):
    where = ("--data-dir", tmp_path / "data")

    def counts():
        with Store(tmp_path / "data") as store:
            return [len(store.beats(stay.id)) for stay in store.stays()]

    with process(*replay(recording, *where, speed="30")):
        wait_for(lambda: any(counts()))
    first = counts()[0]
    if change == "file":
        recording.write_text(recording.read_text().replace("410", "390"))
        os.utime(recording, (1e9, 1e9))
    settings = ("--set", "sampen.r=0.3") if change == "settings" else ()
    assert hero(*replay(recording, *where, *settings)).returncode == 0
    assert counts() == ([6000] if change == "nothing" else [first, 6000])


def test_a_reader_that_breaks_ends_the_replay_with_a_message(tmp_path, recording):
    def signals():
        yield from whole.signals
        raise OSError("the share has gone")

    assembly = Assembly.load("solo", QUIET)
    whole = open_recording(recording, assembly)
    player = Replay(attrs.evolve(whole, signals=signals()), assembly, tmp_path / "data", 1e9)
    with Station(assembly, tmp_path / "data", player.clock) as station:
        player.start(station, None, then_stop=True)
        assert station.stopping.wait(20)
    assert "OSError" in str(player.error)
    with Store(tmp_path / "data") as store:
        assert not store.meta("replay")["finished"]
